"""Settings that are allowed and would harm the cells. Imported only when a setting is changed."""

from micropython import const

from bms.base.cell_types import CELL_TYPES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Container, Iterator


def cautions(values: dict, changed: "Container[str] | None" = None) -> "Iterator[str]":
    """A sentence for each harmful setting. With `changed`, only for those that these names bear on."""
    kind = CELL_TYPES[values["battery-type"]]
    full_v, limit_v = kind.preset[0], values["v-cell-ov"]
    # The setting, the side of the bound that harms, the bound, the harm, and what else the bound depends on.
    for name, side, bound, harm, *others in (
        ("v-cell-ov", 1, full_v + 0.05, "overcharges {} cells"),
        (
            "v-cell-ov-margin",
            1,
            1000 * max(full_v + 0.1 - limit_v, 0.05),
            "lets {} cells overcharge",
            "v-cell-ov",
        ),
        ("v-cell-uv", -1, kind.floor_mv / 1000, "drains {} cells too far"),
        ("v-storage", 1, full_v - 0.15, "stores {} cells nearly full"),
        ("c-cell-ut-charge", -1, -10 if kind.name == "sodium" else 0, "charges {} cells too cold"),
        ("c-cell-ot-charge", 1, 50, "charges {} cells too hot"),
        ("c-cell-ot", 1, 60, "lets {} cells overheat"),
        (
            "i-charge-max",
            1,
            5 * values["a-factory"],
            "charges {} cells at over 5 times a-factory",
            "a-factory",
        ),
        (
            "v-max",
            -1,
            values["n-cells"] * limit_v,
            "trips on a full pack, which is n-cells times v-cell-ov",
            "n-cells",
            "v-cell-ov",
        ),
    ):
        if side * (values[name] - bound) > 0.001 and (
            changed is None or any(each in changed for each in [name, "battery-type"] + others)
        ):
            advice = "at most" if side > 0 else "at least"
            yield f"{name} = {values[name]:g} {harm.format(kind.name)}; make it {advice} {bound:.4g}"
