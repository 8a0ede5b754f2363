"""The real-time budget, from the built .mpy files on real MicroPython. docs/trust.md gives the method."""

import statistics
import tempfile
from pathlib import Path

from ubms.bench._budget import instructions, memory, tape, trip
from ubms.errors import JobFailed

_TARGETS = {
    "instructions_per_s": 20_000_000,
    "longest_slice_instructions": 700_000,
    "current_check_alloc_bytes": 0,
    "alloc_bytes_per_s": 16_000,
    "heap_live_bytes": 140_000,
    "peak_trip_ms": 10,
}
_NS_AN_INSTRUCTION = {"pico2": 7, "pico": 13}
_CONVERSION_MS = 0.6  # what a current check waits for the chip
_SIZES = (3, 16, 48, 96)


def _costs(recorded: tape.Tape, counts: instructions.Counts, weights: memory.Weights) -> dict[str, float]:
    steady, seconds = recorded.steady(), len(recorded.flight.steady_ms) / 1000
    total = sum(counts.slices[index] + counts.collections.get(index, 0) for index in steady)
    return {
        "instructions_per_s": round(total / seconds),
        "longest_slice_instructions": max(counts.slices.values()),
        "alloc_bytes_per_s": round(sum(weights.slices[index] for index in steady) / seconds),
        "heap_live_bytes": weights.live_bytes,
    }


def _trip_estimate_ms(recorded: tape.Tape, costs: dict[int, int], check: int, ns: int) -> float:
    """Lays the slices end to end at this speed: the longest time from one current check to the end of the
    next and its confirmation. The check is the first thing in every slice of the meas task."""
    free_ms = last_ms = worst_ms = 0.0
    for index, cost in costs.items():
        due_ms, task = recorded.slices[index]
        start_ms = max(free_ms, due_ms)
        free_ms = start_ms + cost * ns / 1e6 + _CONVERSION_MS * (task == "meas")
        if task == "meas":
            worst_ms, last_ms = max(worst_ms, start_ms - (last_ms or start_ms)), start_ms
    return round(worst_ms + 2 * (check * ns / 1e6 + _CONVERSION_MS), 1)


def _drone(folder: Path) -> dict[str, float]:
    recorded = tape.record(folder, tape.drone())
    counts, weights = instructions.count(recorded), memory.weigh(recorded)
    passes = [index for index in recorded.steady() if recorded.slices[index][1] == "meas"]
    check = round(statistics.median(counts.slices[index] for index in passes))
    plain = [index for index in passes if counts.slices[index] < 3 * check]  # the others go on to a scan
    if len(plain) < 0.95 * len(passes):
        raise JobFailed("the passes of the current check cannot be told from the scans")
    pause = max(counts.collections.values())
    figures = _costs(recorded, counts, weights) | {
        "current_check_alloc_bytes": max(weights.slices[index] for index in plain),
        "current_check_instructions": check,
        "collector_pause_instructions": pause,
        "peak_trip_ms": trip.worst_ms(recorded.flight, 0),
    }
    for board, ns in _NS_AN_INSTRUCTION.items():
        figures[f"peak_trip_ms_with_pause_{board}"] = trip.worst_ms(recorded.flight, pause * ns // 1000)
        figures[f"peak_trip_ms_with_cpu_{board}"] = _trip_estimate_ms(recorded, counts.slices, check, ns)
    return figures


def measure() -> dict[str, float]:
    if not tape.TESTS.is_dir():
        raise JobFailed("the budget needs the repository's host_tests")
    with tempfile.TemporaryDirectory(prefix="ubms-") as folder:
        figures = _drone(Path(folder))
    for key, most in _TARGETS.items():
        if figures[key] > most:
            print(f"  MISSED: {key} is {figures[key]:,}, and should be at most {most:,}")
    for cells in _SIZES:
        with tempfile.TemporaryDirectory(prefix="ubms-") as folder:
            recorded = tape.record(Path(folder), tape.large_pack(cells))
            costs = _costs(recorded, instructions.count(recorded), memory.weigh(recorded))
        figures |= {f"chain_{cells}_cells_{key}": value for key, value in costs.items()}
    return figures
