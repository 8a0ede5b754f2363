"""Starts the firmware if every file is the one that ubms.json lists, and never a mixture of two builds.

It uses only what is built into MicroPython until the check is done. The call is the last line, so
a copy of this file that was cut short starts nothing.
"""

import binascii
import hashlib
import json
import os
import sys

import micropython


def _intact(path: str, digest: str, buffer: memoryview) -> bool:
    found = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            while count := file.readinto(buffer):
                found.update(buffer[:count])
    except OSError:
        return False
    if path.endswith(".mpy"):
        try:
            os.stat(path[:-3] + "py")
            return False  # an import would take the source file instead
        except OSError:
            pass
    return binascii.hexlify(found.digest()).decode() == digest


def _check() -> "tuple[str, bool, list[str]]":
    """The board, whether this is the demo, and the files that are wrong."""
    try:
        with open("ubms.json") as file:
            manifest = json.load(file)
        buffer = memoryview(bytearray(1024))
        files = [entry for entry in manifest["files"] if not entry[0].endswith(("boot.py", ".LICENSE"))]
        wrong = [path for path, digest in files if not _intact(path, digest, buffer)]
        return manifest["board"], manifest["demo"], wrong
    except Exception:
        return "", False, ["ubms.json"]


def _refuse(board: str, demo: bool, wrong: "list[str]") -> None:
    print(f"ubms: not started: {wrong[0]} is missing or not of this build; run ubms flash again")
    if demo:
        return  # it never drives the gate
    # The switch may have powered up either way. Only modules that passed the check may turn it off.
    for path in wrong:
        sys.modules[path[4:-4].replace("/__init__", "").replace("/", ".")] = None  # type: ignore[assignment]
    try:
        if not board:
            raise ImportError
        from firmware.launch import hold_safe

        hold_safe(board)
    except Exception:
        print("ubms: the output could not be turned off; disconnect the load")


def _main() -> None:
    micropython.kbd_intr(-1)  # this may be a restart in flight
    if "" in sys.path:  # a namesake in the working directory must not stand in for a checked file
        sys.path.remove("")
        sys.path.append("")
    board, demo, wrong = _check()
    if wrong:
        _refuse(board, demo, wrong)
    else:
        from firmware.launch import launch

        launch(board, demo)


if __name__ == "__main__":
    _main()
