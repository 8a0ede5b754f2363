"""The guard, judged from the circuit: a peak is cut within 3 ms, whatever the tasks do."""

import sys
from itertools import count, takewhile
from types import SimpleNamespace

import pytest

from bms.base import faults
from bms.drivers.gate import Gate
from bms.safety import backup_words
from bms.safety import guard as guards
from bms.safety.guard import Guard
from boards.sim.board import Board
from boards.sim.chips import mc33772_map as reg
from boards.sim.clock import CLOCK
from boards.sim.peripherals import Pin, Timer
from boards.sim.simulation import Simulation
from firmware import supervisor
from firmware.tasks.main_loop import MainLoop
from mc33772_bench import Bench, run
from rig import Run, job
from ubms.sim import simulate

FLIGHT = {"flight-mode-enable": 1}
PEAK_A = 250


class Guarded(Bench):
    """The driver and the guard on one chip, at 20 A. `after_frame(n)` runs after a task's frame n."""

    def __init__(self, quirks=(), period_ms=1):
        self.after_frame, self.frames, self.in_tick = None, 0, False
        super().__init__(quirks=quirks)
        self.off_us, self.backup = None, [0] * 4
        self.set(on=True, load_a=20)
        self.guard = Guard(self.driver.sensor, self, self.backup, Timer())
        self.guard.arm(200_000, period_ms)
        tick, bus = CLOCK.on_timer, self.driver.sensor
        select = bus.select

        def marked(timed):
            self.in_tick = True
            try:
                return tick(timed)
            finally:
                self.in_tick = False

        def selected(level):
            select(level)
            if level and self.after_frame and not self.in_tick:
                self.frames += 1
                self.after_frame(self.frames)

        CLOCK.on_timer, bus.select = marked, selected
        self.wait(0.01)
        self.scan()
        self.wait(0.01)

    def set(self, on=None, **values):
        if on is False:  # as the guard's switch
            self.off_us = self.off_us or CLOCK.us
        super().set(**values, **({} if on is None else {"on": on}))

    def until_the_next_tick(self, extra_us=1):
        CLOCK.sleep_us(max(CLOCK.timer_us - CLOCK.us, 0) + extra_us)

    def conversions(self):
        return sum(tx[2] == reg.ADC_CFG and bool(tx[0] & 8) for tx in self.sent)


def work(bench):
    """Every kind of transaction. Gives what it has read."""
    sample = bench.scan()
    bench.driver.bleed(0b0101)
    bleeding = bench.chip.conducting
    bench.driver.bleed(0)
    return sample.cells_mv, sample.current_ma, sample.board_dc, bleeding, bench.driver.serial_number()


def frames_of_work(quirks=()):
    bench = Guarded(quirks)
    bench.after_frame = lambda frame: None
    return work(bench), bench.frames


@pytest.mark.parametrize("quirks", [(), ("stale_answer", "tag_without_soc", "slow_conversion")])
def test_a_tick_between_any_two_frames_spoils_neither_the_task_nor_the_guard(quirks):
    clean, frames = frames_of_work(quirks)
    for at in range(1, frames + 1):
        bench = Guarded(quirks)
        bench.after_frame = lambda frame, b=bench, at=at: frame == at and b.until_the_next_tick()
        assert work(bench) == clean
        assert bench.driver.link.retries == 0 and bench.off_us is None


def test_a_peak_that_begins_at_any_frame_of_a_task_is_cut_within_3_ms():
    for at in range(1, frames_of_work()[1] + 1):
        for phase_us in (0, 330, 560, 800):
            bench, onset_us = Guarded(), []

            def peak(frame, b=bench, at=at, onset_us=onset_us):
                if frame == at:
                    b.set(load_a=PEAK_A)
                    onset_us.append(CLOCK.us)

            bench.until_the_next_tick(phase_us)
            bench.after_frame = peak
            work(bench)
            bench.wait(0.01)
            assert not onset_us or bench.off_us - onset_us[0] <= 3000


