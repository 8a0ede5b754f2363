"""Draws the wires of a board, and beside them where a Pico has those pins."""

import warnings
from io import BytesIO
from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ubms.logs import output
from ubms.plotting.canvas import BLUE, DPI, GREEN, GREY, INK, ORANGE, RED, format_of, plain
from ubms.wiring.wires import PICO_HEADER, SUPPLIES, Wiring

_STYLE = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "ubms", "font.size": 9}
_COLOURS = (BLUE, GREEN, ORANGE, "#8e44ad", "#a0522d", "#00838f")
_ROW_IN = 0.27
_HEADER_ROW = 0.8  # of a row of wires
# Across, in inches.
_HEADER_X, _HEADER_WIDTH = 1.05, 1.0
_MCU_WIDTH, _WIRE_WIDTH, _PART_WIDTH = 1.35, 4.0, 2.9


def _colours(wiring: Wiring) -> dict[str, str]:
    """One for each pin, so that a wire which two parts share looks the same at both."""
    pins = dict.fromkeys(wire.pin for wire in wiring.wires if wire.pin not in SUPPLIES)
    signals = {pin: _COLOURS[index % len(_COLOURS)] for index, pin in enumerate(pins)}
    return signals | {
        wire.pin: INK if wire.pin == "GND" else RED for wire in wiring.wires if wire.pin in SUPPLIES
    }


def _box(axes: Axes, x: float, y: float, width: float, height: float, colour: str) -> None:
    axes.add_patch(Rectangle((x, y), width, height, facecolor=colour, edgecolor=GREY))


def _header(axes: Axes, colours: dict[str, str]) -> None:
    middle = _HEADER_X + _HEADER_WIDTH / 2
    _box(axes, _HEADER_X, 0, _HEADER_WIDTH, 21 * _HEADER_ROW, "#e3f1e3")
    _box(axes, middle - 0.2, -0.3, 0.4, 0.9, "#dddddd")
    axes.text(middle, 0.15, "USB", ha="center", va="center", fontsize=7)
    axes.text(middle, 21 * _HEADER_ROW + 0.6, "Pico, from above", ha="center", va="center", color=GREY)
    for index, pin in enumerate(PICO_HEADER):
        side, row = (-1, index + 1) if index < 20 else (1, 40 - index)
        x, y = middle + side * (_HEADER_WIDTH / 2 - 0.08), row * _HEADER_ROW
        colour, weight = colours.get(pin, "#aaaaaa"), "bold" if pin in colours else "normal"
        inward, outward = ("left", "right")[::-side]
        axes.plot(x, y, "o", color=colour, markersize=6, markerfacecolor=colours.get(pin, "white"))
        axes.text(x - side * 0.09, y, str(index + 1), ha=inward, va="center", fontsize=7, color=GREY)
        axes.text(x + side * 0.15, y, pin, ha=outward, va="center", fontsize=8, color=colour, weight=weight)


def _wires(axes: Axes, wiring: Wiring, colours: dict[str, str], left: float) -> None:
    start, end, y = left + _MCU_WIDTH, left + _MCU_WIDTH + _WIRE_WIDTH, 0.0
    for part, name in wiring.names.items():
        wires = [wire for wire in wiring.wires if wire.part == part]
        _box(axes, end, y, _PART_WIDTH, len(wires) + 0.4, "#f4f4f4")
        axes.text(end + _PART_WIDTH - 0.08, y + 0.7, plain(name, 22), ha="right", va="center", weight="bold")
        for index, wire in enumerate(wires):
            row = y + index + 0.7
            axes.plot((start, end), (row, row), "o-", color=colours[wire.pin], markersize=4, linewidth=1.5)
            axes.text(start - 0.08, row, plain(wiring.pin_label(wire.pin), 16), ha="right", va="center")
            axes.text(end + 0.08, row, plain(wire.signal, 16), va="center")
            axes.text(
                (start + end) / 2, row - 0.08, plain(wire.note, 64), ha="center", va="bottom", fontsize=8
            )
        y += len(wires) + 0.9
    _box(axes, left, 0, _MCU_WIDTH, y - 0.5, "#e3f1e3")


def draw(wiring: Wiring, path: Path) -> None:
    """The file's description is the pin table, so that a test can tell a picture that is out of date."""
    kind, colours = format_of(path), _colours(wiring)
    left = 3.3 if wiring.is_pico else 0.2
    width = left + _MCU_WIDTH + _WIRE_WIDTH + _PART_WIDTH + 0.2
    rows = max(len(wiring.wires) + 0.9 * len(wiring.names), (21 * _HEADER_ROW + 1.3) * wiring.is_pico)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width, (rows + 2) * _ROW_IN), DPI)
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(rows, -2))
        axes.set_axis_off()
        axes.text(0.2, -1.2, f"Wiring of {plain(wiring.title, 60)}", fontsize=11, va="center")
        if wiring.is_pico:
            _header(axes, colours)
        _wires(axes, wiring, colours, left)
        data = BytesIO()
        metadata = {"Description": wiring.table()} | ({"Date": None} if kind == "svg" else {})
        figure.savefig(data, format=kind, metadata=metadata)
    output.save(path, data.getvalue())
