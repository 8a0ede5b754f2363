"""Tells which sign of a log's current charges the cell. +1 is positive, -1 negative, and 0 no evidence."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_CHARGING = {"c", "cha", "chg", "charge", "ccchg", "cvchg", "cccvchg", "cpchg", "cpcvchg"}
_DISCHARGING = {"d", "dch", "dchg", "discharge", "ccdchg", "cpdchg", "crdchg", "cvdchg", "cccvdchg"}
_MAJORITY = 0.6  # of the votes for, less those against: four in five


def directions(states: list[str]) -> Values:
    """+1 where a tester's state says charge, -1 where it says discharge, and 0 elsewhere."""
    plain = {state: "".join(filter(str.isalpha, state.lower())) for state in set(states)}
    meaning = {state: (word in _CHARGING) - (word in _DISCHARGING) for state, word in plain.items()}
    return np.array([meaning[state] for state in states], dtype=float)


def majority(votes: Values) -> int:
    cast = np.sign(votes[votes != 0])
    return int(np.sign(cast.sum())) if len(cast) and abs(cast.mean()) >= _MAJORITY else 0


def from_physics(time_s: Values, current_a: Values, voltage_v: Values) -> tuple[int, bool]:
    """The sign, and whether the evidence is strong enough to doubt a heading.

    A cell's voltage steps the same way as the current into it, and in the long run follows the charge.
    """
    step_a, step_v = np.diff(current_a), np.diff(voltage_v)
    usual_a = np.percentile(np.abs(current_a), 99)
    steps = (np.abs(step_a) > 0.2 * usual_a) & (np.abs(step_v) >= 0.002)
    by_steps = majority((step_a * step_v)[steps])
    if by_steps and steps.sum() >= 5:
        return by_steps, True
    moved = current_a[1:] * np.diff(time_s)
    ends = max(1, min(5, len(voltage_v) // 3))
    rise_v = np.median(voltage_v[-ends:]) - np.median(voltage_v[:ends])
    one_way = abs(moved.sum()) > 0.5 * np.abs(moved).sum()
    by_trend = int(np.sign(moved.sum() * rise_v)) if one_way and abs(rise_v) >= 0.05 else 0
    if by_steps * by_trend < 0:
        return 0, False
    # A trend alone may be a cell that recovers from a heavier load.
    return by_steps or by_trend, bool(by_trend and (by_steps or abs(rise_v) >= 0.5))