def test_a_task_that_hangs_with_the_bus_loses_it_and_repeats_its_transaction():
    clean, frames = frames_of_work()
    for at in range(1, frames + 1):
        bench = Guarded()

        def hang(frame, b=bench, at=at):
            if frame == at:
                b.sent.clear()
                CLOCK.sleep_us(30_000)
                assert b.conversions() >= 27

        bench.after_frame = hang
        assert work(bench) == clean


def test_one_wild_sample_does_not_cut_even_in_the_burst_after_a_flash_write():
    for stall_us in (0, 1500, 46_000, 400_000):
        for phase_us in range(0, 1000, 130):
            bench = Guarded()
            bench.until_the_next_tick(phase_us)
            bench.chip.wild_current(-250_000)
            CLOCK.stall(stall_us)
            bench.wait(0.01)
            assert bench.off_us is None and bench.scan().current_ma == pytest.approx(-20_000, abs=2)


def test_the_burst_starts_no_conversion_before_the_last_has_ended_and_cuts_a_peak_that_waited():
    bench = Guarded()
    bench.sent.clear()
    CLOCK.stall(46_000)
    assert bench.conversions() == 1
    bench.set(load_a=PEAK_A)
    CLOCK.stall(46_000)
    resumed_us = CLOCK.us
    bench.wait(0.01)
    assert bench.off_us - resumed_us <= 2000


