import functools
import hashlib
import json
import re
from pathlib import Path

import pytest

import builds
from ubms.cli import main
from ubms.deploy import image, mpy, sources
from ubms.host import interpreter

OWN = 'ARCH = "armv7m"\nPORT = "stm32"\n'
built = functools.cache(builds.build)
pytestmark = pytest.mark.xdist_group("builds")  # so that each is made once


@pytest.fixture
def compile_once(monkeypatch):
    monkeypatch.setattr(image, "build", built)


def build(board, out, *more):
    return main(["build", "--board", str(board), "--out", str(out), *more])


def held(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def own_board(folder, text=OWN, name="mine.py"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("board", "arch"),  # MP_NATIVE_ARCH_ARMV6M and MP_NATIVE_ARCH_ARMV7M
    [("pico2", 4), *(pytest.param(name, 5, marks=pytest.mark.soak) for name in ("teensy41", "weact_h743"))],
)
def test_a_build_is_compiled_listed_and_holds_its_board_alone(board, arch, compile_once, tmp_path):
    assert build(board, tmp_path) == 0
    files = held(tmp_path)
    urls = json.loads(files.pop("package.json"))["urls"]
    assert {source for _, source in urls} == set(files)
    manifest = json.loads(files.pop("ubms.json"))
    assert dict(manifest["files"]) == {path: hashlib.sha256(data).hexdigest() for path, data in files.items()}
    assert {path for path in files if path.endswith(".py")} == {"boot.py", "main.py"}
    assert all(data[:2] == b"M\x06" for path, data in files.items() if path.endswith(".mpy"))
    assert [path for path, _ in manifest["files"][: manifest["first"]]] == [
        "lib/ubms_start.mpy",
        f"lib/ubms_{board}.mpy",
    ]
    assert files[f"lib/ubms_{board}.mpy"][2] >> 2 == arch
    assert not [path for path, data in files.items() if b"SIMULATED" in data]
    for library in ("adafruit_ssd1306", "adafruit_bus_device"):
        assert b"Permission is hereby granted" in files[f"lib/{library}.LICENSE"]


def test_no_link_gives_each_module_a_file_under_its_own_name(tmp_path):
    assert build("pico2", tmp_path, "--no-link") == 0
    compiled = {path[4:-4] for path in held(tmp_path) if path.endswith(".mpy")}
    source = {path[:-3] for path in interpreter.board_files() if path.endswith(".py")}
    assert compiled - source == {"ubms_start"}
    assert {"firmware/start", "bms/shared/store", "boards/pico2", "bms/drivers/pyb_can"} <= compiled
    assert not [name for name in compiled if name.startswith(("boards/sim", "boards/teensy"))]


def test_a_build_for_a_pico_fits_a_first_one_unless_line_numbers_are_asked_for(compile_once, tmp_path):
    assert build("pico2", tmp_path / "short") == build("pico2", tmp_path / "whole", "--line-numbers") == 0
    short, whole = (held(tmp_path / name)["lib/ubms_app.mpy"] for name in ("short", "whole"))
    assert short == mpy.with_one_line_a_function(whole) != whole


def test_every_module_of_the_firmware_is_in_some_build():
    """One that is not is either dead, or imported by a name that the build cannot see."""
    shipped = {interpreter.source("firmware") / name for name in ("boot.py", "main.py")}
    for name in sources.board_names():
        modules = sources.modules(sources.find_board(name), demo=True)
        shipped |= {*modules.values(), *sources.data_files(modules).values()}
    files = interpreter.board_files()
    for_type_checkers = re.findall(r"^    from (\S+) import", "".join(map(Path.read_text, shipped)), re.M)
    tools = "".join(path.read_text() for path in interpreter.source("ubms").rglob("*.py"))
    for_the_pc = re.findall(r"^from (bms\S*) import", tools, re.M)
    shipped |= {files.get(name.replace(".", "/") + ".py") for name in for_type_checkers + for_the_pc}
    left = {path for path in files if path.startswith(("bms/", "firmware/")) and files[path] not in shipped}
    for_users_own_files = {"bms/drivers/pyb_can.py", "bms/gauge/counter.py", "firmware/tasks/chain_meas.py"}
    assert left == for_users_own_files | {"bms/gauge/released.py"}  # which only old names lead to


@pytest.mark.soak
def test_a_build_replaces_an_earlier_one_and_leaves_other_files(compile_once, tmp_path):
    assert build("pico2", tmp_path / "fresh") == 0
    assert build("teensy41", tmp_path / "used", "--demo") == 0
    assert (tmp_path / "used/lib/ubms_demo.mpy").is_file()
    (tmp_path / "used/notes.txt").write_bytes(b"mine")
    assert build("pico2", tmp_path / "used") == 0
    assert held(tmp_path / "used") == held(tmp_path / "fresh") | {"notes.txt": b"mine"}


def test_a_users_main_py_is_not_overwritten(compile_once, tmp_path, capsys):
    (tmp_path / "main.py").write_bytes(b"mine")
    assert build("pico2", tmp_path) == 2
    assert "main.py: is not from an earlier build" in capsys.readouterr().err
    assert held(tmp_path) == {"main.py": b"mine"}


def test_an_own_board_brings_the_modules_beside_it_that_it_imports(tmp_path):
    own_board(tmp_path, "import machine\n", "relay.py")
    own_board(tmp_path, "", "unrelated.py")
    own_board(tmp_path, "", "hints.py")
    board = own_board(tmp_path, OWN + "if TYPE_CHECKING:\n import hints\ndef make():\n import relay\n")
    found = sources.modules(sources.find_board(str(board)), demo=False)
    assert {name for name, path in found.items() if path.parent == tmp_path} == {"boards.mine", "relay"}


@pytest.mark.soak
def test_a_users_machine_code_is_for_the_boards_architecture(tmp_path):
    board = own_board(tmp_path, OWN + "@micropython.viper\ndef one() -> int:\n return 1\n")
    assert build(board, tmp_path / "out") == 0
    assert (tmp_path / "out/lib/boards/mine.mpy").read_bytes()[2] >> 2 == 5  # MP_NATIVE_ARCH_ARMV7M


@pytest.mark.soak
def test_a_board_file_saved_by_notepad_builds_like_a_clean_one(tmp_path):
    board = own_board(tmp_path)
    assert build(board, tmp_path / "clean") == 0
    board.write_bytes(OWN.replace("\n", "\r\n").encode("utf-16"))
    assert build(board, tmp_path / "saved") == 0
    assert held(tmp_path / "saved") == held(tmp_path / "clean")


@pytest.mark.parametrize(
    ("name", "text", "line"),
    [
        ("pico", None, "no board 'pico': did you mean pico2?"),
        ("sim", None, "no board 'sim'"),
        ("gone.py", None, "gone.py: No such file"),
        ("my-board.py", OWN, "rename the file"),
        ("mine.py", 'PORT = "rp2"', 'mine.py: needs a top-level line ARCH = "..."'),
        ("mine.py", OWN.replace("stm32", "esp32"), "one of rp2, stm32, mimxrt"),
        ("mine.py", OWN + "def (", "mine.py: line 3: "),
        ("mine.py", OWN + "import bms.drivers.gait", "mine.py: line 3: there is no module bms.drivers.gait"),
        ("mine.py", OWN + "match 1:\n case 1: pass", "mine.py: line 3: MicroPython cannot compile it"),
    ],
)
def test_a_bad_board_gets_one_line_and_nothing_is_written(name, text, line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if text:
        own_board(tmp_path, text, name)
    assert build(name, "out") == 2
    error = capsys.readouterr().err
    assert line in error and error.count("\n") == 1
    assert not Path("out").exists()
