"""The states of foxBMS 1.6.8, as `can-mode foxbms` follows them."""

import pytest

from bms.base import faults
from bms.control import foxbms_requests
from bms.protocols.foxbms import node
from bms.protocols.outbox import Outbox
from desk import Desk, configure, flying, make_store, read, takes


class Follower:
    def __init__(self, already_on=False, **settings):
        self.store = make_store(**settings)
        self.store.output_on = True
        self.requests = foxbms_requests.Requests(self.store, already_on)
        self.watched = True
        self.allowed = None

    def step(self, ms=0, request=None):
        store = self.store
        store.line_request = store.line_request if request is None else request
        store.request_watched = store.request_watched or self.watched
        self.allowed = self.requests.step(ms)
        return store.phase

    def to(self, request):
        self.step(0, "standby")
        self.step(2000, request)
        return self


def test_idle_is_left_only_for_standby_which_closes_the_interlock():
    follower = Follower()
    assert not follower.requests.wants_reset
    for request in ("", "normal", "charge"):
        assert follower.step(60_000, request) == "idle"
        assert not follower.allowed and not follower.store.interlock_driven
    assert follower.step(0, "standby") == follower.step(60_000) == "standby"
    assert follower.store.interlock_driven and not follower.allowed
    assert not follower.requests.wants_reset
    assert follower.store.messages == [("request state: standby", "")]


@pytest.mark.parametrize("wish, line", [("normal", "main"), ("charge", "charge")])
def test_standby_ignores_requests_for_2_s(wish, line):
    follower = Follower()
    follower.store.line = None
    follower.step(60_000, "standby")
    takes(2000, lambda ms: follower.step(ms, wish), lambda: follower.allowed)
    assert (follower.store.phase, follower.store.line) == (wish, line)


@pytest.mark.parametrize("wish, other", [("normal", "charge"), ("charge", "normal")])
def test_a_closed_line_is_left_only_for_standby(wish, other):
    follower = Follower().to(wish)
    line = follower.store.line
    assert follower.step(60_000, other) == follower.step(60_000, "") == wish
    assert follower.step(0, "standby") == "standby"
    assert not follower.allowed and follower.store.line == line


@pytest.mark.parametrize("wish, charge_line", [("", 1), ("charge", 0)])
def test_standby_stays_with_no_request_and_charge_is_none_without_a_charge_line(wish, charge_line):
    follower = Follower(foxbms_charge_line=charge_line).to(wish)
    follower.store.output_on = False
    assert follower.step() == "standby"


@pytest.mark.parametrize("wish, phase", [("normal", "precharge"), ("charge", "charge-precharge")])
@pytest.mark.parametrize("on, closing", [(False, False), (True, True)])
def test_a_line_is_reported_as_precharging_until_it_is_closed(wish, phase, on, closing):
    follower = Follower().to(wish)
    follower.store.output_on, follower.store.closing = on, closing
    assert follower.step() == phase
    assert follower.allowed


def test_standby_waits_for_the_landing():
    follower = Follower(already_on=True)
    follower.store.in_flight = True
    assert follower.step(0, "standby") == "normal"
    follower.store.in_flight = False
    assert follower.step() == "standby"


def _erring(request=""):
    follower = Follower().to("normal")
    follower.store.trip(faults.SENSOR, "")
    assert follower.step(0, request) == "error"
    assert not follower.allowed
    return follower


def test_error_opens_the_interlock_after_2_s_but_not_in_flight():
    follower = _erring()
    takes(2000, follower.step, lambda: not follower.store.interlock_driven)
    follower.step(60_000)
    assert not follower.store.interlock_driven and not follower.requests.wants_reset
    follower.store.in_flight = True
    follower.step()
    assert follower.store.interlock_driven


def test_standby_asks_for_a_reset_after_4_s_of_error_once_the_interlock_has_been_tried():
    follower = _erring("standby")
    follower.step(2000)
    takes(2000, follower.step, lambda: follower.store.interlock_driven)
    assert not follower.requests.wants_reset
    assert follower.step() == "error"
    assert follower.requests.wants_reset


def test_error_is_left_when_no_fault_remains_standby_is_requested_and_the_interlock_closes():
    follower = _erring("normal")
    follower.store.faults.latched = 0
    assert follower.step(60_000) == "error"
    follower.store.switch_causes = faults.INTERLOCK
    assert [follower.step(0, "standby") for _ in range(4)] == ["error"] * 4
    follower.store.switch_causes = 0
    assert follower.step() == "standby"


def test_late_requests_are_a_fault_whose_cause_goes_when_they_return():
    follower = Follower().to("normal")
    follower.store.request_timeout = True
    assert follower.step() == "error"
    assert follower.store.faults.lines() == ["request-timeout: no request every 100 ms, at 0.0 s"]
    assert follower.store.request_causes == faults.REQUEST_TIMEOUT
    follower.store.request_timeout = False
    follower.step()
    assert follower.store.request_causes == 0


def test_a_can_task_that_is_silent_for_1_5_s_is_a_fault():
    follower = Follower().to("normal")
    follower.watched = False
    takes(1500, follower.step, lambda: not follower.allowed)
    assert follower.store.faults.lines() == ["request-timeout: CAN does not work, at 0.0 s"]


