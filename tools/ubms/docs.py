"""Writes docs/parameters.md from the parameter table: `python -m ubms.docs`, from the project's root."""

from collections.abc import Iterable
from pathlib import Path

from bms import parameters
from bms.chemistry import CHEMISTRIES, PRESET
from bms.settings import ORDER


def _table(heading: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    heading = list(heading)
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [heading, ["---"] * len(heading), *rows]
    )


def _row(p: parameters.Parameter) -> list[object]:
    if not p.flags & parameters.WRITABLE:
        return [f"`{p.name}`", p.unit, p.kind, "", "", "read-only", p.help]
    allowed = ", ".join(parameters.CHOICES.get(p.name, ())) or f"{p.low} to {p.high}"
    access = "learned" if p.flags & parameters.LEARNED else "setting"
    if p.flags & parameters.GROUND_ONLY:
        access += ", ground only"
    return [f"`{p.name}`", p.unit, p.kind, p.default, allowed, access, p.help]


def page() -> str:
    table = _table(
        ["Name", "Unit", "Type", "Default", "Range", "Access", "Meaning"], map(_row, parameters.TABLE)
    )
    chemistries = _table(
        ["`battery-type`", "Chemistry", *(f"`{name}`" for name in PRESET), "Recovery floor, V"],
        ([index, kind.name, *kind.preset, kind.floor_mv / 1000] for index, kind in enumerate(CHEMISTRIES)),
    )
    rules = "\n".join(f"- `{a}` {'<' if strictly else '≤'} `{b}`" for a, b, strictly in ORDER)
    return f"""# Parameters

Generated from `lib/bms/parameters.py` by `python -m ubms.docs`.

A *setting* acts at once and is kept by `bms save`. A *learned* value is changed and saved by the firmware.
A text's range is its length in bytes.

{table}

## Chemistries

Changing `battery-type` sets four voltages, unless they are given in the same change.

{chemistries}

## Cross-checks

A change that breaks one of these is refused whole.

{rules}
- `v-cell-ov` + `v-cell-ov-margin` ≤ 4.99 V
- `i-flight-mode` < `i-out-max`, while `flight-mode-enable` is 1
"""


if __name__ == "__main__":
    Path("docs/parameters.md").write_text(page(), encoding="utf-8")
