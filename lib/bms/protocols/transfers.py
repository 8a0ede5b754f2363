"""Cuts transfers into frames and puts them together again, for Cyphal and DroneCAN alike.

The tail byte is the same in both. Cyphal's toggle starts at 1 and its CRC comes last, high byte first.
DroneCAN's starts at 0 and its CRC comes first, low byte first, from a seed that depends on the type.
"""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator

    from bms.base.machine_types import Buffer

CYPHAL = const(0xFFFF)  # as a seed, it also selects Cyphal's framing
_START = const(0x80)
_END = const(0x40)
_TOGGLE = const(0x20)
_SLICE_BYTES = const(64)
_MOST_SESSIONS = const(8)
_MOST_WAITING = const(6)
_MOST_BYTES = const(576)  # the longest request, a register write, with its CRC and padding
_TIMEOUT_MS = const(2000)


def crc16(data: "Buffer", crc: int) -> int:
    for byte in data:
        byte ^= crc >> 8
        byte ^= byte >> 4
        crc = (crc << 8 ^ byte << 12 ^ byte << 5 ^ byte) & 0xFFFF
    return crc


def frames(
    payload: "Buffer", transfer_id: int, seed: int, mtu: int
) -> "Generator[int, None, list[bytearray]]":
    """Yields 0 between slices of the work."""
    data, room = bytearray(payload), mtu - 1
    several = len(data) > room
    last = (len(data) + 2 * several - 1) % room + 2
    if data and last > 8:  # CAN FD knows only certain lengths
        data.extend(bytes(-last % (4 if last <= 24 else 16)))
    if several:
        crc = seed
        for at in range(0, len(data), _SLICE_BYTES):
            if at:
                yield 0
            crc = crc16(data[at : at + _SLICE_BYTES], crc)
        if seed == CYPHAL:
            data.append(crc >> 8)
            data.append(crc & 255)
        else:
            data = bytearray((crc & 255, crc >> 8)) + data
    result = []
    tail = _START | _TOGGLE * (seed == CYPHAL) | transfer_id
    data.append(0)  # so that each slice has a place for its tail byte
    for at in range(0, len(data) - 1 or 1, room):
        frame = data[at : at + mtu]
        frame[-1] = tail
        result.append(frame)
        tail = tail & ~_START ^ _TOGGLE
        if not len(result) & 15:
            yield 0
    result[-1][-1] |= _END
    return result


class _Session:
    def __init__(self, transfer_id: int, crc: int) -> None:
        self.transfer_id = transfer_id
        self.crc = crc
        self.toggle = 0  # of the frame that is due
        self.data: bytearray | None = bytearray()  # None once it is whole
        self.age_ms = -1  # the time that has passed before the next step does not count


class Receiver:
    """Its memory is bounded whatever arrives. `waiting` holds (CAN ID, transfer ID, payload)."""

    def __init__(self) -> None:
        self.waiting: list[tuple[int, int, bytearray]] = []
        self.dropped = 0
        self._sessions: dict[int, _Session] = {}

    def drop(self) -> None:
        self.dropped = self.dropped + 1 & 0x3FFF_FFFF

    def take(self, can_id: int, frame: "Buffer", seed: int, anonymous: bool) -> "bytearray | None":
        """Returns the payload that this frame completes, even if there is no room for it to wait."""
        payload = None
        size = len(frame)
        tail = frame[-1] if size else 0
        transfer_id, cyphal = tail & 31, seed == CYPHAL
        key = can_id & (0x3FF_FFFF if cyphal else 0xFF_FFFF)  # without the priority
        session = self._sessions.get(key)
        if not tail & _END and (size < 8 or anonymous):
            session = None
        elif tail & _START:
            repeated = session and session.data is None and session.transfer_id == transfer_id
            if repeated or bool(tail & _TOGGLE) != cyphal:
                session = None
            else:
                session = _Session(transfer_id, seed)
                if not anonymous:  # nothing tells anonymous senders apart
                    self._open(key, session)
        elif session and (session.transfer_id != transfer_id or session.toggle != tail & _TOGGLE):
            session = None
        if not session or session.data is None:
            self.drop()
            return None

        data, piece = session.data, frame[:-1]
        data.extend(piece)
        session.toggle = ~tail & _TOGGLE
        session.crc = crc16(piece[2:] if tail & _START and not cyphal else piece, session.crc)
        if tail & _START and tail & _END:
            payload = data
        elif tail & _END and session.crc == (0 if cyphal else data[0] | data[1] << 8):
            payload = data[:-2] if cyphal else data[2:]
        elif tail & _END or len(data) > _MOST_BYTES:
            del self._sessions[key]
            self.drop()
        if payload is not None:
            session.data = None
            if len(self.waiting) < _MOST_WAITING:
                self.waiting.append((can_id, transfer_id, payload))
            else:
                self.drop()
        return payload

    def _open(self, key: int, session: _Session) -> None:
        sessions = self._sessions
        if key in sessions:
            self._close(key)
        elif len(sessions) >= _MOST_SESSIONS:
            # One that is whole only guards against repeats, so it goes first.
            self._close(
                max(sessions, key=lambda at: sessions[at].age_ms + 9999 * (sessions[at].data is None))
            )
        sessions[key] = session

    def _close(self, key: int) -> None:
        if self._sessions.pop(key).data is not None:
            self.drop()

    def age(self, elapsed_ms: int) -> int:
        """Returns the time until a session runs out."""
        soonest_ms = _TIMEOUT_MS
        if self._sessions:
            for key in list(self._sessions):
                session = self._sessions[key]
                session.age_ms += elapsed_ms if session.age_ms >= 0 else 1
                if session.age_ms >= _TIMEOUT_MS:
                    self._close(key)
                else:
                    soonest_ms = min(soonest_ms, _TIMEOUT_MS - session.age_ms)
        return soonest_ms
