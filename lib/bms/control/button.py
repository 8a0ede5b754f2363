"""Turns the button's level into presses and holds."""

from micropython import const

from bms.base.timers import Held

PRESS = "press"
HOLD = "hold"
_HOLD_MS = const(5000)


class Button:
    def __init__(self, down: bool) -> None:
        self._held = Held()
        self._pressed = False
        self._spent = down  # the press that woke the board, or a hold, is not a press as well

    def step(self, down: bool, tapped: bool, cancel_hold: bool, elapsed_ms: int) -> str:
        """tapped says that it went down since the last step, however briefly. A press acts on release."""
        self._pressed = self._pressed or down or tapped
        if self._held.held(down and not cancel_hold, elapsed_ms, _HOLD_MS) and not self._spent:
            self._spent = True
            return HOLD
        if down:
            return ""
        press = self._pressed and not self._spent
        self._pressed = self._spent = False
        return PRESS if press else ""
