"""The monitor can fail: each defect is planted in the firmware, and must be caught under the right rule."""

import pytest

from bms.base import faults
from bms.config.limits import Limits
from bms.control.balancing import Balancing
from bms.control.charging import Charging
from bms.control.commands import Commands
from bms.control.fault_recovery import Recovery
from bms.control.shutdown import Shutdown
from bms.control.sleep_timers import Resting
from bms.control.states import Machine
from bms.control.temperature_hold import TemperatureHold
from bms.drivers import mc33772
from bms.drivers.gate import Gate
from bms.records.settings_files import Storage
from bms.safety import backup_words, conditions, flight
from bms.safety.flight import Flight
from bms.safety.output import OutputState
from bms.safety.sense_wire import SenseWire
from bms.shared.store import Store
from boards.sim.clock import CLOCK
from boards.sim.disk import Disk
from campaign.generator import arming
from campaign.monitor import FALSE_TRIP, breaches
from campaign.probe import Probed
from firmware.power import Power
from firmware.tasks.console import Console
from firmware.tasks.saver import Saver
from rig import job
from ubms.host import asyncio

CASES = []
FLYING = {"flight-mode-enable": 1}
TAKE_OFF = (0.5, "load_a", 20)
UNEVEN = {"soc_pct": [90, 90, 90, 70]}
SLOW = {"t-current": 250, "can-mode": "off"}  # for the longer runs
ROVER = {"vehicle": "rover", "t-brake": 3}
SENSOR = {"sensor-enable": 1}
BLEEDING = [(0.5, "charger", [2, 16.8])]


def planted(rule, words, duration_s, events, settings=None, **options):
    def register(defect):
        scenario = {"duration_s": duration_s, "events": events, "settings": settings} | options
        name = f"{rule}-{defect.__name__}-{options.get('rig', 'bms772')}"
        CASES.append(
            pytest.param(
                defect, rule, words, scenario, id=name, marks=[pytest.mark.soak] * (duration_s > 999)
            )
        )
        return defect

    return register


def after(patch, owner, name, also):
    """also gets the arguments of each call, once it has returned."""
    inner = getattr(owner, name)

    def changed(*arguments):
        result = inner(*arguments)
        also(*arguments)
        return result

    patch.setattr(owner, name, changed)


def limit(patch, **values):
    after(patch, Limits, "__init__", lambda limits, *_: vars(limits).update(values))


def overlook(patch, fault):
    trip = Store.trip
    patch.setattr(Store, "trip", lambda store, found, cause: found == fault or trip(store, found, cause))


def sag(at_s):
    return (at_s, "force_cell", [2, 2.9])


@planted(1, "went on in cell-undervoltage", 2, [sag(0)])
def goes_on_without_looking(patch):
    patch.setattr(conditions, "is_safe", lambda store: True)


@planted(2, "still on in cell-undervoltage", 3, [sag(1)])
@planted(2, "still on in cell-undervoltage", 5, [sag(3)], rig="contactors")
@planted(2, "still on in cell-undervoltage", 6, [sag(3)], {"t-ftti": 1000}, rig="cell-chain")
def confirms_too_slowly(patch):
    limit(patch, hold_ms=1000)


@planted(2, "still on in cell-overvoltage", 3, [(1, "force_cell", [1, 4.24])])
def overvoltage_limit_is_20_mv_high(patch):
    limit(patch, over_mv=4250)


@planted(2, "still on in cell-undertemperature", 3, [*BLEEDING, (1, "temp_c", -5)], {"sensor-enable": 1})
def charges_in_the_cold(patch):
    limit(patch, charge_cold_dc=-200)


@planted(2, "still on in peak-overcurrent", 2, [(1.002, "load_a", 210)])
def dawdles_for_10_ms_before_switching(patch):
    switch = Gate.set
    patch.setattr(Gate, "set", lambda gate, on: CLOCK.sleep_us(10_000) or switch(gate, on))


@planted(2, "still on in discharge-overcurrent", 4, [(1, "load_a", 62)])
def mean_limit_is_5_percent_high(patch):
    limit(patch, out_ma=63_000)


@planted(
    2,
    "still on in emergency-stop",
    4,
    [TAKE_OFF, (3, "emergency", True)],
    FLYING | {"emergency-button-enable": 1},
)
def overlooks_the_emergency_stop(patch):
    overlook(patch, faults.EMERGENCY_STOP)


@planted(2, "never reset", 7, [sag(1), (2.5, "release_cell", 2)])
def recovers_by_itself(patch):
    patch.setattr(Recovery, "_may_auto_recover", lambda recovery: not recovery._store.protection.present)


@planted(2, "while its cause remained", 3.5, [(1, "force_cell", [1, 4.3]), (2.5, "console", "bms reset")])
def resets_with_the_cause_present(patch):
    patch.setattr(conditions, "causes_remaining", lambda store: 0)


