"""The figures of a flight: idle time, heap, peak trips, and a hang."""

from functools import partial
from typing import NamedTuple

from ubms.base.errors import JobFailed
from ubms.bench._rp2040.board import Board
from ubms.bench._rp2040.heap import HeapWatch, Room

PEAK_A = 250  # the default i-peak-max is 200
_FLIGHT_A = 20
_TAKE_OFF_MS = 2000
_FLIGHT_MS = 6000
_HEAP_MS = 16_000  # more flight, so that the heap is seen through two of the gauge's corrections
_LONGEST_RESTART_MS = 20_000
_NEVER_MS = 20_000
_CONVERSIONS_MS = (0.148, 0.208, 0.307, 0.520)  # of the MC33772, by its resolution
_GOLDEN_RATIO = 0.6180339887  # onsets spaced by this fall in step with no period of the firmware


class Survey(NamedTuple):
    idle_pct: float
    conversions: list[float]
    heap: Room  # the least after a collection
    heap_after_typing: Room  # the console's commands and the rules for settings are loaded then


def take_off(board: Board) -> None:
    board.load(_FLIGHT_A)
    board.run(_TAKE_OFF_MS)


def _least(rooms: list[Room]) -> Room:
    return Room(*map(min, zip(*rooms, strict=True)))


def survey(board: Board) -> Survey:
    watch = HeapWatch(board.chip)
    began_ms, idle_ms, first, frames = board.ms, board.idle_ms, len(board.conversions), len(board.can_frames)
    board.run(_FLIGHT_MS, watch.look)
    idle_pct = 100 * (board.idle_ms - idle_ms) / (board.ms - began_ms)
    conversions = board.conversions[first:]
    board.run(_HEAP_MS, watch.look)
    asked_at = len(board.console)
    flown, watch.after_collections = watch.after_collections, []
    board.type(b"bms set i-flight-mode 6\r")  # which is refused in flight, and only then
    board.run(500)
    named = {  # what is measured must be what is named
        "in flight": board.on and not board.resets and "Failed" in board.said(asked_at),
        "measuring": len(conversions) > 3,
        "sending on CAN": len(board.can_frames) > frames,
        "drawing on the display": board.display_writes,
    }
    for name, true in named.items():
        if not true:
            raise JobFailed(f"the firmware was not {name}:\n{board.said()[-1000:]}")
    for _ in range(60):  # a firmware that allocates little needs this garbage to collect at all
        if watch.after_collections:
            typed = _least(watch.after_collections)
            return Survey(idle_pct, conversions, _least(flown) if flown else typed, typed)
        board.type(b"bms get all\r")
        board.run(500, watch.look)
    raise JobFailed("no garbage collection was seen, so the free heap is unknown")


def _trip_ms(board: Board) -> float:
    onset_ms = board.ms
    board.load(PEAK_A)
    return board.switchings[-1] - onset_ms if board.run(_NEVER_MS, lambda: not board.on) else _NEVER_MS


def _aimed_onsets(conversions: list[float], count: int, delays_ms: tuple[float, ...]) -> set[float]:
    """Just too late for the conversions after which the next one, two or three take longest to come."""
    onsets = set()
    for ahead in (1, 2, 3):
        spans = sorted(
            zip(conversions, conversions[ahead:], strict=False), key=lambda span: span[0] - span[1]
        )
        onsets |= {start + delay + 0.002 for start, _ in spans[:count] for delay in delays_ms}
    return onsets


def _worst_trip_ms(board: Board, aimed: set[float], span_ms: float, even: int) -> float:
    """Tries each onset from the same past. Runs repeat exactly, so an earlier run can aim the onsets."""
    spread = {board.ms + span_ms * (index * _GOLDEN_RATIO % 1) for index in range(even)}
    worst_ms = cut_ms = 0.0
    for onset_ms in sorted(aimed | spread):
        if onset_ms in aimed or onset_ms > cut_ms:  # else it would only wait for the same cut, and less long
            board.run(onset_ms - board.ms)
            if not board.on:
                raise JobFailed(f"the output went off in flight:\n{board.said()[-1000:]}")
            trip_ms = board.trial(partial(_trip_ms, board))
            worst_ms, cut_ms = max(worst_ms, trip_ms), board.ms + trip_ms
            if trip_ms == _NEVER_MS:
                raise JobFailed(f"a peak at {onset_ms / 1000:.3f} s was not cut in {_NEVER_MS // 1000} s")
    return worst_ms


def worst_trip_ms(board: Board, conversions: list[float]) -> float:
    return _worst_trip_ms(board, _aimed_onsets(conversions, 6, _CONVERSIONS_MS), _FLIGHT_MS, 150)


def _restart(board: Board) -> tuple[list[float], float]:
    """The conversions from now until the firmware is back on the CAN bus after a reset, and that time."""
    began_ms, first = board.ms, len(board.conversions)
    if not board.run(
        _LONGEST_RESTART_MS, lambda: board.resets and board.can_frames[-1] > board.resets[0] + 10
    ):
        raise JobFailed(f"the firmware did not come back from a hang:\n{board.said()[-1000:]}")
    board.run(300)
    if not board.on:
        raise JobFailed(f"the output went off through a hang in flight:\n{board.said()[-1000:]}")
    return [began_ms, *board.conversions[first:]], board.ms - began_ms


def unprotected_ms(board: Board) -> float:
    """The worst trip while the main program hangs, the watchdog resets the chip and the firmware starts."""
    board.chip.queue("hang")
    conversions, span_ms = board.trial(partial(_restart, board))
    return _worst_trip_ms(board, _aimed_onsets(conversions, 1, _CONVERSIONS_MS[-1:]), span_ms, 150)
