"""What no move of the state machines may do. The numbers are from docs/reference/safety.md and its defaults.

A rule gets the state before and after, and the inputs. Testing an input splits it here too.
"""

from bms.base import faults
from bms.shared import data_quality
from campaign.state_world import PACK_MV

_CUTTING = faults.PEAK_OVERCURRENT | faults.SHORT_CIRCUIT | faults.EMERGENCY_STOP
_EMPTY = faults.CELL_UNDERVOLTAGE | faults.PACK_VOLTAGE
_SELF_CLEARING = _EMPTY | faults.CELL_OVERVOLTAGE | faults.TEMPERATURE
_CELL_TEMPERATURE = faults.CELL_OVERTEMPERATURE | faults.CELL_UNDERTEMPERATURE
_PLUS, _PRECHARGE, _MINUS = 1, 2, 4


class Broken(Exception):
    pass


def _require(condition, rule):
    if not condition:
        raise Broken(rule)


def _unfit_charger(now):
    return now.output_mv > PACK_MV + 200 and now.thermistor and not 0 <= now.pack_dc <= 400


def _charges(view):
    return view.charge_only or (view.output_on and not view.discharge_only)


def _harmless_to_discharge(now):
    """With a MOSFET for each direction."""
    fit = now.thermistor and -200 <= now.pack_dc <= 450
    return faults.CELL_OVERVOLTAGE | (_CELL_TEMPERATURE if fit else 0)


def machine_step(old, new, now, world):
    latched, recovering = world.answered, new.charge == "RECOVERY"
    if _charges(new) and not _charges(old) and not recovering and not new.in_flight:
        _require(now.data == data_quality.FRESH, "1: on only after a fresh measurement")
        _require(not (now.present or now.emergency or latched), "1: on only inside every limit")
        _require(not _unfit_charger(now), "1: no charge outside the charge temperatures")
    if new.output_on and not old.output_on and not _charges(new):
        _require(now.data == data_quality.FRESH, "1: on only after a fresh measurement")
        harmful = (now.present | latched) & ~faults.CELL_OVERVOLTAGE
        _require(not (harmful or now.emergency), "1: on only inside every limit of the discharge")
    if recovering and old.charge != "RECOVERY":
        _require(
            now.data > data_quality.STALE and now.output_mv > PACK_MV, "1: recovery needs data and a charger"
        )
        _require(now.lowest_mv >= 2500 and now.highest_mv < 4200, "1: recovery needs cells that may charge")
        other = latched & ~_EMPTY or now.present & ~_EMPTY or now.emergency or _unfit_charger(now)
        _require(not other, "1: recovery needs nothing else to be wrong")

    if latched & ~(_EMPTY if recovering else 0) and not new.in_flight:
        _require(not _charges(new), "2: on the ground a fault turns the output off")
        harmless = now.directional and not latched & ~_harmless_to_discharge(now)
        _require(not new.output_on or harmless, "2: a fault blocks every direction that it harms")
    if recovering and now.directional:
        _require(not new.output_on, "2: an empty pack gives no current")
    cleared = old.latched & ~latched
    if cleared:
        asked = now.event in ("press", "reset") or (new.request_state and now.line_request == "standby")
        recovered = old.charge == "RECOVERY" and not cleared & ~_EMPTY
        only_for_charging = not cleared & ~(_CELL_TEMPERATURE & _harmless_to_discharge(now))
        by_itself = recovered or only_for_charging or (not cleared & ~_SELF_CLEARING and now.auto_recover)
        _require(asked or by_itself, "2: a fault stays latched until it is reset")
        _require(not now.present, "2: a reset is refused while the cause remains")
        _require(
            recovered or not (now.emergency or now.data <= data_quality.STALE), "4: no reset without data"
        )

    if (old.latched | latched) & _CUTTING:
        _require(not new.output_on, "3: a peak, a short and the emergency stop cut in flight too")
    elif old.in_flight and now.flight_mode_enable:
        measured = now.data != data_quality.NONE
        landed = measured and now.second_ma >= -5000 and max(world.expired, default=0) >= 5000
        _require(new.in_flight or landed, "3: only a landing or flight-mode-enable ends flight")
        _require(new.in_flight or old.only_armed or not now.armed, "3: an armed autopilot holds a flight")
    if new.in_flight:
        _require(new.output_on, "3: nothing else cuts the output in flight")
        fit = old.output_on and (now.directional or not old.latched)
        _require(old.in_flight or fit, "3: no take-off with a fault that cuts the discharge")
        _require(new.state in ("NORMAL", "FAULT", "INIT"), "3: no sleeping, bleeding or charging in flight")
        _require(new.interlock_driven, "3: the interlock is driven in flight")
    else:
        if new.state in ("SELF_TEST", "SELF_DISCHARGE", "DEEP_SLEEP"):
            _require(not (new.output_on or _charges(new)), "7: off in the states that are off")
        if new.charge in ("RELAXATION", "CHARGE_COMPLETE") and _charges(new):
            docked = new.floats and (old.floats or now.vehicle == "rover")
            _require(docked, "7: off in the states of a charge that rest, but for a rover")
        if new.request_state and new.output_on:
            _require(new.request_state in ("normal", "charge"), "on only while it is requested")
    if new.state in ("FAULT", "DEEP_SLEEP"):
        overfull = new.state == "FAULT" and latched & faults.CELL_OVERVOLTAGE and not new.in_flight
        _require(
            not new.bleed or overfull, "7: no bleeding in DEEP_SLEEP, or in FAULT but for an overfull cell"
        )
    if new.request_state in ("normal", "charge") and old.request_state not in (None, new.request_state):
        _require(old.request_state == "standby", "a line is requested only from STANDBY")


