"""What `ubms monitor` shows of a reading. Only Text objects reach rich, so nothing is taken for markup."""

import math
from collections.abc import Sequence
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from ubms.connection.client import plain
from ubms.monitoring.measurements import Row

_BAR = 30
_MOST_BARS = 16  # more cells than this are shown as a grid
_GRID_CELL = 7
_LEVELS = "▁▂▃▄▅▆▇█"
GRAPH_READINGS = 60
# Each graph's name, its unit, its decimals, and the least span, so that noise stays flat.
_GRAPHS = (("current", "A", 1, 1.0), ("lowest cell", "V", 3, 0.05))
_BESIDE_GRAPH = 36
Point = tuple[float | None, float | None]  # a value for each graph


def _state(row: Row) -> str:
    return plain(" ".join(filter(None, [row["state"], row["charge"], "in flight" * row["in_flight"]])))


def _optional(row: Row, *forms: tuple[str, str]) -> list[str]:
    return [form.format(row[key]) for key, form in forms if row[key] is not None]


def _figures(row: Row, live: dict[str, Any]) -> list[list[str]]:
    """What is measured, and below it what the gauge makes of that."""
    if not live["measured"]:
        return [["no measurement"]]
    cells, amps = live["mv"], row["current_a"]
    volts = sum(cells) / 1000
    flow = ["no current sensor"] if amps is None else [f"{amps:+.2f} A", f"{amps * volts:+.1f} W"]
    span = [
        f"cells {min(cells) / 1000:.3f} to {max(cells) / 1000:.3f} V",
        f"spread {max(cells) - min(cells)} mV",
    ]
    usable = ", ".join(_optional(row, ("usable_pct", "{:.0f} %"), ("usable_ah", "{:.2f} Ah")))
    gauge = [
        *_optional(row, ("soc_pct", "charge {:.0f} %")),
        *[f"usable {usable}"] * bool(usable),
        *(_optional(row, ("health_pct", "health {:.0f} %")) or ["health unknown"]),
        *(_optional(row, ("resistance_mohm", "resistance {:.1f} mOhm")) or ["resistance unknown"]),
    ]
    temperatures = _optional(row, ("temp_c", "pack {:.1f} C"), ("board_temp_c", "board {:.1f} C"))
    return [[f"{volts:.2f} V", *flow, *span], gauge, temperatures]


def point(row: Row, live: dict[str, Any]) -> Point:
    """What the graphs keep of a reading."""
    return row["current_a"], min(live["mv"]) / 1000 if live["measured"] else None


def _levels(values: Sequence[float | None], low: float, high: float) -> str:
    steps = (len(_LEVELS) - 1) / (high - low)
    return "".join(" " if each is None else _LEVELS[round((each - low) * steps)] for each in values)


def _graphs(history: Sequence[Point], width: int) -> list[Text]:
    room = max(10, min(GRAPH_READINGS, width - _BESIDE_GRAPH))
    graphs = []
    for (name, unit, decimals, least), values in zip(
        _GRAPHS, zip(*history[-room:], strict=True), strict=False
    ):
        if known := [each for each in values if each is not None]:
            low, high = min(known), max(known)
            margin = max(0, least - (high - low)) / 2
            drawn = _levels(values, low - margin, high + margin).ljust(room)
            span = f" {low:.{decimals}f} to {high:.{decimals}f} {unit}"
            graphs.append(Text.assemble(f"{name:<12}", (drawn, "cyan"), (span, "dim")))
    return graphs


def line(row: Row, live: dict[str, Any]) -> str:
    """For a pipe or a file."""
    parts = [f"{row['time_s']:.1f} s", _state(row), "output " + ("on" if row["output"] else "off")]
    parts += [figure for figures in _figures(row, live) for figure in figures]
    parts += [f"{key} {plain(row[key])}" for key in ("bleeding", "faults") if row[key]]
    return ", ".join(parts)


def _strip(row: Row, cells_mv: list[int], width: int) -> Text:
    """A character for each cell, as tall as its voltage, for a pack that fits the window no other way."""
    low, high, bleeding = min(cells_mv), max(cells_mv), row["bleeding"].split()
    across = max(10, (width - 4) // 10 * 10)
    strip = Text(f"lowest: cell {cells_mv.index(low) + 1}, highest: cell {cells_mv.index(high) + 1}")
    strip.append(f", bleeding: {len(bleeding)} (yellow)" * bool(bleeding))
    for at, level in enumerate(_levels(cells_mv, low, max(high, low + 50))):
        if not at % across:
            strip.append(f"\n{at + 1:>3} ", "dim")
        strip.append(level, _colour(row, cells_mv[at] / 1000, str(at + 1) in bleeding))
    return strip


def _colour(row: Row, volts: float, bled: bool) -> str:
    inside = row["limit_cell_low_v"] <= volts <= row["limit_cell_high_v"]
    return "red" if not inside else "yellow" if bled else "green"


def _cells(row: Row, cells_mv: list[int], width: int, lines: float) -> Table | Text:
    """Bars, a grid of voltages or a strip: the first that fits in that many lines."""
    low, high = row["limit_cell_low_v"], row["limit_cell_high_v"]
    bleeding = row["bleeding"].split()
    table, grid = Table.grid(padding=(0, 2)), Text()
    across = max(1, (width - 5) // _GRID_CELL)
    across -= across % 5 if across > 5 else 0
    for at, mv in enumerate(cells_mv):
        volts, bled = mv / 1000, str(at + 1) in bleeding
        colour = _colour(row, volts, bled)
        filled = round(_BAR * min(max((volts - low) / (high - low), 0), 1))
        bar = Text("█" * filled, colour) + Text("░" * (_BAR - filled), "dim")
        above = f"+{mv - min(cells_mv)} mV"
        table.add_row(
            *map(Text, (f"cell {at + 1}", f"{volts:.3f} V")), bar, Text(above), Text("bleeding" * bled)
        )
        if not at % across:
            grid.append("\n" * bool(at) + f"{at + 1:>3} ", "dim")
        grid.append(f" {volts:.3f}{'*' if bled else ' '}", colour)
    if len(cells_mv) <= min(_MOST_BARS, lines):
        return table
    if math.ceil(len(cells_mv) / across) + bool(bleeding) <= lines:
        return grid + Text("\n* bleeding" * bool(bleeding), "dim")
    return _strip(row, cells_mv, width)


def screen(
    row: Row,
    live: dict[str, Any],
    status: str,
    width: int,
    height: float = math.inf,
    history: Sequence[Point] = (),
) -> Group:
    """Faults come before the graphs and the cells, so that a small terminal still shows them."""
    on = ("output on", "green") if row["output"] else ("output off", "yellow")
    limits = (
        "limits: cells {limit_cell_low_v:.3f} to {limit_cell_high_v:.3f} V, out {limit_out_a:g} A, "
        "charge {limit_charge_a:g} A, peak {limit_peak_a:g} A"
    )
    causes = [Text(plain(cause), "bold red") for cause in live.get("causes", [])]
    top = [
        Text.assemble((plain(row["model_name"]), "bold"), f"   {row['time_s']:.1f} s   {_state(row)}   ", on),
        Text(status, "cyan"),
        *(Text("  ".join(figures)) for figures in _figures(row, live) if figures),
        Text(limits.format_map(row), "dim"),
        *(causes or [Text("no faults", "green")]),
        Text(),
        *_graphs(history, width),
    ]
    lines = height - sum(math.ceil(max(text.cell_len, 1) / width) for text in top) - 1
    return Group(*top, _cells(row, live["mv"], width, lines) if live["measured"] else Text())
