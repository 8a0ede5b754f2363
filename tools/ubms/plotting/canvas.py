"""What every picture shares: panels on one time axis, thinned lines, plain text, and the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from ubms.base.errors import BadInput
from ubms.logs import output
from ubms.logs.sign import Values

DPI = 120
COLUMNS = 1200  # about the pixels across a panel
INK, GREY, RED, BLUE, ORANGE, GREEN = "#222222", "#777777", "#c62828", "#0072b2", "#e69f00", "#009e73"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "ubms",  # in place of random ids
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8,
}
_IN_SECONDS_S = 1200
_CLOCK_STEPS_MIN = (2, 5, 10, 15, 30, 60, 120, 180, 360, 720)


def format_of(path: Path) -> str:
    kind = path.suffix.lower()[1:]
    if kind not in ("png", "svg"):
        raise BadInput(f"{path}: a picture's name must end in .png or .svg")
    return kind


def plain(text: str, longest: int = 40) -> str:
    """Without the control characters that XML forbids, and of a length that fits."""
    text = "".join(
        each if each.isprintable() else "\N{REPLACEMENT CHARACTER}" for each in text[: longest + 1]
    )
    return text if len(text) <= longest else text[: longest - 1] + "…"


def moment(axes: Axes, time_s: float) -> str:
    """In the terms of the time axis."""
    start_s, end_s = axes.get_xlim()
    if end_s - start_s <= _IN_SECONDS_S or start_s < 0:
        return f"{time_s:.12g} s"
    return f"{time_s // 3600:.0f}:{time_s % 3600 // 60:02.0f}:{time_s % 60 // 1:02.0f}"


def _time_axis(axes: Axes, start_s: float, end_s: float) -> None:
    axes.set_xlim(start_s, end_s)
    span_s = end_s - start_s
    step_min = next((step for step in _CLOCK_STEPS_MIN if span_s / 60 / step <= 12), 0)
    if span_s <= _IN_SECONDS_S or start_s < 0:
        axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10]))
        axes.set_xlabel("time (s)")
    elif step_min:
        axes.xaxis.set_major_locator(MultipleLocator(60 * step_min))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda s, _: f"{s // 3600:.0f}:{s % 3600 // 60:02.0f}"))
        axes.set_xlabel("time (h:min)")
    else:
        axes.xaxis.set_major_locator(MultipleLocator(86400 * np.ceil(span_s / 86400 / 12)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda s, _: f"{s / 86400:.0f}"))
        axes.set_xlabel("time (days)")


@contextmanager
def panels(
    path: Path, title: str, heights_in: dict[str, float], span_s: tuple[float, float]
) -> Iterator[dict[str, Axes]]:
    """Panels one above another, saved when the block ends. The user's matplotlibrc does not apply."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a PNG shows a box; an SVG keeps the character
        figure = Figure((12, sum(heights_in.values()) + 0.9), DPI, layout="constrained")
        grid = figure.subplots(
            len(heights_in), sharex=True, squeeze=False, height_ratios=[*heights_in.values()]
        )
        _time_axis(grid[-1, 0], *span_s)
        grid[0, 0].set_title(title, loc="left", fontsize=11)
        yield dict(zip(heights_in, grid[:, 0], strict=True))
        for axes in grid[:, 0]:
            if axes.get_legend_handles_labels()[1]:
                axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), borderaxespad=0)
        figure.align_ylabels([axes for axes in grid[:, 0] if axes.get_ylabel()])
        data, kind = BytesIO(), format_of(path)
        figure.savefig(data, format=kind, metadata={"Date": None} if kind == "svg" else None)
    output.save(path, data.getvalue())


def column_starts(time_s: Values) -> "np.ndarray":
    """The first row in each column of pixels that has one."""
    edges = np.linspace(time_s[0], time_s[-1], COLUMNS, endpoint=False)
    return np.unique(np.searchsorted(time_s, edges))


def thinned(time_s: Values, values: Values) -> tuple[Values, Values]:
    """The first, lowest, highest and last value of each column of pixels: a peak of one row stays."""
    if len(time_s) <= 4 * COLUMNS:
        return time_s, values
    first = column_starts(time_s)
    last = np.append(first[1:], len(time_s)) - 1
    middle_s = (time_s[first] + time_s[last]) / 2
    times = (time_s[first], middle_s, middle_s, time_s[last])
    picks = (values[first], np.fmin.reduceat(values, first), np.fmax.reduceat(values, first), values[last])
    return np.column_stack(times).ravel(), np.column_stack(picks).ravel()


def band(axes: Axes, time_s: Values, low: Values, high: Values, **style: Any) -> None:
    if len(time_s) > 4 * COLUMNS:
        first = column_starts(time_s)
        last = np.append(first[1:], len(time_s)) - 1
        gap = np.isnan(low[last])
        low, high = np.fmin.reduceat(low, first).repeat(2), np.fmax.reduceat(high, first).repeat(2)
        low[1::2][gap] = np.nan
        time_s = np.column_stack((time_s[first], time_s[last])).ravel()
    axes.fill_between(time_s, low, high, linewidth=0, **style)
