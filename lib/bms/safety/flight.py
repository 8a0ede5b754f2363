"""Judges from the current and the autopilot whether the vehicle flies. See docs/guides/vehicles.md."""

from micropython import const

from bms.base import faults
from bms.base.timers import Held, Stopwatch
from bms.config import vehicles
from bms.shared import data_quality

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.shared.store import Store

_TAKE_OFF_MS = const(450)
LANDING_MS = const(10_000)  # longer than a dive or a flip
# A charger looks like regeneration, so that holds a flight only for a while after the motors last ran.
REGENERATION_S = const(60)
_OVERFULL_S = const(20)


class Flight:
    def __init__(self) -> None:
        self._taking_off = Held()
        self._landing = Held()
        self._since_motors = Stopwatch()
        self._only_armed = False  # the autopilot has begun this flight, and no motor has run yet

    def is_only_armed(self) -> bool:
        return self._only_armed

    def flying(self, store: "Store", elapsed_ms: int) -> bool:
        if not _may_fly(store):
            self._taking_off.reset()
            self._grounded()
            return False
        if store.data == data_quality.NONE:  # no data is no evidence of a landing
            return store.output.in_flight
        if store.output.in_flight:
            self._taking_off.reset()
            return not self._landing.held(not self._is_airborne(store, elapsed_ms), elapsed_ms, LANDING_MS)
        self._grounded()
        # A load on a pack in recovery is no take-off.
        if store.faults.latched and not store.output.directional:
            self._taking_off.reset()
            return False
        if _is_armed(store) and store.has_data() and not _is_charging(store):
            self._only_armed = True
            return True
        if store.limits.vehicle in vehicles.AIRCRAFT:
            return _motors_start(store)
        # The sample counts too, since the mean of an overload looks like flight current while it rises.
        in_band = _is_flight_current(store, store.mean.value) and _is_flight_current(
            store, store.sample.current_ma
        )
        return self._taking_off.held(in_band, elapsed_ms, _TAKE_OFF_MS)

    def _grounded(self) -> None:
        self._landing.reset()
        self._since_motors.reset()
        self._only_armed = False

    def _is_airborne(self, store: "Store", elapsed_ms: int) -> bool:
        limits, ma = store.limits, store.mean.value
        if -ma > limits.motor_ma or store.mean.unseen_ms:
            self._since_motors.reset()
            self._only_armed = False
            return True
        seconds = self._since_motors.add(elapsed_ms)
        # No motor has run, so current into the pack is a charger. The flight ends, for its limits to apply.
        if self._only_armed:
            return _is_armed(store) and not _is_charging(store)
        if _is_armed(store):
            return True
        if ma < limits.idle_ma:
            return -ma >= limits.idle_ma and seconds < limits.glide_s
        if store.protection.present & faults.CELL_OVERVOLTAGE:
            return seconds < _OVERFULL_S
        return seconds < max(limits.glide_s, REGENERATION_S)


def began_before(store: "Store", fault: int) -> bool:
    """Whether a new fault belongs to a flight that `Flight` has not had the time to recognise."""
    if not _may_fly(store) or (store.faults.latched != fault and not store.output.directional):
        return False
    if store.limits.vehicle in vehicles.AIRCRAFT:
        return _motors_start(store)
    return bool(fault & faults.EMPTY) and _is_flight_current(store, store.sample.current_ma)


def _is_armed(store: "Store") -> bool:
    return store.uptime.s < store.arming.until_s


def _is_charging(store: "Store") -> bool:
    return bool(store.charging.state) or store.mean.value >= store.limits.idle_ma


def _may_fly(store: "Store") -> bool:
    enabled = store.values["flight-mode-enable"] and store.output.on
    return bool(enabled) and not store.faults.latched & faults.CUTS_IN_FLIGHT


def _motors_start(store: "Store") -> bool:
    """The scan's mean must agree, so that one wild sample is no take-off."""
    return -store.sample.current_ma > store.limits.motor_ma and -store.sample.mean_ma >= store.limits.idle_ma


def _is_flight_current(store: "Store", ma: int) -> bool:
    return store.limits.motor_ma < -ma < store.limits.out_ma
