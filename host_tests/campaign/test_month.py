"""Fly, charge and sleep, day after day, on MicroPython with as little free heap as the first Pico has.

The pack is 6S, with the display, Cyphal, SMBus and NFC. The heap is capped at what the firmware and the
simulator hold in a first flight, plus the first Pico's free heap, doubled for a 64-bit build. Integers beyond
31 bits do not show there. One of the tick counter's wraps is in flight. `UBMS_DAYS=30` runs a month.
"""

import json
import os

import pytest

import compiled
from rig import job

PICO_FREE_BYTES = int(
    os.environ.get("UBMS_FREE_BYTES", 50_000)
)  # in flight; the variable tries another board
DAYS = int(os.environ.get("UBMS_DAYS", 13))  # from 13 to 37. Each takes up to three minutes
TRIP_BYTES = 3000  # the simulated flash is in the heap too
OBJECT_FACTOR = 2  # what 64 bits take over 32
SETTINGS = {
    "flight-mode-enable": 1,
    "sensor-enable": 1,
    "smbus-enable": 1,
    "uavcan-node-static-id": 42,
    "i-charge-max": 10,
    "t-current": 100,  # the check allocates nothing, and at 1 ms would take much of the time
}
GET_INFO = "136B9564#E0"  # from node 100 to node 42


def plan(take_off_s, flight_s, charge_s, trip_every):
    """(seconds into the day, key, value, on every so many days). A trip is a pack that lands too hot."""
    landing_s = take_off_s + flight_s
    return [
        (take_off_s, "load_a", 30, 1),
        (take_off_s + 4, "can", GET_INFO, 1),
        (take_off_s + 5, "smbus_read", [0x09, 3], 1),
        (landing_s - 3, "temp_c", 50, trip_every),
        (landing_s, "load_a", 0, 1),
        (landing_s + 13, "temp_c", 25, trip_every),
        (landing_s + 15, "console", "bms reset", trip_every),
        (landing_s + 16, "console", "bms get all", 1),
        (landing_s + 17, "console", "bms log", 1),
        (landing_s + 18, "nfc_tap", True, 1),
        (landing_s + 20, "charger", [9, 25.2], 1),
        (landing_s + 20 + charge_s, "charger", False, 1),
    ]


def lines(work, heap_bytes):
    with compiled.start("import month; month.main()", heap_bytes) as process:
        try:
            process.stdin.write(json.dumps(work).encode() + b"\n")
            process.stdin.close()
            for line in process.stdout:
                assert line[:1] == b"{", (line + process.stdout.read()).decode()
                yield json.loads(line)
            assert process.wait() == 0
        finally:
            process.kill()


def heap_bytes(work, say):
    """What firmware and simulator hold in a first flight, and the Pico's free heap as 64 bits fill it."""
    flight = {"duration_s": 6.001, "day_s": 6, "plan": [(2, "load_a", 30, 1)]}
    (held,) = lines(work | flight, 4_000_000)
    total = held["live"] + PICO_FREE_BYTES * OBJECT_FACTOR
    say(f"heap: {total} bytes")
    return total * 129 // 128  # heapsize includes the collector's table, at 2 bits a block


def live_through(days, day_s, events, trip_every, settings, say):
    work = job(days * day_s + 0.001, settings=SETTINGS | settings, cells=6, soc_pct=97)
    work |= {"plan": events, "day_s": day_s}
    figures = []
    for today in lines(work, heap_bytes(work, say) + days // trip_every * TRIP_BYTES):
        figures.append(today)
        day, life = len(figures), json.loads(today["life"])
        say(
            f"day {day}: {today['live']} bytes live, {today['free']} free; {today['writes']} flash writes of "
            f"{today['bytes']} bytes; charge off by {today['soc_error']:+.1f}; {today['frames']} CAN frames"
        )
        assert (today["starts"], today["complaints"], today["writes_in_flight"]) == (1, [], 0)
        assert {"NORMAL", "CHARGE_COMPLETE", "SLEEP"} <= set(today["states"])
        assert ("FAULT" in today["states"]) == (day % trip_every == 0)
        assert today["charges"] == [day, day] and abs(today["uptime_s"] - day * day_s) <= 1
        assert (life["flights"], life.get("trips", 0)) == (day, day // trip_every)
        assert abs(today["soc_error"]) <= 3 and today["writes"] <= 20
        assert today["frames"] > 100 and today["redraws"] > (figures[-2]["redraws"] if day > 1 else 0)
    assert len(figures) == days
    settled = [today["live"] for today in figures[2 * trip_every - 1 :]]  # the first trips leave their texts
    assert max(settled) - settled[0] <= 1536
    return figures


def test_three_short_days_leave_memory_flat_and_the_counters_right(micropython):
    quick = {"t-charge-relax": 2, "t-cb-delay": 5, "i-charge-full": 4800}  # the whole taper takes minutes
    live_through(3, 100, plan(2, 4, 60, 1), 1, quick, print)


@pytest.mark.soak
def test_weeks_of_use_leave_memory_flat_and_the_counters_right(micropython, capsys):
    take_off_s = 2**30 // 1000 % 86_400 - 100  # so that the tick counter wraps in the flight of day 13
    with capsys.disabled():
        days = live_through(
            DAYS, 86_400, plan(take_off_s, 150, 1800, 5), 5, {}, lambda line: print(line, flush=True)
        )
    assert [state for day in days for state in day["wraps"]] == ["NORMAL", "flight", "SLEEP"][
        : 2 + (DAYS > 24)
    ]
