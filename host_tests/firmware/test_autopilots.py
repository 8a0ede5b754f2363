"""What the pilot notices, on models of ArduPilot and PX4 that have our parameters and hear our frames."""

from itertools import pairwise

import pytest
from pytest import approx

import cyphal_types
from autopilots import ArduPilot, Flight, Px4, armed
from bms.base import faults
from peers import BusRun, Cyphal

BLIND = ("fail", "front-end-silent")
NO_ACTION = {"fault-action": "none"}
SMBUS = {"smbus-enable": 1, "can-mode": "off"}
# The fault, what causes it, and the time that safety.md allows for finding it.
CAUSES = [
    ("cell-overvoltage", ("force_cell", [2, 4.3]), 1),
    ("cell-undervoltage", ("force_cell", [2, 2.8]), 1),
    ("cell-overtemperature", ("temp_c", 60), 1),
    ("cell-undertemperature", ("temp_c", -30), 1),
    ("board-overtemperature", ("board_temp_c", 95), 1),
    ("board-undertemperature", ("board_temp_c", -30), 1),
    ("discharge-overcurrent", ("load_a", 70), 2.5),
    ("charge-overcurrent", ("load_a", -10), 2.5),
    ("pack-voltage", ("console", "bms set v-max 14"), 1),
    ("sensor", ("fail", "ntc-open"), 1),
    ("sensor", ("loose_wire", [2, 0.3]), 1),
    ("front-end", BLIND, 1),
    ("front-end", ("fail", "front-end-corrupt"), 1),
    ("front-end", ("fail", "front-end-reset"), 1),
]
CUTTING = faults.names(faults.CUTS_IN_FLIGHT)


def tripping(name):
    return "call", lambda simulation: simulation.app.store.trip(1 << faults.NAMES.index(name), "by the test")


# No event brings about the others on this board.
CAUSES += [
    (name, tripping(name), 0) for name in faults.NAMES if name not in [each[0] for each in CAUSES] + CUTTING
]
REPORT_S = 1.05


@pytest.mark.parametrize(("fault", "cause", "found_s"), CAUSES, ids=[each[0] for each in CAUSES])
def test_every_fault_in_flight_calls_the_aircraft_home_and_is_named(fault, cause, found_s):
    end_s = 3.5 + found_s + REPORT_S
    flight = Flight(end_s, [(3.5, *cause)], tampered=cause[0] == "loose_wire")
    assert flight.seen("output", 2) == {1}
    for pilot in flight.pilots:
        assert list(pilot.noticed) == ["return"] and pilot.noticed["return"] > 3.5
    times, texts = zip(*flight.ardupilot.texts, strict=True)
    assert texts[0].startswith(fault + ": ") and len(set(times)) == len(times)  # none came in two parts
    assert flight.store["s-charge"] > 70 and flight.at(end_s)["soc_pct"] > 70


@pytest.mark.parametrize("vehicle", ["multirotor", "fixed-wing"])
@pytest.mark.parametrize(("action", "noticed"), [("none", []), ("return", ["return"]), ("land", ["land"])])
def test_fault_action_chooses_what_the_autopilot_does(vehicle, action, noticed):
    flight = Flight(6, [(3.5, "temp_c", 60)], {"vehicle": vehicle, "fault-action": action})
    assert [list(pilot.noticed) for pilot in flight.pilots] == [noticed] * 2
    assert len(flight.ardupilot.texts) == 1


@pytest.mark.parametrize("cause", [("temp_c", 60), BLIND])
@pytest.mark.parametrize("action", ["return", "land"])
def test_over_smbus_too(cause, action):
    flight = Flight(5, [(3.5, *cause)], SMBUS | {"fault-action": action}, polls_s=(3, 4.7))
    assert [pilot.noticed for pilot in flight.pilots] == [{action: 4.7}] * 2


def test_a_sound_flight_is_left_alone_through_a_dive_and_a_restart():
    flight = Flight(12, [(4, "load_a", -2), (7, "load_a", 20), (9, "reset", "watchdog")])
    assert flight.ardupilot.may_arm() and not flight.ardupilot.texts and not flight.px4.noticed


def of_the_fleet(pct):
    """The settings and the pack of a 4.6 Ah model that has, and has learned, this share of its capacity."""
    return {"a-full": 4.6 * pct / 100}, {"capacity_ah": 4.6 * pct / 100}


