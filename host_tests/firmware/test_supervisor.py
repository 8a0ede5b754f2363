"""Ways out: Ctrl-C, exceptions that escape the tasks, and a firmware that keeps failing."""

import struct
from types import SimpleNamespace

import pytest

from bms.records.journal import Journal
from boards.sim.board import Board
from boards.sim.clock import CLOCK
from boards.sim.simulation import Simulation
from firmware import app
from firmware.task_restarter import TaskRestarter
from firmware.tasks.main_loop import MainLoop
from rig import Run, job

FLIGHT = {"flight-mode-enable": 1}
TAKE_OFF = (1, "load_a", 20)
ERRORS = pytest.mark.parametrize("error", [ValueError("planted"), MemoryError()])


def journal(run):
    return "\n".join(Journal(run.hardware.disk).entries())


def crash(monkeypatch, at_s, error, times):
    """From then on the event loop itself ends in this error, that many times."""
    left = [0]
    keep_alive, step = TaskRestarter.keep_alive, MainLoop._step

    def unguarded(self, name, vital, task):
        return task() if name == "main_loop" else keep_alive(self, name, vital, task)

    def failing(self, ms):
        if left[0]:
            left[0] -= 1
            raise error
        step(self, ms)

    monkeypatch.setattr(TaskRestarter, "keep_alive", unguarded)
    monkeypatch.setattr(MainLoop, "_step", failing)
    return at_s, "call", lambda _: left.__setitem__(0, times)


def test_ctrl_c_stops_bleeding_and_the_sbc_watchdog():
    run = Run(25, [(1, "button_s", 5.5), (9, "console", "\x03")])
    assert run.at(8.9)["bleeding"] and run.seen("bleeding", 9.3) == {""}
    assert run.seen("state", 9.5) == {"STOPPED"} and len(run.lines("^ubms: maintenance mode")) == 1


def test_ctrl_c_in_flight_is_refused_and_not_remembered():
    run = Run(16, [TAKE_OFF, (3, "console", "\x03"), (4, "load_a", 0)], FLIGHT)
    assert run.lines("^Failed: Ctrl-C is ignored in flight") and run.seen("output", 1) == {1}
    assert run.at(16)["in_flight"] == 0


@pytest.mark.parametrize("way_out", [("reset", "watchdog"), ("keys", "04")])
def test_a_reset_ends_maintenance_with_a_self_test(way_out):
    run = Run(6, [(1, "console", "\x03"), (3, *way_out)])
    assert run.at(6)["output"] == 1 and run.lines("SELF-TESTS PASSED", 3) and not run.lines("watchdog")


def test_a_watchdog_reset_is_journalled_with_the_output_off_too():
    run = Run(5, [(1, "load_a", 250), (2, "reset", "watchdog")])
    assert "restarted by the watchdog" in journal(run)


@ERRORS
def test_a_crash_on_the_ground_latches_a_fault_and_is_journalled_with_its_traceback(monkeypatch, error):
    run = Run(6, [crash(monkeypatch, 2, error, 1), (5, "console", "bms reset")])
    assert run.first(2, output=0) <= 2.11 and run.seen("output", 2.2, 5) == {0}
    assert run.at(4)["faults"] == "firmware" and run.at(6)["output"] == 1
    assert f"firmware: {type(error).__name__}" in journal(run) and "> main_loop.py:" in journal(run)


@ERRORS
def test_a_firmware_that_keeps_crashing_stops_with_the_output_off(monkeypatch, error):
    run = Run(20, [crash(monkeypatch, 2, error, 1000)])
    assert run.seen("output", 2.2) == {0} and run.seen("state", 3) == {"STOPPED"}
    assert journal(run).count("firmware: ") == 2 and "keeps failing" in journal(run)


def test_a_firmware_that_cannot_even_start_stops(monkeypatch):
    monkeypatch.setattr(app, "Estimates", None)
    rows = []
    simulation = Simulation(job(12), rows.append)
    simulation.run()
    assert {row[1][1] for row in rows if row[0] == "row"} == {0}
    assert "TypeError" in "".join(Journal(simulation.hardware.disk).entries())


@pytest.mark.parametrize("times", [1, 1000])
def test_a_crash_in_flight_keeps_the_output_and_the_flash_until_the_landing(monkeypatch, times):
    writes = []
    count = [(at_s, "call", lambda sim: writes.append(sim.hardware.disk.writes)) for at_s in (3, 17)]
    run = Run(
        21, [TAKE_OFF, crash(monkeypatch, 3, ValueError("planted"), times), (8, "load_a", 0), *count], FLIGHT
    )
    assert run.seen("output", 1, 17.9) == {1} and run.at(21)["output"] == 0
    assert writes[0] == writes[1] and "ValueError: planted" in journal(run)


