"""MicroPython's prompts as mpremote sees them: friendly (the prompt alone), raw and raw paste."""

import io
import struct
import sys

_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_WINDOW = 4096


def traceback(error):
    text = io.StringIO()
    sys.print_exception(error, text)
    return text.getvalue().replace("\n", "\r\n").encode()


class Repl:
    def __init__(self, send, soft_reset):
        self._send, self._soft_reset = send, soft_reset
        self._take, self._code, self._names = self._friendly, bytearray(), {}
        send(b"\r\n>>> ")

    def feed(self, data):
        for byte in data:
            self._take(byte)

    def _friendly(self, byte):
        if byte == 1:
            self._take = self._raw
            self._raw(byte)
        elif byte in (2, 3, 13):
            self._send(b"\r\n>>> ")

    def _raw(self, byte):
        if not 1 <= byte <= 4:
            self._code.append(byte)
            return
        code, self._code = bytes(self._code), bytearray()
        if byte == 1 and code == b"\x05A":
            self._take = self._paste
            self._send(b"R\x01" + struct.pack("<H", _WINDOW))
        elif byte == 1:
            self._send(_RAW_BANNER)
        elif byte == 2:
            self._take = self._friendly
            self._friendly(byte)
        elif byte == 4 and code:
            self._send(b"OK")
            self._run(code)
        elif byte == 4:
            self._names = {}
            self._send(b"OK\r\nMPY: soft reboot\r\n")
            self._soft_reset()
            self._send(_RAW_BANNER)

    def _paste(self, byte):
        if byte in (3, 4):
            code, self._code, self._take = bytes(self._code), bytearray(), self._raw
            self._send(b"\x04")
            self._run(code if byte == 4 else b"raise Exception('KeyboardInterrupt')")
            return
        self._code.append(byte)
        if not len(self._code) % _WINDOW:
            self._send(b"\x01")

    def _run(self, code):
        failure = b""
        try:
            exec(code.decode(), self._names)
        except Exception as error:
            failure = traceback(error)
        self._send(b"\x04" + failure + b"\x04>")
