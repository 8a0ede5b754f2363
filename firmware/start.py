"""Makes the board, and starts the firmware only if every file is the one that ubms.json lists.

The board comes first, because making it arms the guard after a reset with the output on. So only the files
that the board file imports are checked before it. The others are checked as soon as one of them is
imported, or else when the board is made. A file that fails the check is never run.
"""

import builtins
import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def _module(path: str) -> str:
    return path[4:-4].replace("/__init__", "").replace("/", ".")


class _Check:
    def __init__(self, manifest: dict, os: "Any", hashlib: "Any", binascii: "Any") -> None:
        self._os, self._sha256, self._hexlify = os, hashlib.sha256, binascii.hexlify
        files, first = manifest.pop("files"), manifest["first"]
        self._early = [_module(entry[0]) for entry in files[:first]]
        self._unchecked = files[first:]
        self._listings: dict[str, list[str]] = {}
        self._import = __import__
        self.wrong: list[str] = []
        self._check(files[1:first])  # main.py has checked this file
        builtins.__import__ = self._importing  # type: ignore[assignment]

    def _importing(self, name: str, *more: "Any") -> "Any":
        if name not in self._early:
            # A relative import gives only a part of the name.
            stem = "lib/" + name.split(".")[0]
            if any(more[3:]) or any(entry[0].startswith(stem) for entry in self._unchecked):
                self.finish()
        return self._import(name, *more)

    def finish(self) -> None:
        builtins.__import__ = self._import
        files, self._unchecked = self._unchecked, []
        self._check([entry for entry in files if not entry[0].endswith(("boot.py", ".LICENSE"))])

    def _check(self, files: list) -> None:
        buffer = memoryview(bytearray(1024))
        for path, digest in files:
            if not self._intact(path, digest, buffer):
                self.wrong.append(path)
                sys.modules[_module(path)] = None  # type: ignore[assignment]

    def _intact(self, path: str, digest: str, buffer: memoryview) -> bool:
        found = self._sha256()
        try:
            with open(path, "rb") as file:
                while count := file.readinto(buffer):
                    found.update(buffer[:count])
            if path.endswith(".mpy"):
                folder, name = path.rsplit("/", 1)
                if folder not in self._listings:
                    self._listings[folder] = self._os.listdir(folder)
                if name[:-3] + "py" in self._listings[folder]:
                    return False  # an import would take the source file instead
        except OSError:
            return False
        return self._hexlify(found.digest()) == digest.encode()


def _hold_safe(board: "Any") -> None:
    """The switch may have powered up either way. Only modules that passed the check may turn it off."""
    try:
        from firmware.launch import turn_off_unless_flying

        turn_off_unless_flying(board)
    except Exception:
        print("ubms: the output could not be turned off; disconnect the load")


def start(manifest: dict, os: "Any", hashlib: "Any", binascii: "Any") -> "Any":
    """Gives the board if the firmware does not run, so that its guard lives on.

    main.py hands over the built-in modules, since each import of one searches the disk first.
    """
    import machine

    if not hasattr(machine, "mem_backup"):
        print("ubms: not started: this MicroPython is too old (no machine.mem_backup); install 1.29 or later")
        return None
    check = _Check(manifest, os, hashlib, binascii)
    board = None
    try:
        kind = __import__(manifest["module"], None, None, ("Board",)).Board
        board = object.__new__(kind)  # what it has fitted is at hand even if a later part fails
        board.__init__(manifest["demo"])
    except Exception as error:
        check.finish()
        if not check.wrong:
            if not (isinstance(error, ValueError) and ".mpy" in str(error)):
                raise
            print("ubms: not started: this MicroPython cannot load the build; install 1.29")
            return board
    check.finish()
    if check.wrong:
        print(f"ubms: not started: {check.wrong[0]} is missing or not of this build; run ubms flash again")
        if not manifest["demo"]:  # that never drives the gate
            _hold_safe(board)
        return board
    del check
    from firmware.launch import run

    run(board)
    return board
