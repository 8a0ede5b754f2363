"""Take-off and landing. By default i-flight-mode is 5 A and i-out-max 60 A, with 10 mA of slack."""

import pytest

from bms.base import faults
from bms.safety import flight
from desk import configure, make_store, read, takes


class Craft:
    def __init__(self, ma=-20_000, **settings):
        self.store = make_store(flight_mode_enable=1, **settings)
        self.store.output_on = True
        self._flight = flight.Flight()
        read(self.store, ma=ma)

    def step(self, ms=0):
        self.store.in_flight = self._flight.flying(self.store, ms)
        assert self.store.in_flight in (True, False)
        return self.store.in_flight

    def flies_after(self, ms):
        self.step()
        return self.step(ms)

    def takes_off(self):
        takes(450, self.step, lambda: self.store.in_flight)
        return self

    def lands(self):
        takes(10_000, self.step, lambda: not self.store.in_flight)


@pytest.mark.parametrize("ma, flies", [(5000, False), (5001, True), (60_009, True), (60_010, False)])
@pytest.mark.parametrize("which", ["mean", "sample"])
def test_take_off_needs_both_the_mean_and_the_sample_inside_the_band(which, ma, flies):
    craft = Craft()
    if which == "mean":
        craft.store.mean.value = -ma
    else:
        read(craft.store, current_ma=-ma)
    assert craft.flies_after(1000) == flies


def test_charge_current_is_no_take_off():
    assert not Craft(20_000).flies_after(60_000)


def test_idle_current_is_no_flight_even_with_i_flight_mode_at_zero():
    assert not Craft(-30, i_flight_mode=0).flies_after(1000)
    craft = Craft(-31, i_flight_mode=0).takes_off()
    read(craft.store, ma=-30)
    craft.lands()


@pytest.mark.parametrize("ma", [-5000, 0, 29])
def test_flight_ends_after_ten_seconds_at_or_below_i_flight_mode(ma):
    craft = Craft().takes_off()
    read(craft.store, ma=ma)
    craft.lands()


@pytest.mark.parametrize("ma", [-5001, -150_000])
def test_flight_goes_on_above_i_flight_mode_and_through_an_overload(ma):
    craft = Craft().takes_off()
    read(craft.store, ma=ma)
    assert craft.flies_after(60_000)


def test_regeneration_shorter_than_a_landing_does_not_add_up():
    craft = Craft().takes_off()
    for ma in (3000, -20_000, 3000):
        read(craft.store, ma=ma)
        assert craft.flies_after(9999)


def test_each_flight_times_its_own_take_off_and_landing():
    craft = Craft()
    for _ in range(2):
        read(craft.store, ma=-20_000)
        craft.takes_off()
        read(craft.store, ma=0)
        craft.lands()


@pytest.mark.parametrize("name", faults.NAMES)
def test_only_a_peak_a_short_and_the_emergency_stop_end_flight(name):
    craft = Craft().takes_off()
    craft.store.trip(1 << faults.NAMES.index(name), "")
    assert craft.step() == (name not in ("peak-overcurrent", "short-circuit", "emergency-stop"))


def test_flight_mode_enable_at_zero_ends_flight_at_once():
    craft = Craft().takes_off()
    configure(craft.store, flight_mode_enable=0)
    assert not craft.step()


@pytest.mark.parametrize("hindrance", ["fault", "output off"])
def test_a_fault_or_an_open_output_starts_the_take_off_anew(hindrance):
    craft = Craft()
    craft.flies_after(449)
    craft.store.faults.latched = faults.CELL_UNDERVOLTAGE if hindrance == "fault" else 0
    craft.store.output_on = hindrance == "fault"
    assert not craft.flies_after(5000)
    craft.store.faults.latched, craft.store.output_on = 0, True
    craft.takes_off()


def test_no_data_is_neither_a_landing_nor_a_take_off():
    in_the_air, on_the_ground = Craft().takes_off(), Craft()
    read(in_the_air.store, ma=0)
    in_the_air.store.scanned_with = on_the_ground.store.scanned_with = None
    assert in_the_air.flies_after(60_000)
    assert not on_the_ground.flies_after(60_000)


def test_a_current_sensor_of_its_own_shows_the_landing_when_there_is_no_other_data():
    craft = Craft().takes_off()
    craft.store.scanned_with, craft.store.current_alone = None, True
    read(craft.store, ma=0)
    craft.lands()


def test_a_mean_that_is_still_filling_after_a_restart_is_no_sign_of_a_landing():
    craft = Craft().takes_off()
    read(craft.store, ma=0)
    craft.store.mean.unseen_ms = 1
    assert craft.flies_after(60_000)


@pytest.mark.parametrize(
    "vehicle, ma, present, seconds",
    [
        ("none", 30, 0, 60),
        ("multirotor", 6000, 0, 60),
        ("fixed-wing", 6000, 0, 900),
        ("fixed-wing", -30, 0, 900),
        ("fixed-wing", 6000, faults.CELL_OVERVOLTAGE, 20),
        ("fixed-wing", 6000, faults.CELL_UNDERVOLTAGE, 900),
    ],
)
def test_regeneration_and_a_glide_hold_a_flight_for_a_time_after_the_motors_last_ran(
    vehicle, ma, present, seconds
):
    craft = Craft(vehicle=vehicle)
    craft.store.protection.present = present
    for motors_ma in (-20_000, -20_000):
        read(craft.store, ma=motors_ma)
        assert craft.flies_after(1000)
        read(craft.store, ma=ma)
        assert craft.step(1000 * seconds - 1) and craft.step(1) and craft.step(9999)
    assert not craft.step(1)
    read(craft.store, ma=-20_000)
    craft.step()
    craft.store.in_flight = True  # as a fault at take-off makes it
    read(craft.store, ma=ma)
    assert craft.step() and craft.step(10_000)


