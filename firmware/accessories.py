"""The parts on the two I2C buses: which of them get a task."""

import asyncio
import sys

from micropython import const

from bms.base.heap_reserve import load
from bms.control import states
from bms.shared.store import Store
from firmware import accessory_health
from firmware.task_restarter import TaskRestarter

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.safety.parts import Board

Watch = accessory_health.AccessoryHealth  # its name in version 0.1.0

_SMBUS = "firmware.tasks.smbus"
_LOOK_MS = const(250)
_ASLEEP_MS = const(2000)


def tasks(store: Store, board: "Board") -> "list[tuple]":
    """(name, task, store, part) for each part that is fitted."""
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
            load(_SMBUS)  # now, since an import in flight would hold up the scans
        found.append(("smbus", _smbus_when_enabled, store, board.smbus))
    return found


def start(store: Store, board: "Board", keeper: TaskRestarter) -> None:
    for name, task, _, part in tasks(store, board):
        keeper.start(name, vital=False, task=lambda task=task, part=part: task(store, part))  # type: ignore[misc]


async def _smbus_when_enabled(store: Store, make: "Callable") -> None:
    """An import holds every task up, so in flight it waits for the landing."""
    while True:
        if store.values["smbus-enable"] and (_SMBUS in sys.modules or not store.output.in_flight):
            load(_SMBUS)  # first, since the statement below cannot use the block that is held back
            from firmware.tasks.smbus import smbus

            await smbus(store, make)
        await asyncio.sleep_ms(_ASLEEP_MS if store.machine.state == states.SLEEP else _LOOK_MS)


def power_down(board: "Board") -> None:
    if board.nfc:
        board.nfc.power_down()
    if board.display:
        try:
            board.display.off()
        except OSError:
            pass  # the display has gone already
