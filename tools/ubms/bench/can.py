"""A hostile CAN bus, in simulated time: the peak trip under a flood, and an hour with no acknowledgement."""

import json

from ubms.base.errors import BadInput, JobFailed
from ubms.host import interpreter
from ubms.sim import job_for, simulate

# Each passes its node's filters. The first two are pieces of a request that never ends.
_FLOODS = {
    "cyphal": "1360152A#00000000000000A0",
    "dronecan": "1E0BAAE4#0102030405060780",
    "foxbms": "120#0003",
}
_SETTINGS = {"uavcan-node-static-id": 42, "dronecan-node-static-id": 42, "foxbms-timing-check": 0}
_WEIGH = """
import gc, json, sys
from boards.sim import virtual_time
virtual_time.install()
from boards.sim.simulation import Simulation
job, live = json.loads(sys.stdin.readline()), [0, 0]
def weigh(simulation):
    gc.collect()
    live[:] = [live[1], gc.mem_alloc()]
job["events"] += [(60, "call", weigh), (3660, "call", weigh)]
Simulation(job, lambda record: None).run()
print(live[1] - live[0])
"""


def _trip_ms(mode: str, at_s: float) -> float:
    events = [
        {"at_s": 0.2, "can": "120#0008"},
        {"at_s": 3, "can": "120#0003"},
        {"at_s": 4, "can": _FLOODS[mode], "every_ms": 0.05},
        {"at_s": at_s, "load_a": 250},
    ]
    rows = simulate({"duration_s": 4.4, "settings": _SETTINGS | {"can-mode": mode}, "event": events}).rows
    if not [row for row in rows if row["time_s"] < at_s][-1]["output"] or rows[-1]["output"]:
        raise JobFailed(f"{mode}: the output did not go from on to off")
    return 1000 * float(
        next(row["time_s"] for row in rows if row["time_s"] >= at_s and not row["output"]) - at_s
    )


def _growth_bytes() -> int:
    events = [{"at_s": 1, "load_a": 0.2, "fail": "can-no-ack"}]
    job = job_for({"duration_s": 3661, "settings": _SETTINGS, "event": events})
    with interpreter.started(_WEIGH, 4_000_000) as process:
        output, _ = process.communicate(json.dumps(job).encode() + b"\n")
    if process.returncode:
        raise JobFailed(output.decode(errors="replace"))
    return int(output)


def measure() -> dict[str, float]:
    figures = {"can_flood_peak_trip_ms_target": 10.0}
    for mode in _FLOODS:
        worst_ms = max(_trip_ms(mode, 4.245 + 0.0013 * phase) for phase in range(12))
        figures[f"can_flood_peak_trip_ms_{mode}"] = round(worst_ms, 1)
    try:
        figures["can_no_ack_hour_heap_growth_bytes"] = _growth_bytes()
    except BadInput as error:
        print(f"  {error}")
    return figures
