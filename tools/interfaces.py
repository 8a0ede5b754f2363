"""`make interfaces`: fails if a program that was written against a release would miss a name that it uses.

griffe compares the public modules, classes, functions, arguments and attributes of the source trees. Each
module of a release is also really imported, by the name that it had, on CPython and on MicroPython.
"""

import io
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import griffe

from ubms.host import interpreter  # isort: skip (it must come before board code)
from bms.base.old_names import MOVED

RELEASES = ("4794fc5", "59d1431")
PACKAGES = {"bms": "lib/bms", "firmware": "firmware", "boards": "boards", "ubms": "tools/ubms"}
ROOT = Path(__file__).resolve().parent.parent
_HEAP_BYTES = 16_000_000
_ONLY_TYPES = ("bms.can_node", "bms.hardware")  # no release could import these
# What a runtime of the PC is not asked to import. The real boards need `machine`, and the fitting numba.
_REAL_BOARDS = r"boards\.(mcu|timer|usb|rp2040_bus|pico2|teensy41|weact_h743)\w*"
_RUNS_ELSEWHERE = {
    "CPython": rf"{_REAL_BOARDS}|ubms\.fitting\..*",
    "MicroPython": rf"{_REAL_BOARDS}|ubms\..*",
}


def _scopes(scope: griffe.Object) -> Iterator[griffe.Object]:
    yield scope
    for member in list(scope.members.values()):
        if isinstance(member, griffe.Module | griffe.Class):
            yield from _scopes(member)


def _drop_what_never_runs(scope: griffe.Object) -> None:
    """A name that only the type checker sees is neither a promise nor a way to keep one."""
    for name, member in list(scope.members.items()):
        if name == "TYPE_CHECKING" or not member.runtime:
            scope.del_member(name)


def _follow_other_names(scope: griffe.Object) -> None:
    """After `old = module.new`, `old` is compared as the function or class that it stands for."""
    for name, member in list(scope.members.items()):
        if not isinstance(member, griffe.Attribute):
            continue
        if isinstance(member.value, griffe.ExprName | griffe.ExprAttribute):
            try:
                target = scope.modules_collection[member.value.canonical_path]
            except (KeyError, griffe.AliasResolutionError):
                continue
            if target.is_function or target.is_class:
                scope.members[name] = griffe.Alias(name, target, parent=scope)  # type: ignore[arg-type]


def _put_in_place(scope: griffe.Object) -> None:
    """griffe checks only that a function or class is still there if it is now imported or inherited."""
    for name, member in scope.all_members.items():
        if isinstance(member, griffe.Alias):
            with suppress(griffe.AliasResolutionError):
                scope.members[name] = member.final_target


def _load(root: Path, packages: dict[str, str]) -> list[griffe.Object]:
    """With one loader, so that a class inherits from a base in another package."""
    folders = [(root / path).parent for path in packages.values()]
    loader = griffe.GriffeLoader(search_paths=folders, allow_inspection=False)
    for name in packages:
        loader.load(name, try_relative_path=False)
    loaded = [loader.modules_collection[name] for name in packages]
    scopes = [scope for package in loaded for scope in _scopes(package)]
    for step in (_drop_what_never_runs, _follow_other_names):
        for scope in scopes:
            step(scope)
    return loaded


def _give_old_names(packages: list[griffe.Object], moved: dict[str, str]) -> None:
    modules = packages[0].modules_collection
    for old, new in moved.items():
        package, _, name = old.rpartition(".")
        with suppress(KeyError):  # the comparison will miss the old module, and say so
            modules[package].members[name] = modules[new]


def breaks(
    released: Path, current: Path, packages: dict[str, str] = PACKAGES, moved: dict[str, str] = MOVED
) -> list[str]:
    """A line for each. A constant or an attribute may change its value."""
    found = set()
    now = _load(current, packages)
    for scope in [scope for package in now for scope in _scopes(package)]:
        _put_in_place(scope)
    _give_old_names(now, moved)
    for old, new in zip(_load(released, packages), now, strict=True):
        for each in griffe.find_breaking_changes(old, new):
            if each.kind is not griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE:
                values = (each.old_value, each.new_value)
                name = next((f"({v.name})" for v in values if isinstance(v, griffe.Parameter)), "")
                found.add(f"{each.obj.path}{name}: {each.kind.value}")
    return sorted(found)


_IMPORT_EACH = """
for name, new in %r:
    try:
        if __import__(name, None, None, ["_"]) is not __import__(new, None, None, ["_"]):
            print(name, "is not the same module as", new)
    except Exception as error:
        print(name, "cannot be imported:", repr(error))
print("done")
"""


def _modules(root: Path, packages: dict[str, str]) -> Iterator[str]:
    """The public ones, without programs that start when they are imported."""
    for folder in packages.values():
        for path in sorted((root / folder).rglob("*.py")):
            parts = path.relative_to((root / folder).parent).with_suffix("").parts
            if parts[-1] not in ("main", "boot") and not any(part.startswith("_") for part in parts):
                yield ".".join(parts)


def failed_imports(names: list[str], runtime: str) -> list[str]:
    """A line for each name that today's source does not give."""
    code = _IMPORT_EACH % [(name, MOVED.get(name, name)) for name in names]
    if runtime == "MicroPython":
        with interpreter.started("import bms" + code, _HEAP_BYTES) as process:
            said = process.communicate()[0]
    else:
        command = [sys.executable, "-c", "import ubms" + code]
        said = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout
    *lines, last = said.decode().splitlines() or [""]
    return [f"{runtime}: {line}" for line in lines + [f"stopped early: {last}"] * (last != "done")]


def _imports_that_broke(released: Path) -> list[str]:
    names = [name for name in _modules(released, PACKAGES) if name not in _ONLY_TYPES]
    found = []
    for runtime, elsewhere in _RUNS_ELSEWHERE.items():
        found += failed_imports([name for name in names if not re.fullmatch(elsewhere, name)], runtime)
    return found


def _check(root: Path, release: str) -> bool:
    command = ["git", "-C", str(root), "archive", release, *PACKAGES.values()]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        print(f"The interfaces were not checked: the release, commit {release}, is not in this clone.")
        print(f"In a shallow clone, run `git fetch --unshallow`. git said: {archive.stderr.decode().strip()}")
        return False
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4 brought it
            files.extractall(folder)
        found = breaks(Path(folder), root) + _imports_that_broke(Path(folder))
    for line in found:
        print(line)
    print(f"Breaks of the interfaces of release {release}: {len(found)}")
    return not found


def main(root: Path = ROOT) -> int:
    passed = [_check(root, release) for release in RELEASES]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
