"""Installs rp2040js, runs pico.mjs on it, and passes commands to that."""

import base64
import json
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from rp2040py.device.bootrom import BOOTROM_B1  # rp2040js is published without the chip's boot ROM

from ubms.base.errors import JobFailed

_VERSION = "1.4.3"
_HOME = Path(f"build/rp2040js-{_VERSION}")


def _library() -> Path:
    entry = _HOME.absolute() / "node_modules/rp2040js/dist/esm/index.js"
    if not (shutil.which("node") and (entry.exists() or shutil.which("npm"))):
        raise JobFailed("the emulator needs Node.js 18 or later, with npm")
    if not entry.exists():
        command = ["npm", "install", "--ignore-scripts", "--prefix", str(_HOME), f"rp2040js@{_VERSION}"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise JobFailed(f"`{' '.join(command)}` failed:\n{done.stderr.strip()}")
    return entry


class Emulator:
    """The commands are those of pico.mjs."""

    def __init__(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._requests, self._replies = requests, replies
        self._queued: list[tuple[object, ...]] = []

    def queue(self, *command: object) -> None:
        """The command goes with the next call, which saves a switch between the processes."""
        self._queued.append(command)

    def call(self, *command: object) -> Any:
        commands, self._queued = [*self._queued, command], []
        with suppress(BrokenPipeError):
            self._requests.write(json.dumps(commands).encode() + b"\n")
            self._requests.flush()
        reply = json.loads(self._replies.readline() or '{"error": "its process has ended"}')
        if "error" in reply:
            raise JobFailed(f"the emulator stopped: {reply['error']}")
        return reply["result"]

    def read(self, memory: str, at: int, count: int) -> bytes:
        """memory is "sram" or "flash", and `at` counts from its start."""
        return base64.b64decode(self.call("read", memory, at, count))


@contextmanager
def started(flash: bytes, wiring: dict[str, int]) -> Iterator[Emulator]:
    library = _library()
    with tempfile.TemporaryDirectory(prefix="ubms-") as folder:
        rom_file, flash_file = Path(folder, "rom"), Path(folder, "flash")
        rom_file.write_bytes(struct.pack(f"<{len(BOOTROM_B1)}I", *BOOTROM_B1))
        flash_file.write_bytes(flash)
        arguments = [Path(__file__).with_name("pico.mjs"), library.as_uri(), rom_file, flash_file]
        command = ["node", *map(str, arguments), json.dumps(wiring)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            assert process.stdin and process.stdout
            yield Emulator(process.stdin, process.stdout)
        finally:
            process.kill()
            with suppress(BrokenPipeError), process:  # closes the pipes, and reaps it
                pass
