"""`bms calibrate`: works out the corrections from what a meter reads."""

from micropython import const

from bms.base.errors import Refused
from bms.config.limits import LIVE_MV
from bms.config.parameters import show
from bms.config.settings import lookup, parse
from bms.control import states
from bms.shared import data_quality
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.console.shell import Shell

_OFFSET = "i-batt-offset"
_GAIN = "f-i-batt-gain"
_DIVIDER = "f-v-out-divider-factor"
_SENSOR_ZERO = "current-sensor-zero"
_LEAST_MA = const(1000)  # below this, an error of the offset would pass for one of the gain
_STEADY_MA = const(10)


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    store = shell.store
    if arguments:
        if store.output.in_flight:
            raise Refused("calibrate is refused in flight")
        wishes = _wishes(store, arguments[0].lower(), arguments[1:])
        try:
            shell.commands.set(wishes)
        except Refused as refusal:
            raise Refused(f"that is too far off to calibrate: {refusal}") from None
        yield 'succeeded! calibrated; "bms save" keeps it'
    for name in (_SENSOR_ZERO if store["current-sensor-enable"] else _OFFSET, _GAIN, _DIVIDER):
        yield f"{name} = {show(lookup(name), store[name])}"


def _wishes(store: Store, what: str, readings: "list[str]") -> dict:
    if {"reset": 0, "zero": 0, "current": 1, "v-out": 1}.get(what) != len(readings):
        raise Refused("usage: bms calibrate [zero|current AMPS|v-out VOLTS|reset]")
    if what == "reset":
        return {name: store.ratings.of(lookup(name)).default for name in (_OFFSET, _GAIN, _DIVIDER)}
    if store.machine.state == states.SLEEP or store.data < data_quality.UNGUARDED:
        raise Refused("there is no fresh measurement; wake the board, or try again")
    sample = store.sample
    if what == "v-out":
        if sample.output_mv < LIVE_MV:
            raise Refused("the output is not live")
        true_mv = 1000 * float(parse(lookup("v-out"), readings[0]))
        return {_DIVIDER: round(store[_DIVIDER] * true_mv / sample.output_mv, 3)}
    if not sample.has_current:
        raise Refused("this board has no current sensor")
    ma = sample.mean_ma
    slack = _STEADY_MA + abs(ma) // 100
    # The one-second mean may or may not have had the board's own draw taken off.
    if not ma - slack - (store.limits.system_ma if ma > 0 else 0) <= store.mean.value <= ma + slack:
        raise Refused("the current is not steady; try again in a second")
    if what == "zero" and store["current-sensor-enable"]:
        # This zero moves the peak check too, so a load must not be able to pass for it.
        if ma and (store.output.on or abs(ma) > 20 * store["i-range-max"]):
            raise Refused("the sensor's zero needs the output off, and a reading within 2 % of i-range-max")
        shift_mv = ma / 1000 / store[_GAIN] * store["current-sensor-scale"]
        return {_SENSOR_ZERO: round(store[_SENSOR_ZERO] + shift_mv, 2)}
    if what == "zero":
        return {_OFFSET: store[_OFFSET] + round(ma / store[_GAIN])}
    if abs(ma) < _LEAST_MA:
        raise Refused("the gain needs a current of at least 1 A")
    true_ma = 1000 * float(parse(lookup("i-batt"), readings[0]))
    return {_GAIN: round(store[_GAIN] * abs(true_ma / ma), 3)}
