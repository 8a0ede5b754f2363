"""The picture of a pack's log: lanes of states and faults, then cells, current, temperature and charge."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ubms.logs.pack import PackLog
from ubms.logs.sign import Values
from ubms.plotting import canvas, lanes
from ubms.plotting.canvas import BLUE, COLUMNS, GREEN, GREY, INK, ORANGE, RED, plain

# Told apart with every common kind of colour blindness (Okabe and Ito). Red is kept for limits and faults.
_CELL_COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", INK, "#d55e00", GREY)
# Each limit's name, and its sign on the panel.
_LIMITS = {
    "cells": (("limit_cell_high_v", "high limit", 1), ("limit_cell_low_v", "low limit", 1)),
    "current": (
        ("limit_charge_a", "charge limit", 1),
        ("limit_out_a", "discharge limit", -1),
        ("limit_peak_a", "peak limit", -1),
    ),
    "temperature": (("limit_hot_c", "hot limit", 1), ("limit_cold_c", "cold limit", 1)),
}
# The unit, and how near to the data a limit is always drawn.
_SCALES = {"cells": ("V", 0.15), "current": ("A", 2.0), "temperature": ("°C", 25.0)}
_MOST_ONSETS = 30
# What is drawn where a log has no single cells: the column, its label and its colour.
VOLTAGES = {
    "highest_v": ("highest cell", ORANGE),
    "lowest_v": ("lowest cell", BLUE),
    "voltage_v": ("cell", GREEN),
    "mean_v": ("mean cell", GREEN),
    "pack_v": ("pack", GREEN),
}


def _with_gaps(log: PackLog) -> PackLog:
    """Puts an empty row where a recording fell silent, so that no line or bar claims to know that time."""
    steps_s = np.diff(log.time_s)
    if log.is_trace or not steps_s.any():
        return log
    usual_s = np.median(steps_s[steps_s > 0])
    at = np.flatnonzero(steps_s > max(5, 10 * usual_s)) + 1
    if not len(at):
        return log
    return PackLog(
        np.insert(log.time_s, at, log.time_s[at - 1] + usual_s),
        {number: np.insert(volts, at, np.nan) for number, volts in log.cells.items()},
        {name: np.insert(values, at, np.nan) for name, values in log.numbers.items()},
        {
            name: np.insert(np.array(words, dtype=object), at, "").tolist()
            for name, words in log.texts.items()
        },
    )


def _line(axes: Axes, log: PackLog, values: Values, **style: Any) -> None:
    """A trace's row holds until the next; other rows are samples."""
    time_s, values = canvas.thinned(log.time_s, values)
    known = np.pad(~np.isnan(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
    axes.plot(time_s, values, **{"drawstyle": "steps-post" if log.is_trace else "default"} | dots | style)


def _median(volts: "np.ndarray") -> Values:
    median = np.median(volts, axis=0)
    some = np.isnan(median) & ~np.isnan(volts).all(axis=0)
    median[some] = np.nanmedian(volts[:, some], axis=0)
    return np.asarray(median)


def _many_cells(axes: Axes, spread: Axes, log: PackLog) -> None:
    """Their range and the two that stray furthest; below that, every cell against the pack's median."""
    numbers, volts = list(log.cells), np.array([*log.cells.values()], dtype=np.float32)
    median = _median(volts)
    low, high = np.fmin.reduce(volts), np.fmax.reduce(volts)
    step = "post" if log.is_trace else None
    canvas.band(axes, log.time_s, low, high, color="#cfd8dc", step=step, label=f"all {len(numbers)} cells")
    _line(axes, log, median, color=INK, linewidth=0.8, label="median")
    volts -= median
    first = canvas.column_starts(log.time_s)
    below, above = np.fmin.reduceat(volts, first, axis=1), np.fmax.reduceat(volts, first, axis=1)
    for word, colour, furthest in (("highest", ORANGE, above), ("lowest", BLUE, -below)):
        number = numbers[np.nan_to_num(furthest).max(axis=1).argmax()]
        _line(axes, log, log.cells[number], color=colour, label=f"cell {number}, {word}")

    apart_mv = np.full((numbers[-1], len(first)), np.nan)
    apart_mv[np.array(numbers) - 1] = 1000 * np.where(-below > above, below, above)
    left_s, right_s = axes.get_xlim()
    pixels_s = np.linspace(left_s, right_s, COLUMNS + 1)[1:]
    shown_mv = apart_mv[:, np.maximum(np.searchsorted(log.time_s[first], pixels_s) - 1, 0)]
    shown_mv[:, np.isnan(median[np.maximum(np.searchsorted(log.time_s, pixels_s) - 1, 0)])] = np.nan
    most_mv = float(np.clip(np.abs(np.nan_to_num(apart_mv)).max(), 10, 100))
    extent = (left_s, right_s, 0.5, numbers[-1] + 0.5)
    image = spread.imshow(
        shown_mv, "PuOr_r", aspect="auto", interpolation="nearest", origin="lower", extent=extent
    )
    image.set_clim(-most_mv, most_mv)
    key = spread.inset_axes((1.012, 0, 0.012, 1))
    spread.figure.colorbar(image, key, label="from the median (mV)", extend="both")
    spread.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    spread.set_ylabel("cell")
    spread.grid(False)


def _cells(axes: dict[str, Axes], log: PackLog) -> None:
    panel = axes["cells"]
    panel.set_ylabel("pack voltage (V)" if "pack_v" in log.numbers else "cell voltage (V)")
    if "spread" in axes:
        _many_cells(panel, axes["spread"], log)
    elif log.cells:
        for (number, volts), colour in zip(log.cells.items(), _CELL_COLOURS, strict=False):
            _line(panel, log, volts, color=colour, label=f"cell {number}")
        if "balance" in axes:
            median = _median(np.array([*log.cells.values()]))
            for volts, colour in zip(log.cells.values(), _CELL_COLOURS, strict=False):
                _line(axes["balance"], log, 1000 * (volts - median), color=colour)
            axes["balance"].set_ylabel("from the\nmedian (mV)")
    else:
        for name, (label, colour) in VOLTAGES.items():
            if name in log.numbers:
                _line(panel, log, log.numbers[name], color=colour, label=label)


def _limits(axes: Axes, log: PackLog, panel: str) -> None:
    """A limit far from the data would flatten it, and is only named."""
    unit, near = _SCALES[panel]
    low, high = axes.dataLim.intervaly
    reach = max(near, high - low)
    for name, label, sign in _LIMITS[panel]:
        values = log.numbers.get(name, np.array([np.nan]))
        known = values[~np.isnan(values)]
        if not len(known):
            continue
        if name == "limit_peak_a" and high > -low:  # it holds in both directions
            sign = 1
        each = [f"{sign * value:g}" for value in dict.fromkeys(known.tolist())]
        label += f" {' / '.join(each) if len(each) <= 3 else each[0] + ' …'} {unit}"
        style = {"color": RED, "linewidth": 0.9, "linestyle": ":" if name == "limit_peak_a" else "--"}
        if ((low - reach <= sign * known) & (sign * known <= high + reach)).any():
            _line(axes, log, sign * values, label=label, drawstyle="steps-post", **style)
        else:
            axes.plot([], [], " ", label=f"{label}, off scale")


def draw(log: PackLog, name: str, span_s: tuple[float, float], path: Path) -> None:
    log = _with_gaps(log)
    numbers, bars = log.numbers, lanes.lanes_of(log)
    if "soc_pct" in numbers and "state" in log.texts:  # the gauge reads 0 until it has started
        starting = np.isin(np.array(log.texts["state"], dtype=object), ("SELF_TEST", "INIT", "STOPPED"))
        numbers = numbers | {
            "soc_pct": np.where(starting & (numbers["soc_pct"] == 0), np.nan, numbers["soc_pct"])
        }
    heights_in = {
        "lanes": 0.24 * len(bars),
        "cells": 2.6 * bool(log.cells or numbers.keys() & VOLTAGES.keys()),
        # At least a pixel a cell, or one that stands out could fall between two.
        "spread": max(1.6, 1.2 * max(log.cells) / canvas.DPI) if len(log.cells) > len(_CELL_COLOURS) else 0,
        "balance": 1.1 * ("bleeding" in log.texts and 1 < len(log.cells) <= len(_CELL_COLOURS)),
        "current": 1.7 * ("current_a" in numbers),
        "temperature": 1.1 * ("temp_c" in numbers),
        "charge": 1.1 * bool(numbers.keys() & {"soc_pct", "soc_own_pct", "soc_true_pct", "soc_ref_pct"}),
    }
    model = next(filter(None, log.texts.get("model_name", ())), "")
    title = ", ".join(filter(None, (plain(name, 60), plain(model))))
    with canvas.panels(path, title, {key: size for key, size in heights_in.items() if size}, span_s) as axes:
        onsets_s = lanes.draw(axes["lanes"], log.time_s, bars) if bars else []
        if "cells" in axes:
            _cells(axes, log)
        if "current" in axes:
            _line(axes["current"], log, numbers["current_a"], color=INK)
            axes["current"].set_ylabel("current (A)\npositive charges")
        if "temperature" in axes:
            _line(axes["temperature"], log, numbers["temp_c"], color=INK)
            axes["temperature"].set_ylabel("temperature (°C)")
        for column, label, style in (
            ("soc_pct", "gauge", {"color": BLUE}),
            ("soc_own_pct", "the vehicle's own", {"color": ORANGE}),
            ("soc_true_pct", "truth", {"color": INK, "linestyle": "--"}),
            ("soc_ref_pct", "reference", {"color": INK, "linestyle": "--"}),
        ):
            if column in numbers:
                _line(axes["charge"], log, numbers[column], label=label, **style)
                axes["charge"].set_ylabel("charge (%)")
        for panel, each in axes.items():
            if panel in _LIMITS and not (panel == "cells" and "pack_v" in numbers):
                _limits(each, log, panel)
            for onset_s in sorted(set(onsets_s))[:_MOST_ONSETS] if panel != "lanes" else ():
                each.axvline(onset_s, color=RED, linewidth=0.8, alpha=0.5, zorder=1)