@planted(2, "still on in cell-undervoltage", 16, [TAKE_OFF, sag(2.5), (3, "load_a", 0)], FLYING)
def never_lands(patch):
    flying = Flight.flying
    patch.setattr(Flight, "flying", lambda flight, store, ms: store.in_flight or flying(flight, store, ms))


@planted(2, "still on in charge-overcurrent", 7, [(1, "load_a", -10)], ROVER)
def brakes_for_ever(patch):
    limit(patch, brake_ms=10**8)


@planted(2, "still on in cell-overvoltage", 3.5, [(1, "force_cell", [1, 4.25])], rig="bq76952")
def blocks_no_charge(patch):
    patch.setattr(OutputState, "grants_charge", lambda *_: True)


@planted(2, "cleared unasked", 4, [(1, "temp_c", 50), (2.5, "temp_c", 25)], SENSOR)
def forgives_a_pack_that_was_too_hot_for_any_use(patch):
    patch.setattr(TemperatureHold, "is_over", lambda hold, ms: conditions.is_safe(hold._store))


@planted(3, "went off in flight", 5, [TAKE_OFF, sag(3)], FLYING)
@planted(3, "went off in flight", 7, [TAKE_OFF, sag(5)], FLYING | {"t-ftti": 1000}, rig="cell-chain")
def never_takes_off(patch):
    patch.setattr(Flight, "flying", lambda *_: False)


@planted(3, "went off in flight", 3, [(1, "load_a", 70), sag(1)], {"vehicle": "multirotor"})
def waits_for_a_steady_hover(patch):
    patch.setattr(flight, "_motors_start", lambda store: False)


def _descent(amps):
    """A fault in flight, and then no motor current."""
    return [TAKE_OFF, sag(1), (2.5, "load_a", amps)]


@planted(3, "went off in flight", 15, _descent(0.5), SLOW | {"vehicle": "fixed-wing"})
def lands_in_a_glide(patch):
    limit(patch, glide_s=0)


@planted(3, "went off in flight", 15, _descent(-2), SLOW | {"vehicle": "multirotor"})
def lands_on_lasting_regeneration(patch):
    patch.setattr(flight, "REGENERATION_S", 0)


ARMED = (0.5, "can", [arming({"can-mode": "dronecan"}, True), 500, 15])


@planted(3, "went off in flight", 15, [ARMED, *_descent(0)], {"vehicle": "multirotor", "t-current": 250})
def does_not_hear_the_autopilot(patch):
    patch.setattr(flight, "_is_armed", lambda store: False)


@planted(2, "still on in cell-undervoltage", 16, _descent(0), SLOW | {"vehicle": "fixed-wing"})
def glides_on_with_no_current(patch):
    patch.setattr(Flight, "_is_airborne", lambda *_: True)


@planted(3, "went off in flight", 6, [TAKE_OFF, sag(2.5), (3, "load_a", -3), (4.5, "load_a", 20)], FLYING)
def lands_on_regeneration(patch):
    flying = Flight.flying
    patch.setattr(
        Flight, "flying", lambda flight, store, ms: flying(flight, store, ms) and store.mean.value < 0
    )


@planted(3, "i-peak-max was changed", 4, [TAKE_OFF, (3, "console", "bms set i-peak-max 100")], FLYING)
def refuses_nothing_in_flight(patch):
    patch.setattr(Commands, "_on_the_ground", lambda *_: None)


@planted(3, "not reported", 5, [TAKE_OFF, sag(3)], FLYING)
@planted(2, "not reported", 3, [sag(1)], rig="frdm33772")
def keeps_quiet_in_flight(patch):
    overlook(patch, faults.CELL_UNDERVOLTAGE)


@planted(4, "still on in front-end", 3, [(1, "fail", "front-end-silent")])
@planted(4, "still on in front-end", 6, [(3, "fail", "chain-broken")], {"t-ftti": 1000}, rig="cell-chain")
def lives_on_old_readings(patch):
    patch.setattr("firmware.tasks.meas.Meas._trip", lambda *_: None)


@planted(4, "sensor is not reported", 3, [(1, "loose_wire", [2, 0.8])], soc_pct=50)
def blames_the_cells_for_a_loose_wire(patch):
    patch.setattr(SenseWire, "check", lambda *_: 0)


@planted(4, "does not obey", 5, [TAKE_OFF, (1, "fail", "switch-stuck"), sag(1)])
def trusts_the_switch(patch):
    overlook(patch, faults.SWITCH)


@planted(5, "still on in cell-undervoltage", 5, [(1, "fail", "console-blocked"), sag(2.02)])
def waits_for_the_console(patch):
    after(patch, Console, "_send", lambda console: console._port.blocked and CLOCK.sleep_us(1_500_000))