@pytest.mark.parametrize("link", [{}, SMBUS], ids=["dronecan", "smbus"])
@pytest.mark.parametrize("pct", [50, 70, 92, 106, 110, 200])
def test_a_fault_calls_any_pack_of_the_fleet_home_with_one_file(pct, link):
    settings, pack = of_the_fleet(pct)
    flight = Flight(5.6, [(3.5, "temp_c", 60)], settings | link, 10, (3, 4.7), soc_pct=99, **pack)
    assert [list(pilot.noticed) for pilot in flight.pilots] == [["return"]] * 2
    before, *_, after = flight.ardupilot.left_mah.values()
    assert 0.85 * 46 * min(pct, 100) < before <= 46 * pct and after == approx(0.06 * 4600, abs=5)


def test_a_fault_in_the_second_of_two_packs_calls_the_aircraft_home():
    frames = Flight(5.6, [(3.5, "temp_c", 60)], {"batt-id": 7}).frames
    for packs, noticed in ((2, ["return"]), (1, [])):
        pilot = ArduPilot({"vehicle": "multirotor", "n-cells": 4}, monitor="BATT2_", packs=packs)
        assert list(pilot.hear(frames, 5.6).noticed) == noticed


def test_with_cbat_later_px4_has_the_true_time_left_of_a_worn_pack():
    settings, pack = of_the_fleet(70)
    flight = Flight(5, settings=settings | {"dronecan-cbat": 1}, **pack)
    assert flight.px4.later_left_mah == approx(1000 * flight.store["a-usable"], rel=0.03)


def test_without_our_files_neither_autopilot_would_act():
    frames, pack = Flight(6, [(3.5, "temp_c", 60)]).frames, {"vehicle": "multirotor"}
    ardupilot, px4 = ArduPilot(pack), Px4(pack)
    ardupilot.p = ardupilot.defaults | {"CAN_P1_DRIVER": 1, "BATT_MONITOR": 8}
    px4.p = px4.defaults | {"UAVCAN_ENABLE": 2, "UAVCAN_SUB_BAT": 1, "COM_FLTT_LOW_ACT": 0}
    assert (ardupilot.hear(frames, 6).noticed, ardupilot.texts) == ({}, [])
    assert list(px4.hear(frames, 6).noticed) == ["warn"]


def to_empty(capacity_ah, amps, soc_pct, events, settings, **pack):
    """The files ask for a return at 25 % and a landing at 5 %. Each may be a little late, or 15 points early.

    What counts is the share of the capacity that the cells then still give before the first is empty.
    """
    settings = {"a-factory": capacity_ah} | settings
    pct_s = 36 * capacity_ah / amps
    end_s = 2 + soc_pct * pct_s
    polls_s = range(3, int(end_s)) if "smbus-enable" in settings else ()
    flight = Flight(end_s, events, settings, amps, polls_s, capacity_ah=capacity_ah, soc_pct=soc_pct, **pack)
    empty_v = flight.store["v-cell-uv"]
    empty_s = next((row["time_s"] for row in flight.rows if row["cell1_v"] < empty_v), end_s)
    assert flight.seen("output", 2, empty_s) == {1}
    for pilot in flight.pilots:
        left = {what: (empty_s - at_s) / pct_s for what, at_s in pilot.noticed.items()}
        print(pilot.name, left)
        assert 20 < left["return"] < 40 and 2 < left["land"] < 20 and "missing" not in left
    return flight


def test_a_flight_to_empty_is_called_home_and_then_landed():
    to_empty(1.3, 26, 42, [], {})


@pytest.mark.parametrize(
    ("pct", "events", "link"),
    [(70, [], {}), (110, [], SMBUS), (70, [(8, *BLIND)], SMBUS), (110, [(8, *BLIND)], {})],
    ids=["70", "110 smbus", "70 blind smbus", "110 blind"],
)
def test_ardupilot_returns_and_lands_at_the_same_charge_left_with_any_pack_of_the_fleet(pct, events, link):
    """A 1 Ah model at 15 A. The file asks for 250 and 50 mAh, and the gauge may keep a reserve."""
    ah, start_mah, mah_s = pct / 100, 400, 15 / 3.6
    settings = {"a-factory": 1.0, "a-full": ah} | NO_ACTION | link
    end_s = 2 + start_mah / mah_s
    polls_s = range(3, int(end_s)) if link else ()
    flight = Flight(end_s, events, settings, 15, polls_s, capacity_ah=ah, soc_pct=start_mah / ah / 10)
    left_mah = {what: (end_s - at_s) * mah_s for what, at_s in flight.ardupilot.noticed.items()}
    print(left_mah)
    assert 240 < left_mah["return"] < 340 and 45 < left_mah["land"] < 160


