"""`python -m ubms.fitting`: rewrites curves.txt, the constants and gauge_folds.json from $UBMS_CELLS."""

import inspect
import json
import os
import re
import sys
from pathlib import Path

from bms.base.chemistry import CHEMISTRIES
from bms.gauge import tables
from bms.gauge.constants import Plateau, Sloping
from ubms.fitting import curves, folds, search
from ubms.fitting.trials import Laboratory


def with_curves(text: str, lab: Laboratory) -> str:
    """The text of curves.txt, with the rows of the built-in curves made anew."""
    for name, *_ in CHEMISTRIES:
        text = re.sub(rf"(?m)^{name} \|.*$", curves.row(name, curves.built_in(lab.curves, name)), text)
    return text


def with_constants(source: str, constants: search.Constants) -> str:
    """The source of a family's class, with these values."""
    for constant, value in constants.items():
        source, count = re.subn(rf"(?m)^(    {constant} = )[\d.]+", rf"\g<1>{value}", source)
        if count != 1:
            raise ValueError(f"the family does not set {constant}")
    return source


def fit(lab: Laboratory, family: type[Sloping], without: tuple[str, ...] = ()) -> search.Constants:
    print(f"fitting {family.__name__}", *(["without", *without] if without else []), flush=True)
    return search.least_squares(search.costs_of(lab, family, without), search.GUESSES[family])


def main() -> int:
    try:
        lab = Laboratory.read(Path(os.environ["UBMS_CELLS"]))
    except (KeyError, OSError, ValueError) as error:
        print(f"ubms: UBMS_CELLS must name the folder of the recordings: {error!r}", file=sys.stderr)
        return 2
    table = Path(tables.FILE)
    table.write_text(with_curves(table.read_text(), lab))
    for family in (Sloping, Plateau):
        constants, source, before = fit(lab, family), Path(inspect.getfile(family)), inspect.getsource(family)
        source.write_text(source.read_text().replace(before, with_constants(before, constants)))
        for name, value in constants.items():  # Plateau inherits what it does not set
            setattr(family, name, value)
    found = {" ".join(makes): fit(lab, Sloping, makes) for makes in folds.LEFT_OUT}
    lines = (f"{json.dumps(makes)}: {json.dumps(constants)}" for makes, constants in found.items())
    folds.FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
