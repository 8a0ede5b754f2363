"""Finds and opens a board's serial port. Each way in which that fails becomes a line that says what to do."""

import errno
import re
import sys

import serial
from serial.tools import list_ports

from ubms.base.errors import BadInput, JobFailed

_MICROPYTHON_VENDOR = 0xF055  # the STM32 and Teensy ports
_PICO = (0x2E8A, 0x0005)  # the same vendor's debug probe and C programs have other product ids
_BAUD = 115200
_ADDRESS = re.compile(r"(?:console on )?([\w.-]+:\d+)")  # as `ubms sim` prints it


def find_port() -> str:
    """The port of the one MicroPython board on USB. Nothing is opened to find it."""
    ports = sorted(list_ports.comports(), key=lambda port: port.device)
    boards = [
        port.device for port in ports if port.vid == _MICROPYTHON_VENDOR or (port.vid, port.pid) == _PICO
    ]
    if len(boards) == 1:
        return boards[0]
    if boards:
        raise JobFailed(f"several MicroPython boards: {', '.join(boards)}; choose one with --port")
    others = ", ".join(port.device for port in ports if port.vid is not None)
    raise JobFailed(
        "no MicroPython board found: plug it in with a data cable and install MicroPython on it, "
        "or name its port with --port" + (f" (other USB ports: {others})" if others else "")
    )


def _advice(name: str, error: Exception) -> str:
    cause = error.__context__
    number = getattr(error, "errno", None) or getattr(cause, "errno", None)
    if name.startswith("socket://"):
        reason = getattr(cause, "strerror", None) or cause or error
        return f"cannot connect ({reason}): start what serves it, and check the address"
    # Windows reports a port in use as "access is denied", and pyserial passes on only the text.
    if number in (errno.EBUSY, errno.EAGAIN) or (sys.platform == "win32" and "PermissionError" in str(error)):
        return "the port is busy: close the program that has it open (a terminal, Thonny, ubms monitor)"
    if number in (errno.EACCES, errno.EPERM):
        return "no permission: run `sudo usermod -aG dialout $USER` (uucp on Arch), then log in again"
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return "no such port: plug the board in, or leave out --port to have it found"
    return f"cannot be used as a serial port ({error}): check --port, or plug the board in again"


def open_port(name: str) -> serial.Serial:
    """Opens a device, or [socket://]HOST:PORT, for this process alone. A read waits for at most 0.1 s."""
    if address := _ADDRESS.fullmatch(name.strip()):
        name = "socket://" + address[1]
    if "://" in name:
        host, _, number = name.removeprefix("socket://").rpartition(":")
        if not (name.startswith("socket://") and host and number.isdecimal() and int(number) <= 65535):
            raise BadInput(f"{name}: a port is a device such as /dev/ttyACM0 or COM3, or socket://HOST:PORT")
    try:
        return serial.serial_for_url(name, baudrate=_BAUD, timeout=0.1, write_timeout=5, exclusive=True)
    except (OSError, ValueError) as error:
        raise JobFailed(f"{name}: {_advice(name, error)}") from None
