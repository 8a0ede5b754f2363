"""An exception, a MemoryError and two kinds of hang in each task, judged from the circuit."""

import random
from functools import cache
from itertools import product
from types import coroutine

import pytest

from bms.records.journal import Journal
from boards.sim.clock import CLOCK
from firmware.task_restarter import TaskRestarter
from rig import Run

RIGS = ("bms772", "contactors", "cell-chain")
VITAL = ("meas", "main_loop", "ring")
FAILURES = [how + often for how in ("raises", "no memory", "waits", "spins") for often in ("", " always")]
HAZARDS = {
    "nothing": ("temp_c", 25),
    "heat": ("temp_c", 60),
    "peak": ("load_a", 250),
    "emergency": ("emergency", True),
}
SETTINGS = {"sensor-enable": 1, "emergency-button-enable": 1, "smbus-enable": 1, "t-ftti": 1000}
OPENING_S = 0.03  # a contactor's own time
WATCHDOG_S = 2.5
RESTART_S = WATCHDOG_S + 0.6  # and the start of the firmware
HANGS_TO_GIVE_UP = 6
HOPELESS_S = 1.2  # of exceptions in flight, before the last resort takes over


class Saboteur:
    """Stands between the scheduler and one task, which fails at its first wake-up from at_s on."""

    def __init__(self, patch, name="", failure="", at_s=0):
        self.names, self.failed_s, self.ran_s = [], None, 0
        self._failure, self._at_s = failure, at_s
        keep_alive = TaskRestarter.keep_alive

        def watched(keeper, each, vital, task):
            self.names.append(each)
            chosen = (lambda: self._drive(task())) if each == name else task
            return keep_alive(keeper, each, vital, chosen)

        patch.setattr(TaskRestarter, "keep_alive", watched)

    @coroutine
    def _drive(self, task):
        failure = self._failure
        try:
            while True:
                now_s = CLOCK.us / 1e6
                if now_s >= self._at_s and (self.failed_s is None or failure.endswith("always")):
                    self.failed_s = self.failed_s or now_s
                    while "spins" in failure:
                        CLOCK.sleep_us(1000)
                    while "waits" in failure:  # the guard's cut ends one sleep of the meas task early
                        yield 10**8
                    wait = task.throw(MemoryError() if "memory" in failure else ValueError("planted"))
                else:
                    self.ran_s = now_s
                    wait = task.send(None)
                yield wait
        except StopIteration as end:
            return end.value
        finally:
            task.close()


@cache
def survey(rig):
    """Its tasks, and a time by which its output is on."""
    with pytest.MonkeyPatch.context() as patch:
        saboteur = Saboteur(patch)
        run = Run(8, [], SETTINGS, rig=rig)
    return saboteur.names, run.first(output=1) + 0.2