@pytest.mark.parametrize(("event", "within_s"), [(("load_a", 250), 0.01), (("emergency", True), 0.1)])
def test_the_last_resort_still_cuts_what_must_be_cut(monkeypatch, event, within_s):
    settings = FLIGHT | {"emergency-button-enable": 1}
    run = Run(7, [TAKE_OFF, crash(monkeypatch, 3, ValueError(), 1000), (6, *event)], settings)
    assert 6 <= run.first(1, output=0) <= 6 + within_s


def test_the_last_resort_finds_a_chip_that_was_reset(monkeypatch):
    events = [TAKE_OFF, crash(monkeypatch, 3, ValueError(), 1000), (4, "fail", "front-end-reset")]
    assert 6 <= Run(7, [*events, (6, "load_a", 250)], FLIGHT).first(1, output=0) <= 6.01


def hang_at_every_start(monkeypatch, at_s):
    return at_s, "call", lambda _: monkeypatch.setattr("firmware.power.Power.feed", _spin)


def _spin(self):
    while True:
        CLOCK.sleep_us(100_000)


def test_a_firmware_that_keeps_hanging_ends_off_and_stopped(monkeypatch):
    run = Run(80, [hang_at_every_start(monkeypatch, 3)])
    off_s = run.first(3, output=0)
    assert off_s and run.seen("output", off_s) == {0} and run.seen("state", 70) == {"STOPPED"}
    assert "hung 6 times in a row" in journal(run)


def test_watchdog_resets_with_healthy_runs_between_them_do_not_add_up():
    run = Run(22, [(3 * count, "reset", "watchdog") for count in range(1, 8)])
    assert run.seen("output", 1) == {1} and run.seen("faults") == {""}


@pytest.mark.parametrize("rig", ["bms772", "contactors"])
@pytest.mark.parametrize("place", ["firmware.tasks.meas.Meas._count", "bms.control.states.Machine.advance"])
def test_a_vital_task_that_keeps_raising_neither_cuts_a_flight_nor_misses_the_landing(
    monkeypatch, place, rig
):
    planted = (6, "call", lambda _: monkeypatch.setattr(place, None))
    run = Run(24, [TAKE_OFF, planted, (12, "load_a", 0)], FLIGHT, rig=rig)
    assert run.seen("output", 3, 21.9) == {1} and run.at(23)["output"] == 0 and "TypeError" in journal(run)


def test_a_landing_is_seen_with_a_broken_ring():
    events = [(3, "load_a", 20), (6, "fail", "chain-broken"), (10, "load_a", 0)]
    run = Run(23, events, FLIGHT | {"t-ftti": 1000}, rig="cell-chain")
    assert run.seen("output", 4, 20) == {1} and run.at(23)["output"] == 0


@pytest.mark.parametrize("fault", [[], [(3, "force_cell", [1, 2.9])]])
def test_an_autopilot_never_sees_an_empty_pack_after_a_watchdog_reset(fault):
    records, settings = [], FLIGHT | {"uavcan-node-static-id": 42, "can-mode": "cyphal"}
    Simulation(job(8, [TAKE_OFF, *fault, (5, "reset", "watchdog")], settings), records.append).run()
    # The energy source, on subject 4096: a 7-byte timestamp, then amps, volts, joules and full joules.
    frames = [
        bytes.fromhex(record[2][9:]) for record in records if record[0] == "can" and "70002A#" in record[2]
    ]
    payload = b"".join(frame[:-1] for frame in frames)
    reports = [struct.unpack_from("<4f", payload, at + 7) for at in range(0, len(payload) - 24, 25)]
    assert len(reports) >= 6 and all(volts > 13 and joules > full / 2 for _, volts, joules, full in reports)


def test_a_board_needs_only_the_essential_parts():
    essential = "front_end switch button emergency led display console disk backup watchdog reset deep_sleep"

    class Plain(Simulation):
        def boot(self):
            board = Board(self.hardware)
            self.started(
                app.App(SimpleNamespace(**{name: getattr(board, name) for name in essential.split()}))
            )
            self.app.run()

    simulation = Plain(job(2), lambda record: None)
    simulation.run()
    assert simulation.hardware.circuit.on and not simulation.app.store.faults.latched
