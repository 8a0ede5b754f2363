"""Each thing in the store has one writer, and the release's flat names still work."""

import pytest

import callers
import ownership
from bms.config.limits import Limits
from bms.shared import data_quality, mailbox
from bms.shared.store import Store

CHECKS = (
    ownership.foreign_writes,
    ownership.foreign_calls,
    ownership.foreign_switching,
    callers.foreign_callers,
    callers.foreign_takers,
    callers.shared_parameters,
    ownership.released_names,
    ownership.circles,
    ownership.reaches_into_tests,
)
BLINKER, TOOL = "firmware/tasks/blinker.py", "tools/ubms/base/errors.py"


@pytest.mark.parametrize("check", CHECKS)
def test_the_source_keeps_the_rule(check):
    assert check(ownership.sources()) == []


def test_the_checks_know_every_block_and_its_writer():
    files = ownership.sources()
    blocks = {name for name, part in vars(Store()).items() if type(part).__module__ == "bms.shared.blocks"}
    assert blocks and ownership.blocks(files).keys() == blocks
    assert {file for _, file in ownership.blocks(files).values()} <= files.keys()


@pytest.mark.parametrize(
    ("check", "file", "line"),
    [
        (ownership.foreign_writes, BLINKER, "store.machine.state = 'NORMAL'"),
        (ownership.foreign_writes, BLINKER, "self._store.scan.count += 1"),
        (ownership.foreign_writes, BLINKER, "a, block = 1, store.loop; a, block.emergency = 1, 0"),
        (
            ownership.foreign_writes,
            BLINKER,
            "self._block = store.lines\ndef later(self): self._block.line = 0",
        ),
        (ownership.foreign_writes, BLINKER, "setattr(shell.store.heard, name, 0)"),
        (ownership.foreign_writes, BLINKER, "store.gauge.memory.append(0)"),
        (ownership.foreign_writes, BLINKER, "store.sample.cells_mv[0] = 0"),
        (ownership.foreign_writes, BLINKER, "store.values['n-cells'] = 0"),
        (ownership.foreign_writes, BLINKER, "store.limits = None"),
        (ownership.foreign_writes, BLINKER, "store.faults.latched = 0"),
        (ownership.foreign_writes, BLINKER, "store.new_flag = True"),
        (ownership.foreign_writes, "lib/bms/control/states.py", "store.machine = None"),
        (ownership.foreign_writes, ownership.STORE, "self.machine.state = 'NORMAL'"),
        (ownership.foreign_writes, ownership.BLOCKS, "self.causes = 0"),
        (ownership.foreign_calls, BLINKER, "store.machine.restore('')"),
        (ownership.foreign_calls, BLINKER, "store.scan.take_flowed_ma_ms()"),
        (callers.foreign_callers, BLINKER, "board.switch.set(True)"),
        (callers.foreign_callers, BLINKER, "self._switch.allow(True, True)"),
        (callers.foreign_callers, BLINKER, "board.output._drive(True, True)"),
        (callers.foreign_callers, BLINKER, "board.output.follow(store, 2, 0)"),
        (callers.foreign_callers, BLINKER, "board.output.restore(backup)"),
        (callers.foreign_callers, BLINKER, "store.faults.clear(-1)"),
        (callers.foreign_callers, BLINKER, "self._store.mean.add(1, 1)"),
        (callers.foreign_callers, BLINKER, "store.protection.check(1)"),
        (callers.foreign_callers, BLINKER, "gate = board.switch; gate.set(True)"),
        (callers.foreign_callers, BLINKER, "self._out = board.output; self._out.follow(store, 2, 0)"),
        (callers.foreign_callers, BLINKER, "later = board.output.follow"),
        (callers.foreign_callers, BLINKER, "pace.add_to(store.uptime)"),
        (callers.foreign_takers, BLINKER, "store.mailbox.take(mailbox.STOP)"),
        (callers.foreign_takers, BLINKER, "store.mailbox.put(mailbox.SAVE, False)"),
        (callers.shared_parameters, "lib/bms/control/charging.py", "store.values['v-cell-ov'] = 5"),
        (callers.shared_parameters, "lib/bms/control/charging.py", "store.values['s-charge'] = 100"),
        (ownership.foreign_switching, BLINKER, "board.output.charge_only = True"),
        (ownership.foreign_switching, BLINKER, "board.output.on = True"),
        (ownership.foreign_switching, BLINKER, "state.in_flight = False"),
        (ownership.foreign_switching, BLINKER, "output_state.on = True"),
        (ownership.foreign_switching, BLINKER, "cut = main_switch.set"),
        (ownership.foreign_switching, TOOL, "board.switch.set(True)"),
        (ownership.released_names, BLINKER, "return self._store.in_flight"),
        (ownership.released_names, TOOL, "store.scanned_with = None"),
        (ownership.released_names, BLINKER, "return front_end.is_chain"),
        (ownership.released_names, BLINKER, "return getattr(front_end, 'is_chain')"),
        (ownership.circles, BLINKER, "from firmware import app"),
        (ownership.circles, TOOL, "from .files import read_text"),
        (ownership.reaches_into_tests, TOOL, "import standin.machine"),
        (ownership.reaches_into_tests, TOOL, "open('../host_tests/scenarios')"),
    ],
)
def test_each_check_finds_a_planted_offence(check, file, line):
    files = ownership.sources()
    if check is not ownership.circles:  # fewer files, to save time
        needed = (
            file,
            ownership.STORE,
            ownership.BLOCKS,
            "lib/bms/gauge/estimates.py",
            "lib/bms/gauge/runner.py",
        )
        files = {name: files[name] for name in needed}
        assert not check(files)
    indent = "    " * (file == ownership.BLOCKS)  # there it becomes a method of the last block
    assert check(files | {file: f"{files[file]}\n{indent}def planted(self): {line}\n"})


