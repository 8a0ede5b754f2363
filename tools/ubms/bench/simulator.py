"""How fast the simulator runs. Start-up is counted, and MicroPython's process with ours."""

import os
import time
from typing import Any

from ubms.base.errors import BadInput, JobFailed
from ubms.host import interpreter
from ubms.sim import simulate

_LOAD_S = 600
_DAY_S = 86400
# The expectations make sure that what is timed is what is named.
_UNDER_LOAD = {
    "duration_s": _LOAD_S,
    "pack": {"cells": 4},
    "settings": {"n-cells": 4},
    "event": [{"at_s": 5, "load_a": 10}],
    "expect": [{"from_s": 6, "to_s": _LOAD_S, "state": "NORMAL", "current_a": [-10.5, -9.5]}],
}
_ASLEEP = {
    "duration_s": _DAY_S,
    "pack": {"cells": 4},
    "settings": {"n-cells": 4},
    "expect": [{"from_s": _DAY_S - 60, "to_s": _DAY_S, "state": "SLEEP"}],
}


def _timed(scenario: dict[str, Any], runtime: str) -> dict[str, float]:
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    if failures := simulate(scenario, runtime).failures:
        raise JobFailed(failures[0])
    return {"wall": time.perf_counter() - wall, "cpu": sum(os.times()[:4]) - cpu}


def measure() -> dict[str, float]:
    runtimes = ["cpython"]
    try:
        interpreter.command()
        runtimes.append("micropython")
    except BadInput as error:
        print(f"  {error}")
    figures = {"sim_times_real_time_target": 30.0, "sim_sleep_day_s_target": 30.0}
    for runtime in runtimes:
        for clock, seconds in _timed(_UNDER_LOAD, runtime).items():
            figures[f"sim_times_real_time_{runtime}_{clock}"] = round(_LOAD_S / seconds, 1)
        for clock, seconds in _timed(_ASLEEP, runtime).items():
            figures[f"sim_sleep_day_s_{runtime}_{clock}"] = round(seconds, 1)
    return figures