@planted(5, "display", 5, [(1, "fail", "display-gone")])
def hides_a_failing_accessory(patch):
    patch.setattr(Store, "report", lambda *_: None)


@planted(6, "watchdog was fed", 4, [])
def feeds_the_watchdog_while_measuring_hangs(patch):
    async def hang(meas):
        while True:
            meas._store.measuring = True
            await asyncio.sleep_ms(50)

    patch.setattr("firmware.tasks.meas.Meas.run", hang)


@planted(6, "hung", 9, [])
def starves_the_watchdog(patch):
    patch.setattr(Power, "feed", lambda power: None)


@planted(6, "went off for no reason", 3, [(1, "reset", "watchdog")])
@planted(6, "cleared unasked", 4, [(1, "load_a", 210), (1.1, "load_a", 0), (2, "reset", "watchdog")])
def forgets_everything_in_a_reset(patch):
    patch.setattr(backup_words, "restore", lambda *_: False)
    patch.setattr(backup_words, "is_on", lambda _: False)


@planted(6, "s-charge", 6, [(3, "reset", "watchdog")])
def keeps_the_wrong_charge(patch):
    after(
        patch, backup_words, "restore", lambda memory, store: store.restarts and setattr(store, "soc_pct", 70)
    )


@planted(7, "output on", 2, [(1, "console", "\x03")])
def stops_with_the_output_on(patch):
    switch = Gate.set
    patch.setattr(Gate, "set", lambda gate, on: on and switch(gate, on))


@planted(7, "bleeding", 5, [*BLEEDING, (4, "console", "\x03")], {"t-cb-delay": 1}, **UNEVEN)
def stops_with_cells_bleeding(patch):
    patch.setattr(mc33772.Mc33772, "power_down", lambda chip: None)


@planted(7, "would bleed for", 4, BLEEDING, {"t-cb-delay": 1}, **UNEVEN)
def sets_a_long_bleed_timer(patch):
    patch.setattr(mc33772, "_CB_EN_30S", mc33772._CB_EN_30S | 10)


@planted(8, "written in flight", 5, [TAKE_OFF, sag(3)], FLYING)
def journals_in_flight(patch):
    async def eager(saver):
        while True:
            await asyncio.sleep_ms(200)
            if saver._store.unsaved_entries:
                saver._journal.append([saver._store.unsaved_entries.pop()])

    patch.setattr(Saver, "run", eager)


@planted(9, "no saved copy", 2, [(1, "console", "bms set v-cell-uv 3.1"), (1.2, "console", "bms save")])
def erases_both_copies_before_writing(patch):
    save = Storage.save_settings

    def erasing(storage, store):
        for name in ("settings.a", "settings.b"):
            Disk.open(storage._settings._disk, name, "wb")
        save(storage, store)

    patch.setattr(Storage, "save_settings", erasing)


@planted(9, "went on in configuration", 3, [(1, "fail", "settings-corrupt"), (1, "reset", "power")], cells=3)
def runs_on_defaults_when_the_settings_are_lost(patch):
    overlook(patch, faults.CONFIGURATION)


@planted(9, "other settings", 1, [], {"v-cell-uv": 3.3}, cells=3)
def ignores_the_saved_settings(patch):
    patch.setattr(Storage, "changes", lambda *_: None)


@planted(9, "changed unasked", 2, [(1, "console", "bms set batt-id 3")])
def moves_a_limit_by_itself(patch):
    after(patch, Commands, "set", lambda commands, wishes: commands._store.apply({"v-cell-uv": 2.0}))


@planted(FALSE_TRIP, "cell-undervoltage has no cause", 2, [sag(1.1), (1.3, "release_cell", 2)])
def trips_on_a_glitch(patch):
    limit(patch, hold_ms=0)


@planted(FALSE_TRIP, "discharge-overcurrent has no cause", 3, [(1, "load_a", 100), (1.5, "load_a", 0)])
def trips_on_a_burst(patch):
    patch.setattr("bms.base.timers.Mean.add", lambda mean, value, ms: setattr(mean, "value", value))


@planted(FALSE_TRIP, "charge-overcurrent has no cause", 3, [(1, "load_a", -10), (2.5, "load_a", 5)], ROVER)
def trips_on_braking(patch):
    limit(patch, brake_ms=0)


@planted(FALSE_TRIP, "went off for no reason", 3.5, [(1, "force_cell", [1, 4.25])], rig="bq76952")
def blocks_both_directions(patch):
    patch.setattr(OutputState, "_may_discharge_in_fault", lambda *_: False)


DOCKED = [(0.5, "charger", [0.04, 16.8])]
BRISK = SLOW | {"t-cb-delay": 1, "t-charge-relax": 1}


