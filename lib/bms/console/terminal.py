"""The prompt and a bounded output buffer, for a VT100 terminal that may not be listening."""

from micropython import const

from bms.base.heap_reserve import with_room

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.console.line_editor import LineEditor

MOST_LINE_BYTES = const(300)
_BUFFER_BYTES = const(2048)
_PIECE_BYTES = const(256)
_PROMPT = b"bms> "
_WIPE = b"\r\x1b[K"


class Terminal:
    def __init__(self) -> None:
        self.pending = bytearray()  # the next piece to be sent
        self.later: list[bytearray] = []  # the pieces behind it
        self._editor: LineEditor | None = None  # it takes memory only once a key has been pressed
        self.prompt_shown = False

    def write(self, data: bytes) -> None:
        """What does not fit is dropped."""
        later = self.later
        if len(self.pending) + sum(map(len, later)) + len(data) > _BUFFER_BYTES:
            return
        last = later[-1] if later else self.pending
        if not last or len(last) + len(data) <= _PIECE_BYTES:
            last.extend(data)
        else:
            later.append(bytearray(data))

    def sent(self, count: int) -> None:
        """The port has taken this many bytes of `pending`."""
        self.pending = self.pending[count:]
        if self.later and not self.pending:
            self.pending = self.later.pop(0)

    def print(self, text: str, colour: str = "") -> None:
        line = (colour + text + "\x1b[0m" if colour else text).encode()
        self.write(b"".join((_WIPE if self.prompt_shown else b"", line, b"\r\n")))
        self.prompt_shown = False

    def prompt(self) -> None:
        """Show the prompt and what has been typed, unless they are there."""
        if not self.prompt_shown:
            self.prompt_shown = True
            self.write(_WIPE + _PROMPT + (self._editor.drawn() if self._editor else b""))

    def key(self, byte: int) -> "bytes | None":
        """Returns a finished line. One that was too long comes back longer than MOST_LINE_BYTES."""
        self._editor = self._editor or with_room(_make_editor, self)
        return self._editor.key(byte)

    def drop_line(self) -> None:
        """Forgets what has been typed. It needs no memory."""
        self._editor = None


def _make_editor(terminal: Terminal) -> "LineEditor":
    from bms.console.line_editor import LineEditor

    return LineEditor(terminal, MOST_LINE_BYTES)
