"""Rounds of charging and the recovery charge, with the default settings for three LiPo cells."""

import pytest

from bms import faults
from desk import YELLOW, Desk, recovering

FULL = [4200] * 3
HALF = [3900] * 3


def starting(cells=HALF, **settings):
    desk = Desk("CHARGE", **settings).read(cells=cells, ma=2000)
    desk.charger_mv = 12_600
    return desk


def balancing(cells=HALF, **settings):
    desk = starting(cells, **settings)
    assert desk.wait(120_000) == "CHARGE_CB"
    return desk


def relaxing(desk, rested=HALF):
    desk.read(cells=FULL, ma=2000)
    assert desk.wait(260) == "RELAXATION"
    return desk.read(cells=rested, ma=0)


def complete(desk):
    assert relaxing(desk, FULL).wait(300_000) == "CHARGE_COMPLETE"
    return desk


def counts(desk):
    return desk.store["n-charges"], desk.store["n-charges-full"]


def test_a_charge_goes_through_its_states_with_the_output_off_while_it_rests():
    desk = starting()
    assert desk.step() == "CHARGE_START" and desk.on
    desk.reaches("CHARGE_CB", 120_000)
    assert desk.on and desk.said("CHARGE_CB mode") and counts(desk) == (1, 0)
    desk.read(cells=FULL).reaches("RELAXATION", 260)
    assert not desk.on and not desk.store.rested
    desk.read(ma=0).reaches("CHARGE_COMPLETE", 300_000)
    assert not desk.on and desk.store.rested and counts(desk) == (1, 1)


@pytest.mark.parametrize("begin", [starting, balancing])
def test_a_cell_at_v_cell_ov_ends_the_round_from_either_charging_state(begin):
    desk = begin().read(cells=[3900, 4199, 3900])
    assert desk.wait(60_000) != "RELAXATION"
    desk.read(cells=[3900, 4200, 3900]).reaches("RELAXATION", 260)
    assert counts(desk) == (1, 0)


@pytest.mark.parametrize("ma", [6, 50])
def test_a_current_that_has_tapered_to_i_charge_full_for_2_s_ends_the_round(ma):
    desk = balancing().read(ma=51)
    assert desk.wait(600_000) == "CHARGE_CB"
    desk.read(ma=ma).reaches("RELAXATION", 2000)


def test_a_small_current_does_not_end_charge_start():
    assert starting().read(ma=40).wait(60_000) == "CHARGE_START"


def test_no_current_while_the_contactors_close_is_neither_a_taper_nor_a_lost_charger():
    desk = balancing().read(ma=5)
    desk.store.closing = True
    assert desk.wait(10_000) == "CHARGE_CB"


@pytest.mark.parametrize("begin", [starting, balancing])
@pytest.mark.parametrize(
    "ma, state, after_ms", [(5, "SLEEP", 1000), (-29, "SLEEP", 1000), (-30, "NORMAL", 420)]
)
def test_a_lost_charger_leads_to_sleep_and_a_load_to_normal(begin, ma, state, after_ms):
    desk = begin().read(ma=ma)
    desk.reaches(state, after_ms)
    assert desk.on


@pytest.mark.parametrize("rest", [relaxing, complete])
def test_with_the_output_off_a_charger_is_gone_below_3_v(rest):
    desk = rest(balancing())
    desk.charger_mv = 3000
    assert desk.wait(60_000) != "SLEEP"
    desk.charger_mv = 2999
    desk.reaches("SLEEP", 630)
    assert desk.on


@pytest.mark.parametrize("highest_mv, state", [(4149, "CHARGE_CB"), (4150, "CHARGE_COMPLETE")])
def test_after_the_rest_a_pack_within_v_cell_margin_of_full_is_complete(highest_mv, state):
    desk = relaxing(balancing(), [4120, highest_mv, 4120])
    desk.reaches(state, 300_000)
    assert desk.on == (state == "CHARGE_CB")


def _rounds(desk):
    for rounds in range(1, 10):
        if relaxing(desk).wait(300_000) == "CHARGE_COMPLETE":
            return rounds


@pytest.mark.parametrize("begin", [starting, balancing])
def test_a_charge_has_five_rounds_at_most_and_counts_once(begin):
    desk = begin()
    assert _rounds(desk) == 5
    assert counts(desk) == (1, 1)


