"""Joins an ArduPilot SITL on this PC: its first CAN bus, its vehicle's load and its clock.

SITL multicasts each CAN frame as one datagram, and the state of its vehicle at every step of its physics.
The formats are those of CAN_Multicast.cpp and of the struct sitl_fdm in SITL.h, all little-endian.
"""

import binascii
import functools
import ipaddress
import math
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from boards.sim import can_bus
from ubms.base.errors import BadInput
from ubms.sim.realtime import Tell
from ubms.sim.runtimes import Record
from ubms.sim.story import cell_volts

Address = tuple[str, int]
Frame = tuple[int, bool, bytes, int]

CAN_OUT: Address = ("239.65.82.0", 57732)
CAN_IN: Address = CAN_OUT
STATE_IN: Address = ("239.255.145.51", 20721)

_LOOPBACK = "127.0.0.1"
_MAGIC = 0x2934
_FD_FLAG = 1
_EXTENDED, _REMOTE, _ERROR = 1 << 31, 1 << 30, 1 << 29  # in the ID
_HEAD = struct.Struct("<HH")  # the magic, and the CRC of the rest
_FRAME = struct.Struct("<HI")  # the flags and the ID; the data follows
# The attitude as a quaternion, and then the battery's volts and amps. Later versions have it 8 bytes on.
_VEHICLE = struct.Struct("<4f24x2d")
_VEHICLE_AT = (152, 160)
_LONGEST_DATAGRAM = 2048
_MOST_AT_ONCE = 2000  # datagrams, so that a flood cannot hold the run
_MOST_WATTS = 100_000
_AVIONICS_W = 9.0  # SITL counts only the motors, and a pack without a load goes to sleep
_LEAST_V = 6.0  # below this the load no longer grows as the voltage falls
_PATIENCE_S = 3.0
_MOST_LAG_S = 2.0


class Vehicle(NamedTuple):
    time_s: float
    watts: float


def encode(frame: Frame) -> bytes:
    can_id, extended, data, kind = frame
    flagged_id = can_id | _EXTENDED * extended | _REMOTE * (kind == can_bus.REMOTE)
    body = _FRAME.pack(_FD_FLAG * (kind == can_bus.FD), flagged_id) + data
    return _HEAD.pack(_MAGIC, binascii.crc_hqx(body, 0xFFFF)) + body


def decode(datagram: bytes) -> Frame | None:
    """None for all but a sound data frame."""
    body = datagram[_HEAD.size :]
    if len(body) < _FRAME.size or _HEAD.unpack_from(datagram) != (_MAGIC, binascii.crc_hqx(body, 0xFFFF)):
        return None
    (flags, flagged_id), data = _FRAME.unpack_from(body), body[_FRAME.size :]
    extended, can_id = bool(flagged_id & _EXTENDED), flagged_id & ~_EXTENDED
    kind = can_bus.FD if flags & _FD_FLAG else can_bus.CLASSIC
    fits = len(data) <= 8 or (kind == can_bus.FD and len(data) in can_bus.LENGTHS)
    return (can_id, extended, data, kind) if fits and can_id < (_ERROR if extended else 0x800) else None


def read_vehicle(datagram: bytes) -> Vehicle | None:
    """The datagram has no version. Its layout is the one in which the quaternion has a length of 1."""
    for at in _VEHICLE_AT:
        if len(datagram) >= at + _VEHICLE.size:
            *quaternion, volts, amps = _VEHICLE.unpack_from(datagram, at)
            if abs(math.hypot(*quaternion) - 1) < 0.01 and abs(volts * amps) < _MOST_WATTS:
                return Vehicle(int.from_bytes(datagram[:8], "little") / 1e6, volts * amps)
    return None


def _sender() -> socket.socket:
    """Its datagrams cannot leave this PC: they go out on loopback only, and may take no hop."""
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(_LOOPBACK))
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
    sender.bind((_LOOPBACK, 0))
    sender.setblocking(False)
    return sender


