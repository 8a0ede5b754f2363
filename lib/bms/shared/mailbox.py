"""The one way in which a task asks something of another. Anybody posts a request, and one task takes it."""

from micropython import const

# Commands, which the main loop passes to the state machine. It serves REBOOT itself.
# A new one replaces any of these that still waits.
RESET = const("reset")
WAKE = const("wake")
SLEEP = const("sleep")
DEEPSLEEP = const("deepsleep")
REBOOT = const("reboot")
_COMMANDS = (RESET, WAKE, SLEEP, DEEPSLEEP, REBOOT)
END_ROUND = const("end round")  # for the state machine: a charge has been cut, since a cell was overfull
# For the main loop.
STOP = const("stop")  # by Ctrl-C
FEED_WATCHDOG = const("feed watchdog")  # the meas task has made progress
TRUST_CAN = const("trust CAN")  # the foxBMS node is still listening for the vehicle's requests
# For the meas task.
TEST_SHUNT = const("test shunt")
# For the saver.
SAVE = const("save")  # the settings, as soon as the flight is over
SAVE_AT_REST = const("save at rest")  # the same, but also not while current flows
# For the gauge.
READ_CELLS = const("read cells")  # they have rested, so their voltage counts even in SLEEP
CHARGED = const("charged")  # a charge has finished, so the pack is as full as it gets
TAKE_CHARGE = const("take charge")  # the user has written a-rem
TAKE_CAPACITY = const("take capacity")  # the user has written a-full


class Mailbox:
    def __init__(self) -> None:
        self.command = ""  # the one that waits for the state machine
        self._others: list[str] = []

    def post(self, request: str) -> None:
        if request in _COMMANDS:
            self.command = request
        elif request not in self._others:
            self._others.append(request)

    def holds(self, request: str) -> bool:
        return request == self.command or request in self._others

    def take(self, request: str) -> bool:
        """Whether it was waiting. Whoever has posted a request may also take it back."""
        if request in self._others:
            self._others.remove(request)
        elif request == self.command:
            self.command = ""
        else:
            return False
        return True

    def put(self, request: str, waiting: bool) -> None:
        if waiting:
            self.post(request)
        else:
            self.take(request)