def test_a_top_up_and_a_new_charge_each_have_five_rounds_again():
    desk = starting()
    _rounds(desk)
    assert desk.wait(630) == "CHARGE_CB"
    assert _rounds(desk) == 5
    desk.machine.enter("CHARGE")
    assert _rounds(desk) == 5
    assert counts(desk) == (2, 2)


def test_the_counters_stop_at_65535():
    desk = starting()
    desk.store.values |= {"n-charges": 65535, "n-charges-full": 65534}
    assert counts(complete(desk)) == (65535, 65535)


def test_a_round_does_not_start_outside_the_charge_temperatures():
    desk = relaxing(balancing()).read(pack_dc=401)
    assert desk.wait(600_000) == "RELAXATION"
    assert desk.read(pack_dc=400).step() == "CHARGE_CB"


def test_balancing_begins_with_charge_cb_and_ends_at_the_lowest_cell():
    desk = starting([3900, 3951, 3950])
    desk.step()
    assert desk.store.bleed == 0
    desk.step(120_000)
    assert desk.store.bleed == 0b010
    desk.read(cells=[3900, 3900, 3950]).step()
    assert desk.store.bleed == 0


def test_a_round_that_ends_in_charge_start_is_balanced_too():
    desk = starting([4000, 4200, 4000])
    assert desk.wait(260) == "RELAXATION"
    assert desk.store.bleed == 0b010


def test_the_rest_waits_for_balancing_and_plans_it_again_only_once():
    desk = balancing([3900, 4000, 3900])
    for _ in range(2):
        desk.read(cells=[4100, 4200, 4100], ma=2000).wait(260)
        assert desk.read(cells=[4000, 4100, 4100], ma=0).wait(299_999) == "RELAXATION"
        assert desk.store.bleed == 0b010
        assert desk.step(1) == "RELAXATION"
        assert desk.store.bleed == 0b110
        desk.read(cells=[4100, 4000, 4100]).step()
        assert desk.store.bleed == 0b100
        assert desk.read(cells=[4000, 4100, 4000]).step() == "CHARGE_CB"


def test_the_rest_waits_for_cell_modules_that_bleed_by_themselves():
    desk = relaxing(balancing(bleed_ohm=0), FULL).read(bleeding=0b100)
    assert desk.wait(600_000) == "RELAXATION"
    assert desk.store.bleed == 0b100
    assert desk.read(bleeding=0).step() == "CHARGE_COMPLETE"


@pytest.mark.parametrize("cells, pack_dc", [([4000] * 3, 250), ([3999, 4150, 4000], 250), (HALF, -1)])
def test_a_top_up_needs_a_sagged_pack_with_room_at_a_charge_temperature(cells, pack_dc):
    desk = complete(balancing()).read(cells=cells, pack_dc=pack_dc)
    assert desk.wait(600_000) == "CHARGE_COMPLETE"


def test_a_pack_that_sags_by_v_recharge_margin_is_topped_up_three_times_and_counted_once():
    desk = complete(balancing())
    for _ in range(3):
        desk.read(cells=[3999, 4000, 4000]).reaches("CHARGE_CB", 630)
        complete(desk)
    assert desk.read(cells=HALF).wait(600_000) == "CHARGE_COMPLETE"
    assert counts(desk) == (1, 1)


@pytest.mark.parametrize("event", ["hold", "deepsleep"])
def test_storing_a_pack_that_is_at_v_storage_ends_the_charge_at_once(event):
    assert starting([3800, 3900, 3900]).step(0, event) == "SELF_DISCHARGE"
    assert starting([3799, 3810, 3810]).step(0, event) == "CHARGE_START"


def test_a_pack_is_charged_to_storage_and_then_bled_without_counting_as_full():
    desk = starting([3500] * 3)
    desk.step(0, "hold")
    assert desk.read(cells=[3849] * 3).wait(60_000) == "CHARGE_START"
    desk.read(cells=[3850] * 3).reaches("RELAXATION", 260)
    desk.read(cells=[3750] * 3, ma=0).reaches("CHARGE_COMPLETE", 300_000)
    assert desk.step() == "SELF_DISCHARGE"
    assert counts(desk) == (1, 0)
    desk.machine.enter("CHARGE")
    assert desk.read(cells=HALF, ma=2000).wait(60_000) == "CHARGE_START"


