# Checks the first file that ubms.json lists, which checks the others. The board compiles this file at each
# start, before the guard is armed, so it is short. Its last line starts everything: a torn copy does nothing.
import sys

import micropython


def _start() -> tuple:
    micropython.kbd_intr(-1)  # this may be a restart in flight
    folders = [folder for folder in sys.path if folder]
    sys.path.clear()  # no file may stand in for a built-in module
    import binascii
    import hashlib
    import json
    import os

    sys.path.extend(folders + [""])
    path = "ubms.json"
    try:
        with open(path) as file:
            manifest = json.loads(file.read())
        path, digest = manifest["files"][0]
        with open(path, "rb") as code:
            if binascii.hexlify(hashlib.sha256(code.read()).digest()).decode() != digest:
                raise OSError
        try:
            os.stat(path[:-3] + "py")
        except OSError:
            from ubms_start import start  # type: ignore[import-not-found]
        else:
            raise OSError  # an import would take that source file instead
    except Exception as error:
        if ".mpy" in str(error):
            print("ubms: not started: this MicroPython cannot load the build; install 1.29")
        else:
            print("ubms: not started:", path, "is missing or not of this build; run ubms flash again")
            print("ubms: the output could not be turned off; disconnect the load")
        return lambda board: None, None
    del sys.modules["ubms_start"]  # frees that module's heap once `start` has returned
    return start(manifest)


run, board = _start()
run(board)