def restart(old, new, now, world):
    if now.restart == "watchdog":
        kept = old.latched & ~faults.CONFIGURATION
        _require(new.latched & kept == kept, "6: a watchdog reset keeps the faults")
        if "sequencer" not in world.parts:
            same = (new.output_on, new.in_flight) == (old.output_on, old.in_flight)
            _require(same, "6: a watchdog reset keeps the output and flight")


def conducts(coils):
    return any(line & _MINUS and line & (_PLUS | _PRECHARGE) for line in (coils & 7, coils >> 3))


def sequencer_step(old, new, now, world):
    store = world.store
    before, after = old.coils & 7 | old.coils >> 3, new.coils & 7 | new.coils >> 3
    closed = new.coils & ~old.coils
    _require(not (new.coils & 7 and new.coils >> 3), "never both lines")
    _require(store.output.on or not (conducts(new.coils) or closed), "2: off opens the circuit at once")
    if closed:
        _require(closed & closed - 1 == 0, "one contactor closes at a time")
        _require(not now.wrong_contacts or not conducts(new.coils), "4: no path while a contactor disobeys")
    if closed and not old.coils:
        _require(
            after == _MINUS and store.switch.interlock_closed, "minus closes first, with the interlock closed"
        )
    if after & ~before & _PLUS:
        _require(before == _MINUS | _PRECHARGE, "plus closes only after precharge")
        unanswered = now.present & ~store.faults.latched  # a latched fault has been answered by the main loop
        _require(now.data > data_quality.STALE and not unanswered, "1: plus closes only inside the limits")
        _require(now.output_mv > now.sum_mv - 1000, "plus closes only onto a charged load")
    if before & (_MINUS | _PLUS) == _MINUS | _PLUS and store.output.on and store.output.in_flight:
        _require(after & (_MINUS | _PLUS) == _MINUS | _PLUS, "3: the contactors stay closed in flight")
    if store.output.on and not store.switch.closing:
        _require(after == _MINUS | _PLUS, "on is reported only with the line closed")
