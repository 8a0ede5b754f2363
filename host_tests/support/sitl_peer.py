"""What an ArduPilot SITL sends and hears, on 127.0.0.1 in place of its multicast groups."""

import socket
import struct

from ubms.sim import ardupilot


def udp():
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind(("127.0.0.1", 0))
    return made


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


def can_datagram(flagged_id, data, flags=0):
    body = struct.pack("<HI", flags, flagged_id) + data
    return struct.pack("<HH", 0x2934, crc16(body)) + body


def state_datagram(time_s, volts, amps, later=False):
    """The start of sitl_fdm. Later versions have a frame number after the time."""
    head = (
        struct.pack("<Q", round(time_s * 1e6))
        + bytes(8 * later)
        + struct.pack("<4i", 0, 58400, -353632610, 1491652300)
    )
    motion = struct.pack("<16d", -35.36, 149.17, 584, 353, 0, 0, 0, 0, 0, -9.8, 0, 0, 0, 0, 0, -7)
    return (
        head + motion + struct.pack("<4fd3f4x2d", 0.998, 0, 0, -0.061, 0, 0, 0, 0, volts, amps) + bytes(400)
    )


class SitlPeer:
    def __init__(self, monkeypatch):
        self.socket = udp()
        self.socket.setblocking(False)
        with udp() as can, udp() as state:
            self._can, self._state = can.getsockname(), state.getsockname()
        monkeypatch.setattr(ardupilot, "CAN_OUT", self.socket.getsockname())
        monkeypatch.setattr(ardupilot, "CAN_IN", self._can)
        monkeypatch.setattr(ardupilot, "STATE_IN", self._state)

    def send_can(self, datagram):
        self.socket.sendto(datagram, self._can)

    def send_state(self, datagram):
        self.socket.sendto(datagram, self._state)

    def heard(self):
        """The (ID, data) of each extended frame since the last call."""
        frames = []
        while True:
            try:
                datagram = self.socket.recv(100)
            except BlockingIOError:
                return frames
            flagged_id, data = int.from_bytes(datagram[6:10], "little"), datagram[10:]
            assert datagram == can_datagram(flagged_id, data) and flagged_id >> 29 == 4
            frames.append((flagged_id & 0x1FFF_FFFF, data))

    def close(self):
        self.socket.close()
