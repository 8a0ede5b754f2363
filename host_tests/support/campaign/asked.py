"""What people and other nodes have asked for, read from the events with no help from the firmware."""

import re

from campaign.spans import Spans

_PATIENCE_S = 3  # a line may wait for a restart, for SLEEP's slow polls, or behind another
_CYPHAL_COMMANDS = {0: "bms reset", 65530: "store", 65531: "stop", 65532: "bms default", 65535: "reboot"}


def _meanings(can_id, payload):
    """A request as console lines. An ID does not tell which protocol it is, so both are tried."""
    text = payload.decode("latin-1").lower().replace("_", "-")
    if can_id >> 24 & 3 == 3:  # Cyphal
        service = can_id >> 14 & 511
        if service == 435:
            yield _CYPHAL_COMMANDS.get(int.from_bytes(payload[:2], "little"), "")
        elif service == 384:
            yield "bms set " + text
    if can_id & 0x8080 == 0x8080:  # DroneCAN
        service = can_id >> 16 & 255
        if service == 5:
            yield "reboot"
        elif service == 10:
            yield "bms default" if payload[:1] == b"\1" else "store"
        elif service == 11:
            yield "bms reset" if "reset-fault" in text else "bms set " + text


def _arming(can_id, data):
    """(Cyphal's subject or None for DroneCAN, whether armed), if the frame may be an autopilot's word."""
    if can_id >> 7 & 0x1FFFF == 1100 << 1 and len(data) == 2:  # uavcan.equipment.safety.ArmingStatus
        yield None, data[0] == 255
    if not can_id >> 24 & 3 and len(data) > 1:  # reg.udral.service.common.Readiness
        yield can_id >> 8 & 8191, data[0] & 3 == 3


class Asked:
    def __init__(self, events, end_s):
        self.arming = []  # (first_s, last_s, every_s, subject, whether armed)
        self._lines, begun, presses, standby = [], {}, [], []
        for at_s, key, value in events:
            if key in ("console", "keys"):
                text = value if key == "console" else bytes.fromhex(value).decode("latin-1")
                self._lines.append((at_s, at_s, " ".join(text.lower().replace("_", "-").split())))
            elif key == "button_s":
                presses.append((at_s, at_s + value))
            elif key == "can":
                frame, every_ms, until_s = (value, 0, 0) if isinstance(value, str) else value
                name, data = re.sub("##.|#R", "#", frame).split("#")
                can_id, data, last_s = (
                    int(name, 16),
                    bytes.fromhex(data),
                    min(until_s or end_s, end_s) if every_ms else at_s,
                )
                if name == "120" and data[1:2] not in (b"\3", b"\4"):
                    standby.append((at_s, last_s + _PATIENCE_S))
                elif len(name) == 8 and data:
                    self.arming += [(at_s, last_s, every_ms / 1000, *word) for word in _arming(can_id, data)]
                    begun[can_id] = (b"" if data[-1] & 0x80 else begun.get(can_id, b"")) + data[:-1]
                    if data[-1] & 0x40:
                        self._lines += [(at_s, last_s, line) for line in _meanings(can_id, begun[can_id])]
        holds = Spans(presses).bridged(0.5).lasting(4.9)
        self.press, self.hold = Spans(presses).lingering(1), holds.lingering(1)
        self.standby = Spans(standby)

    def __call__(self, pattern):
        """The times at which the firmware may be acting on a line that matches."""
        found = (line for line in self._lines if re.search(pattern, line[2], re.DOTALL))
        return Spans((first_s, last_s + _PATIENCE_S) for first_s, last_s, _ in found)