@pytest.mark.parametrize("period_ms", [1, 2, 5, 50])
def test_a_peak_is_cut_within_t_current_and_2_ms(period_ms):
    for step in range(23):
        bench = Guarded(period_ms=period_ms)
        CLOCK.sleep_us(1000 * period_ms * step // 23)
        bench.set(load_a=-PEAK_A if step % 2 else PEAK_A)
        onset_us = CLOCK.us
        bench.wait(0.06)
        assert bench.off_us - onset_us <= 1000 * period_ms + 2000


def test_a_start_adopts_a_chip_that_the_guard_is_reading():
    bench = Guarded()
    bench.driver.bleed(1)
    bench.sent.clear()
    began_us = CLOCK.us
    run(bench.driver.start())
    assert bench.conversions() >= (CLOCK.us - began_us) // 1000 and not bench.chip.conducting
    assert not [tx for tx in bench.sent if tx[2] == reg.SYS_CFG1 and tx[1] & reg.SOFT_RST]


def test_the_cut_wins_over_a_task_that_it_interrupts_while_switching_on():
    for at in range(5):
        bench, stored, calls = Guarded(), [], []
        data = Pin(1)
        clock = Pin(0, lambda level, data=data, stored=stored: level and stored.append(not data.level))
        gate = Gate(data, clock, Pin(0))
        bench.guard._switch = gate
        bench.set(load_a=PEAK_A)
        for pin in (data, clock):

            def interrupted(level, value=pin.value, b=bench, calls=calls, at=at):
                value(level)
                if not b.in_tick:
                    calls.append(level)
                    CLOCK.sleep_us(3000 * (len(calls) == at + 1))

            pin.value = interrupted
        gate.set(True)
        bench.wait(0.001)
        assert stored[-1] is False and bench.backup[1] >> 8 == faults.PEAK_OVERCURRENT


def spin(loop, ms):
    while True:
        CLOCK.sleep_us(100_000)


@pytest.mark.parametrize(("rig", "opening_s"), [("bms772", 0), ("contactors", 0.03), ("cell-chain", 0.03)])
def test_a_peak_is_cut_while_a_task_spins_and_is_still_latched_after_the_watchdog(
    monkeypatch, rig, opening_s
):
    step = MainLoop._step
    hang = (6, "call", lambda _: monkeypatch.setattr(MainLoop, "_step", spin))
    heal = (7, "call", lambda _: monkeypatch.setattr(MainLoop, "_step", step))
    life = Run(
        12, [(3.5, "load_a", 20), hang, heal, (7, "load_a", PEAK_A)], FLIGHT | {"t-ftti": 1000}, rig=rig
    )
    assert 7 <= life.first(6, output=0) <= 7.003 + opening_s
    assert life.seen("output", 7.1) == {0} and life.at(12)["faults"] == "peak-overcurrent"


@pytest.mark.parametrize("at_s", [2.0, 2.0131, 2.0457])
def test_the_fault_is_latched_within_5_ms_of_the_cut(at_s):
    life = Run(2.2, [(1, "load_a", 20), (at_s, "load_a", PEAK_A)], FLIGHT)
    assert life.first(1, faults="peak-overcurrent") - life.first(1, output=0) <= 0.005


def test_after_a_reset_the_guard_cuts_before_the_application_has_loaded():
    life = Run(5, [(1, "load_a", 20), (3, "reset", "watchdog"), (3.1, "load_a", PEAK_A)], FLIGHT)
    assert life.first(3, output=0) <= 3.25 and life.at(life.first(3, output=0))["state"] == "STOPPED"
    assert life.lines("^peak-overcurrent: current at 2") and life.seen("output", 3.25) == {0}


def test_a_reset_with_the_output_off_arms_nothing():
    bench = Guarded()
    bench.guard.rest()
    backup_words.keep_ending(bench.backup, backup_words.REBOOT)
    bench.guard.resume()
    assert not bench.guard.armed


def test_a_timer_that_has_stopped_is_a_fault_and_is_started_again():
    stop = (3, "call", lambda _: Timer().stop())
    life = Run(6, [(1, "load_a", 20), stop, (5, "load_a", PEAK_A)], FLIGHT)
    assert life.at(4.9)["faults"] == "firmware" and 5 <= life.first(1, output=0) <= 5.003


def test_a_board_without_a_timer_is_guarded_by_a_task():
    class Untimed(Simulation):
        def boot(self):
            board = Board(self.hardware)
            board.timer = None
            del board.guard
            supervisor.run(board, self.started)

    rows = []
    Untimed(job(3, [(1, "load_a", 20), (2, "load_a", PEAK_A)]), rows.append).run()
    assert 2 <= next(row[0] for kind, row, *_ in rows if kind == "row" and row[0] > 1 and not row[1]) <= 2.01


def test_the_guard_also_runs_on_a_micropython_without_machine_code(monkeypatch, micropython):
    monkeypatch.setattr("platform.machine", lambda: "arm64")
    expect = [{"from_s": 0.9, "to_s": 1, "output": 1}, {"from_s": 1.003, "to_s": 1.1, "output": 0}]
    scenario = {"duration_s": 1.1, "event": [{"at_s": 1, "load_a": PEAK_A}], "expect": expect}
    assert not simulate(scenario, "micropython").failures


def test_a_last_sample_of_the_peak_at_any_moment_of_the_acknowledgement_leaves_no_endless_cut():
    """Contactors take milliseconds to open, so samples beyond the limit go on coming after the cut."""

    def ends_cut(after_instructions):
        cuts, sensor, steps = [], SimpleNamespace(read_ma=lambda: sensor.ma, ma=-250_000), count()
        guard = Guard(sensor, SimpleNamespace(set=cuts.append), [0] * 4, guards.Timer())
        guard.arm(200_000, 1)
        guard.tick(True)
        guard.tick(True)

        def trace(frame, event, _):
            frame.f_trace_opcodes = True
            if event == "opcode" and next(steps) == after_instructions:
                guard.tick(True)
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        guard.acknowledge()
        sys.settrace(before)
        if next(steps) <= after_instructions:
            return None  # it was over before that
        sensor.ma = 0
        if guard.cut_ma:  # as Output.take_cut does at the next step
            guard.acknowledge()
        cuts.clear()
        guard.tick(True)
        return not cuts

    outcomes = list(takewhile(lambda outcome: outcome is not None, map(ends_cut, count())))
    assert len(outcomes) > 5 and all(outcomes)
