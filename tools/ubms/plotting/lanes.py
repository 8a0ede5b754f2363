"""States, flags and faults as labelled bars along the time axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from ubms.logs.pack import PackLog
from ubms.logs.sign import Values
from ubms.plotting.canvas import COLUMNS, INK, RED, moment, plain

_COLOURS = {
    "NORMAL": "#a5d6a7",
    "on": "#a5d6a7",
    "main": "#a5d6a7",
    "CHARGE": "#90caf9",
    "charge": "#90caf9",
    "CHARGE_START": "#bbdefb",
    "CHARGE_CB": "#64b5f6",
    "RELAXATION": "#d1c4e9",
    "CHARGE_COMPLETE": "#dcedc8",
    "RECOVERY": "#ffcc80",
    "precharge": "#ffcc80",
    "FAULT": "#ef9a9a",
    "SELF_TEST": "#fff59d",
    "INIT": "#ffe082",
    "SLEEP": "#cfd8dc",
    "STOPPED": "#bcaaa4",
    "open": "#e0e0e0",
    "OCV": "#b2dfdb",
    "SELF_DISCHARGE": "#ce93d8",
    "DEEP_SLEEP": "#90a4ae",
    "in flight": "#80deea",
}
_OTHER, _BLEEDING = "#e0e0e0", "#ffcc80"
_CHARACTERS_ACROSS = 125
_MOST_FAULTS = 24


@dataclass
class Lane:
    name: str
    words: Sequence[str]  # one a row, empty for no bar
    colour: str | None = None

    def runs(self) -> list[tuple[int, int, str]]:
        """The first row of each bar, the row after its last, and its word."""
        words = np.array(self.words, dtype=object)
        edges = [0, *(np.flatnonzero(words[1:] != words[:-1]) + 1).tolist(), len(words)]
        return [(a, b, words[a]) for a, b in zip(edges, edges[1:], strict=False) if words[a]]


def _flag(values: Values, true: str, false: str) -> list[str]:
    return [true if value > 0 else false if value == 0 else "" for value in values.tolist()]


def lanes_of(log: PackLog) -> list[Lane]:
    texts, numbers = log.texts, log.numbers
    lanes = [Lane(name, texts[name]) for name in ("state", "charge") if name in texts]
    if set(texts.get("line", ())) - {"", "open", "main"}:
        lanes.append(Lane("line", texts["line"]))
    elif "output" in numbers:
        lanes.append(Lane("output", _flag(numbers["output"], "on", "off")))
    if "in_flight" in numbers:
        lanes.append(Lane("flight", _flag(numbers["in_flight"], "in flight", "")))
    if "bleeding" in texts:
        counts = {text: len(text.split()) for text in set(texts["bleeding"])}
        short = {text: f"{n} cells" if n > 6 else f"cell {text}" if n else "" for text, n in counts.items()}
        lanes.append(Lane("bleeding", [short[text] for text in texts["bleeding"]], _BLEEDING))
    rows = texts.get("faults", [])
    sets = {text: text.split() for text in dict.fromkeys(rows)}
    names = list(dict.fromkeys(name for each in sets.values() for name in each))
    groups = {name: {name} for name in names[:_MOST_FAULTS]} | {"other faults": set(names[_MOST_FAULTS:])}
    for label, group in groups.items():
        word = {text: "" if group.isdisjoint(each) else label for text, each in sets.items()}
        lanes.append(Lane(label, [word[text] for text in rows], RED))
    return [lane for lane in lanes if any(lane.words)]


def draw(axes: Axes, time_s: Values, lanes: list[Lane]) -> list[float]:
    """Returns the times at which faults begin."""
    left_s, right_s = axes.get_xlim()
    pixel_s = (right_s - left_s) / COLUMNS
    edges_s = np.append(time_s, right_s)
    onsets_s = []
    key: dict[str, str] = {}  # the colours of bars that are too short for their word
    for y, lane in enumerate(lanes):
        fault = lane.colour == RED
        bars: dict[
            tuple[int, int, str], tuple[float, float]
        ] = {}  # of those on the same pixels, one is enough
        for first, after, word in lane.runs():
            start_s, end_s = max(edges_s[first], left_s), edges_s[after]
            colour = lane.colour or _COLOURS.get(word, _OTHER)
            bars.setdefault((round(start_s / pixel_s), round(end_s / pixel_s), colour), (start_s, end_s))
            room = int((end_s - start_s) / (right_s - left_s) * _CHARACTERS_ACROSS)
            if fault and first:
                onsets_s.append(start_s)
            if not fault and room > min(len(word), 20):
                middle_s = (start_s + end_s) / 2
                axes.text(middle_s, y, plain(word, room), ha="center", va="center", fontsize=8, color=INK)
            elif lane.name in ("state", "charge", "line") and word in _COLOURS:
                key[word] = colour
        # Short bars are widened to be seen, and drawn over the long ones.
        shapes, colours = [], []
        for (_, _, colour), (start_s, end_s) in sorted(bars.items(), key=lambda bar: bar[1][0] - bar[1][1]):
            start_s = min(start_s, right_s - 2 * pixel_s)
            end_s = max(end_s, start_s + 2 * pixel_s)
            shapes.append([(start_s, y - 0.42), (end_s, y - 0.42), (end_s, y + 0.42), (start_s, y + 0.42)])
            colours.append(colour)
        axes.add_collection(PolyCollection(shapes, facecolors=colours, linewidths=0), autolim=False)
        if fault:
            runs = lane.runs()
            since = f"at {moment(axes, time_s[runs[0][0]])}" if runs[0][0] else "from the start"
            since += f", {len(runs)} times" if len(runs) > 1 else ""
            axes.text(
                1.008, y, since, transform=axes.get_yaxis_transform(), va="center", fontsize=8, color=RED
            )
    if key:
        patches = [Patch(color=colour, label=word) for word, colour in key.items()]
        axes.figure.legend(handles=patches, loc="outside lower center", ncols=8, handlelength=1.2)
    axes.set_yticks(range(len(lanes)), [plain(lane.name, 24) for lane in lanes])
    for label, lane in zip(axes.get_yticklabels(), lanes, strict=True):
        label.set_color(RED if lane.colour == RED else INK)
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    return onsets_s
