"""The worst time from the onset of a peak to the output going off, on the simulated board."""

from typing import Any

from ubms.bench._budget.tape import Flight
from ubms.sim import job_for
from ubms.sim.runtimes import run

_FROM_S, _TO_S = 2.5, 6.0  # in flight, and long enough to hold every periodic job
_EVEN_ONSETS = 200
_GAPS = 10


def _records(job: dict[str, Any], kind: str) -> list[Any]:
    found: list[Any] = []
    run(job, "cpython", [lambda record: found.append(record) if record[0] == kind else None])
    return found


def worst_ms(flight: Flight, collector_us: int) -> float:
    """Tries onsets spread evenly, and all through the conversions that the longest gaps follow."""
    job = job_for(flight.scenario) | {"collector_us": collector_us, "duration_s": _TO_S}
    frames = _records(job | {"spi_log": True}, "spi")
    starts = [
        at_s for _, at_s, sent, _ in frames if sent[4:6] == "06" and int(sent[1], 16) & 8
    ]  # conversions
    gaps = sorted(zip(starts, starts[1:], strict=False), key=lambda pair: pair[0] - pair[1])
    longest = [before for before, _ in gaps if before > _FROM_S][:_GAPS]
    onsets = [before + late_us / 1e6 for before in longest for late_us in range(10, 700, 60)]
    onsets += [_FROM_S + (_TO_S - _FROM_S) * n / (_EVEN_ONSETS + 1) for n in range(_EVEN_ONSETS)]
    worst = 0.0
    for at_s in onsets:
        events = [event for event in job["events"] if event[0] < at_s] + [[at_s, "load_a", 250]]
        rows = [row for _, row in _records(job | {"events": events, "duration_s": at_s + 0.2}, "row")]
        off_s = next(row["time_s"] for row in rows if row["time_s"] > _FROM_S - 1 and not row["output"])
        worst = max(worst, off_s + 0.001 - at_s)  # the trace rounds down to the millisecond
    return round(1000 * worst, 1)
