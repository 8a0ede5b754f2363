"""Edits the line that is typed at a VT100 terminal."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.console.terminal import Terminal


class LineEditor:
    def __init__(self, terminal: "Terminal", most_bytes: int) -> None:
        self._terminal, self._most_bytes = terminal, most_bytes
        self._line = bytearray()
        self._cursor = 0
        self._previous = b""
        self._escape = b""
        self._too_long = False
        self._after_cr = False

    def drawn(self) -> bytes:
        """The line, and what moves the cursor to its place in it."""
        behind = len(self._line) - self._cursor
        return bytes(self._line) + (f"\x1b[{behind}D".encode() if behind else b"")

    def key(self, byte: int) -> "bytes | None":
        """As Terminal.key."""
        after_cr, self._after_cr = self._after_cr, byte == 13
        if byte in (10, 13):
            return None if byte == 10 and after_cr else self._finish()
        line, cursor = self._line, self._cursor
        if byte in (3, 21):  # Ctrl-C, Ctrl-U: programs rely on these to clear whatever came before
            self._escape = b""
            self._replace(b"")
        elif self._escape or byte == 27:
            self._sequence(byte)
        elif byte in (8, 127):
            start = self._left()
            self._line, self._cursor = line[:start] + line[cursor:], start
        elif byte >= 32 or byte == 9:
            if len(line) >= self._most_bytes:
                self._too_long = True
                return None
            typed = b" " if byte == 9 else bytes((byte,))
            self._cursor += 1
            if cursor < len(line):
                self._line = line[:cursor] + typed + line[cursor:]
            else:
                line.extend(typed)  # in place: a program types many lines a second
                if self._terminal.prompt_shown:
                    self._terminal.write(typed)
                    return None
        self._terminal.prompt_shown = False
        return None

    def _left(self) -> int:
        """Where the character before the cursor starts, in UTF-8."""
        at = max(self._cursor - 1, 0)
        while at and self._line[at] & 0xC0 == 0x80:
            at -= 1
        return at

    def _right(self) -> int:
        at = min(self._cursor + 1, len(self._line))
        while at < len(self._line) and self._line[at] & 0xC0 == 0x80:
            at += 1
        return at

    def _sequence(self, byte: int) -> None:
        self._escape += bytes((byte,))
        if self._escape in (b"\x1b", b"\x1b[", b"\x1bO") or (byte < 64 and 2 < len(self._escape) < 8):
            return
        key, self._escape = self._escape[2:], b""
        if key in (b"A", b"B"):
            self._replace(self._previous if key == b"A" else b"")
        elif key in (b"C", b"D"):
            self._cursor = self._right() if key == b"C" else self._left()
        elif key in (b"H", b"1~", b"F", b"4~"):
            self._cursor = 0 if key in (b"H", b"1~") else len(self._line)
        elif key == b"3~":
            self._line = self._line[: self._cursor] + self._line[self._right() :]

    def _replace(self, line: bytes) -> None:
        self._line, self._cursor, self._too_long = bytearray(line), len(line), False

    def _finish(self) -> bytes:
        self._terminal.prompt()
        self._terminal.write(b"\r\n")
        line = bytes(self._line)
        if self._too_long:
            line += b"..."
        elif line:
            self._previous = line
        self._replace(b"")
        self._escape = b""
        self._terminal.prompt_shown = False
        return line
