"""The watchdogs and the low-power modes, with or without a system basis chip (SBC)."""

from micropython import const

from bms.control import states
from bms.shared import data_quality
from bms.shared.store import Store
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.parts import Board

# With the MCU's own watchdog at 2.5 s, a hang is over before the SBC's 4 s. The SBC's reset would
# come through the reset pin, which on a Pico also clears the backup words.
_SBC_KICK_MS = const(450)
_ASLEEP_KICK_MS = const(1900)  # there is no flight to lose


class Power:
    def __init__(self, store: Store, board: "Board") -> None:
        self._store = store
        self._board = board
        self._since_kick = Pace()
        self._standby: bool | None = None  # None until the SBC has been set up
        self._light_sleep = False
        self._tend_sbc()

    def feed(self) -> None:
        store, board = self._store, self._board
        board.watchdog.feed()
        asleep = store.machine.state == states.SLEEP
        if board.sbc:
            changing = self._standby is not None and self._standby != self._wants_standby()
            if changing or self._since_kick.elapsed_ms() >= (_ASLEEP_KICK_MS if asleep else _SBC_KICK_MS):
                self._tend_sbc()
        if self._may_light_sleep() != self._light_sleep:
            board.light_sleep(not self._light_sleep)  # first, so that a call that raises is repeated
            self._light_sleep = not self._light_sleep

    def _may_light_sleep(self) -> bool:
        """Light sleep stops the guard's timer, and the clocks of USB, SMBus and the cell chain's UART."""
        store, board = self._store, self._board
        if board.guard.armed or board.front_end.needs_clock or store["smbus-enable"] or board.on_usb():
            return False
        quiet = store.machine.state == states.SLEEP and not store.protection.present
        return bool(store["low-power-enable"]) and (quiet or store.data == data_quality.UNGUARDED)

    def _wants_standby(self) -> bool:
        """Standby takes the supply from the CAN transceiver."""
        store = self._store
        return (
            store.machine.state == states.SLEEP
            or store.machine.state == states.OCV
            or store["can-mode"] == "off"
        )

    def _tend_sbc(self) -> None:
        store, sbc = self._store, self._board.sbc
        if not sbc:
            return
        self._since_kick.lap_ms()
        standby = self._wants_standby()
        try:
            if self._standby is None:
                sbc.start(may_program=not store.output.on)
                store.tested("SBC", True)
                store.report("SBC", None)
            if standby != self._standby:
                sbc.standby(standby)
                self._standby = standby
            sbc.kick()
        except OSError as error:
            self._standby = None
            if "SBC" not in store.self_test:
                store.tested("SBC", False)
            store.report("SBC", error)
            sbc.keep_alive()

    def stop(self, cut_supply: bool) -> None:
        """Stops the SBC's watchdog. It returns even so if the MCU has another supply, such as USB."""
        sbc = self._board.sbc
        try:
            if sbc:
                sbc.stop()
                if cut_supply:
                    sbc.sleep()
        except OSError:
            pass  # the board goes on as one without an SBC does
