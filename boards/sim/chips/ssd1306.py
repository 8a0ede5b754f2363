"""An SSD1306 with a 128 x 32 panel, as its I2C bus sees it."""

_ARGUMENTS = {
    0x20: 1,
    0x21: 2,
    0x22: 2,
    0x81: 1,
    0x8D: 1,
    0xA8: 1,
    0xAD: 1,
    0xD3: 1,
    0xD5: 1,
    0xD9: 1,
    0xDA: 1,
    0xDB: 1,
}


class Ssd1306Model:
    def __init__(self) -> None:
        self.revision = 0
        self.power_cycle()

    def power_cycle(self) -> None:
        self._ram = bytearray(1024)
        self._command: list[int] = []
        self._registers = {0x20: [2], 0x21: [0, 127], 0x22: [0, 7], 0x8D: [0x10]}
        self._on = False
        self._column = self._page = 0
        self.revision += 1

    def write(self, data: bytes) -> None:
        at = 0
        while at + 1 < len(data):
            control = data[at]
            end = at + 2 if control & 0x80 else len(data)
            for byte in data[at + 1 : end]:
                if control & 0x40:
                    self._store(byte)
                else:
                    self._obey(byte)
            at = end
        self.revision += 1

    def _store(self, byte: int) -> None:
        self._ram[self._page * 128 + self._column] = byte
        columns, pages = self._registers[0x21], self._registers[0x22]
        self._column += 1
        if self._column > columns[1]:
            self._column = columns[0]
            if self._registers[0x20] == [0]:
                self._page = self._page + 1 if self._page < pages[1] else pages[0]

    def _obey(self, byte: int) -> None:
        self._command.append(byte)
        code, arguments = self._command[0], self._command[1:]
        if len(arguments) < _ARGUMENTS.get(code, 0):
            return
        self._command = []
        self._registers[code] = arguments
        if code == 0x21:
            self._column = arguments[0]
        elif code == 0x22:
            self._page = arguments[0]
        elif code in (0xAE, 0xAF):
            self._on = code == 0xAF

    def pixels(self) -> bytes:
        return bytes(self._ram[:512] if self._on and self._registers[0x8D] == [0x14] else 512)
