"""The manual's page of parameters."""

import re
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path

from bms.base.chemistry import CHEMISTRIES, PRESET
from bms.config import parameters
from bms.config.settings import ORDER, lookup
from ubms.manual.markdown import table
from ubms.manual.parameter_groups import FIRST, LEARNED, READINGS, SETTINGS, Group

PATH = "docs/reference/parameters.md"
Rows = Iterable[dict[str, object]]


def _unit(p: parameters.Parameter) -> str:
    return {"-": "", "C": "°C", "us": "µs", "mOhm": "mΩ"}.get(p.unit, str(p.unit))


def _meaning(p: parameters.Parameter) -> str:
    return p.help.replace("*", "×")


def _readings(members: list[parameters.Parameter]) -> Rows:
    """Readings that differ only in the number of their cell share a row."""
    for meaning, alike in groupby(members, lambda p: re.sub(r"cell \d", "that cell", _meaning(p))):
        row = list(alike)
        yield {"Name": ", ".join(f"`{p.name}`" for p in row), "Unit": _unit(row[0]), "Meaning": meaning}


def _range(p: parameters.Parameter) -> str:
    if p.kind == "bool" or p.name in parameters.CHOICES:
        return ""  # the meaning names the choices
    return f"{p.high} bytes" if p.kind == "text" else f"{p.low} to {p.high}"


def _settings(members: list[parameters.Parameter]) -> Rows:
    for p in members:
        yield {
            "Name": f"`{p.name}`" + ("†" if p.flags & parameters.GROUND_ONLY else ""),
            "Default": f"{p.default} {_unit(p)}".strip(),
            "Range": _range(p),
            "Meaning": _meaning(p),
        }


def _sections(level: int, groups: Iterable[Group], rows: Callable[[list[parameters.Parameter]], Rows]) -> str:
    parts = []
    for group in groups:
        parts += [f"{'#' * level} {group.title}", group.about, table(rows(list(map(lookup, group.names))))]
    return "\n\n".join(filter(None, parts))


def page() -> str:
    chemistries = table(
        {"`battery-type`": index, "Chemistry": kind.name}
        | {f"`{name}`": volts for name, volts in zip(PRESET, kind.preset, strict=True)}
        | {"Floor": kind.floor_mv / 1000}
        for index, kind in enumerate(CHEMISTRIES)
    )
    rules = "\n".join(f"- `{a}` {'<' if strictly else '≤'} `{b}`" for a, b, strictly in ORDER)
    return f"""# Parameters

<!-- Do not edit: `python -m ubms.manual` makes this page from parameters.txt. -->

Read a parameter with `bms get NAME` on the [console](../guides/console.md); `bms help NAME` gives its type.
Change a setting with `bms set NAME VALUE`, or with a [settings file](../guides/settings.md).

A setting marked † is *ground only*: it cannot be changed in flight. One with no range takes 0 or 1, or the
words that its meaning lists. A few defaults and ranges [depend on the rig](../hardware/wiring.md#ratings).

{_sections(2, [FIRST], _settings)}

## Presets

Some settings change others with them. A value that you give in the same change wins over the preset.

- `battery-type` sets [four cell voltages](#chemistries), and removes an `ocv-curve` of your own.
- `a-factory` sets `a-full` so that the health stays the same, and `i-charge-full` to 1 % of the capacity.
- `n-cells` and the cells' voltage limits set `v-min` to 5 % below the sum of the lower limits, and `v-max` to
  1 % above the sum of the fault voltages. Both are rounded outwards to whole volts, within their ranges.
- An aircraft as `vehicle` sets `flight-mode-enable` 1, `fault-action` `return`, `can-mode` `dronecan`, and
  `c-pcb-ot` 85 °C for a summer hover. `i-flight-mode` becomes 0.6 C, within 2 to 5 A.
- A `rover` sets `flight-mode-enable` and `t-sleep-timeout` to 0, so that a standby load is never timed out.

Once you have set `v-min`, `v-max` or `can-mode` yourself, no preset changes it. When `vehicle` changes, the
old vehicle's presets go back to their defaults, unless you have changed them.

### Chemistries

The figures are volts for one cell.

{chemistries}

## Other settings

{_sections(3, SETTINGS, _settings)}

{_sections(2, [LEARNED], _settings)}

{_sections(2, READINGS, _readings)}

## Cross-checks

A change that would break one of these rules is refused as a whole.

{rules}
- `v-cell-ov` + `v-cell-ov-margin` ≤ 4.99 V
- `i-flight-mode` < `i-out-max`, while `flight-mode-enable` is 1
- The three `foxbms-*-id` differ
- `current-sensor-scale` is at least 1 mV/A, of either sign
- On a cell chain, `t-ftti` is [long enough](../hardware/cell-chain.md#timing)
"""


if __name__ == "__main__":
    Path(PATH).write_text(page(), encoding="utf-8")
