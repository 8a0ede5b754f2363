"""What `ubms monitor` shows of a reading. Only Text objects reach rich, so nothing is taken for markup."""

from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from ubms.client import plain
from ubms.measurements import Row

_BAR = 30
_MOST_BARS = 16  # more cells than this are shown as a grid
_GRID_CELL = 7


def _state(row: Row) -> str:
    return plain(" ".join(filter(None, [row["state"], row["charge"], "in flight" * row["in_flight"]])))


def _figures(row: Row, live: dict[str, Any]) -> list[str]:
    if not live["measured"]:
        return ["no measurement"]
    cells = live["mv"]
    figures = [
        f"{sum(cells) / 1000:.2f} V",
        "no current sensor" if row["current_a"] is None else f"{row['current_a']:+.2f} A",
        f"cells {min(cells) / 1000:.3f} to {max(cells) / 1000:.3f} V",
    ]
    optional = (
        ("soc_pct", "charge {:.0f} %"),
        ("temp_c", "pack {:.1f} C"),
        ("board_temp_c", "board {:.1f} C"),
    )
    return figures + [form.format(row[key]) for key, form in optional if row[key] is not None]


def line(row: Row, live: dict[str, Any]) -> str:
    """For a pipe or a file."""
    parts = [f"{row['time_s']:.1f} s", _state(row), "output " + ("on" if row["output"] else "off")]
    parts += _figures(row, live)
    parts += [f"{key} {plain(row[key])}" for key in ("bleeding", "faults") if row[key]]
    return ", ".join(parts)


def _cells(row: Row, cells_mv: list[int], width: int) -> Table | Text:
    low, high = row["limit_cell_low_v"], row["limit_cell_high_v"]
    bleeding = row["bleeding"].split()
    table, grid = Table.grid(padding=(0, 2)), Text()
    across = max(1, (width - 5) // _GRID_CELL)
    across -= across % 5 if across > 5 else 0
    for at, mv in enumerate(cells_mv):
        volts, bled = mv / 1000, str(at + 1) in bleeding
        colour = "red" if not low <= volts <= high else "yellow" if bled else "green"
        filled = round(_BAR * min(max((volts - low) / (high - low), 0), 1))
        bar = Text("█" * filled, colour) + Text("░" * (_BAR - filled), "dim")
        above = f"+{mv - min(cells_mv)} mV"
        table.add_row(
            *map(Text, (f"cell {at + 1}", f"{volts:.3f} V")), bar, Text(above), Text("bleeding" * bled)
        )
        if not at % across:
            grid.append("\n" * bool(at) + f"{at + 1:>3} ", "dim")
        grid.append(f" {volts:.3f}{'*' if bled else ' '}", colour)
    return table if len(cells_mv) <= _MOST_BARS else grid + Text("\n* bleeding" * bool(bleeding), "dim")


def screen(row: Row, live: dict[str, Any], status: str, width: int) -> Group:
    """Faults come before the cells, of which a large pack has more than a screenful."""
    on = ("output on", "green") if row["output"] else ("output off", "yellow")
    limits = (
        "limits: cells {limit_cell_low_v:.3f} to {limit_cell_high_v:.3f} V, out {limit_out_a:g} A, "
        "charge {limit_charge_a:g} A, peak {limit_peak_a:g} A"
    )
    causes = [Text(plain(cause), "bold red") for cause in live.get("causes", [])]
    return Group(
        Text.assemble((plain(row["model_name"]), "bold"), f"   {row['time_s']:.1f} s   {_state(row)}   ", on),
        Text(status, "cyan"),
        Text("  ".join(_figures(row, live))),
        Text(limits.format_map(row), "dim"),
        *(causes or [Text("no faults", "green")]),
        Text(),
        _cells(row, live["mv"], width) if live["measured"] else Text(),
    )
