"""Each rule that `make lint` holds the source to finds an offence that is planted in it."""

import pytest

import callers
import ownership
import source_rules
from bms.shared.store import Store

BLINKER, TOOL = "firmware/tasks/blinker.py", "tools/ubms/base/errors.py"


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
        (source_rules.old_module_names, BLINKER, "from bms import " + "store"),
        (source_rules.old_module_names, TOOL, "load('bms." + "store')"),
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


def test_an_offence_fails_the_lint_and_is_named(capsys):
    files = ownership.sources()
    assert source_rules.main(files | {BLINKER: files[BLINKER] + "store.machine.state = ''"}) == 1
    assert "writes store.machine.state" in capsys.readouterr().out