@pytest.mark.parametrize("vehicle, ma", [("fixed-wing", -29), ("fixed-wing", 29), ("multirotor", -5000)])
def test_an_aircraft_lands_ten_seconds_after_its_current_has_stopped(vehicle, ma):
    craft = Craft(vehicle=vehicle)
    assert craft.step()
    read(craft.store, ma=ma)
    craft.lands()


@pytest.mark.parametrize("vehicle", ["multirotor", "fixed-wing"])
@pytest.mark.parametrize(
    "current_ma, mean_ma, flies",
    [(-5001, -30, True), (-150_000, -30, True), (-5000, -30, False), (-5001, -29, False)],
)
def test_an_aircraft_flies_from_the_first_moment_of_motor_current(vehicle, current_ma, mean_ma, flies):
    craft = Craft(0, vehicle=vehicle)
    read(craft.store, current_ma=current_ma, mean_ma=mean_ma)
    assert craft.step() == flies


@pytest.mark.parametrize(
    "vehicle, ma, fault, flies",
    [
        ("none", -20_000, faults.CELL_UNDERVOLTAGE, True),
        ("none", -20_000, faults.PACK_VOLTAGE, True),
        ("none", -5000, faults.CELL_UNDERVOLTAGE, False),
        ("none", -70_000, faults.CELL_UNDERVOLTAGE, False),
        ("none", -20_000, faults.DISCHARGE_OVERCURRENT, False),
        ("multirotor", -70_000, faults.DISCHARGE_OVERCURRENT, True),
        ("multirotor", -5000, faults.CELL_UNDERVOLTAGE, False),
        ("multirotor", -70_000, faults.PEAK_OVERCURRENT, False),
    ],
)
def test_a_fault_at_take_off_belongs_to_the_flight(vehicle, ma, fault, flies):
    store = Craft(ma, vehicle=vehicle).store
    store.trip(fault, "planted")
    assert store.in_flight is flies


@pytest.mark.parametrize("directional", [False, True])
def test_a_pack_with_a_fault_takes_off_only_if_its_switch_still_lets_it_give_current(directional):
    for second in (0, faults.CELL_UNDERVOLTAGE):
        craft = Craft(vehicle="multirotor")
        craft.store.output.directional, craft.store.faults.latched = directional, faults.CELL_OVERVOLTAGE
        if second:
            craft.store.trip(second, "planted")
        assert (craft.store.in_flight if second else craft.step()) is directional


def armed(ma=0, **settings):
    """The autopilot's word holds for the first two seconds of uptime, which the tests do not advance."""
    craft = Craft(ma, **settings)
    craft.store.arming.until_s = 2
    return craft


@pytest.mark.parametrize("vehicle", ["none", "multirotor", "fixed-wing"])
@pytest.mark.parametrize("ma", [-1000, 0, 29])
def test_armed_begins_and_holds_a_flight_that_ends_ten_seconds_after_the_word_is_stale(vehicle, ma):
    craft = armed(ma, vehicle=vehicle)
    craft.store.uptime.s = 1
    assert craft.step() and craft.flies_after(10**7)
    craft.store.uptime.s = 2
    craft.lands()


@pytest.mark.parametrize("hindrance", ["charge current", "a rest in a charge", "no cell readings"])
def test_armed_begins_no_flight_during_a_charge_or_without_readings(hindrance):
    craft = armed(30 if hindrance == "charge current" else 0)
    if hindrance == "a rest in a charge":
        craft.store.charge = "RELAXATION"
    if hindrance == "no cell readings":
        craft.store.scanned_with, craft.store.current_alone = None, True
    assert not craft.step() and not craft.flies_after(60_000)


def test_charge_current_before_the_motors_have_run_is_a_charger_and_ends_an_armed_flight():
    craft = armed()
    assert craft.step()
    read(craft.store, ma=30)
    craft.lands()


def test_once_the_motors_have_run_armed_holds_the_flight_through_any_regeneration():
    craft = armed()
    assert craft.step()
    read(craft.store, ma=-5001)
    assert craft.step()
    read(craft.store, ma=3000)
    assert craft.flies_after(10**7) and craft.flies_after(10**7)


def test_a_flight_that_was_only_armed_does_not_take_the_regeneration_from_the_next():
    craft = armed(vehicle="multirotor")
    assert craft.step()
    craft.store.uptime.s = 2
    craft.lands()
    read(craft.store, current_ma=-20_000, mean_ma=-2000)  # too short to show in the one-second mean
    assert craft.step()
    read(craft.store, ma=3000)
    assert craft.flies_after(10_000)


def test_a_flight_that_was_ended_by_command_leaves_none_of_its_landing_to_the_next():
    craft = Craft().takes_off()
    read(craft.store, ma=0)
    assert craft.flies_after(9999)
    configure(craft.store, flight_mode_enable=0)
    assert not craft.step()
    configure(craft.store, flight_mode_enable=1)
    craft.store.in_flight = True  # as a fault at take-off makes it
    craft.lands()