def no_memory(*_):
    raise MemoryError


def test_settings_that_find_no_memory_for_their_limits_change_nothing(monkeypatch):
    store = Store()
    values, limits = dict(store.values), store.limits
    monkeypatch.setattr(Limits, "__init__", no_memory)
    with pytest.raises(MemoryError):
        store.apply({"v-cell-ov": 4.1, "a-full": 2.0})
    assert (store.values, store.limits) == (values, limits) and not store.knows_capacity()


def test_settings_are_undone_with_no_memory_for_new_limits(monkeypatch):
    store = Store()
    values, limits = dict(store.values), store.limits
    store.apply({"v-cell-ov": 4.1})
    assert store.limits.full_mv == 4100
    monkeypatch.setattr(Limits, "__init__", no_memory)
    store.undo(values.items(), limits)
    assert store.values == values and store.limits.full_mv == 4200


# Every field of the store in commit 4794fc5 that holds a plain value: its first value, and another.
RELEASED = {
    **dict.fromkeys(("scans", "peak_ma", "uncounted_ma_ms", "peak_out_ma", "serial_number"), (0, 7)),
    **dict.fromkeys(
        ("bleed", "restarts", "contactors", "switch_causes", "request_causes", "reports"), (0, 5)
    ),
    **dict.fromkeys(("peak_charging", "current_alone", "measuring", "output_on", "in_flight"), (False, True)),
    **dict.fromkeys(
        ("output_live_at_start", "emergency", "rested", "closing", "stale", "slow"), (False, True)
    ),
    **dict.fromkeys(("request_timeout", "request_watched", "stop_wanted", "save_wanted"), (False, True)),
    **dict.fromkeys(("save_at_rest", "charge_given", "capacity_known"), (False, True)),
    **dict.fromkeys(("shunt_test_wanted", "interlock_closed", "interlock_driven"), (True, False)),
    **dict.fromkeys(("gauge_memory", "cells_uohm", "messages", "unsaved_entries"), ([], [1])),
    **dict.fromkeys(("lock", "front_end", "crash", "can"), (None, "something")),
    "notice": ("", "SIMULATED PACK"),
    "state": ("SELF_TEST", "NORMAL"),
    "charge": ("", "RELAXATION"),
    "resume": ("", "DEEP_SLEEP"),
    "line_request": ("", "standby"),
    "phase": ("idle", "closing"),
    "line": ("main", "charge"),
    "request": ("", "reset"),
    "soc_pct": (None, 42.0),
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_reads_and_writes(name):
    store, (first, other) = Store(), RELEASED[name]
    if name in ("stale", "slow"):  # they describe a scan
        store.scanned_with = store.limits
    assert getattr(store, name) == first
    for value in (other, first):
        setattr(store, name, value)
        assert getattr(store, name) == value


def test_no_flat_name_is_left_out_or_kept_apart_from_the_blocks():
    store, flat = Store(), set(ownership.flat_names(ownership.sources()))
    assert flat - RELEASED.keys() == {"scanned_with"}
    for name in flat:
        setattr(store, name, getattr(store, name))
    assert not flat & vars(store).keys()


def test_the_flat_names_are_what_the_firmware_sees():
    store = Store()
    assert store.scanned_with is None
    store.scanned_with, store.output_on, store.state, store.save_wanted = store.limits, True, "NORMAL", True
    assert store.scanned_with is store.limits and store.data == data_quality.FRESH
    assert store.output.on and store.machine.state == "NORMAL" and store.mailbox.take(mailbox.SAVE)
    assert not store.save_wanted
    store.scanned_with = None
    assert store.data == data_quality.NONE
    with pytest.raises(AttributeError):
        store.no_such_name  # noqa: B018