@pytest.mark.parametrize(
    "ma, after_ms, state", [(0, 1000, "SLEEP"), (-1000, 420, "NORMAL"), (40, 2000, "RELAXATION")]
)
def test_a_second_charge_times_everything_anew(ma, after_ms, state):
    desk = balancing()
    for _ in range(2):
        desk.read(ma=ma).reaches(state, after_ms)
        desk.store.resume, desk.store.output_on = "CHARGE_CB", True
        desk.machine.enter("CHARGE")


def test_recovery_ends_after_5_s_at_100_mv_above_v_cell_uv_and_the_charge_goes_on():
    desk = recovering()
    desk.store.faults.latched |= faults.PACK_VOLTAGE
    desk.store.protection.present = 0
    assert desk.read(cells=[3099, 3300, 3300]).wait(10_000) == "RECOVERY"
    assert desk.on
    desk.read(cells=[3100, 3300, 3300]).reaches("CHARGE_START", 5000)
    assert desk.on and not desk.store.faults.latched and desk.recorded("recovered by charging")


def test_recovery_does_not_end_while_a_limit_is_still_broken():
    desk = recovering().read(cells=[3300] * 3)
    desk.store.protection.present = faults.PACK_VOLTAGE
    assert desk.wait(10_000) == "RECOVERY"


def test_recovery_stops_for_good_unless_the_lowest_cell_gains_3_mv_in_every_minute():
    desk = recovering()
    for mv in (2903, 2906):
        assert desk.read(cells=[mv, 3300, 3300]).wait(60_000) == "RECOVERY"
    desk.read(cells=[2908, 3300, 3300]).reaches("FAULT", 60_000)
    assert not desk.on
    assert desk.said("recovery charge stopped: the lowest cell does not rise, at 0.0 s", YELLOW)
    assert desk.read(ma=0).wait(10_000) == "FAULT"


@pytest.mark.parametrize(
    "allowed, refused",
    [
        ({"cells": [2500, 3300, 3300]}, {"cells": [2499, 3300, 3300]}),
        ({"cells": [2950, 4199, 3300]}, {"cells": [2950, 4200, 3300]}),
        ({"sum_mv": 25_999}, {"sum_mv": 26_000}),
    ],
)
@pytest.mark.parametrize("ms", [0, 60_000])
def test_recovery_stops_below_the_floor_and_when_a_cell_or_the_pack_is_full(allowed, refused, ms):
    desk = recovering((2800, 3300, 3300)).read(cells=[2900, 3300, 3300])
    assert desk.read(**allowed).step() == "RECOVERY"
    assert desk.read(**refused).step(ms) == "FAULT"


def test_a_pack_that_is_back_inside_its_limits_but_rises_slowly_is_charged_as_usual():
    desk = recovering((3010, 3300, 3300))
    desk.store.protection.present = 0
    desk.reaches("CHARGE_START", 60_000)
    assert not desk.store.faults.latched


@pytest.mark.parametrize("ma, after_ms", [(-30, 420), (0, 1000)])
def test_recovery_stops_if_current_flows_out_or_the_charger_goes(ma, after_ms):
    desk = recovering().read(ma=ma)
    desk.reaches("FAULT", after_ms)
    assert not desk.on


@pytest.mark.parametrize("above_mv, state", [(101, "RECOVERY"), (100, "FAULT")])
def test_contactors_go_on_closing_onto_an_empty_pack_only_while_the_charger_stays(above_mv, state):
    desk = recovering().read(ma=0, output_mv=9500 + above_mv)
    desk.store.closing = True
    for ms in (0, 1000):
        desk.machine.step(ms, "")
    assert desk.state == state


def test_any_other_fault_stops_recovery():
    assert not recovering().trip(faults.CELL_OVERTEMPERATURE).on


def test_a_hold_does_not_bleed_a_pack_in_recovery():
    assert recovering().read(cells=HALF).step(0, "hold") == "RECOVERY"


def test_a_long_round_is_still_one_round():
    desk = balancing()
    for _ in range(5):
        desk.step(120_000)
    assert _rounds(desk) == 5