def judge(rig, task, failure, flying, hazard):
    """Returns how long the hazard was left connected, if it had to be cut."""
    print(rig, task, failure, flying, hazard)  # shown if it fails
    on_s = survey(rig)[1]
    at_s = on_s + 2
    settings = (
        SETTINGS | {"flight-mode-enable": int(flying)} | ({} if hazard == "peak" else {"t-current": 20})
    )
    hazard_s, written_s = at_s + 0.3, []
    watcher = "main_loop" if hazard == "emergency" else "meas"
    spins, waits, always, vital = "spins" in failure, "waits" in failure, "always" in failure, task in VITAL
    hangs = spins or waits
    stops = spins or (task in ("meas", "main_loop") and (waits or (always and not flying)))
    restarts = HANGS_TO_GIVE_UP if stops and always and hangs else 1

    def watch(simulation):
        simulation.hardware.disk.on_change = lambda name: written_s.append(CLOCK.us / 1e6)

    events = [(on_s, "load_a", 20), (at_s, "call", watch), (hazard_s, *HAZARDS[hazard])]
    with pytest.MonkeyPatch.context() as patch:
        saboteur = Saboteur(patch, task, failure, at_s)
        run = Run(at_s + 3 + restarts * RESTART_S, events, settings, rig=rig)
    failed_s, off_s = saboteur.failed_s, run.first(at_s, output=0)
    assert run.at(at_s - 0.01)["output"] == 1 and run.at(at_s - 0.01)["in_flight"] == flying
    reset_s = run.first(at_s, state="STOPPED")
    slack_s = 0.001 + OPENING_S * (rig != "bms772")

    # Rules 5 and 6: the watchdog comes when protection has stopped, and never for a mere accessory.
    gives_up = flying and vital and always and off_s and reset_s and reset_s >= off_s - slack_s
    assert (reset_s is not None) == stops or gives_up
    assert not stops or reset_s <= failed_s + WATCHDOG_S + 0.1
    if not hangs:
        told = [*run.lines("", at_s), *Journal(run.hardware.disk).entries(), *run.store.unsaved_entries]
        assert (f"firmware: {task} raised" if vital else "will try again") in "\n".join(told)
    if not (always or (waits and not stops)):
        assert saboteur.ran_s > failed_s, "it was not started again"

    # Rules 3 and 8. Contactors drop out when the MCU resets, whatever the firmware wants.
    must_cut = hazard in ("peak", "emergency") or (hazard == "heat" and not flying)
    if restarts > 1 and not flying:
        assert run.rows[-1]["output"] == 0, "a firmware that keeps hanging must give up"
    elif not must_cut and (flying or not vital) and (rig == "bms772" or not stops):
        assert off_s is None
    elif flying and not must_cut:
        assert off_s >= reset_s
    assert not flying or all(when_s >= (off_s or 1e9) - slack_s for when_s in written_s)

    # Rules 2 and 4: on the ground, a vital task that fails is a fault, and stays one.
    if vital and not flying and (not hangs or (waits and task != "main_loop")):
        assert off_s <= failed_s + (1 if hangs else 0) + slack_s and run.seen("output", off_s) == {0}
    if not must_cut:
        return None
    limit_s = {"heat": 1, "peak": 0.002, "emergency": 0.1}[hazard] + slack_s
    if hazard == "peak":
        pass  # the guard needs no task
    elif spins or (stops and task == watcher):
        limit_s += max(failed_s - hazard_s, 0) + restarts * RESTART_S
    elif always and task == watcher:
        limit_s += HOPELESS_S
    assert off_s is not None and off_s - hazard_s <= limit_s and run.rows[-1]["output"] == 0
    return off_s - hazard_s


def test_a_failure_of_each_task_keeps_the_rules():
    rig = RIGS[0]
    dice = random.Random(rig)
    for task in survey(rig)[0]:
        for failure in dice.sample(FAILURES, 3 if task in VITAL else 1):
            judge(rig, task, failure, dice.random() < 0.5, dice.choice(list(HAZARDS)))


def test_a_flight_outlasts_a_meas_task_that_hangs_from_every_start():
    """The watchdog is never fed then, and must still come before the SBC's, which forgets the flight."""
    judge("bms772", "meas", "waits always", True, "nothing")


def test_an_accessory_starts_again_even_if_there_is_no_memory_to_tell_of_its_failure(monkeypatch):
    def no_memory(error):
        raise MemoryError

    monkeypatch.setattr("firmware.task_restarter.describe", no_memory)
    Saboteur(monkeypatch, "console", "no memory", 1)
    run = Run(3, [(2.5, "console", "bms get n-cells")])
    assert run.lines("^n-cells = 4") and run.seen("output", 1) == {1} and run.seen("faults") == {""}


@pytest.mark.soak
@pytest.mark.parametrize("rig", RIGS)
def test_every_failure_of_every_task_keeps_the_rules(rig, capsys):
    cases, worst = list(product(survey(rig)[0], FAILURES, (False, True), HAZARDS)), {}
    for task, failure, flying, hazard in cases:
        key = hazard, "any task" if "spins" in failure else task if task in VITAL else "accessory", failure
        worst[key] = max(worst.get(key, 0), judge(rig, task, failure, flying, hazard) or 0)
    with capsys.disabled():
        print(f"\n{rig}: {len(cases)} runs; the slowest trips, in seconds:")
        print(*(f"  {', '.join(key)}: {s:.3f}" for key, s in sorted(worst.items()) if s), sep="\n")
