"""The parts on the two I2C buses: which of them get a task, and how their failures are handled."""

import asyncio
import sys

from micropython import const

from bms import states
from bms.drivers.shared_i2c import STUCK
from bms.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

_SMBUS = "firmware.tasks.smbus"
_LOOK_MS = const(250)
_ASLEEP_MS = const(2000)


class Watch:
    """Reports on one part of the shared bus."""

    def __init__(self, store: Store, part: str, test: str) -> None:
        self._store, self._part, self._test = store, part, test
        self._stuck = False

    def may_try(self) -> bool:
        """A stuck bus costs its timeout at every try, and nobody mends it in the air."""
        return not (self._stuck and self._store.in_flight)

    def outcome(self, error: "OSError | None") -> None:
        store = self._store
        self._stuck = error is not None and error.errno == STUCK
        if error is None or self._test not in store.self_test:
            store.tested(self._test, error is None)
        store.report(self._part, error)


def tasks(store: Store, board: "Any") -> "list[tuple]":
    """(name, task, arguments ...) for each part that is fitted."""
    found: list[tuple] = []
    if board.display:
        from firmware.tasks.display import display

        found.append(("display", display, store, board.display))
    if board.nfc:
        from firmware.tasks.nfc import nfc

        found.append(("nfc", nfc, store, board.nfc))
    if board.authenticator:
        from firmware.tasks.authenticator import authenticator

        found.append(("authenticator", authenticator, store, board.authenticator))
    if board.smbus:
        if store["smbus-enable"]:
            __import__(_SMBUS)  # now, before the current check has started
        found.append(("smbus", _smbus_when_enabled, store, board.smbus))
    return found


async def _smbus_when_enabled(store: Store, make: "Callable") -> None:
    """An import holds every task up, so in flight it waits for the landing."""
    while True:
        if store.values["smbus-enable"] and (_SMBUS in sys.modules or not store.in_flight):
            from firmware.tasks.smbus import smbus

            await smbus(store, make)
        await asyncio.sleep_ms(_ASLEEP_MS if store.state == states.SLEEP else _LOOK_MS)


def power_down(board: "Any") -> None:
    if board.nfc:
        board.nfc.power_down()
    if board.display:
        try:
            board.display.off()
        except OSError:
            pass  # it has gone already
