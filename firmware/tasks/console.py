"""The console. It never waits for its port: what nobody reads is dropped."""

import asyncio

from micropython import const

from bms.console.shell import Shell
from bms.console.terminal import Terminal
from bms.control import states
from bms.shared import mailbox
from bms.shared.store import GREEN, RED, YELLOW, Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Port

_CTRL_C = const(3)
_BUSY_MS = const(2)
_TYPING_MS = const(20)
_IDLE_MS = const(100)
_ASLEEP_MS = const(500)
_TYPING_POLLS = const(100)
_PATIENCE = const(100)  # tries, before the reader counts as gone
_COLOURS = {"Failed:": RED, "WARNING:": YELLOW, "succeeded!": GREEN}


class Console:
    def __init__(self, store: Store, port: "Port", shell: Shell) -> None:
        self._store = store
        self._port = port
        self._shell = shell
        self._terminal = Terminal()
        self._keys = bytearray(16)
        self._refusals = 0

    async def run(self) -> None:
        store, terminal = self._store, self._terminal
        reports, typing = store.gauge.reports, 0
        while True:
            count = self._port.readinto(self._keys) or 0
            try:
                for index in range(count):
                    if self._keys[index] == _CTRL_C:
                        self._interrupt()
                    line = terminal.key(self._keys[index])
                    if line is not None:
                        await asyncio.sleep_ms(1)  # without a pause here, the other tasks would wait too long
                        await self._answer(line)
            except MemoryError:
                terminal.drop_line()  # with a key missing, 2.5 could become 25
                store.say("Failed: out of memory", RED)
                raise
            if count:
                terminal.prompt()  # so that a message knows what to wipe
            while store.messages:
                await self._print(*store.messages.pop(0))
            if store.gauge.reports != reports:
                reports = store.gauge.reports
                if self._shell.shown and self._shell.shown.chosen:
                    await self._show()
            terminal.prompt()
            self._send()
            typing = _TYPING_POLLS if count else max(typing - 1, 0)
            if count or (terminal.pending and self._refusals < _PATIENCE):
                await asyncio.sleep_ms(_BUSY_MS)
            else:
                idle_ms = _ASLEEP_MS if store.machine.state == states.SLEEP else _IDLE_MS
                await asyncio.sleep_ms(_TYPING_MS if typing else idle_ms)

    def flush(self) -> None:
        """Last words, before the firmware stops."""
        for text, colour in self._store.messages:
            self._terminal.print(text, colour)
        while self._terminal.pending:
            self._send()
            if self._refusals:
                return

    def _interrupt(self) -> None:
        if self._store.output.in_flight:
            self._store.say("Failed: Ctrl-C is ignored in flight", RED)
        else:
            self._store.mailbox.post(mailbox.STOP)

    async def _answer(self, line: bytes) -> None:
        if self._store.notice:  # a terminal that was opened late has missed the banner
            await self._print(self._store.notice, YELLOW)
        lines = self._shell.run(line)
        async with self._store.lock:  # a command makes its changes before it gives its first line
            text = next(lines, None)
        await asyncio.sleep_ms(1)
        while text is not None:
            await self._print(text, _COLOURS.get(text[: text.find(" ")], ""))
            text = next(lines, None)
        # A pasted script may go on to a command that depends on the state that this one asked for.
        for _ in range(_PATIENCE):
            if not self._store.mailbox.command:
                break
            await asyncio.sleep_ms(_TYPING_MS)

    async def _show(self) -> None:
        readings = self._shell.readings
        for row, name in enumerate(readings.names()):
            if readings.on_top:  # save the cursor, draw the row, and come back
                self._terminal.write(f"\x1b7\x1b[{row + 1};1H{readings.line(name)}\x1b[K\x1b8".encode())
                await self._drain()
            else:
                await self._print(readings.line(name))

    async def _print(self, text: str, colour: str = "") -> None:
        self._terminal.print(text, colour)
        await self._drain()

    async def _drain(self) -> None:
        while True:
            self._send()
            await asyncio.sleep_ms(_BUSY_MS)
            if not self._terminal.later or self._refusals >= _PATIENCE:
                return

    def _send(self) -> None:
        terminal = self._terminal
        if terminal.pending:
            sent = self._port.write(terminal.pending) or 0
            self._refusals = 0 if sent else min(self._refusals + 1, _PATIENCE)
            if sent:
                terminal.sent(sent)
