"""The real mpremote, driven by `ubms flash`, against the stand-in board."""

import functools
import json
import random
import socket
import subprocess
import time
from contextlib import closing, nullcontext
from types import SimpleNamespace

import mpremote.main
import pytest

from builds import built, for_this_pc
from patience import PATIENCE_S
from places import TESTS
from plugged import plugged
from ubms.base.errors import JobFailed
from ubms.cli import main
from ubms.connection import ports
from ubms.deploy import image, link, plan, sources
from ubms.host import interpreter
from ubms.sim.expectations import Judge
from ubms.sim.scenario import load

pytestmark = [pytest.mark.usefixtures("micropython"), pytest.mark.xdist_group("builds")]
SCENARIOS = TESTS / "scenarios"
STALE = ("lib/bms/retired/__init__.mpy", "lib/bms/retired/module.mpy")


@pytest.fixture(autouse=True)
def _quickly_and_without_real_ports(monkeypatch):
    # mpremote's own limits of 10 s cannot be set, so its clock runs slow.
    hasty = SimpleNamespace(
        monotonic=lambda: time.monotonic() * 10 / PATIENCE_S, sleep=lambda seconds: time.sleep(0.001)
    )
    monkeypatch.setattr("mpremote.transport_serial.time", hasty)  # it polls every 10 ms
    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", hasty)  # it waits 0.3 s after closing
    for limit in ("STOP_S", "START_S", "_SILENCE_S", "_SCRIPT_S"):
        monkeypatch.setattr(link, limit, PATIENCE_S)
    monkeypatch.setattr(image, "build", built)
    monkeypatch.setattr(ports.list_ports, "comports", list)


def new_build(board="pico2"):
    return built(sources.find_board(board), False)


@functools.cache
def old_build():
    """Every module differs from today's and says so, yet would run beside it. Two more have gone since."""
    new_build()  # so that the link that the two share is of today's source
    read, compile_module = sources.read_source, image.compile_module
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "read_source", lambda path: "# old\n" + read(path))
        patch.setattr(
            image, "compile_module", lambda text, *more: compile_module(f'{text}\nBUILD = "old"', *more)
        )
        old = for_this_pc(sources.find_board("pico2"))
    manifest = json.loads(old.files["ubms.json"])
    manifest["files"] += [[path, image.digest(b"")] for path in STALE]
    files = old.files | dict.fromkeys(STALE, b"") | {"ubms.json": json.dumps(manifest).encode()}
    return image.Image(old.board, False, files)


def holding(folder, build):
    image.write(build, folder)
    (folder / "package.json").unlink()
    return folder


