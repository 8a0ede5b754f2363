"""An SSD1306 behind a 128 x 32 panel, as I2C writes reach it. Scrolling and brightness are not shown."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

QUIRKS = ("pointer_restarts",)  # every write of data starts again at the corner of the window

_WIDTH = 128
_HEIGHT = 32
_HORIZONTAL, _VERTICAL, _PAGE = 0, 1, 2
_CONTINUATION = 0x80
_DATA = 0x40
# How many bytes follow each command that takes any.
_ARGUMENTS = {
    0x20: 1, 0x21: 2, 0x22: 2, 0x23: 1, 0x26: 6, 0x27: 6, 0x29: 5, 0x2A: 5, 0x81: 1, 0x8D: 1,
    0xA3: 2, 0xA8: 1, 0xAD: 1, 0xD3: 1, 0xD5: 1, 0xD6: 1, 0xD9: 1, 0xDA: 1, 0xDB: 1,
}  # fmt: skip


class Ssd1306Model:
    """`revision` grows whenever the picture may have changed."""

    def __init__(self, quirks: "Iterable[str]" = ()) -> None:
        names = tuple(quirks)
        for name in names:
            if name not in QUIRKS:
                raise ValueError("unknown SSD1306 quirk: " + name)
        self._pointer_restarts = "pointer_restarts" in names
        self.revision = 0
        self.power_cycle()

    def power_cycle(self) -> None:
        self._ram = bytearray(8 * _WIDTH)
        self._pending: list[int] = []
        self._mode = _PAGE
        self._column = self._first_column = self._page_mode_column = self._page = self._first_page = 0
        self._last_column = _WIDTH - 1
        self._last_page = 7
        self._on = self._charge_pump = self._inverted = self._all_lit = False
        self._segments_remapped = self._scan_remapped = False
        self._rows = 64
        self._start_line = self._offset = 0
        self._com_pins = 0x12
        self.revision += 1

    def write(self, data: bytes) -> None:
        """One I2C write, without the address. A command's arguments may come in later writes."""
        at = 0
        first_data = True
        while at + 1 < len(data):
            control = data[at]
            end = at + 2 if control & _CONTINUATION else len(data)
            if control & _DATA:
                if first_data and self._pointer_restarts:
                    self._restart_pointer()
                first_data = False
                self._store(data[at + 1 : end])
            else:
                for byte in data[at + 1 : end]:
                    self._pending.append(byte)
                    if len(self._pending) > _ARGUMENTS.get(self._pending[0], 0):
                        self._run(self._pending)
                        self._pending = []
            self.revision += 1
            at = end

    def pixels(self) -> bytes:
        """What a person sees, as MONO_VLSB. The panel is upright with segments and scan both remapped."""
        picture = bytearray(_WIDTH * _HEIGHT // 8)
        if not (self._on and self._charge_pump):
            return bytes(picture)
        for y in range(_HEIGHT):
            row = self._ram_row(y)
            if row is None:
                continue
            source, target = (row >> 3) * _WIDTH, (y >> 3) * _WIDTH
            for x in range(_WIDTH):
                if self._all_lit or (self._ram[source + x] >> (row & 7) & 1) != self._inverted:
                    picture[target + x] |= 1 << (y & 7)
        return bytes(picture)

    def _ram_row(self, y: int) -> int | None:
        """The panel hangs on COM31 (top) to COM0; None if that line is not scanned."""
        pin = _HEIGHT - 1 - y
        swapped = self._com_pins >> 5 & 1
        line = 2 * pin + swapped if self._com_pins & 0x10 else pin + 32 * swapped
        if line >= self._rows:
            return None
        if self._scan_remapped:
            line = self._rows - 1 - line
        return (line + self._start_line + self._offset) & 63

    def _restart_pointer(self) -> None:
        if self._mode == _PAGE:
            self._column = self._page_mode_column
        else:
            self._column, self._page = self._first_column, self._first_page

    def _store(self, data: bytes) -> None:
        """The segment remap acts as data is written, so changing it leaves the picture as it is."""
        at = 0
        while at < len(data):
            column = self._column
            last = _WIDTH - 1 if self._mode == _PAGE else self._last_column
            start = self._page * _WIDTH
            count = 1
            if not self._segments_remapped:
                self._ram[start + _WIDTH - 1 - column] = data[at]
            else:
                if self._mode != _VERTICAL and column < last:
                    count = min(len(data) - at, last + 1 - column)
                self._ram[start + column : start + column + count] = data[at : at + count]
            at += count
            self._column += count - 1
            if self._mode == _PAGE:
                self._column = self._page_mode_column if self._column == last else self._column + 1
            elif self._mode == _HORIZONTAL:
                if self._step_column():
                    self._step_page()
            elif self._step_page():
                self._step_column()

    def _step_column(self) -> bool:
        wraps = self._column == self._last_column
        self._column = self._first_column if wraps else (self._column + 1) % _WIDTH
        return wraps

    def _step_page(self) -> bool:
        wraps = self._page == self._last_page
        self._page = self._first_page if wraps else (self._page + 1) & 7
        return wraps

    def _run(self, command: list[int]) -> None:
        code, value = command[0], command[-1]
        if code < 0x20:
            if self._mode == _PAGE:
                old = self._page_mode_column
                self._column = old & 0x70 | code if code < 0x10 else (code & 7) << 4 | old & 15
                self._page_mode_column = self._column
        elif code == 0x20 and value & 3 != 3:
            self._mode = value & 3
        elif code == 0x21 and self._mode != _PAGE:
            self._column = self._first_column = command[1] & 0x7F
            self._last_column = value & 0x7F
        elif code == 0x22 and self._mode != _PAGE:
            self._page = self._first_page = command[1] & 7
            self._last_page = value & 7
        elif 0x40 <= code <= 0x7F:
            self._start_line = code & 63
        elif code == 0x8D:
            self._charge_pump = bool(value & 4)
        elif code in (0xA0, 0xA1):
            self._segments_remapped = code == 0xA1
        elif code in (0xA4, 0xA5):
            self._all_lit = code == 0xA5
        elif code in (0xA6, 0xA7):
            self._inverted = code == 0xA7
        elif code == 0xA8 and value & 63 >= 15:
            self._rows = (value & 63) + 1
        elif code in (0xAE, 0xAF):
            self._on = code == 0xAF
        elif 0xB0 <= code <= 0xB7 and self._mode == _PAGE:
            self._page = code & 7
        elif 0xC0 <= code <= 0xCF:
            self._scan_remapped = bool(code & 8)
        elif code == 0xD3:
            self._offset = value & 63
        elif code == 0xDA:
            self._com_pins = value
