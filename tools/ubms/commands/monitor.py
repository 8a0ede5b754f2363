"""`ubms monitor`: a live view of a pack, and its recording."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

from rich.console import Console
from rich.live import Live

from ubms.base.errors import BadInput, JobFailed
from ubms.connection.client import Client, add_port_arguments, seconds
from ubms.monitoring import view
from ubms.monitoring.measurements import Row, as_csv, live_row, numbered

_RECONNECT_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="FILE", help="record to this new CSV file")
    add("--period", type=seconds(0.2, 3600), default=1.0, metavar="S", help="between readings (default: 1)")
    about = "stop after this long (default: at Ctrl-C)"
    add("--duration", type=seconds(0.1, 1e8), default=math.inf, metavar="S", help=about)
    add_port_arguments(parser)


class _Recording:
    """Each row is written through at once. Another number of cells needs other columns, and so a new file."""

    def __init__(self, path: Path) -> None:
        try:
            self._file: BinaryIO = path.open("xb", buffering=0)
        except OSError as error:
            raise BadInput(f"{path}: cannot record there: {error.strerror}") from None
        self.path = self._first = path
        self._columns: list[str] = []

    def add(self, row: Row) -> None:
        header = list(row) != self._columns
        if header and row.get("cell1_v") is None:  # a board that is starting does not know its cells yet
            return
        if header and self._columns:
            self._file.close()
            self.path = next(path for path in numbered(self._first) if not path.exists())
            self._file = self.path.open("xb", buffering=0)
            print(f"the number of cells has changed; recording to {self.path}", file=sys.stderr)
        self._columns = list(row)
        self._file.write(as_csv([row], header))

    def close(self) -> None:
        self._file.close()
        if not self._columns:
            self.path.unlink()


class _Clock:
    """The board's time since its start, carried on by the PC's when the board has started again."""

    def __init__(self) -> None:
        self._board_s = self._offset_s = 0.0
        self._pc_s: float | None = None
        self.interrupted = False

    def time_s(self, board_s: float) -> float:
        now = time.monotonic()
        if self._pc_s is not None:
            passed_s, counted_s = now - self._pc_s, board_s - self._board_s
            # After a long absence, a board that has restarted may already have passed its old time.
            if counted_s < 0 or (self.interrupted and abs(counted_s - passed_s) > 1 + passed_s / 100):
                self._offset_s += passed_s - counted_s
        self._board_s, self._pc_s, self.interrupted = board_s, now, False
        return board_s + self._offset_s


def _readings(args: argparse.Namespace) -> Iterator[dict[str, Any] | JobFailed]:
    """A board that never answered is an error. One that did is waited for."""
    end, answered = time.monotonic() + args.duration, False
    while not answered or time.monotonic() < end:
        try:
            with Client(args.port, args.timeout) as client:
                while not answered or time.monotonic() < end:
                    due = min(time.monotonic() + args.period, end)
                    yield client.ask("live")
                    answered = True
                    time.sleep(max(0, due - time.monotonic()))
        except JobFailed as failure:
            if not answered:
                raise
            yield failure
            time.sleep(_RECONNECT_S)


def run(args: argparse.Namespace) -> int:
    console, clock = Console(), _Clock()
    row: Row = {}
    history: list[view.Point] = []
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        recording = stack.enter_context(closing(_Recording(args.out))) if args.out else None
        shown = None
        if console.is_terminal and not console.is_dumb_terminal:
            shown = stack.enter_context(Live(console=console, auto_refresh=False))
        for reading in _readings(args):
            if isinstance(reading, JobFailed):
                status = f"waiting for the board: {reading}"
                if not shown and not clock.interrupted:
                    print(status, file=sys.stderr)
                clock.interrupted = True
            else:
                live, last_s = reading, row.get("time_s")
                row = live_row(clock.time_s(live["s"] + live["ms"] / 1000), live)
                history = [*history[-view.GRAPH_READINGS :], view.point(row, live)]
                if recording and row["time_s"] != last_s:  # a sleeping board's clock moves twice a second
                    recording.add(row)
                status = (f"recording to {recording.path}; " if recording else "") + "Ctrl-C ends"
                if not shown:
                    print(view.line(row, live))
            if shown:
                shown.update(view.screen(row, live, status, *console.size, history), refresh=True)
    return 0
