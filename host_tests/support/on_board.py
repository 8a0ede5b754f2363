"""Runs a scenario through a real board file, on MicroPython with the strict `machine` of standin/."""

import json
import os
import shutil
import subprocess
import tempfile

import compiled
from boards.sim.catalog import columns
from patience import PATIENCE_S
from rig import Run, job

_START = "from boards.sim import virtual_time; virtual_time.install(); from standin.bench import main; main()"


class OnBoard(Run):
    """Takes the arguments of rig.job. `setup` may have demo, fitted, no_sbc, new_sbc, usb_s and source."""

    def __init__(self, board, *arguments, setup=None, **options):
        work = job(*arguments, **options) | {"board": board} | (setup or {})
        self._columns = columns(work["pack"]["cells"])
        self.rows, self.console, self.records = [], [], []
        with tempfile.TemporaryDirectory(prefix="ubms-") as disk:
            shutil.copytree(compiled.folder(), disk, dirs_exist_ok=True, copy_function=os.link)
            with compiled.start(_START, 16_000_000, disk, stderr=subprocess.STDOUT) as process:
                try:
                    printed = process.communicate(json.dumps(work).encode() + b"\n", timeout=PATIENCE_S)[
                        0
                    ].decode()
                finally:
                    process.kill()
        assert process.returncode == 0, printed[-2000:]
        for line in printed.splitlines():
            self.records.append(json.loads(line, strict=False))
            self._take(self.records[-1])
        self.mcu = self.records[-1][1]
        assert self.mcu["misuse"] == []

    def emitted(self, kind):
        return [record[1:] for record in self.records if record[0] == kind]