def _listen(receiver: socket.socket, address: Address) -> None:
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    receiver.setblocking(False)
    receiver.bind(address)
    if ipaddress.ip_address(address[0]).is_multicast:
        group = socket.inet_aton(address[0])
        # On Linux, this also lets SITL hear what is sent on loopback, whatever interface it has joined on.
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + socket.inet_aton(_LOOPBACK))
        with suppress(OSError):  # SITL sends by the default route, which may be loopback too, or missing
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + bytes(4))


@functools.lru_cache(maxsize=64)
def _is_this_pc(host: str) -> bool:
    """A SITL on another PC multicasts to the same groups."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, suppress(OSError):
        probe.bind((host, 0))
        return True
    return False


class Sitl:
    """A port of the run, and its clock. `packs` share the load equally."""

    def __init__(self, packs: int = 1) -> None:
        self._packs = packs
        with ExitStack() as stack:
            self._can, self._state = (
                stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)) for _ in range(2)
            )
            try:
                self.sender = stack.enter_context(_sender())
                _listen(self._can, CAN_IN)
                _listen(self._state, STATE_IN)
            except OSError as error:
                raise BadInput(f"--ardupilot: cannot open SITL's UDP ports: {error.strerror}") from None
            self.close = stack.pop_all().close
        self._vehicle: Vehicle | None = None  # while SITL runs
        self._ahead_s = 0.0  # of SITL's clock over the pack's
        self._pack_v = self._load_a = 0.0
        self._told = ""

    def _received(self, receiver: socket.socket) -> Iterator[bytes]:
        own = self.sender.getsockname()
        for _ in range(_MOST_AT_ONCE):
            try:
                datagram, source = receiver.recvfrom(_LONGEST_DATAGRAM)
            except OSError:
                return
            if source != own and _is_this_pc(source[0]):
                yield datagram

    def hear(self, record: Record) -> None:
        if record[0] == "can":
            with suppress(OSError):  # as on a wire, a frame may be lost
                self.sender.sendto(encode(can_bus.parse(record[2])), CAN_OUT)
        elif record[0] == "live":
            self._pack_v = sum(cell_volts(record[1]))

    def poll(self) -> list[list[Any]]:
        frames = filter(None, map(decode, self._received(self._can)))
        events: list[list[Any]] = [["can", can_bus.show(frame)] for frame in frames]
        # The power and not the current, since SITL's own battery has another voltage.
        watts = _AVIONICS_W + (self._vehicle.watts if self._vehicle else 0)
        load_a = round(watts / self._packs / max(self._pack_v, _LEAST_V), 2)
        if load_a != self._load_a:
            self._load_a = load_a
            events.append(["load_a", load_a])
        return events

    def _tell_once(self, tell: Tell, news: str) -> None:
        if news != self._told:
            self._told = news
            tell("say", news)

    def _read_state(self, seconds: float, tell: Tell) -> None:
        for datagram in list(self._received(self._state))[-1:]:
            before, vehicle = self._vehicle, read_vehicle(datagram)
            if not vehicle:
                self._tell_once(tell, "This SITL's state has an unknown layout, so its load is not drawn.")
                return
            self._vehicle = vehicle
            if not before or vehicle.time_s < before.time_s:  # it has started, or started again
                self._ahead_s = vehicle.time_s - seconds
                self._tell_once(tell, "The pack follows SITL's clock and draws its load.")
            elif vehicle.time_s - self._ahead_s - seconds > _MOST_LAG_S:
                self._tell_once(tell, "The pack has fallen behind SITL; lower SIM_SPEEDUP.")

    def wait(self, seconds: float, tell: Tell) -> bool:
        """Until SITL has got as far as the pack. False if it does not run."""
        self._read_state(seconds, tell)
        give_up = time.monotonic() + _PATIENCE_S
        while self._vehicle and self._vehicle.time_s - self._ahead_s < seconds:
            left_s = give_up - time.monotonic()
            if left_s > 0:
                select.select([self._state], [], [], left_s)
                self._read_state(seconds, tell)
            else:
                self._vehicle = None
                self._tell_once(tell, "SITL has stopped. The pack goes on in real time.")
        if not self._told:
            self._tell_once(tell, "Waiting for SITL, which is silent until it has the pack's parameters.")
        return self._vehicle is not None
