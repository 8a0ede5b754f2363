"""What the CAN drivers have in common. A board's `can(bitrate, fd_bitrate)` makes one.

    start(filters)                     once, SETTLE_MS later; each filter is (id, mask, extended)
    send(can_id, extended, data)       False if it must wait. Frames of one id leave in order
    busy(), abort()                    whether frames still wait for the bus; drop them
    receive(sink)                      gives one frame to sink(can_id, extended, data); False if there is none
    check()                            brings the attributes below up to date, and leaves bus-off
    stop()                             leaves the bus

None of them waits. After OSError the controller must be made anew. ValueError refuses the bit rates.
"""

from micropython import const

SETTLE_MS = const(6)  # an MCP2515 needs 5 after its reset, and the tick may be about to change
# Frames that a driver keeps for the task. The longest legal request, a Cyphal register write, has 74.
RING_FRAMES = const(80)
ACTIVE = "active"
WARNING = "warning"
PASSIVE = "passive"
BUS_OFF = "bus-off"


class Controller:
    state = ACTIVE
    tx_errors = 0
    rx_errors = 0
    overruns = 0  # times that received frames were lost, since the task last took the count

    def _judge(self, bus_off: object, tx_errors: int, rx_errors: int) -> None:
        self.tx_errors, self.rx_errors = tx_errors, rx_errors
        worst = max(tx_errors, rx_errors)
        self.state = BUS_OFF if bus_off else PASSIVE if worst >= 128 else WARNING if worst >= 96 else ACTIVE
