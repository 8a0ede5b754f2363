"""The files that go on a board, with the manifest that firmware/main.py checks them against."""

import hashlib
import json
import re
import subprocess
import tempfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import mpy_cross  # type: ignore[import-untyped]

from bms import VERSION
from ubms import files, interpreter
from ubms.deploy import sources
from ubms.errors import BadInput

MANIFEST = "ubms.json"
_PACKAGE = "package.json"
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

    def __str__(self) -> str:
        size_kb = sum(map(len, self.files.values())) / 1000
        title = f"ubms {VERSION} for {self.board.name}{', demo' if self.demo else ''}"
        return f"{title}: {len(self.files)} files, {size_kb:.0f} KB"


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def listed(manifest: bytes) -> dict[str, str]:
    """A manifest's paths and digests, without any that no build installs. A torn one lists nothing."""
    try:
        return {path: found for path, found in json.loads(manifest)["files"] if _INSTALLABLE.fullmatch(path)}
    except (ValueError, LookupError, TypeError):
        return {}


def _compile(path: Path, shown_as: str, arch: str, scratch: Path) -> bytes:
    source, target = scratch / "module.py", scratch / "module.mpy"
    source.write_bytes(sources.read_source(path).encode())
    arguments = (f"-march={arch}", "-s", shown_as, "-o", str(target), str(source))
    with mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        said = process.communicate()[0].decode(errors="replace").strip()
    if process.returncode:
        line = "".join(f"{place}: " for place in re.findall(r"line \d+", said)[-1:])
        raise BadInput(f"{path}: {line}MicroPython cannot compile it: {said.rpartition(chr(10))[2]}")
    return target.read_bytes()


def _licence(distribution: str) -> bytes:
    return next(file for file in metadata.files(distribution) or () if file.name == "LICENSE").read_binary()


def build(board: sources.Board, demo: bool) -> Image:
    made = {
        name: sources.read_source(interpreter.source("firmware") / name).encode()
        for name in ("main.py", "boot.py")
    }
    modules = sources.modules(board, demo)
    for name, distribution in _DISTRIBUTIONS.items():
        if name in modules:
            made[f"lib/{name}.LICENSE"] = _licence(distribution)
    made |= {f"lib/{name}": path.read_bytes() for name, path in sources.data_files(modules).items()}
    with tempfile.TemporaryDirectory(prefix="ubms-") as scratch:
        for name, path in modules.items():
            stem = name.replace(".", "/") + ("/__init__" if path.stem == "__init__" else "")
            made[f"lib/{stem}.mpy"] = _compile(path, f"{stem}.py", board.arch, Path(scratch))
    entries = [[path, digest(data)] for path, data in made.items()]
    manifest = {"version": VERSION, "board": board.name, "demo": demo, "files": entries}
    return Image(board, demo, {MANIFEST: json.dumps(manifest, separators=(",", ":")).encode()} | made)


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
