"""The pieces of Markdown that the generated parts of the manual share."""

import re
from collections.abc import Iterable, Mapping

from bms.config import parameters

_CODE = re.compile(r"(?<![\w-])(bms (?:save|log)|{})(?![\w-])".format("|".join(parameters.NAMES)))


def table(rows: Iterable[Mapping[str, object]]) -> str:
    """The keys of the first row are the headings."""
    rows = list(rows)
    lines = [_row(rows[0]), "|---" * len(rows[0]) + "|", *(_row(row.values()) for row in rows)]
    return "\n".join(lines)


def _row(cells: Iterable[object]) -> str:
    return "| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |"


def with_code(sentence: str) -> str:
    """Sets the commands and the parameters of a console's sentence as code. "vehicle" is also a word."""
    return _CODE.sub(lambda name: name[0] if name[0] == "vehicle" else f"`{name[0]}`", sentence)
