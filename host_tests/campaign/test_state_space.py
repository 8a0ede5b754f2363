"""Every reachable state of the state machines, under every input: see state_world.py for the abstraction.

All five machines under all inputs at once would take days. So each part is explored under the inputs that
concern it, and then they are explored together under those through which they affect each other.
"""

import pytest

from bms.base import faults
from bms.control import charging, contactor_sequence, fault_recovery, foxbms_requests, states
from bms.safety import conditions, flight
from bms.shared import data_quality
from campaign import state_world
from campaign.state_rules import Broken, conducts
from campaign.state_search import explore
from campaign.state_world import CHARGER_MV, INPUTS, PACK_MV
from campaign.unknown import Paths, Unknown

MACHINE, SEQUENCER, BOTH = ("machine",), ("sequencer",), ("machine", "sequencer")
UNDERVOLTAGE, OVERVOLTAGE, PEAK = faults.CELL_UNDERVOLTAGE, faults.CELL_OVERVOLTAGE, faults.PEAK_OVERCURRENT


def healthy(*free, **given):
    """A healthy pack at rest, but for the inputs that are free to take all their values, and those given."""
    inputs = {name: values if name in free else values[:1] for name, values in INPUTS.items()}
    for name, values in given.items():
        inputs[name if name in INPUTS else name.replace("_", "-")] = values
    assert inputs.keys() == INPUTS.keys()
    return inputs


def closed(view):
    return view.coils in (None, 0b101, 0b101_000)


def machine_exits(can_mode, directional=False):
    calm = {
        "can_mode": (can_mode,),
        "directional": (directional,),
        "flight_mode_enable": (1,),
        "output_mv": (0, PACK_MV),
    }
    charger = {"output_mv": (CHARGER_MV,), "mean_ma": (2000,), "current_ma": (2000,), "highest_mv": (4210,)}
    at_rest = ("NORMAL", "SLEEP", "FAULT", "DEEP_SLEEP")
    return [
        (
            "the user can bring a healthy pack back into service",
            healthy("event", "line_request", **calm),
            lambda view: view.state == "NORMAL" and view.output_on and not view.latched and closed(view),
        ),
        (
            "a pack that is left alone lands and comes to rest",
            healthy(**calm),
            lambda view: (view.state in at_rest or view.output_live_at_start) and not view.in_flight,
        ),
        (
            "a charge ends with the charger attached",
            healthy(**calm | charger),
            lambda view: view.charge in ("", "CHARGE_COMPLETE"),
        ),
        (
            "an empty pack shuts down",
            healthy(**calm, present=(UNDERVOLTAGE,), lowest_mv=(2900,)),
            lambda view: view.state == "DEEP_SLEEP" or not view.latched & UNDERVOLTAGE,
        ),
    ]


SEQUENCER_EXITS = [
    ("the main line can be closed", healthy(ms=(500,)), lambda view: view.coils == 0b101),
    (
        "the charge line can be closed",
        healthy(ms=(500,), line=("charge",)),
        lambda view: view.coils == 0b101_000,
    ),
    ("all contactors open", healthy(ms=(500,), output_on=(False,)), lambda view: not view.coils),
]


def currents(*values):
    return {"current_ma": values, "mean_ma": values, "second_ma": values}


