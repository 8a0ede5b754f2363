"""Each limit at its boundary, with the default settings. A reading at a limit is inside it."""

import pytest

from bms.base import faults
from bms.safety import protection
from desk import configure, make_store, read, takes

HOLD_MS = 450  # of t-ftti's 1000, the rest being for two scans


class Scanner:
    def __init__(self, **settings):
        self.store = make_store(**{"sensor_enable": 1} | settings)
        self.protection = protection.Protection()
        self.confirmed = 0

    def scan(self, ms=0, on=None, **readings):
        store = self.store
        read(store, **readings)
        self.confirmed = self.protection.check(store.sample, store.mean.value, on, store.limits, ms)
        return self.found()

    def found(self):
        present = self.protection.present
        assert present >> len(faults.NAMES) == 0
        assert present & ~self.protection.near == 0
        causes = self.protection.causes
        return [f"{name}: {causes[1 << faults.NAMES.index(name)]}" for name in faults.names(present)]


def test_nothing_is_found_before_the_first_scan_or_on_a_healthy_pack():
    scanner = Scanner()
    assert (scanner.protection.present, scanner.protection.near) == (0, 0)
    assert scanner.scan() == []
    assert (scanner.confirmed, scanner.protection.near) == (0, 0)


def _cell_2(mv):
    return {"cells": [3500, mv, 3500]}


def _pack(mv):
    return {"sum_mv": mv, "stack_mv": mv}


def _pack_sensor(dc):
    return {"pack_dc": dc, "ma": 0}


def _charged_at(dc):
    return {"pack_dc": dc, "ma": 1000}


def _mosfets(dc):
    return {"board_dc": [250, dc, 250]}


# The readings, their limit, the way out of it, the hysteresis, and what is said one step beyond.
LIMITS = [
    (_cell_2, 4230, 1, 50, "cell-overvoltage: cell 2 at 4.231 V, limit 4.230 V"),
    (_cell_2, 3000, -1, 100, "cell-undervoltage: cell 2 at 2.999 V, limit 3.000 V"),
    (_pack, 26_000, 1, 150, "pack-voltage: pack at 26.001 V, limit 26.000 V"),
    (_pack, 6000, -1, 150, "pack-voltage: pack at 5.999 V, limit 6.000 V"),
    (_pack_sensor, 450, 1, 30, "cell-overtemperature: pack at 45.1 C, limit 45.0 C"),
    (_pack_sensor, -200, -1, 30, "cell-undertemperature: pack at -20.1 C, limit -20.0 C"),
    (_charged_at, 400, 1, 30, "cell-overtemperature: pack at 40.1 C, limit 40.0 C"),
    (_charged_at, 0, -1, 30, "cell-undertemperature: pack at -0.1 C, limit 0.0 C"),
    (_mosfets, 450, 1, 30, "board-overtemperature: MOSFETs at 45.1 C, limit 45.0 C"),
    (_mosfets, -200, -1, 30, "board-undertemperature: MOSFETs at -20.1 C, limit -20.0 C"),
]


@pytest.mark.parametrize("readings, limit, out, hysteresis, cause", LIMITS)
def test_a_limit_is_broken_one_step_beyond_it_and_confirmed_by_time(readings, limit, out, hysteresis, cause):
    scanner = Scanner()
    assert scanner.scan(**readings(limit)) == []
    assert scanner.scan(**readings(limit + out)) == [cause]
    takes(HOLD_MS, scanner.scan, lambda: scanner.confirmed)
    assert scanner.confirmed == scanner.protection.present


@pytest.mark.parametrize("readings, limit, out, hysteresis, cause", LIMITS)
def test_a_reading_is_near_its_limit_until_it_is_inside_by_the_hysteresis(
    readings, limit, out, hysteresis, cause
):
    scanner = Scanner()
    assert scanner.scan(**readings(limit - out * (hysteresis - 1))) == []
    assert faults.names(scanner.protection.near) == [cause.partition(":")[0]]
    scanner.scan(**readings(limit - out * hysteresis))
    assert scanner.protection.near == 0


def test_glitches_do_not_add_up():
    scanner = Scanner()
    for mv in (4300, 4300, 3900, 4300, 4300):
        scanner.scan(HOLD_MS - 1, **_cell_2(mv))
        assert not scanner.confirmed