def held(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def flash(board, *more, name="pico2"):
    return main(["flash", "--board", name, "--port", board.url, *more])


def runs(board, since, build="new"):
    assert board.wait("started prompt", since) == ["started", [build]]
    board.wait_for_row(since, output=1, state="NORMAL", faults="")


def test_a_blank_board_is_flashed_and_its_files_then_pass_a_scenario(tmp_path, capsys):
    with plugged(tmp_path) as board:
        assert flash(board) == 0
        runs(board, board.records.index(board.wait("started")))
    assert new_build().files.items() <= held(tmp_path).items()
    said = capsys.readouterr().out
    assert f"Copying 1/{len(new_build().files)} " in said and said.endswith("Done: the firmware is running\n")

    scenario = load(SCENARIOS / "core/peak.toml", {})
    judge = Judge(scenario.expectations)
    with plugged(tmp_path, job=scenario.job) as board:
        assert board.wait("misuse")[1] == []
    for record in board.records:
        judge.hear(record)
    assert scenario.expectations and judge.failures() == []


def test_flashing_over_a_running_firmware_keeps_its_files_and_the_output_off(tmp_path):
    holding(tmp_path, old_build())
    (tmp_path / "lib/mine.mpy").write_bytes(b"mine")
    (tmp_path / "journal.old").write_bytes(b"history\n")
    with plugged(tmp_path) as board:
        runs(board, 0, "old")
        board.ask("bms set i-out-max 33", "succeeded")
        board.ask("bms save", "succeeded")
        before, since = held(tmp_path), board.mark()
        assert flash(board) == 0
        board.ask("bms get i-out-max", "33")
        assert board.all("started", since) == [[["new"]]]
    assert {(row["output"], row["bleeding"]) for row, *_ in board.all("change", since)} == {(0, "")}
    after = held(tmp_path)
    for name in ("settings.a", "settings.b", "journal.old", "lib/mine.mpy"):
        assert after[name] == before[name]
    assert {path for path in after if path.startswith("lib/")} - set(new_build().files) == {"lib/mine.mpy"}
    assert not (tmp_path / "lib/bms/retired").exists() and not list(tmp_path.glob("*.bak"))
    assert not (tmp_path / "ubms.new").exists()


def test_no_link_replaces_a_linked_build_and_scripts_can_then_import_ubms(tmp_path, capsys):
    with plugged(holding(tmp_path, new_build())) as board:
        runs(board, 0)
        board.order("set", {"mpy": 4 << 10 | 0x306})  # MP_NATIVE_ARCH_ARMV6M
        assert flash(board, "--no-link") == 0
        assert "runs out of memory on a first Pico" in capsys.readouterr().out
        assert [path for path in held(tmp_path) if "ubms_" in path] == ["lib/ubms_start.mpy"]
        with closing(link.Link(board.url)) as repl:
            repl.connect()
            script = (
                "from bms.shared.store import Store\nimport bms.drivers.pyb_can\nprint(Store()['n-cells'])"
            )
            assert repl.run(script) == [3]
            by_old_name = "import bms.store\nprint(bms.store.Store is Store)"
            assert repl.run(by_old_name) == [True]
            old = "from bms.protocols import told\nimport bms.store\nprint(int(bms.store.Store is Store))"
            assert repl.run(old) == [1]
        assert flash(board) == 0
    assert {path for path in held(tmp_path) if path.startswith("lib/")} <= new_build().files.keys()


@pytest.mark.parametrize(("arch", "line_numbers"), [(4, False), (7, True)], ids=["rp2040", "rp2350"])
def test_only_a_first_pico_loses_its_line_numbers(arch, line_numbers, tmp_path):
    with plugged(holding(tmp_path, new_build())) as board:
        board.order("set", {"mpy": arch << 10 | 0x306})  # MP_NATIVE_ARCH_ARMV6M, MP_NATIVE_ARCH_ARMV7EMSP
        assert flash(board) == 0
    expected = built(sources.find_board("pico2"), line_numbers=line_numbers).files
    assert expected.items() <= held(tmp_path).items()
    assert (len(expected["lib/ubms_app.mpy"]) < len(new_build().files["lib/ubms_app.mpy"])) != line_numbers


def test_flashing_is_refused_in_flight_and_runs_no_half_typed_command(tmp_path, capsys):
    with plugged(holding(tmp_path, old_build())) as board:
        runs(board, 0, "old")
        board.ask("bms set flight-mode-enable 1", "succeeded")
        board.wait_for_row(board.order("load_a", 6.5), in_flight=1)
        since = board.order("keys", b"bms set flight-mode-enable 0".hex())
        assert flash(board) == 1
        row = board.wait_for_row(board.mark())
    assert "in flight, and nothing was changed" in capsys.readouterr().err
    assert row["in_flight"] == 1 and {row["output"] for (row,) in board.all("row", since)} == {1}
    assert board.all("change") == []


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "disk", "demo"), [("weact_h743", "fat", []), ("teensy41", "littlefs", ["--demo"])]
)
def test_the_other_boards_flash_on_their_own_file_systems(name, disk, demo, tmp_path, capsys):
    with plugged(tmp_path, name, disk) as board:
        assert flash(board, *demo, name=name) == 0
        board.wait_for_row(state="NORMAL")
        assert bool(demo) == any("SIMULATED" in text for _, text in board.all("console"))
        board.order("quit", True)
        _, misuse, driven = board.wait("misuse")
    assert misuse == [] and ("gate_clock" in driven) != bool(demo)
    assert ("damage FAT" in capsys.readouterr().out) == (disk == "fat")
    # boot.py alone is written while the PC can see the volume.
    assert [kind for _, kind, drive in board.all("change") if drive].count("write") == (disk == "fat")


@pytest.mark.parametrize(
    ("facts", "name", "line"),
    [
        pytest.param(
            {}, "teensy41", "this board is rp2, and teensy41 is mimxrt: check --board", marks=pytest.mark.soak
        ),
        ({"version": [1, 28, 0]}, "pico2", "has MicroPython 1.28.0: install 1.29 or later"),
        ({"mpy": 7}, "pico2", "takes .mpy version 7.0"),
        ({"free_bytes": 204_800}, "pico2", "has 204 KB free, and needs"),
    ],
)
def test_an_unfit_board_is_left_running_as_it_was(facts, name, line, tmp_path, capsys):
    with plugged(holding(tmp_path, old_build())) as board:
        runs(board, 0, "old")
        since = board.order("set", facts)
        assert flash(board, name=name) == 1
        runs(board, board.records.index(board.wait("prompt", since)) + 1, "old")
    assert line in capsys.readouterr().err
    assert board.all("change") == []