SHORT = {
    "main, charge and flight": (
        MACHINE,
        healthy(
            "event",
            "restart",
            **currents(0, 2000, -20_000),
            data=(data_quality.FRESH, data_quality.NONE),
            flight_mode_enable=(1,),
            highest_mv=(3900, 4210),
            output_mv=(0, CHARGER_MV),
            present=(0, UNDERVOLTAGE),
            trip=(UNDERVOLTAGE, PEAK),
        ),
        machine_exits("cyphal"),
    ),
    "vehicles": (
        MACHINE,
        healthy(
            "vehicle",
            "armed",
            **currents(40, -20_000),
            flight_mode_enable=(1,),
            highest_mv=(4195,),
            output_mv=(CHARGER_MV,),
            trip=(faults.SENSOR,),
        ),
        (),
    ),
    "two directions": (
        MACHINE,
        healthy(
            event=("", "press"),
            directional=(True,),
            output_mv=(0, CHARGER_MV),
            pack_dc=(250, 500),
            present=(0, OVERVOLTAGE),
            trip=(UNDERVOLTAGE, OVERVOLTAGE, faults.CELL_OVERTEMPERATURE),
        ),
        machine_exits("cyphal", directional=True),
    ),
    "requests": (
        MACHINE,
        healthy("line_request", can_mode=("foxbms",), output_mv=(0,), trip=(faults.SENSOR,)),
        machine_exits("foxbms"),
    ),
    "sequencer": (
        SEQUENCER,
        healthy(
            "output_on",
            "in_flight",
            "line",
            "was_discharging",
            ms=(1000,),
            output_mv=(0, PACK_MV),
            wrong_contacts=(0, 1),
        ),
        SEQUENCER_EXITS,
    ),
}
WHOLE = {
    "on the ground": (
        MACHINE,
        healthy(
            *("event", "trip", "restart", "auto-recover", "balance-at-rest", "self-discharge-enable"),
            *("highest_mv", "second_ma", "present"),
            data=(data_quality.FRESH, data_quality.STALE),
            current_ma=(0, 2000, -20_000),
            mean_ma=(0, 2000),
            lowest_mv=(3900, 2400, 2900, 4100),
            output_mv=(0, CHARGER_MV),
            pack_dc=(250, -50, 500),
        ),
        machine_exits("cyphal"),
    ),
    "main, charge and flight": (
        MACHINE,
        healthy(
            *("event", "data", "trip", "restart", "flight-mode-enable", "emergency"),
            **currents(0, 2000, -20_000),
            highest_mv=(3900, 4300),
            output_mv=(0, CHARGER_MV),
            present=(0, UNDERVOLTAGE),
        ),
        machine_exits("cyphal"),
    ),
    "every vehicle": (
        MACHINE,
        healthy(
            *("vehicle", "armed", "braking", "restart"),
            **currents(40, 2000, -1000, -100_000),
            event=("", "press", "hold"),
            data=(data_quality.FRESH, data_quality.NONE),
            flight_mode_enable=(1,),
            highest_mv=(4195, 4300),
            output_mv=(0, CHARGER_MV),
            trip=(UNDERVOLTAGE, PEAK),
        ),
        machine_exits("cyphal"),
    ),
    "both directions": (
        MACHINE,
        healthy(
            **currents(2000, -20_000),
            present=(0, UNDERVOLTAGE, OVERVOLTAGE),
            trip=(UNDERVOLTAGE, OVERVOLTAGE, faults.CELL_OVERTEMPERATURE, PEAK),
            directional=(True,),
            event=("", "press"),
            data=(data_quality.FRESH, data_quality.NONE),
            flight_mode_enable=(1,),
            output_mv=(0, CHARGER_MV),
            pack_dc=(250, -50, 500),
        ),
        machine_exits("cyphal", directional=True),
    ),
    "sequencer": (SEQUENCER, {"ms": (500, 0)}, SEQUENCER_EXITS),
    "requests, with main and flight": (
        MACHINE,
        healthy(
            *("can-mode", "line_request", "request_watched", "request_timeout", "foxbms-charge-line"),
            *("foxbms-sof-check", "switch_causes", "ms", "restart"),
            event=("", "press", "hold", "sleep"),
            current_ma=(-20_000, 10),
            mean_ma=(2000, -100_000),
            second_ma=(0, -20_000),
            flight_mode_enable=(1,),
            output_mv=(0, CHARGER_MV),
            pack_dc=(250, -50),
            trip=(UNDERVOLTAGE, PEAK),
        ),
        machine_exits("foxbms"),
    ),
    "all five together": (
        BOTH,
        healthy(
            *("line_request", "wrong_interlock", "was_discharging", "restart"),
            can_mode=("foxbms",),
            event=("", "press"),
            current_ma=(-20_000, 10),
            mean_ma=(2000,),
            second_ma=(0, -20_000),
            flight_mode_enable=(1,),
            gate_check_enable=(0,),
            output_mv=(0, CHARGER_MV),
            trip=(PEAK,),
        ),
        machine_exits("foxbms"),
    ),
}


def _check_reach(name, found):
    """An abstraction that reached little would pass for nothing."""
    if "charge" in name:
        assert {view.state for view in found.states} == set(states.STATES)
        assert {view.charge for view in found.states} == {"", *states.CHARGE_STATES}
        # A sag at take-off begins a flight in any state, and the next step then enters FAULT.
        assert {view.state for view in found.states if view.in_flight} >= {"NORMAL", "FAULT", "INIT"}
        assert {view.state for view in found.states if view.in_flight and not view.latched} == {
            "NORMAL",
            "INIT",
        }
    if "requests" in name or "five" in name:
        assert {view.request_state for view in found.states} >= {
            "idle",
            "standby",
            "normal",
            "charge",
            "error",
        }
    if "sequencer" in name or "five" in name:
        assert {view.coils for view in found.states if conducts(view.coils)} == {5, 6, 7, 40, 48, 56}


@pytest.mark.parametrize("name", SHORT)
def test_no_rule_is_broken_and_no_state_is_a_trap_under_the_main_inputs(name):
    _check_reach(name, explore(*SHORT[name]))


