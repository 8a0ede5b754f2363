"""The files that go on a board, with the manifest that firmware/main.py checks them against."""

import hashlib
import json
import re
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

from bms import VERSION
from ubms.base import files
from ubms.base.errors import BadInput
from ubms.deploy import identity, linker, mpy, sources, unlinked
from ubms.deploy.compiler import compile_module
from ubms.deploy.linker.emit import Linked
from ubms.deploy.linker.groups import PREFIX
from ubms.host import interpreter

MANIFEST = "ubms.json"
_PACKAGE = "package.json"
_FIRST_PICO_ARCH = "armv6m"
_DISTRIBUTIONS = {
    "adafruit_ssd1306": "adafruit-circuitpython-ssd1306",
    "adafruit_bus_device": "adafruit-circuitpython-busdevice",
}
_INSTALLABLE = re.compile(r"(boot|main)\.py|lib(/\w[\w.]*)+")


@dataclass(frozen=True)
class Image:
    board: sources.Board
    demo: bool
    # By their path from the board's working directory. The manifest is first: written in this order
    # over another build, they fail its check until the last one is whole.
    files: dict[str, bytes]
    linked: bool = True
    ours: frozenset[str] = frozenset()  # the compiled files that hold ubms's code, and not a user's

    def __str__(self) -> str:
        size_kb = sum(map(len, self.files.values())) / 1000
        title = (
            f"ubms {VERSION} for {self.board.name}{', demo' * self.demo}{', not linked' * (not self.linked)}"
        )
        return f"{title}: {len(self.files)} files, {size_kb:.0f} KB"


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def listed(manifest: bytes) -> dict[str, str]:
    """A manifest's paths and digests, without any that no build installs. A torn one lists nothing."""
    try:
        return {path: found for path, found in json.loads(manifest)["files"] if _INSTALLABLE.fullmatch(path)}
    except (ValueError, LookupError, TypeError):
        return {}


def _users(modules: dict[str, Path]) -> set[str]:
    installed = set(interpreter.board_files().values())
    return {name for name, path in modules.items() if path not in installed}


def others(modules: dict[str, Path]) -> set[str]:
    """A user's files and other people's libraries. They are never linked."""
    return _users(modules) | {name for name in modules if name.partition(".")[0] not in interpreter.PACKAGES}


def link(board: sources.Board, modules: dict[str, Path]) -> linker.Result:
    return linker.link(modules, others(modules), sources.START, f"boards.{board.name}", _users(modules))


def label(stem: str, linked: Linked) -> str:
    """What a traceback calls a linked file. Its last part tells one build of the file from another."""
    tag = digest(repr((linked.text, sorted(linked.places.items()))).encode())[:4]
    return f"{stem.rpartition('/')[2].removeprefix(PREFIX)}@{tag}"


def _compile(stem: str, source: Linked | Path, arch: str) -> bytes:
    if isinstance(source, Path):
        return compile_module(
            sources.read_source(source), f"{stem}.py", arch, lambda line: f"{source}: line {line}"
        )
    code = compile_module(source.text, label(stem, source), arch, lambda line: source.places.get(line, stem))
    return mpy.with_names(code, source.strings)


def for_unix_port(stem: str, source: Linked | Path) -> bytes:
    """One file for MicroPython on this PC. If it is linked, it goes through every step of a first Pico's."""
    if isinstance(source, Path):
        return compile_module(interpreter.runnable(sources.read_source(source)), f"{stem}.py", "x64", str)
    runnable = replace(source, text=interpreter.runnable(source.text))
    return mpy.with_one_line_a_function(_compile(stem, runnable, "x64"))


def _licence(distribution: str) -> bytes:
    return next(file for file in metadata.files(distribution) or () if file.name == "LICENSE").read_binary()


def _with_manifest(manifest: dict[str, object], made: dict[str, bytes]) -> dict[str, bytes]:
    manifest = manifest | {"files": [[path, digest(data)] for path, data in made.items()]}
    return {MANIFEST: json.dumps(manifest, separators=(",", ":")).encode()} | made


def for_first_pico(image: Image) -> Image:
    """The same build with one line number for each of ubms's functions: that board's heap is short."""
    made = image.files | {path: mpy.with_one_line_a_function(image.files[path]) for path in image.ours}
    return replace(image, files=_with_manifest(json.loads(made.pop(MANIFEST)), made))


def build(board: sources.Board, demo: bool, no_link: bool = False, line_numbers: bool = False) -> Image:
    """A linked build that may go on a first Pico is made to fit it, unless `line_numbers` is set."""
    modules = sources.modules(board, demo, whole=no_link)
    if board.is_users_own:  # so that a mistake shows before the slow link
        _compile(board.name, board.path, board.arch)
    linked = (
        unlinked.lay_out(modules, sources.START, f"boards.{board.name}") if no_link else link(board, modules)
    )
    compiled = {stem: _compile(stem, source, board.arch) for stem, source in linked.files.items()}
    # The files that turn the output off come first, to be checked and replaced first.
    made = {f"lib/{stem}.mpy": compiled[stem] for stem in linked.first}
    for name in ("main.py", "boot.py"):
        made[name] = sources.read_source(interpreter.source("firmware") / name).encode()
    for name, distribution in _DISTRIBUTIONS.items():
        if name in modules:
            made[f"lib/{name}.LICENSE"] = _licence(distribution)
    made |= {f"lib/{name}": path.read_bytes() for name, path in sources.data_files(modules).items()}
    made |= {f"lib/{stem}.mpy": data for stem, data in compiled.items()}
    manifest = {
        "version": VERSION,
        # for_first_pico keeps it, so that a client does not update a board for its line numbers alone.
        "build": identity.image_crc(made | {"demo": bytes([demo])}),
        "commit": identity.commit(interpreter.source("bms") / "__init__.py"),
        "board": board.name,
        "demo": demo,
        "module": linked.board_module,
        "first": len(linked.first),
    }
    theirs = {modules[name] for name in _users(modules)}
    ours = (
        stem for stem, source in linked.files.items() if isinstance(source, Linked) or source not in theirs
    )
    image = Image(
        board,
        demo,
        _with_manifest(manifest, made),
        not no_link,
        frozenset(f"lib/{stem}.mpy" for stem in ours),
    )
    return (
        for_first_pico(image) if board.arch == _FIRST_PICO_ARCH and not (line_numbers or no_link) else image
    )


def write(image: Image, folder: Path) -> None:
    """As on the board, and a package.json. An earlier build there is replaced, and nothing else is."""
    # mip puts each target under the board's lib folder.
    urls = [[path[4:] if path.startswith("lib/") else f"../{path}", path] for path in image.files]
    made = image.files | {_PACKAGE: json.dumps({"version": VERSION, "urls": urls}, indent=1).encode()}
    files.make_folder(folder)
    earlier = set(listed((folder / MANIFEST).read_bytes())) if (folder / MANIFEST).is_file() else set()
    if earlier:
        earlier |= {MANIFEST, _PACKAGE}
    for path in made:
        if path not in earlier and (folder / path).exists():
            raise BadInput(f"{folder / path}: is not from an earlier build; give --out another folder")
    for path in earlier - set(made):
        (folder / path).unlink(missing_ok=True)
    for path, data in made.items():
        files.make_folder((folder / path).parent)
        files.write_atomically(folder / path, data)
    for path in sorted(earlier - set(made), reverse=True):
        for parent in (folder / above for above in Path(path).parents[:-1]):
            if parent.is_dir() and not any(parent.iterdir()):
                parent.rmdir()
