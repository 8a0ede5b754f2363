"""Rounds of charging, with the default settings for three LiPo cells."""

import pytest

from bms.base import faults
from bms.shared import mailbox
from desk import Desk, flying, takes

FULL = [4200] * 3
RISING = [4220] * 3  # two thirds of v-cell-ov-margin above it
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
    desk.read(cells=RISING, ma=2000)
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
    desk.read(cells=RISING).reaches("RELAXATION", 260)
    assert not desk.on and not desk.store.rested
    desk.read(ma=0).reaches("CHARGE_COMPLETE", 300_000)
    assert not desk.on and desk.store.rested and counts(desk) == (1, 1)


@pytest.mark.parametrize("begin", [starting, balancing])
def test_a_cell_that_rises_on_beyond_v_cell_ov_ends_the_round_from_either_charging_state(begin):
    desk = begin().read(cells=[3900, 4219, 3900])
    assert desk.wait(60_000) != "RELAXATION"
    desk.read(cells=[3900, 4220, 3900]).reaches("RELAXATION", 260)
    assert counts(desk) == (1, 0)


@pytest.mark.parametrize("ma", [6, 50])
def test_a_current_that_has_tapered_to_i_charge_full_for_2_s_ends_the_round(ma):
    desk = balancing([4190] * 3).read(ma=51)
    assert desk.wait(600_000) == "CHARGE_CB"
    desk.read(ma=ma).reaches("RELAXATION", 2000)


def test_a_small_current_does_not_end_charge_start():
    assert starting(FULL).read(ma=40).wait(60_000) == "CHARGE_START"


@pytest.mark.parametrize("contactors, closing_ms", [(True, 0), (False, 1)])
def test_no_current_while_the_switch_closes_is_neither_a_taper_nor_a_lost_charger(contactors, closing_ms):
    desk = balancing(FULL).read(ma=5)
    desk.store.closing, desk.store.output.closing_ms = contactors, closing_ms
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


@pytest.mark.parametrize("highest_mv, state", [(4189, "CHARGE_CB"), (4190, "CHARGE_COMPLETE")])
def test_after_a_round_with_no_taper_a_pack_within_10_mv_of_full_is_complete(highest_mv, state):
    desk = relaxing(balancing(), [4160, highest_mv, 4160])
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
    desk = starting([4000, 4051, 4050])
    desk.step()
    assert desk.store.bleed == 0
    desk.step(120_000)
    assert desk.store.bleed == 0b010
    desk.read(cells=[4000, 4000, 4050]).step()
    assert desk.store.bleed == 0


def test_the_cells_that_a_round_has_chosen_stay_chosen_until_the_rest_is_over():
    desk = balancing([4000, 4100, 4000]).read(cells=[4000, 4100, 4100])
    desk.step()
    assert desk.store.bleed == 0b010
    assert desk.read(cells=[4120, 4220, 4220]).wait(260) == "RELAXATION" and desk.store.bleed == 0b010


def test_a_round_that_ends_in_charge_start_is_balanced_too():
    desk = starting([4000, 4220, 4000])
    assert desk.wait(260) == "RELAXATION"
    assert desk.store.bleed == 0b010


def test_the_rest_waits_for_balancing_and_plans_it_again_only_once():
    desk = balancing([3900, 4000, 3900])
    for _ in range(2):
        desk.read(cells=[4120, 4220, 4120], ma=2000).wait(260)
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


def test_a_pack_that_sags_by_v_recharge_margin_is_topped_up_three_times_then_hourly_and_counted_once():
    desk = complete(balancing())
    for _ in range(3):
        desk.read(cells=[3999, 4000, 4000]).reaches("CHARGE_CB", 630)
        complete(desk)
    desk.read(cells=HALF).reaches("CHARGE_CB", 3_600_000)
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
    desk = balancing(FULL)
    for _ in range(2):
        desk.read(ma=ma).reaches(state, after_ms)
        desk.store.resume, desk.store.output_on = "CHARGE_CB", True
        desk.machine.enter("CHARGE")


def test_a_long_round_is_still_one_round():
    desk = balancing()
    for _ in range(5):
        desk.step(120_000)
    assert _rounds(desk) == 5


def tapered(**settings):
    desk = balancing(FULL, **settings)
    assert desk.read(ma=50).wait(2000) == "RELAXATION"
    return desk.read(ma=0)


@pytest.mark.parametrize("highest_mv, state", [(4149, "CHARGE_CB"), (4150, "CHARGE_COMPLETE")])
def test_after_a_taper_a_pack_within_v_cell_margin_of_full_is_complete(highest_mv, state):
    tapered().read(cells=[4120, highest_mv, 4120]).reaches(state, 300_000)


