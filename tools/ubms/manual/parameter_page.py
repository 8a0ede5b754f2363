"""`python -m ubms.manual.parameter_page`, from the project's root, writes docs/reference/parameters.md."""

from collections.abc import Callable, Iterable
from pathlib import Path

from bms.base.chemistry import CHEMISTRIES, PRESET
from bms.config import parameters
from bms.config.settings import ORDER, lookup
from ubms.manual.parameter_groups import FIRST, LEARNED, READINGS, SETTINGS, Group


def _table(heading: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    heading = list(heading)
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [heading, ["---"] * len(heading), *rows]
    )


def _unit(p: parameters.Parameter) -> str:
    return {"-": "", "C": "°C", "us": "µs", "mOhm": "mΩ"}.get(p.unit, str(p.unit))


def _reading(p: parameters.Parameter) -> dict[str, object]:
    meaning = p.help.replace("*", "×")
    return {"Name": f"`{p.name}`", "Meaning": meaning, "Unit": _unit(p), "Type": p.kind}


def _setting(p: parameters.Parameter) -> dict[str, object]:
    allowed = f"up to {p.high} bytes" if p.kind == "text" else f"{p.low} to {p.high}"
    allowed = ", ".join(parameters.CHOICES.get(p.name, ())) or allowed
    ground = "; ground only" if p.flags & parameters.GROUND_ONLY else ""
    return _reading(p) | {"Default": p.default, "Range": allowed + ground}


def _sections(
    level: int, groups: Iterable[Group], row: Callable[[parameters.Parameter], dict[str, object]]
) -> str:
    parts = []
    for group in groups:
        rows = [row(lookup(name)) for name in group.names]
        parts += [f"{'#' * level} {group.title}", group.about, _table(rows[0], map(dict.values, rows))]
    return "\n\n".join(filter(None, parts))


def page() -> str:
    chemistries = _table(
        ["`battery-type`", "Chemistry", *(f"`{name}`" for name in PRESET), "Floor"],
        ([index, kind.name, *kind.preset, kind.floor_mv / 1000] for index, kind in enumerate(CHEMISTRIES)),
    )
    rules = "\n".join(f"- `{a}` {'<' if strictly else '≤'} `{b}`" for a, b, strictly in ORDER)
    return f"""# Parameters

<!-- Do not edit: `python -m ubms.manual.parameter_page` makes this page from parameters.txt. -->

A parameter is a [setting](#other-settings), a [learned value](#learned-values) or a [reading](#readings).
Read one with `bms get NAME` on the [console](../guides/console.md). Change a setting with \
`bms set NAME VALUE`, or
with a [settings file](../guides/settings.md). It acts at once, and `bms save` keeps it.

A setting marked *ground only* cannot be changed in flight. The defaults and ranges are those of NXP's
BMS772 circuit, and [a few differ on other boards](../hardware/wiring.md#ratings).

{_sections(2, [FIRST], _setting)}

## Presets

Changing one of these settings changes others with it, and `bms set` and `ubms config apply` say which.
A value that you give in the same change wins over the preset, and you can change any of them afterwards.

| Changing | Also sets |
| --- | --- |
| `battery-type` | Four cell voltages, [as below](#chemistries). It removes an `ocv-curve` of your own |
| `a-factory` | `a-full`, so that the health stays the same, and `i-charge-full`, to 1 % of the capacity |
| `n-cells`, or a cell's voltage limit | `v-min` to 5 % below the sum of the cells' lower limits, and \
`v-max` to 1 % above the sum of their fault voltages. Both are rounded outwards to whole volts, and kept \
within their ranges. One that you have set yourself is left alone |
| `vehicle` to `multirotor` or `fixed-wing` | `flight-mode-enable` to 1, `fault-action` to `return` and \
`c-pcb-ot` to 85 °C. `i-flight-mode` becomes 0.6 A for each Ah of capacity, within 2 to 5 A. `can-mode` \
becomes `dronecan`, unless you have set it yourself |
| `vehicle` to `rover` | `flight-mode-enable` to 0, and `t-sleep-timeout` to 0 |

When `vehicle` changes, what the old vehicle had preset goes back to its default, unless you have changed it.

### Chemistries

The figures are volts for one cell. A cell below the floor may be damaged, and is never recharged.

{chemistries}

## Other settings

{_sections(3, SETTINGS, _setting)}

{_sections(2, [LEARNED], _setting)}

## Readings

These cannot be set.

{_sections(3, READINGS, _reading)}

## Cross-checks

A change that would break one of these rules is refused as a whole, with a message that names the rule.

{rules}
- `v-cell-ov` + `v-cell-ov-margin` ≤ 4.99 V
- `i-flight-mode` < `i-out-max`, while `flight-mode-enable` is 1
- `foxbms-standby-id`, `foxbms-normal-id` and `foxbms-charge-id` all differ
- `current-sensor-scale` is at least 1 mV/A, of either sign
- On a [cell chain](../hardware/cell-chain.md), `t-ftti` is long enough to read `n-cells` cells
"""


if __name__ == "__main__":
    Path("docs/reference/parameters.md").write_text(page(), encoding="utf-8")