def test_a_users_files_that_are_in_the_way_are_kept(tmp_path):
    holding(tmp_path, new_build())
    mine = {"boot.py": b"# edited", "main.py": b"print('blink')", "lib/ubms_app.py": b"raise OSError"}
    for path, data in (mine | {"main.py.bak": b"older", "lib/bms/from_mip.mpy": b""}).items():
        (tmp_path / path).write_bytes(data)
    with plugged(tmp_path) as board:
        assert flash(board) == 0
    after = held(tmp_path)
    assert [after[name] for name in ("boot.py.bak", "main.py.bak1", "lib/ubms_app.py.bak")] == [
        *mine.values()
    ]
    assert after["main.py.bak"] == b"older" and "lib/bms/from_mip.mpy" not in after


def test_a_copy_that_reads_back_wrong_is_not_installed(tmp_path, capsys):
    holding(tmp_path, new_build()).joinpath("lib/ubms_app.mpy").unlink()
    with plugged(tmp_path) as board:
        board.order("set", {"garbles": True})
        assert flash(board) == 1
        assert "lib/ubms_app.mpy reads back wrong" in capsys.readouterr().err
        assert not (tmp_path / "lib/ubms_app.mpy").exists()
        board.order("set", {"garbles": False})
        assert flash(board) == 0


def _cut_off(board, folder, kind, after, what="power"):
    """Cuts one flash off, and gives the build that runs at the next start, or None."""
    since = board.order("set", {"cut": [kind, after, what]})
    assert flash(board) == 1
    board.order("set", {})  # once that is obeyed, every change has been heard of
    changes = [at for at, record in enumerate(board.records) if at > since and record[0] == "change"]
    if what == "cable":
        assert board.wait_for_row(board.mark())["output"] == 0
        changes.append(board.order("reset", "power"))
    outcome = board.wait("started prompt", changes[-1])
    on_disk = held(folder).items()
    whole = [
        name for name, build in (("old", old_build()), ("new", new_build())) if build.files.items() <= on_disk
    ]
    if outcome[0] == "started":
        assert outcome[1] == whole
        return whole[0]
    assert outcome[1]["output"] == 0 and whole == []
    board.wait("console", changes[-1], lambda _, text: text.startswith("ubms: not started"))
    return None


def _cut_again_and_again(folder, copy_steps, swap_steps):
    """Each flash gets so many files further than the last before the power fails."""
    (holding(folder, old_build()) / "journal.old").write_bytes(b"history\n")
    with plugged(folder) as board:
        runs(board, 0, "old")
        assert _cut_off(board, folder, "mkdir", 0) == "old"
        for step in copy_steps:
            assert _cut_off(board, folder, "write", step) == "old"
        assert _cut_off(board, folder, "remove", 1) is None
        for step in swap_steps:
            assert _cut_off(board, folder, "rename", step) is None
        assert _cut_off(board, folder, "rmdir", 0) == "new"
        assert flash(board) == 0
    after = held(folder)
    assert after["journal.old"] == b"history\n" and not set(STALE) & set(after)
    assert not [path for path in after if ".bak" in path or path.startswith("ubms.new")]


def _changed_count():
    return sum(old_build().files[path] != data for path, data in new_build().files.items())


