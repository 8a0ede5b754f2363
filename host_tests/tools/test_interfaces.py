"""The check of the released interfaces tells a break from a harmless change."""

import subprocess

import pytest

import interfaces

RELEASED = """
LIMIT = 1
def trip(fault, cause=""): ...
class Store:
    def __init__(self):
        self.state = ""
"""
SUCCESSOR = "def latch(fault, cause=''): ...\ndef short(fault): ..."


def breaks(folder, old, new, module="store", moved=None):
    for tree, name, text in (("old", "store", RELEASED), ("new", module, RELEASED.replace(old, new))):
        package = folder / tree / "pack"
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        (package / "later.py").write_text(SUCCESSOR)
        (package / f"{name}.py").write_text("from pack import later\n" + text)
    return interfaces.breaks(folder / "old", folder / "new", {"pack": "pack"}, moved or {})


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("LIMIT = 1", "", "LIMIT"),
        ("def trip", "def latch", "trip"),
        ("fault,", "mask,", "trip(fault)"),
        ('cause=""', "cause", "trip(cause)"),
        ("class Store", "class Shop", "Store"),
        ("self.state", "self.mode", "Store.state"),
        ('def trip(fault, cause=""): ...', "trip = later.short", "short(cause)"),
        ('def trip(fault, cause=""): ...', "from pack.later import short as trip", "short(cause)"),
        ("def trip", "if TYPE_CHECKING:\n    def trip", "trip"),
    ],
)
def test_a_break_is_named(tmp_path, old, new, name):
    assert any(f".{name}: " in line for line in breaks(tmp_path, old, new))


def test_a_module_that_is_gone_is_a_break(tmp_path):
    assert breaks(tmp_path, "", "", "shop") == ["pack.store: Public object was removed"]


def test_a_module_that_has_moved_is_compared_with_its_successor(tmp_path):
    moved = {"pack.store": "pack.shop"}
    assert breaks(tmp_path / "same", "", "", "shop", moved) == []
    (line,) = breaks(tmp_path / "other", "def trip", "def latch", "shop", moved)
    assert line == "pack.store.trip: Public object was removed"


@pytest.mark.parametrize("runtime", ["CPython", "MicroPython"])
def test_a_name_that_cannot_be_imported_is_a_break(runtime, micropython):
    (line,) = interfaces.failed_imports(["bms.timers", "bms.gone"], runtime)
    assert line.startswith(f"{runtime}: bms.gone cannot be imported")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("LIMIT = 1", "LIMIT = 2"),
        ('state = ""', "state = None"),
        ('cause=""', 'cause="", colour=0'),
        ('def trip(fault, cause=""): ...', "trip = later.latch"),
    ],
)
def test_a_new_value_or_option_or_home_is_no_break(tmp_path, old, new):
    assert breaks(tmp_path, old, new) == []


def test_a_clone_without_the_release_fails_and_says_so(tmp_path, capsys):
    subprocess.run(["git", "init", "-q", tmp_path], check=True)
    assert interfaces.main(tmp_path) == 1
    assert "commit 4794fc5, is not in this clone" in capsys.readouterr().out
