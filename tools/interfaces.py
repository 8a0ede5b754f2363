"""`make interfaces`: fails if a program that was written against the release could no longer run.

griffe compares the public modules, classes, functions, arguments and attributes of the two source trees.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import griffe

RELEASE = "4794fc5"
PACKAGES = {"bms": "lib/bms", "firmware": "firmware", "boards": "boards", "ubms": "tools/ubms"}
ROOT = Path(__file__).resolve().parent.parent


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


def breaks(released: Path, current: Path, packages: dict[str, str] = PACKAGES) -> list[str]:
    """A line for each. A constant or an attribute may change its value."""
    found = set()
    now = _load(current, packages)
    for scope in [scope for package in now for scope in _scopes(package)]:
        _put_in_place(scope)
    for old, new in zip(_load(released, packages), now, strict=True):
        for each in griffe.find_breaking_changes(old, new):
            if each.kind is not griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE:
                values = (each.old_value, each.new_value)
                name = next((f"({v.name})" for v in values if isinstance(v, griffe.Parameter)), "")
                found.add(f"{each.obj.path}{name}: {each.kind.value}")
    return sorted(found)


def main(root: Path = ROOT) -> int:
    command = ["git", "-C", str(root), "archive", RELEASE, *PACKAGES.values()]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        print(f"The interfaces were not checked: the release, commit {RELEASE}, is not in this clone.")
        print(f"In a shallow clone, run `git fetch --unshallow`. git said: {archive.stderr.decode().strip()}")
        return 1
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4 brought it
            files.extractall(folder)
        found = breaks(Path(folder), root)
    for line in found:
        print(line)
    print(f"Breaks of the interfaces of release {RELEASE}: {len(found)}")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