@pytest.mark.parametrize(
    "offered, ma, cause",
    [
        ("i-out-avail", -122_040, "discharge-overcurrent: {} at 122.040 A, limit 122.040 A"),
        ("i-charge-avail", 122_040, "charge-overcurrent: {} at 122.040 A, limit 122.040 A"),
        ("i-out-avail", 200, "charge-overcurrent: {} at 0.200 A, limit 0.200 A"),
        ("i-charge-avail", -200, "discharge-overcurrent: {} at 0.200 A, limit 0.200 A"),
    ],
)
def test_the_moving_limit_trips_after_500_ms_at_122_a_of_120_offered_and_never_at_rest(offered, ma, cause):
    follower = Follower(already_on=True, foxbms_sof_check=1)
    store = follower.store
    store.values |= {"i-out-avail": 0.0, "i-charge-avail": 0.0, offered: 120.0}
    read(store, ma=ma - ma // abs(ma))
    assert follower.step() == follower.step(60_000) == "normal"
    read(store, ma=ma)
    takes(500, follower.step, lambda: store.faults.latched)
    assert store.faults.lines() == [cause.format("state of function: current") + ", at 0.0 s"]


def test_the_moving_limit_is_not_enforced_by_default():
    follower = Follower(already_on=True)
    read(follower.store, ma=-50_000)
    assert follower.step() == follower.step(60_000) == "normal"


def _asked(desk, request, ms=0, event=""):
    desk.store.line_request, desk.store.request_watched = request, True
    return desk.step(ms, event)


def test_the_main_machine_keeps_the_output_off_until_it_is_requested():
    desk = Desk("INIT", can_mode="foxbms")
    assert _asked(desk, "standby") == "NORMAL"
    assert not desk.on
    _asked(desk, "normal", 2000)
    assert desk.on


def test_an_output_that_outlived_a_watchdog_reset_needs_no_new_standby():
    desk = Desk("NORMAL", can_mode="foxbms")
    _asked(desk, "normal")
    assert desk.on


def test_choosing_foxbms_turns_the_output_off_on_the_ground_but_not_in_flight():
    on_the_ground, in_the_air = Desk(), flying()
    for desk in (on_the_ground, in_the_air):
        configure(desk.store, can_mode="foxbms")
        desk.step()
    assert (on_the_ground.on, on_the_ground.store.phase) == (False, "idle")
    assert (in_the_air.on, in_the_air.store.phase) == (True, "normal")
    in_the_air.store.request_timeout = True
    assert in_the_air.step() == "FAULT"
    assert in_the_air.on


def test_leaving_foxbms_forgets_its_requests():
    desk = Desk("INIT", can_mode="foxbms")
    store = desk.store
    _asked(desk, "charge")
    listener = node.Node(store, None, Outbox(), b"")
    store.line_request = "charge"
    store.line, store.request_timeout, store.request_causes = "charge", True, faults.REQUEST_TIMEOUT
    configure(store, can_mode="off")
    desk.step()
    assert listener.outdated()
    assert desk.on and store.interlock_driven
    assert (store.line, store.line_request, store.request_timeout) == ("main", "", False)


@pytest.mark.parametrize("state, event, awake", [("NORMAL", "sleep", "NORMAL"), ("SLEEP", "", "INIT")])
def test_there_is_no_sleep_while_requests_must_be_heard(state, event, awake):
    assert _asked(Desk(state, can_mode="foxbms"), "normal", 0, event) == awake


def _standing_by(fault):
    desk = Desk(can_mode="foxbms").trip(fault)
    _asked(desk, "standby", 3999)
    assert _asked(desk, "standby", 1) == "FAULT"
    return desk


def test_standby_stands_for_the_button():
    desk = _standing_by(faults.SENSOR)
    assert _asked(desk, "standby") == "INIT"
    assert desk.recorded("faults reset by the request for STANDBY")


@pytest.mark.parametrize("why", ["the cause remains", "firmware", "the shunt failed its test"])
def test_standby_does_not_reset_what_would_only_come_back(why):
    desk = _standing_by(faults.FIRMWARE if why == "firmware" else faults.SENSOR)
    desk.store.protection.present = faults.SENSOR if why == "the cause remains" else 0
    desk.store.self_test["CURRENT_SENSE"] = why != "the shunt failed its test"
    assert _asked(desk, "standby") == "FAULT"


def test_a_change_of_can_mode_in_flight_keeps_the_line():
    desk = flying()
    desk.store.line = "charge"
    configure(desk.store, can_mode="foxbms")
    desk.step()
    assert (desk.store.line, desk.store.phase) == ("charge", "charge")


def test_a_request_for_a_line_with_a_charger_on_a_cold_pack_is_a_fault():
    desk = Desk("INIT", can_mode="foxbms").read(pack_dc=-1)
    _asked(desk, "standby")
    desk.charger_mv = 12_600
    assert _asked(desk, "standby", 2000) == "NORMAL"
    assert _asked(desk, "charge") == "FAULT"
    assert desk.store.faults.latched == faults.CELL_UNDERTEMPERATURE and not desk.on


def test_a_charge_that_rests_on_a_warm_pack_waits_for_it_to_cool_with_no_fault():
    desk = Desk("CHARGE", can_mode="foxbms").read(cells=[4220] * 3, ma=2000)
    desk.charger_mv = 13_000
    _asked(desk, "normal")
    assert _asked(desk, "normal", 260) == "RELAXATION"
    assert _asked(desk.read(pack_dc=401, ma=0), "normal") == "RELAXATION"


@pytest.mark.parametrize("on, line", [(True, "charge"), (False, "main")])
def test_the_charge_line_outlives_the_start_and_the_end_of_requests_only_while_it_carries_current(on, line):
    store = make_store()
    store.line = "charge"
    follower = foxbms_requests.Requests(store, on)
    assert store.line == line
    store.line = "charge"
    follower.end(on)
    assert store.line == line