def test_each_fault_is_timed_from_its_own_beginning():
    scanner = Scanner()
    scanner.scan(**_cell_2(4300))
    scanner.scan(HOLD_MS, pack_dc=500)
    assert faults.names(scanner.confirmed) == ["cell-overvoltage"]
    scanner.scan(HOLD_MS)
    assert faults.names(scanner.confirmed) == ["cell-overvoltage", "cell-overtemperature"]


def test_the_scan_that_first_sees_a_fault_starts_its_time():
    scanner = Scanner()
    scanner.scan(250, **_cell_2(4300))
    scanner.scan(HOLD_MS)
    assert scanner.confirmed


@pytest.mark.parametrize(
    "inside_ma, beyond_ma, cause",
    [
        (-60_010, -60_011, "discharge-overcurrent: mean at 60.011 A, limit 60.000 A"),
        (4610, 4611, "charge-overcurrent: mean at 4.611 A, limit 4.600 A"),
    ],
)
def test_a_mean_more_than_10_ma_beyond_its_limit_is_confirmed_at_once(inside_ma, beyond_ma, cause):
    scanner = Scanner()
    assert scanner.scan(ma=inside_ma) == []
    assert scanner.scan(ma=beyond_ma) == [cause]
    assert scanner.confirmed == scanner.protection.present


@pytest.mark.parametrize(
    "idle_ma, mean_ma, current_ma, charging",
    [
        (30, 30, 1, True),
        (30, 29, 29, False),
        (30, -5000, 30, True),
        (30, 1000, 0, False),
        (255, 30, 30, True),
        (255, 29, 29, False),
        (10, 10, 10, True),
    ],
)
def test_charge_temperatures_apply_whenever_charge_current_flows(idle_ma, mean_ma, current_ma, charging):
    found = Scanner(i_sleep_oc=idle_ma).scan(pack_dc=-100, mean_ma=mean_ma, current_ma=current_ma)
    assert bool(found) == charging


def test_a_broken_thermistor_is_a_fault_and_does_not_hide_the_others():
    assert Scanner().scan(board_dc=[None, 250, 500]) == [
        "board-overtemperature: cell monitor at 50.0 C, limit 45.0 C",
        "sensor: thermistor at the shunt is broken",
    ]
    assert Scanner().scan(pack_dc=None) == ["sensor: pack thermistor is open or shorted"]


@pytest.mark.parametrize("pack_dc", [None, 900])
def test_sensors_that_are_not_fitted_are_not_judged(pack_dc):
    assert Scanner(sensor_enable=0).scan(pack_dc=pack_dc, board_dc=[]) == []


