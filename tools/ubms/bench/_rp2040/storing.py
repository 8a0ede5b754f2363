"""Whether settings and a trip reach the flash. Each check returns what went wrong, or an empty text."""

import io
import re
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from ubms import cli
from ubms.bench._rp2040.board import Board
from ubms.bench._rp2040.flight import PEAK_A

_LOOK_MS = 250
_SETTINGS_FILE = """
model-name = "Bench 6S"
batt-id = 9
a-factory = 10.5
v-cell-ov = 4.15
v-cell-uv = 3.1
i-charge-max = 5.2
i-out-max = 55.0
c-cell-ot = 55.0
c-pcb-ot = 70.0
balance-at-rest = 1
"""


class _Cable:
    """The serial port and the clock of the `ubms` command, so that its timeouts run in emulated time."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._read_bytes = len(board.console)
        self.timeout = 0.1
        self.write = board.type

    def monotonic(self) -> float:
        return self._board.ms / 1000

    def read(self, most: int) -> bytes:
        self._board.run(1000 * self.timeout)
        data = bytes(self._board.console[self._read_bytes :][:most])
        self._read_bytes += len(data)
        return data

    def close(self) -> None:
        pass


def _stored(board: Board, within_ms: int, sought: Callable[[dict[str, bytes]], bool]) -> bool:
    for _ in range(within_ms // _LOOK_MS):
        board.run(_LOOK_MS)
        if sought(board.files()):
            return True
    return False


def _has_battery_id(number: int) -> Callable[[dict[str, bytes]], bool]:
    setting = re.compile(rb'"batt-id": ?%d\b' % number)
    return lambda files: all(setting.search(files.get(name, b"")) for name in ("settings.a", "settings.b"))


def _last_words(board: Board) -> str:
    return "the console ends with: " + " | ".join(board.said().splitlines()[-3:])


def bms_save(board: Board) -> str:
    board.type(b"bms set batt-id 7\rbms save\r")
    return "" if _stored(board, 3000, _has_battery_id(7)) else _last_words(board)


def config_apply(board: Board) -> str:
    cable, printed = _Cable(board), io.StringIO()
    with (
        tempfile.TemporaryDirectory(prefix="ubms-") as folder,
        mock.patch("ubms.connection.ports.open_port", return_value=cable),
        mock.patch("ubms.connection.client.time", cable),
        redirect_stdout(io.StringIO()),
        redirect_stderr(printed),
    ):
        file = Path(folder, "pack.toml")
        file.write_text(_SETTINGS_FILE)
        status = cli.main(["config", "apply", str(file), "--port", "emulator"])
    if status:
        return f"{printed.getvalue().strip()}; {_last_words(board)}"
    return (
        "" if _has_battery_id(9)(board.files()) else "the command succeeded, but the flash lacks the change"
    )


def saved_trip(board: Board) -> str:
    board.load(PEAK_A)
    saved = _stored(board, 6000, lambda files: any(re.fullmatch(r"trip\.\d+", name) for name in files))
    return "" if saved else _last_words(board)
