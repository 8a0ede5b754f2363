"""Starts the stand-in board of standin/usb_board.py on a scratch folder, and follows what it does."""

import json
import subprocess
import threading
from contextlib import contextmanager, suppress

import compiled
import rig
from boards.sim.catalog import columns
from patience import PATIENCE_S


class Plugged:
    def __init__(self, process, job):
        self._process, self._columns = process, columns(job["pack"]["cells"])
        self._news, self._ended = threading.Condition(), False
        self.records = []
        self._send(job)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _send(self, value):
        self._process.stdin.write(json.dumps(value, ensure_ascii=False).encode() + b"\n")
        self._process.stdin.flush()

    def _read(self):
        for line in self._process.stdout:
            record = json.loads(line, strict=False) if line.startswith(b'["') else ["stray", line]
            if record[0] in ("row", "change", "prompt"):
                record[1] = dict(zip(self._columns, record[1], strict=True))
            with self._news:
                self.records.append(record)
                self._news.notify_all()
        with self._news:
            self._ended = True
            self._news.notify_all()

    def mark(self):
        return len(self.records)

    def all(self, kind, since=0):
        return [record[1:] for record in self.records[since:] if record[0] == kind]

    def wait(self, kinds, since=0, test=lambda *fields: True):
        """The first such record after the mark."""

        def found():
            return next((r for r in self.records[since:] if r[0] in kinds.split() and test(*r[1:])), None)

        with self._news:
            self._news.wait_for(lambda: found() or self._ended, PATIENCE_S)
        assert found(), f"no {kinds}: {self.all('stray')} {self.all('console')[-20:]}"
        return found()

    def wait_for_row(self, since=0, **values):
        return self.wait("row", since, lambda row: values.items() <= row.items())[1]

    def order(self, key, value):
        """An event of a scenario, or "set". Gives a mark from just after it."""
        since = self.mark()
        self._send([key, value])
        return self.records.index(self.wait("obeyed", since), since)

    def ask(self, command, answer):
        return self.wait("console", self.order("console", command), lambda _, text: answer in text)[2]

    @property
    def url(self):
        return f"socket://127.0.0.1:{self.wait('port')[1]}"

    def close(self):
        self._process.kill()
        self._reader.join()
        with suppress(BrokenPipeError), self._process:
            pass


@contextmanager
def plugged(folder, board="pico2", disk="folder", job=None):
    """With a job it runs that, as fast as it can. Without, it has three cells, a USB port and no end."""
    job = (job or rig.job(100_000, files={}, cells=3) | {"sync_ms": 50, "files": {}}) | {
        "board": board,
        "disk": disk,
    }
    folder.mkdir(exist_ok=True)
    code = "import standin.usb_board as b; b.main()"
    stand_in = Plugged(compiled.start(code, 16 << 20, stderr=subprocess.STDOUT, cwd=folder), job)
    try:
        yield stand_in
    finally:
        stand_in.close()
