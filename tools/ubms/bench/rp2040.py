"""The built firmware on a stock MicroPython image, in an emulated first Pico. See docs/reference/trust.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.table import Table

from ubms.base.errors import BadInput, JobFailed
from ubms.bench._rp2040 import flash, flight, storing
from ubms.bench._rp2040.board import Board, powered
from ubms.deploy import image as build
from ubms.deploy import sources
from ubms.sim import job_for

_CELLS = 6
_IN_FLIGHT = {"n-cells": _CELLS, "flight-mode-enable": 1, "uavcan-node-static-id": 12}
_EVERY_INTERFACE = _IN_FLIGHT | {"smbus-enable": 1}
_LONGEST_START_MS = 15_000
_SETTLE_MS = 1500
_TAKEN_BY_1_29 = 10_240  # bytes: MicroPython 1.29 keeps about this much more of itself in RAM than 1.28
# By key: the figure's name, its unit, which side of the target is good, and the target.
_TARGETS = {
    "peak_trip_ms": ("Worst peak trip, at any onset", "ms", "at most", 3),
    "unprotected_ms": ("Longest time unprotected through a hang and its reset", "ms", "at most", 250),
    "output_on_ms": ("Power-up to output on", "ms", "at most", 3500),
    "idle_pct": ("Idle", "%", "at least", 50),
    "heap_free_bytes": ("Free heap", "bytes", "at least", 40_000 + _TAKEN_BY_1_29),
    "heap_largest_block_bytes": ("Largest free block", "bytes", "at least", 8000),
    "heap_free_after_typing_bytes": ("Free heap once the console has been used", "bytes", "at least", 35_000),
}
_STORING = {
    "bms_save_works": ("`bms save`", storing.bms_save),
    "config_apply_works": ("`ubms config apply`", storing.config_apply),
    "trip_saved": ("A saved trip", storing.saved_trip),
}


@contextmanager
def _started(
    micropython: flash.MicroPython, files: dict[str, bytes], settings: dict[str, int]
) -> Iterator[Board]:
    """A board with a full settings file, at the moment when its output has gone on."""
    saved = job_for({"duration_s": 1, "settings": settings})["files"]
    files = files | {name: bytes.fromhex(data) for name, data in saved.items()}
    with powered(flash.contents(micropython, files), _CELLS) as board:
        if (
            not board.run(_LONGEST_START_MS, lambda: board.on or board.console.endswith(b">>> "))
            or not board.on
        ):
            raise JobFailed(f"the output did not go on. The console said:\n{board.said()[-1000:]}")
        yield board


def _fly(board: Board) -> dict[str, float]:
    output_on_ms = board.switchings[0]
    flight.take_off(board)
    survey = board.trial(partial(flight.survey, board))
    print("  trying peaks in flight", flush=True)
    peak_trip_ms = board.trial(partial(flight.worst_trip_ms, board, survey.conversions))
    print("  trying peaks through a hang", flush=True)
    return {
        "peak_trip_ms": round(peak_trip_ms, 2),
        "unprotected_ms": round(flight.unprotected_ms(board), 1),
        "output_on_ms": round(output_on_ms),
        "idle_pct": round(survey.idle_pct, 1),
        "heap_free_bytes": survey.heap.free_bytes,
        "heap_largest_block_bytes": survey.heap.largest_block_bytes,
        "heap_free_after_typing_bytes": survey.heap_after_typing.free_bytes,
    }


def _store(board: Board) -> dict[str, bool]:
    board.run(_SETTLE_MS)
    works = {}
    for key, (name, check) in _STORING.items():
        if trouble := board.trial(partial(check, board)):
            print(f"  {name} failed: {trouble}")
        works[key] = not trouble
    return works


def _print_table(figures: dict[str, float]) -> None:
    table = Table("Figure", "Measured", "Target", "", box=None, padding=(0, 0, 0, 2))
    for key, (name, unit, side, target) in _TARGETS.items():
        met = figures[key] <= target if side == "at most" else figures[key] >= target
        table.add_row(
            name, f"{figures[key]:,} {unit}", f"{side} {target:,} {unit}", "met" if met else "MISSED"
        )
    for key, (name, _) in _STORING.items():
        outcome, verdict = ("works", "met") if figures[key] else ("fails", "MISSED")
        table.add_row(f"{name}, with every interface on", outcome, "works", verdict)
    Console(width=110).print(table, "")


def measure(image: Path | None = None) -> dict[str, float | str]:
    if image is None:
        raise BadInput(
            f"no image was named: {flash.WHERE} and run: make bench SUBJECTS=rp2040 IMAGE=FILE.uf2"
        )
    micropython = flash.read_image(image)
    files = build.build(sources.find_board("pico2"), False).files
    print(f"  starting and flying on MicroPython {micropython.version}; this takes some minutes", flush=True)
    with _started(micropython, files, _IN_FLIGHT) as board:
        figures = _fly(board)
    print("  saving, with every interface on", flush=True)
    try:
        with _started(micropython, files, _EVERY_INTERFACE) as board:
            figures |= _store(board)
    except JobFailed as failure:
        print(f"  {failure}")
        figures |= dict.fromkeys(_STORING, False)
    _print_table(figures)
    report: dict[str, float | str] = {"rp2040_micropython": micropython.version}
    for key, value in figures.items():
        report[f"rp2040_{key}"] = value
        report[f"rp2040_{key}_target"] = _TARGETS[key][-1] if key in _TARGETS else True
    return report
