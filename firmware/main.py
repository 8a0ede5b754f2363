# Checks the first file that ubms.json lists, which checks the others. The board compiles this file at each
# start, before the guard is armed, so it is short. Its last line starts everything: a torn copy does nothing.
import sys

import micropython


def _main():  # type: ignore[no-untyped-def]
    micropython.kbd_intr(-1)  # this may be a restart in flight
    folders = [folder for folder in sys.path if folder]
    sys.path.clear()  # so that no file stands in for a built-in module, and none is searched for
    import binascii
    import hashlib
    import json
    import os

    sys.path.extend(folders + [""])
    wrong = "ubms.json"
    try:
        with open(wrong) as file:
            manifest = json.loads(file.read())
        wrong, digest = manifest["files"][0]
        with open(wrong, "rb") as file:
            if binascii.hexlify(hashlib.sha256(file.read()).digest()).decode() != digest:
                raise OSError
        if "ubms_start.py" in os.listdir("lib"):
            raise OSError
        from ubms_start import start  # type: ignore[import-not-found]
    except Exception as error:
        if ".mpy" in str(error):
            return print("ubms: not started: this MicroPython cannot load the build; install 1.29")
        print("ubms: not started:", wrong, "is missing or not of this build; run ubms flash again")
        return print("ubms: the output could not be turned off; disconnect the load")
    return start(manifest, os, hashlib, binascii)


board = _main()