@pytest.mark.parametrize("highest_mv", [3800, 4149])
def test_a_cloud_is_no_taper(highest_mv):
    desk = balancing([highest_mv] * 3)
    desk.step()
    assert desk.read(ma=30).wait(10**7) == "CHARGE_CB" and counts(desk) == (1, 0)


@pytest.mark.parametrize("highest_mv", [4150, 4189])
@pytest.mark.parametrize("before_ma, state", [(99, "CHARGE_CB"), (100, "RELAXATION")])
def test_just_below_full_only_a_current_that_has_halved_for_a_minute_is_a_taper(highest_mv, before_ma, state):
    desk = balancing([highest_mv] * 3).read(ma=before_ma)
    desk.step()
    assert desk.read(ma=50).wait(59_999) == "CHARGE_CB"
    assert desk.step(1) == state


def test_just_below_full_a_current_that_has_halved_must_also_be_down_to_i_charge_full():
    desk = balancing([4160] * 3)
    desk.step()
    assert desk.read(ma=51).wait(600_000) == "CHARGE_CB"


def test_an_earlier_round_does_not_make_a_weak_charger_look_tapered():
    desk = balancing()
    desk.step()
    assert relaxing(desk, [4160] * 3).wait(300_000) == "CHARGE_CB"
    assert desk.read(ma=40).wait(600_000) == "CHARGE_CB"


def test_cells_are_compared_only_from_halfway_between_v_storage_and_full():
    desk = balancing([3400, 3999, 3600])
    desk.step()
    assert desk.store.bleed == 0
    desk.read(cells=[3900, 4000, 3900]).step()
    assert desk.store.bleed == 0b010
    desk.read(cells=[3900, 4000, 4000]).step()
    assert desk.store.bleed == 0b010


def test_a_charger_that_keeps_coming_back_to_a_full_pack_must_stay_away_longer_each_time():
    desk = Desk()
    for gone_ms in (630, 1260, 2520, 5040, 10_080, 20_160, 40_320, 40_320):
        desk.charger_mv = 0
        assert desk.read(cells=RISING, ma=2000).wait(260) == "RELAXATION"
        desk.read(ma=0).reaches("SLEEP", gone_ms)
        desk.machine.enter("NORMAL")
    desk.read(ma=-30).step()
    desk.read(ma=2000).wait(260)
    desk.read(ma=0).reaches("SLEEP", 630)


@pytest.mark.parametrize("cells, ma, gone_ms", [([4149] * 3, 0, 630), ([4150] * 3, -29, 1260)])
def test_that_wait_starts_anew_with_a_charge_of_a_pack_that_has_room(cells, ma, gone_ms):
    desk = relaxing(starting(), RISING)
    desk.charger_mv = 0
    assert desk.wait(630) == "SLEEP"
    desk.machine.enter("NORMAL")
    desk.read(cells=cells, ma=ma).step()
    desk.machine.enter("CHARGE")
    relaxing(desk).reaches("SLEEP", gone_ms)


@pytest.mark.parametrize("state", ["INIT", "NORMAL", "SLEEP", "OCV", "CHARGE"])
def test_a_charge_that_the_output_has_cut_ends_the_round_from_any_state(state):
    desk = Desk(state).read(cells=RISING)
    desk.store.mailbox.post(mailbox.END_ROUND)
    assert desk.step() == "RELAXATION" and not desk.on


def test_pulses_between_the_scans_end_the_round_too():
    desk = Desk().read(cells=RISING)
    desk.store.mean.value = 29
    assert desk.wait(1000) == "NORMAL"
    desk.store.mean.value = 30
    desk.reaches("RELAXATION", 260)


def test_the_mean_of_a_charge_that_is_already_cut_off_ends_no_round():
    desk = Desk("INIT").read(cells=RISING, ma=2000)
    desk.scanning = False
    assert desk.wait(1000) == "INIT"


def test_a_full_cell_from_before_a_fault_does_not_add_to_a_glitch_after_it():
    desk = starting(RISING)
    desk.wait(259)
    desk.trip(faults.SENSOR).machine.enter("NORMAL")
    desk.store.faults.clear(faults.SENSOR)
    desk.store.output_on = True
    desk.reaches("RELAXATION", 260)


def test_regeneration_into_a_full_cell_ends_no_round_in_flight():
    desk = flying().read(cells=RISING, ma=2000)
    desk.store.mailbox.post(mailbox.END_ROUND)
    assert desk.wait(1000) == "NORMAL" and counts(desk) == (0, 0) and not desk.store.charge