def voltage_alone(flight, settings):
    """ArduPilot as it would act if the gauge were of no use."""
    pilot = ArduPilot({"vehicle": "multirotor", "n-cells": 4} | settings)
    pilot.p |= {"BATT_LOW_MAH": 0, "BATT_CRT_MAH": 0}
    return pilot.hear(flight.frames, flight.rows[-1]["time_s"]).noticed


CHEMISTRIES = [("lipo", 0), ("lifepo4", 1), ("lifeypo4", 2), ("nmc", 3), ("sodium", 4), ("lihv", 5)]


@pytest.mark.parametrize(
    ("chemistry", "kind"),
    [CHEMISTRIES[0], *(pytest.param(*it, marks=pytest.mark.soak) for it in CHEMISTRIES[1:])],
)
def test_the_voltage_failsafes_land_a_hover_before_the_pack_is_empty(chemistry, kind):
    start_pct = 13 if chemistry in ("lipo", "lihv") else 18
    empty_s = 2 + start_pct * 36 * 4.6 / 20
    flight = Flight(empty_s, settings={"battery-type": kind}, chemistry=chemistry, soc_pct=start_pct)
    noticed = voltage_alone(flight, {"battery-type": kind})
    assert noticed["return"] < noticed["land"] < empty_s - 20


@pytest.mark.parametrize(("pct", "soc_pct"), [(100, 35), (70, 55)])
def test_the_voltage_failsafes_do_not_fire_in_a_climb_at_twice_the_current_of_a_hover(pct, soc_pct):
    settings, pack = of_the_fleet(pct)
    flight = Flight(25, [(5, "load_a", 40)], settings, soc_pct=soc_pct, **pack)
    assert not voltage_alone(flight, {})


def test_a_blind_flight_counts_down_with_growing_doubt_until_the_failsafes_act():
    flight = to_empty(1.3, 26, 42, [(8, *BLIND)], NO_ACTION)
    # The filter takes in the last readings when their block of ten seconds ends.
    doubts = [info.state_of_charge_pct_stdev for info in flight.sent(1092, 18)]
    assert doubts == sorted(doubts) and doubts[-1] > doubts[0] + 2


@pytest.mark.soak
@pytest.mark.parametrize("link", [{}, SMBUS], ids=["dronecan", "smbus"])
@pytest.mark.parametrize("events", [[], [(60, *BLIND)]], ids=["seeing", "blind"])
@pytest.mark.parametrize(("chemistry", "kind", "amps"), [("lipo", 0, 30), ("lifepo4", 1, 20), ("nmc", 3, 20)])
def test_whole_flights_to_empty(chemistry, kind, amps, events, link):
    to_empty(4.6, amps, 99, events, {"battery-type": kind} | NO_ACTION | link, chemistry=chemistry)


@pytest.mark.parametrize(
    ("events", "options"),
    [
        ([(3, *BLIND), (4, "reset", "watchdog")], {}),
        ([armed(2, 16), (3, *BLIND), (5, "load_a", 20)], {"amps": 0.5}),
        ([(3, *BLIND)], {"amps": 2, "rig": "frdm33772"}),
    ],
    ids=["restarted", "before the take-off", "no switch"],
)
def test_a_pack_that_cannot_count_falls_silent_so_that_the_pilot_is_warned(events, options):
    flight = Flight(15.5, events, NO_ACTION, tampered=True, **options)
    assert flight.seen("output", 2) == {1}
    assert [list(pilot.noticed) for pilot in flight.pilots] == [["missing"]] * 2


def test_a_fault_on_a_board_with_no_switch_keeps_both_autopilots_on_the_ground():
    flight = Flight(5, [(2, "temp_c", 60)], amps=0.5, rig="frdm33772", tampered=True)
    assert flight.seen("in_flight") == {0}
    assert not flight.ardupilot.may_arm() and "return" in flight.px4.noticed