def test_a_cell_module_s_own_alarm_is_a_voltage_fault():
    assert Scanner().scan(high_alarm=2, low_alarm=3) == [
        "cell-overvoltage: cell 2 is above its module's high alarm",
        "cell-undervoltage: cell 3 is below its module's low alarm",
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_cells_must_add_up_to_the_stack_within_400_mv_each(sign):
    scanner = Scanner()
    assert scanner.scan(stack_mv=11_700 + sign * 1200) == []
    stack_mv = 11_700 + sign * 1201
    cause = f"sensor: cells add up to 11700 mV, the stack reads {stack_mv} mV"
    assert scanner.scan(stack_mv=stack_mv) == [cause]


@pytest.mark.parametrize("cells, found", [(3, 2), (3, 4), (1, 0)])
def test_a_wrong_n_cells_is_reported_in_place_of_the_voltages_that_it_spoils(cells, found):
    cause = f"cell-count: {found} cells found, n-cells is {cells}"
    assert Scanner(n_cells=cells).scan(cells=[3900, 3900, 0], cells_found=found) == [cause]


def test_a_cell_that_was_there_and_reads_nothing_is_a_dead_cell():
    scanner = Scanner()
    scanner.scan()
    cause = "cell-undervoltage: cell 3 at 0.000 V, limit 3.000 V"
    assert scanner.scan(cells=[3900, 3900, 0], cells_found=2) == [cause]


def test_one_cell_too_many_or_a_new_n_cells_is_a_wrong_count_at_any_time():
    scanner = Scanner()
    scanner.scan()
    assert scanner.scan(cells_found=4) == ["cell-count: 4 cells found, n-cells is 3"]
    configure(scanner.store, n_cells=4)
    assert scanner.scan(cells_found=3) == ["cell-count: 3 cells found, n-cells is 4"]


@pytest.mark.parametrize("stack_mv, live_mv", [(11_700, 3000), (4000, 2000)])
def test_an_output_that_is_on_must_reach_3_v_or_half_a_small_pack(stack_mv, live_mv):
    scanner = Scanner(v_min=3)
    assert scanner.scan(on=True, output_mv=live_mv, ma=-5000, **_pack(stack_mv)) == []
    assert scanner.scan(on=True, output_mv=live_mv - 1) == ["switch: told to be on, but the output is dead"]


@pytest.mark.parametrize("sign", [1, -1])
def test_more_than_200_ma_through_an_output_that_is_off_is_a_stuck_switch(sign):
    scanner = Scanner()
    assert scanner.scan(on=False, ma=sign * 200) == []
    assert scanner.scan(on=False, ma=sign * 201) == ["switch: told to be off, but 201 mA flow"]


@pytest.mark.parametrize("sign", [1, -1])
def test_an_output_that_follows_the_pack_after_turning_off_is_stuck_until_it_once_leaves_it(sign):
    scanner = Scanner()
    scanner.scan(on=True, output_mv=11_700, ma=5)
    cause = "switch: told to be off, but the output still follows the pack"
    assert scanner.scan(on=False, output_mv=11_700 + sign * 25) == [cause]
    assert scanner.scan(on=False, output_mv=11_700 + sign * 26) == []
    assert scanner.scan(on=False, output_mv=11_700) == []


@pytest.mark.parametrize("output_mv, stuck", [(11_850, True), (11_700, False)])
def test_a_supply_just_below_the_pack_is_told_from_a_stuck_switch_whatever_the_dividers_error(
    output_mv, stuck
):
    scanner = Scanner()
    scanner.scan(on=True, output_mv=11_850)  # the pack has 11.7 V
    assert bool(scanner.scan(on=False, output_mv=output_mv)) == stuck


@pytest.mark.parametrize("below_mv, stuck", [(499, True), (500, False)])
def test_an_output_half_a_volt_from_the_pack_was_not_connected_to_it_in_the_first_place(below_mv, stuck):
    scanner = Scanner()
    scanner.scan(on=True, output_mv=11_700 - below_mv)
    assert bool(scanner.scan(on=False)) == stuck


def test_an_output_that_the_hardware_has_cut_before_the_firmware_is_not_stuck():
    scanner = Scanner()
    scanner.scan(on=True, output_mv=0)
    assert scanner.scan(on=False, output_mv=0) == []


@pytest.mark.parametrize("gate_check, ma", [(1, 6), (0, 0)])
def test_a_live_output_is_not_stuck_after_a_charge_or_without_the_gate_check(gate_check, ma):
    scanner = Scanner(gate_check_enable=gate_check)
    assert scanner.scan(on=False, output_mv=11_700) == []
    scanner.scan(on=True, ma=ma)
    assert scanner.scan(on=False, ma=0) == []


def test_a_stuck_switch_is_still_found_when_the_pack_rises_after_its_load_has_stopped():
    scanner = Scanner()
    scanner.scan(on=True, cells=[3800] * 3, output_mv=11_400)
    assert scanner.scan(on=False, cells=[3900] * 3, output_mv=11_700)


@pytest.mark.parametrize("above_mv, stuck", [(25, True), (26, False)])
def test_a_charger_that_was_seen_before_the_output_first_went_on_is_remembered(above_mv, stuck):
    scanner = Scanner()
    scanner.scan(on=False, output_mv=11_700 + above_mv)
    scanner.scan(on=True, output_mv=11_700)
    assert bool(scanner.scan(on=False)) == stuck


def test_a_switch_that_is_moving_is_not_judged():
    assert Scanner().scan(on=None, output_mv=0, ma=-1000) == []


@pytest.mark.parametrize(
    "pack_dc, hysteresis, names",
    [
        (None, (), []),
        (400, (), []),
        (401, (), ["cell-overtemperature"]),
        (0, (), []),
        (-1, (), ["cell-undertemperature"]),
        (370, (True,), []),
        (371, (True,), ["cell-overtemperature"]),
        (30, (True,), []),
        (29, (True,), ["cell-undertemperature"]),
    ],
)
def test_a_pack_is_fit_to_charge_from_0_to_40_c(pack_dc, hysteresis, names):
    store = make_store()
    read(store, pack_dc=pack_dc)
    assert faults.names(protection.unfit_to_charge(store.sample, store.limits, *hysteresis)) == names


def _wire(error_mv, uneven_mv=0):
    return {"cells": [3700, 3700 + error_mv + uneven_mv, 3700 - error_mv]}


LOOSE = ["sensor: loose sense wire: check the wiring between cells 2 and 3"]


@pytest.mark.parametrize(
    "error_mv, uneven_mv, found",
    [
        (80, 0, LOOSE),
        (79, 10, []),
        (100, 60, LOOSE),
        (100, 61, []),
        (300, 150, LOOSE),
        (300, 151, []),
        (900, 0, LOOSE),
    ],
)
def test_neighbours_that_jump_apart_with_their_sum_right_are_a_loose_wire_and_no_cell_fault(
    error_mv, uneven_mv, found
):
    scanner = Scanner()
    assert scanner.scan(cells=[3700] * 3) == []
    assert scanner.scan(**_wire(error_mv, uneven_mv)) == found


@pytest.mark.parametrize("amps", [40, -40])
def test_worn_cells_that_a_step_of_current_drives_apart_are_no_loose_wire(amps):
    scanner = Scanner()
    scanner.scan(cells=[3700] * 3)
    for _ in range(2):
        assert scanner.scan(cells=[3700 - amps * mohm for mohm in (5, 10, 7)]) == []


def test_a_loose_wire_is_named_when_one_of_its_cells_reads_the_top_of_the_range():
    scanner = Scanner()
    scanner.scan(cells=[3700] * 3)
    assert scanner.scan(cells=[3700, 5000, 1400]) == LOOSE  # it floats 2.3 V high


@pytest.mark.parametrize(
    "cells, loose",
    [([3700, 4990, 1400], True), ([3700, 4989, 1400], False), ([3700, 5000, 3200], False)],
)
def test_only_a_clipped_reading_excuses_a_wrong_sum_and_only_one_that_is_too_low(cells, loose):
    assert (Scanner().scan(cells=cells) == LOOSE) == loose


@pytest.mark.parametrize("moved_mv, found", [(79, LOOSE), (80, []), (-79, LOOSE), (-80, [])])
def test_a_small_jump_is_a_loose_wire_only_if_the_cells_as_a_whole_have_moved_by_less(moved_mv, found):
    scanner = Scanner()
    scanner.scan(cells=[3700 + moved_mv] * 3)
    assert scanner.scan(**_wire(100)) == found


@pytest.mark.parametrize("cells", [[3700, 3800, 3600], [3800, 3600, 3700]])
def test_an_imbalance_that_is_there_from_the_start_is_no_loose_wire(cells):
    assert Scanner().scan(cells=cells) == []


def test_two_cells_have_no_third_to_be_compared_with():
    assert Scanner(n_cells=2).scan(cells=[4200, 3300], cells_found=2) == []


def test_neighbours_that_have_drifted_apart_are_an_imbalance_unless_no_pack_could_have_it():
    scanner = Scanner()
    for error_mv in (85, 164, 243, 322, 399):
        assert scanner.scan(**_wire(error_mv)) == []
    assert scanner.scan(**_wire(400)) == LOOSE


def test_a_loose_wire_stays_named_while_the_other_cells_move_and_is_gone_once_it_is_mended():
    scanner = Scanner()
    scanner.scan(cells=[3700] * 3)
    assert scanner.scan(cells=[3400, 4000, 3700]) == [
        "sensor: loose sense wire: check the wiring between cells 1 and 2"
    ]
    assert scanner.scan(cells=[3400, 4000, 3480]) != []
    assert scanner.scan(cells=[3400, 4000, 3479]) == []
    assert scanner.scan(**_wire(400)) == LOOSE
    assert scanner.scan(cells=[3700] * 3) == scanner.scan(**_wire(50)) == scanner.scan(**_wire(100)) == []


def test_cells_that_are_no_neighbours_and_the_other_cells_of_a_pack_are_judged_as_usual():
    scanner = Scanner()
    assert [line.split(":")[0] for line in scanner.scan(cells=[4500, 3700, 2900])] == list(faults.NAMES[:2])
    scanner = Scanner(n_cells=5)
    for others, cause in (
        ([2900, 3100], "cell-undervoltage: cell 1"),
        ([4240, 4100], "cell-overvoltage: cell 1"),
    ):
        middle = sum(others) // 2
        found = scanner.scan(cells=[others[0], middle + 600, middle - 600, others[1], middle], cells_found=5)
        assert found[0].startswith(cause) and found[1:] == LOOSE
        found = scanner.scan(cells=[others[1], middle + 600, middle - 600, others[0], middle])
        assert found[0].startswith(cause[:-1] + "4")


def test_a_wire_that_the_front_end_finds_open_is_a_sensor_fault():
    assert Scanner().scan(open_wire=3) == ["sensor: open sense wire: check the wiring of cell 3"]


def _brakes(scanner, ms, ma=10_000):
    return [line.split(":")[0] for line in scanner.scan(ms, ma=ma)]


def test_a_rovers_braking_is_no_charge_for_t_brake_but_its_cells_are_still_watched():
    scanner = Scanner(vehicle="rover")
    scanner.scan(pack_dc=-50)
    assert _brakes(scanner, 11_999) == []
    assert _brakes(scanner, 1, 30) == ["cell-undertemperature"]
    assert _brakes(scanner, 60_000) == ["cell-undertemperature", "charge-overcurrent"]
    assert _brakes(scanner, 1, -30) == [] == _brakes(scanner, 11_999)
    assert scanner.scan(cells=[4231] * 3)[0].startswith("cell-overvoltage")


@pytest.mark.parametrize("between_ma, back_ms", [(-30, 2000), (-29, 100), (29, 100)])
def test_driving_gives_braking_time_back_quickly_and_standing_slowly(between_ma, back_ms):
    scanner = Scanner(vehicle="rover")
    _brakes(scanner, 0, 0)
    _brakes(scanner, 60_000, between_ma)
    _brakes(scanner, 10_000)
    _brakes(scanner, 1000, between_ma)
    assert _brakes(scanner, 1999 + back_ms) == [] and _brakes(scanner, 1) == ["charge-overcurrent"]


@pytest.mark.parametrize("sum_mv, stuck", [(12_449, True), (12_450, False)])
def test_an_output_at_the_voltage_of_a_full_pack_may_be_its_charger(sum_mv, stuck):
    scanner = Scanner()
    scanner.scan(on=True, sum_mv=sum_mv, stack_mv=sum_mv, output_mv=sum_mv)
    assert bool(scanner.scan(on=False)) == stuck


@pytest.mark.parametrize(
    "since, stuck",
    [({"on": True, "ma": -29}, False), ({"on": True, "ma": -30}, True)]
    + [({"on": False, "output_mv": 11_801}, False), ({"on": False, "output_mv": 11_599}, True)],
)
def test_a_charger_is_remembered_until_a_load_or_a_dead_output_shows_that_it_has_gone(since, stuck):
    scanner = Scanner()
    scanner.scan(on=True, ma=6, output_mv=11_700)
    scanner.scan(**{"ma": 0} | since)
    scanner.scan(on=True, ma=0, output_mv=11_700)
    assert bool(scanner.scan(on=False)) == stuck


@pytest.mark.parametrize("on, sign", [(True, 1), (False, -1)])
def test_with_one_mosfet_blocked_only_current_in_that_direction_is_a_fault(on, sign):
    scanner = Scanner()
    scanner.scan(on=True, output_mv=11_700)
    scanner.protection.one_way = True
    assert scanner.scan(on=on, ma=-4000 * sign) == scanner.scan(on=on, ma=200 * sign) == []
    assert scanner.scan(on=on, ma=201 * sign) == ["switch: one direction is blocked, but 201 mA flow in it"]
    scanner.protection.one_way = False
    assert scanner.scan(on=False, ma=0) == []