def test_a_full_cell_does_not_start_a_new_charge_in_place_of_the_one_that_a_watchdog_reset_interrupted():
    desk = Desk("SELF_TEST", vehicle="rover").read(cells=[4227] * 3, ma=2000)
    desk.store.resume, desk.store.output_on, desk.scanning = "RELAXATION", True, False
    desk.machine.enter("INIT")
    assert desk.wait(260) == "INIT"


def test_a_rover_stays_on_at_a_dock_that_holds_its_voltage_and_drives_off():
    desk = tapered(vehicle="rover")
    assert desk.on and desk.wait(300_000) == "CHARGE_COMPLETE"
    assert desk.wait(10**7) == desk.wait(10**7) == "CHARGE_COMPLETE"
    desk.read(ma=-1000).reaches("NORMAL", 420)
    assert desk.on


def test_a_rover_that_has_left_its_dock_with_no_load_sleeps_once_it_is_no_longer_full():
    desk = tapered(vehicle="rover")
    desk.read(cells=[4149] * 3).reaches("SLEEP", 1000)


def test_a_dock_that_overfills_a_rovers_cell_is_cut_off_and_tried_again_when_the_charge_is_complete():
    desk = tapered(vehicle="rover")
    assert desk.read(cells=[4226] * 3).wait(1000) == "RELAXATION" and desk.on
    takes(260, desk.read(cells=[4227] * 3).step, lambda: not desk.on)
    assert desk.read(cells=FULL).wait(300_000) == "CHARGE_COMPLETE" and desk.on


def test_a_charge_counts_once_however_often_the_dock_is_tried_again():
    desk = tapered(vehicle="rover")
    for _ in range(3):
        assert desk.read(cells=FULL).wait(300_000) == "CHARGE_COMPLETE"
        assert desk.read(cells=[4227] * 3).wait(260) == "RELAXATION"
    assert counts(desk) == (1, 1)


@pytest.mark.parametrize("state, completed", [("RELAXATION", 1), ("CHARGE_COMPLETE", 0)])
def test_a_charge_that_was_complete_before_a_watchdog_reset_is_not_counted_again(state, completed):
    desk = Desk("SELF_TEST").read(cells=FULL)
    desk.store.resume, desk.charger_mv = state, 12_600
    desk.machine.enter("INIT")
    assert desk.wait(300_000) == "CHARGE_COMPLETE" and counts(desk) == (0, completed)


def test_a_rover_that_leaves_a_dock_from_which_it_was_cut_off_gets_its_power_at_the_next_scan():
    desk = tapered(vehicle="rover")
    takes(260, desk.read(cells=[4227] * 3).step, lambda: not desk.on)
    desk.charger_mv = 0
    assert desk.read(cells=FULL).step() == "SLEEP" and desk.on


def test_a_pulsed_dock_that_comes_back_to_a_full_rover_must_stay_away_like_any_charger():
    desk = Desk(vehicle="rover")
    assert desk.read(cells=[4227] * 3, ma=2000).wait(260) == "RELAXATION"
    assert desk.read(ma=0).step() == "SLEEP"
    desk.machine.enter("NORMAL")
    assert desk.read(ma=2000).wait(260) == "RELAXATION"
    desk.read(ma=0).reaches("SLEEP", 1260)


def test_a_rover_on_its_way_to_storage_is_not_kept_on():
    desk = balancing([3700] * 3, vehicle="rover")
    desk.step(0, "hold")
    assert desk.read(cells=[3795] * 3, ma=50).wait(2000) == "RELAXATION" and not desk.on


@pytest.mark.parametrize(
    "vehicle, was_on, on", [("rover", True, True), ("rover", False, False), ("none", True, False)]
)
def test_a_docked_rover_stays_as_it_was_through_a_watchdog_reset(vehicle, was_on, on):
    desk = Desk("SELF_TEST", vehicle=vehicle).read(cells=FULL)
    desk.store.resume, desk.store.output_on = "RELAXATION", was_on
    desk.machine.enter("INIT")
    assert desk.step() == "RELAXATION" and desk.on == on


def test_braking_starts_no_charge_until_it_has_lasted_too_long():
    desk = Desk(vehicle="rover").read(ma=2000)
    desk.store.protection.braking.excused = True
    assert desk.wait(10_000) == "NORMAL"
    desk.store.protection.braking.excused = False
    assert desk.step() == "CHARGE_START"
