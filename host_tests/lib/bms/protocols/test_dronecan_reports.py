"""DroneCAN's texts, BatteryTag and report rate. The dronecan library does the decoding."""

from itertools import pairwise

import pytest
from pytest import approx

from autopilots import Flight, armed
from bms.protocols.dronecan.log_text import fitted
from peers import BusRun, Dronecan, Lone

NEW_YEAR_2026_MIN = 29_453_760


@pytest.mark.parametrize(
    ("notice", "text"),
    [
        (
            "cell-undervoltage: cell 96 at 2.800 V, limit 3.000 V, at 9.1 s",
            "cell-undervoltage: cell 96 at 2.800 V",
        ),
        ("sensor: open sense wire: check the wiring of cell 3, at 9.1 s", "sensor: cell 3, open sense wire"),
        (
            "sensor: loose sense wire: check the wiring between cells 2 and 3, at 9.1 s",
            "sensor: cells 2 and 3, loose sense wire",
        ),
        (
            "switch: told to be on, but the output is dead, at 9.1 s",
            "switch: told to be on, but the output..",
        ),
        ("firmware: meas raised %s%n", "firmware: meas raised percentspercentn"),
        ("firmware: " + "\N{DEGREE SIGN}" * 40, "firmware.."),
        ("cell-count", "cell-count"),
    ],
)
def test_a_text_has_the_fault_and_the_cell_first_and_nothing_that_an_autopilot_would_spoil(notice, text):
    assert fitted(notice) == text.encode() and len(text) <= 41


def test_a_worn_pack_with_no_switch_says_both_in_texts_of_their_own():
    lone = Lone(Dronecan())
    lone.store.output.can_cut, lone.store.notice, lone.store.values["s-health"] = False, "NO SWITCH", 70
    texts = [it.payload.text.decode() for it in Dronecan().messages(lone.run(62_000), 16383)]
    assert texts == ["NO SWITCH", "worn out: 70 percent of capacity left"] * 2


def global_time(at_s, minutes):
    return at_s, "can", f"1801580A#{(60_000_000 * minutes).to_bytes(7, 'little').hex()}C0"


def test_the_tag_counts_armed_time_and_keeps_the_dates_of_the_first_and_the_latest_arming():
    dates = [global_time(at_s, NEW_YEAR_2026_MIN + at_s) for at_s in (1, 4, 6, 18)]
    events = [armed(3, 9), armed(9, 16, 0), armed(16, 20), armed(20, 30, 0), *dates]
    run = BusRun(Dronecan(), 28, events, {"a-factory": 5.0, "n-cycles": 41.7, "model-id": 77})
    first, *_, last = (it.payload for it in Dronecan().messages(run.frames, 20500))
    assert (first.armed_hours, first.first_use_mins, first.last_arm_time_mins) == (0, 0, 0)
    assert (last.serial_number, last.num_cycles, last.battery_capacity_mAh) == (77, 41, 5000)
    assert last.armed_hours * 3600 == approx(10, abs=1)
    assert (last.first_use_mins, last.last_arm_time_mins) == (NEW_YEAR_2026_MIN + 4, NEW_YEAR_2026_MIN + 18)
    again = BusRun(Dronecan(), 3, files=run.files)
    assert [str(it.payload) for it in Dronecan().messages(again.frames, 20500)] == [str(last)]


def test_boards_with_no_serial_number_have_tags_that_differ():
    tags = [Dronecan().messages(Lone(Dronecan(), unique_id=bytes([n])).run(2500), 20500) for n in (1, 2)]
    assert len({0, *(tag.payload.serial_number for (tag,) in tags)}) == 3


def test_the_tag_can_be_turned_off():
    assert not Dronecan().messages(Lone(Dronecan(), {"dronecan-bat-tag": 0}).run(6000), 20500)


@pytest.mark.parametrize(("t_meas", "period_s"), [(100, 0.1), (400, 0.4), (5000, 1)])
def test_the_readings_go_out_every_t_meas_and_at_least_once_a_second(t_meas, period_s):
    settings = {"t-meas": t_meas, "dronecan-cbat": 1, "dronecan-bat-continuous": 1}
    frames = Flight(9, settings=settings).frames
    for kind, wanted_s in (
        (1092, period_s),
        (20004, period_s),
        (20010, period_s),
        (20300, period_s),
        (341, 1),
    ):
        times = [it.at_s for it in Dronecan().messages(frames, kind) if it.at_s > 5.5]
        assert [b - a for a, b in pairwise(times)] == approx([wanted_s] * (len(times) - 1), abs=0.04)
        assert len(times) >= 3 / wanted_s