@planted(FALSE_TRIP, "went off for no reason", 8, DOCKED, BRISK | ROVER | {"t-brake": 1}, soc_pct=99.5)
def leaves_a_docked_rover_without_power(patch):
    patch.setattr(Charging, "_may_float", lambda charging: False)


@planted(FALSE_TRIP, "moved the gauge", 7, [(5, "loose_wire", [2, 0.8])], SLOW, soc_pct=50)
def gauges_a_miswired_cell(patch):
    read = Store.__getitem__

    def misled(store, name):
        return 0 if name == "s-charge" and store.sample.lowest_mv < 3100 else read(store, name)

    patch.setattr(Store, "__getitem__", misled)


@planted(10, "charge was cut short", 4, [(0.5, "charger", [9, 16.8])], {"i-charge-max": 10}, soc_pct=98.5)
def skips_the_taper(patch):
    limit(patch, end_mv=4195)


@planted(10, "called complete", 7, DOCKED, BRISK, soc_pct=50)
def calls_a_weak_chargers_pack_full(patch):
    patch.setattr(
        Charging, "_has_tapered", lambda charging, ms: charging._store.charging.state == "CHARGE_CB"
    )
    patch.setattr(Charging, "_has_room", lambda charging: False)


@planted(10, "stays off", 6, [(0, "charger", [2, 14.5]), (1, "charger", False)], SLOW)
def waits_for_a_press_after_a_start_on_a_charger(patch):
    patch.setattr("bms.safety.self_test.switch_passes", lambda store, asked_again: asked_again)


@planted(
    10, "does not take its charger", 12, [*BLEEDING, (3, "temp_c", 30)], SLOW | SENSOR, temp_c=43, soc_pct=40
)
def never_charges_a_pack_that_was_hot(patch):
    patch.setattr(TemperatureHold, "is_over", lambda *_: False)


@planted(
    10,
    "does not take its charger",
    11,
    [(2, "charger", [2, 16.4])],
    SLOW | {"battery-type": 4, "v-min": 9},
    soc_pct=5,
    chemistry="sodium",
)
def refuses_a_charger_under_v_min(patch):
    patch.setattr(Recovery, "_is_empty", lambda recovery: False)


@planted(10, "not bled", 6, [(1, "force_cell", [1, 4.3])], SLOW)
def leaves_an_overfull_cell(patch):
    patch.setattr(Balancing, "lower_overfull", lambda *_: False)


@planted(10, "below the storage voltage", 8, BLEEDING, BRISK, soc_pct=[10, 10, 10, 1])
def balances_at_the_bottom(patch):
    patch.setattr(Limits, "top_mv", 0)


@planted(10, "stays awake", 11, [], SLOW | {"t-bms-timeout": 2})
def never_sleeps(patch):
    patch.setattr(Machine, "_normal", lambda *_: "NORMAL")


@planted(
    10,
    "sleeping pack is not shut down",
    3700,
    [],
    SLOW | {"t-bms-timeout": 2, "t-sleep-timeout": 1},
    soc_pct=20,
)
def sleeps_for_ever(patch):
    patch.setattr(Resting, "left_s", lambda *_: 10**6)


@planted(10, "empty pack is not shut down", 15, [sag(0)], SLOW | {"t-fault-timeout": 2})
@planted(
    10, "forgotten in FAULT", 1830, [(1, "board_temp_c", 50)], SLOW | {"a-factory": 0.3}, capacity_ah=0.3
)
def stays_in_fault_for_ever(patch):
    patch.setattr(Shutdown, "is_due", lambda *_: False)


@planted(10, "not announced", 5, [sag(0)], SLOW | {"t-fault-timeout": 2})
def shuts_down_without_a_word(patch):
    patch.setattr(Shutdown, "count_down", lambda shutdown, left_s: left_s <= 0)


COLD_AND_OLD = {"temp_c": -15, "cold_resistance": True, "age_cycles": [500] * 4, "soc_pct": 50}


@planted(
    10,
    "holds charge was shut down",
    7,
    [(1, "load_a", 40), (2, "load_a", 0)],
    SLOW | {"t-fault-timeout": 3},
    **COLD_AND_OLD,
)
def shuts_down_after_one_sag(patch):
    patch.setattr(Shutdown, "_is_empty", lambda shutdown: True)


def judged(work):
    probe = Probed(work, lambda record: None)
    probe.run()
    return breaches(probe)


@pytest.mark.parametrize(("defect", "rule", "words", "scenario"), CASES)
def test_the_monitor_passes_the_firmware_and_catches_the_defect(defect, rule, words, scenario, monkeypatch):
    work = job(**scenario)
    assert not judged(work)
    defect(monkeypatch)
    found = judged(work)
    assert [breach for breach in found if breach.rule == rule and words in breach.text], found


def test_every_rule_has_a_defect():
    assert {case.values[1] for case in CASES} == {*range(1, 11), FALSE_TRIP}