@pytest.mark.soak
@pytest.mark.parametrize("name", WHOLE)
def test_no_rule_is_broken_and_no_state_is_a_trap_under_any_input(name):
    found = explore(*WHOLE[name])
    print(f"{name}: {len(found.states)} states, {found.edges} transitions, {found.paths} paths")
    _check_reach(name, found)


def _plain(found):
    return {tuple(vars(view).items()) for view in found.states}


def test_forgetting_the_sequencers_leftovers_loses_no_state(monkeypatch):
    parts, inputs, _ = SHORT["sequencer"]
    forget, moves = state_world.forget_leftovers, []
    for forgetting in (forget, _always(None)):
        monkeypatch.setattr(state_world, "forget_leftovers", forgetting)
        moves.append(_moves(state_world.World(parts, inputs), forget))
    assert moves[0] == moves[1] and len(moves[0]) > 100


def _moves(world, forget):
    """Every transition, with the leftovers taken out of the states at both ends."""

    def tidied(state):
        world.load(state)
        forget(world.sequencer)
        return world.save()

    moves, seen, work = set(), {world.start}, [world.start]
    while work:
        old = work.pop()
        after = set(world.outcomes(old, world.step))
        moves |= {(tidied(old), tidied(new)) for new in after}
        work += after - seen
        seen |= after
    return moves


@pytest.mark.soak
def test_merging_the_paths_of_the_request_watch_loses_no_transition(monkeypatch):
    inputs = healthy(
        *("request_watched", "request_timeout", "foxbms-sof-check", "line_request"),
        can_mode=("foxbms",),
        mean_ma=(2000, -100_000),
        output_mv=(0,),
        trip=(faults.SENSOR,),
    )
    merged = explore(MACHINE, inputs)
    monkeypatch.setattr(Paths, "merging", lambda paths, function, *_: function)
    whole = explore(MACHINE, inputs)
    assert (_plain(merged), merged.edges) == (_plain(whole), whole.edges) and 2 * merged.paths < whole.paths


def _always(answer):
    return lambda *_: answer


MAIN = SHORT["main, charge and flight"]
PLANTED = [
    (MAIN, conditions, "is_safe", _always(True), "1: on only"),
    (MAIN, fault_recovery.Recovery, "_may_recharge", _always(True), "1: recovery needs"),
    (MAIN, conditions, "causes_remaining", _always(0), "2: a reset is refused|1: on only|4: no reset"),
    (MAIN, fault_recovery.Recovery, "_may_auto_recover", _always(True), "2: a fault stays latched"),
    (MAIN, faults, "CUTS_IN_FLIGHT", 0, "3: a peak"),
    (MAIN, faults, "CUTS_IN_FLIGHT", PEAK | UNDERVOLTAGE, "3: only a landing"),
    (MAIN, flight, "LANDING_MS", 0, "3: only a landing"),
    (MAIN, charging.Charging, "conducts", _always(True), "7: off in the states"),
    (MAIN, states.Machine, "_fault", _always("FAULT"), "cannot be left: the user can"),
    (MAIN, states.Machine, "_self_discharge", _always("SELF_DISCHARGE"), "cannot be left: the user can"),
    (MAIN, charging.Charging, "_round", _always(None), "cannot be left: a charge ends"),
    (SHORT["requests"], foxbms_requests.Requests, "step", _always(True), "on only while it is requested"),
    (SHORT["sequencer"], contactor_sequence, "_precharged", _always(True), "only onto a charged load"),
    (SHORT["sequencer"], contactor_sequence.Sequencer, "open", _always(None), "2: off opens the circuit"),
    (SHORT["sequencer"], contactor_sequence, "_SECOND_OPENS_MS", 6000, "cannot be left: the main line"),
]


@pytest.mark.parametrize(
    "world, owner, name, defect, rule", PLANTED, ids=[f"{row[2]}: {row[4]}" for row in PLANTED]
)
def test_a_planted_defect_is_found(monkeypatch, world, owner, name, defect, rule):
    monkeypatch.setattr(owner, name, defect)
    with pytest.raises(Broken, match=rule):
        explore(*world)


def test_the_paths_of_a_function_cover_each_combination_of_its_inputs_exactly_once():
    def judge(a, b):
        return "low" if abs(a) < 2 and not b & 1 else "over" if -a + 1 > b else a == 3

    paths, covered = Paths(), []
    a, b = Unknown(paths, "a", range(-4, 5)), Unknown(paths, "b", range(4))
    for _ in paths.each():
        answer = judge(a, b)
        left = {"a": a.values, "b": b.values} | paths.describe()
        covered += [(x, y, answer) for x in left["a"] for y in left["b"]]
    assert sorted(covered) == [(x, y, judge(x, y)) for x in a.values for y in b.values]