def test_a_power_cut_in_each_phase_leaves_one_whole_build_or_a_board_that_stays_off(tmp_path):
    steps = random.Random(3).choices(range(2, _changed_count() // 2), k=3)
    _cut_again_and_again(tmp_path, steps[:2], [1, 1, steps[2]])


@pytest.mark.soak
def test_a_power_cut_at_every_file_leaves_one_whole_build_or_a_board_that_stays_off(tmp_path):
    steps = [0] + [1] * (_changed_count() - 1)
    _cut_again_and_again(tmp_path, steps, steps)


def test_a_pulled_cable_leaves_the_old_build_or_lets_the_swap_finish(tmp_path):
    with plugged(holding(tmp_path, old_build())) as board:
        runs(board, 0, "old")
        assert _cut_off(board, tmp_path, "write", 3, "cable") == "old"
        assert _cut_off(board, tmp_path, "rename", 3, "cable") == "new"


@pytest.mark.parametrize(("flying", "output"), [(0, 0), (1, 1)])
def test_a_damaged_module_turns_the_output_off_at_the_next_start_unless_in_flight(flying, output, tmp_path):
    with plugged(holding(tmp_path, new_build())) as board:
        runs(board, 0)
        board.ask(f"bms set flight-mode-enable {flying}", "succeeded")
        board.wait_for_row(board.order("load_a", 6.5), in_flight=flying, output=1)
        for path in ("lib/ubms_oled.mpy", "lib/ubms_mc33772.mpy"):
            (tmp_path / path).write_bytes(old_build().files[path])
        outcome = board.wait("started prompt", board.order("reset", "watchdog"))
    assert outcome[0] == "prompt" and outcome[1]["output"] == output


def test_the_start_is_refused_at_every_step_of_a_mip_install_but_the_last(tmp_path, micropython):
    """Runs the start's check alone, on what mip has written so far."""
    image.write(new_build(), tmp_path / "build")
    folder = holding(tmp_path / "board", old_build())
    order = [source for _, source in json.loads((tmp_path / "build/package.json").read_text())["urls"]]
    script = f"""
import json
check = {{}}
exec(open({str(interpreter.source("firmware") / "start.py")!r}).read(), check)
for path in {order}:
    data = open('../build/' + path, 'rb').read()
    for part in (data[: len(data) // 2], data):
        with open(path, 'wb') as file:
            file.write(part)
        try:
            print(int(not check['wrong_files'](json.load(open('ubms.json'))['files'])), end='')
        except ValueError:
            print(0, end='')
"""
    accepted = subprocess.run(
        [*micropython, "-c", script], cwd=folder, capture_output=True, check=True
    ).stdout
    assert accepted == b"0" * (2 * len(order) - 1) + b"1"


@pytest.mark.parametrize(
    ("name", "disk"), [("pico2", "littlefs"), pytest.param("weact_h743", "fat", marks=pytest.mark.soak)]
)
def test_mip_installs_a_build_that_runs(name, disk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    image.write(new_build(name), tmp_path / "build")
    with plugged(tmp_path / "board", name, disk) as board:
        since = board.records.index(board.wait("prompt")) + 1
        command = ["connect", board.url, "mip", "install", "build/package.json", "+", "reset"]
        monkeypatch.setattr("sys.argv", ["mpremote", *command])
        assert mpremote.main.main() == 0
        runs(board, since)


@pytest.mark.soak
def test_a_firmware_that_does_not_start_is_a_failure(tmp_path, capsys):
    own = tmp_path / "mine.py"
    own.write_text('PORT = "rp2"\nARCH = "armv6m"\nimport machine\nmachine.Pin(99)\n')
    with plugged(holding(tmp_path / "board", new_build())) as board:
        assert flash(board, name=str(own)) == 1
    assert "installed, but the firmware did not start" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("board_mpy", "fits"),
    [
        (5 << 10 | 0x306, True),
        (7 << 10 | 0x306, True),
        (4 << 10 | 0x306, False),
        (11 << 10 | 0x306, False),
        (5 << 10 | 0x206, False),
    ],
    ids=["armv7m", "armv7emsp", "armv6m", "rv32imc", "older minor version"],
)
def test_machine_code_goes_only_where_it_can_run(board_mpy, fits):
    board = sources.find_board("pico2")
    facts = plan.Facts("rp2", (1, 29, 0), board_mpy, 4096, 10**6, False, False, b"")
    plan.check_board(image.Image(board, False, {"lib/bytecode.mpy": b"M\x06\x00\x1f"}), facts)
    with nullcontext() if fits else pytest.raises(JobFailed):
        plan.check_board(image.Image(board, False, {"lib/armv7m.mpy": b"M\x06\x17\x1f"}), facts)


def test_no_board_is_one_line(capsys):
    assert main(["flash", "--board", "pico2"]) == 1
    assert capsys.readouterr().err.startswith("ubms: no MicroPython board found: plug it in")


def test_a_port_that_stays_silent_is_given_up(monkeypatch, capsys):
    monkeypatch.setattr(link, "STOP_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert (
            main(["flash", "--board", "pico2", "--port", f"socket://127.0.0.1:{server.getsockname()[1]}"])
            == 1
        )
    assert "MicroPython does not answer" in capsys.readouterr().err