def test_faults_are_named_one_a_second_and_then_in_turn_every_ten():
    flight = Flight(27, [(3.2, "temp_c", 60), (3.2, "board_temp_c", 95)])
    times, texts = zip(*flight.ardupilot.texts, strict=True)
    assert [b - a for a, b in pairwise(times)] == approx([1, 10, 10], abs=0.1)
    assert [text.split("-")[0] for text in texts] == ["cell", "board"] * 2


def test_a_worn_pack_can_arm_and_says_that_it_is_worn():
    flight = Flight(5, [(1, "console", "bms set a-full 3.2")], {"dronecan-cbat": 1}, amps=0.5)
    assert flight.ardupilot.may_arm() and not flight.px4.noticed
    assert [text for _, text in flight.ardupilot.texts] == ["worn out: 69 percent of capacity left"]
    info, cbat = flight.sent(1092)[-1], flight.sent(20300)[-1]
    assert info.status_flags & info.STATUS_FLAG_BAD_BATTERY
    assert cbat.status_flags & cbat.STATUS_FLAG_NEED_SERVICE


@pytest.mark.parametrize(
    ("cause", "flag"),
    [(("temp_c", 60), "TEMP_HOT"), (("temp_c", -30), "TEMP_COLD"), (("load_a", -10), "OVERLOAD")]
    + [(("force_cell", [2, 2.8]), "BAD_BATTERY"), (BLIND, "BAD_BATTERY")],
)
def test_later_px4_takes_each_kind_of_fault_from_cbat(cause, flag):
    flight = Flight(6.1, [(3.2, *cause)], NO_ACTION | {"dronecan-cbat": 1})
    cbat = flight.sent(20300)[-1]
    assert cbat.status_flags & 0x78 == getattr(cbat, "STATUS_FLAG_" + flag)
    assert list(flight.px4.noticed) == ["Land now!"]


def test_cbat_has_the_fields_of_its_definition_in_px4s_units():
    settings = {"dronecan-cbat": 1, "model-id": 77, "smbus-date": 0x52AC, "n-cycles": 12.7}
    flight = Flight(13.5, settings=settings, temp_c=31)
    cbat, truth, store = flight.sent(20300)[-1], flight.at(13), flight.store
    cells = [truth[f"cell{cell}_v"] for cell in range(1, 5)]
    assert list(cbat.voltage_cell) == approx(cells, abs=0.01) and cbat.cell_count == 4
    assert (cbat.temperature, cbat.voltage, cbat.nominal_voltage) == approx(
        (304.15, sum(cells), 14.8), rel=0.01
    )
    assert (cbat.current, cbat.average_current) == approx((-20, -20), rel=0.02)
    assert cbat.average_power == approx(-20 * sum(cells), rel=0.03)
    left_mah, full_mah = 1000 * store["a-usable"], 1000 * store["a-usable-full"]
    assert (cbat.full_charge_capacity, cbat.design_capacity) == approx((full_mah, 4600), rel=0.01)
    assert (cbat.remaining_capacity, cbat.available_energy) == approx((left_mah, 0.0148 * left_mah), rel=0.01)
    assert (cbat.state_of_charge, cbat.average_time_to_empty) == approx(
        (100 * left_mah / full_mah, left_mah / 333), abs=1.2
    )
    assert (cbat.serial_number, cbat.manufacture_date, cbat.cycle_count) == (77, 0x52AC, 12)
    assert (cbat.state_of_health, cbat.is_powering_off, cbat.status_flags) == (100, False, 1)


@pytest.mark.xdist_group("cyphal")
@pytest.mark.parametrize(("fault", "cause"), [each[:2] for each in CAUSES if each[2] == 1][::3])
def test_pycyphal_reads_the_fault_in_words_and_the_lowered_charge(fault, cause):
    cyphal_types.compile_once()
    from reg.udral.physics.electricity import SourceTs_0
    from uavcan.diagnostic import Record_1

    settings = {"vehicle": "multirotor", "sensor-enable": 1}
    frames = BusRun(Cyphal(), 5.6, [(2, "load_a", 20), (3.5, *cause)], settings).frames
    ((_, record),) = cyphal_types.messages(frames, 8184, Record_1)
    assert record.severity.value == record.severity.ERROR
    assert record.text.tobytes().decode().startswith(fault + ": ")
    sources = [source.value for _, source in cyphal_types.messages(frames, 4096, SourceTs_0)]
    shares = [source.energy.joule / source.full_energy.joule for source in sources]
    assert shares[0] > 0.7 and shares[-1] == approx(0.06)
