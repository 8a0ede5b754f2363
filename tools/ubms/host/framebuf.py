"""MicroPython's `framebuf` for CPython: MONO_VLSB, `fill` and `text`, pixel for pixel."""

MONO_VLSB = 0

# Characters 32 to 127, eight columns each, as MicroPython draws them.
# The font is MicroPython's: MIT licence, copyright (c) 2013, 2014 Damien P. George.
_FONT = bytes.fromhex(
    "0000000000000000 0000004f4f000000 0007070000070700 147f7f14147f7f14 00242e6b6b3a1200 006333180c666300"
    "00327f4d4d777250 0000000406030100 00001c3e63410000 000041633e1c0000 082a3e1c1c3e2a08 0008083e3e080800"
    "000080e060000000 0008080808080800 0000006060000000 00406030180c0602 003e7f49457f3e00 0040447f7f404000"
    "00627351494f4600 00226349497f3600 00181814167f7f10 00276745457d3900 003e7f49497b3200 000303797d070300"
    "00367f49497f3600 00266f49497f3e00 0000002424000000 000080e464000000 00081c3663414100 0014141414141400"
    "00414163361c0800 00020351590f0600 003e7f414d4f2e00 007c7e0b0b7e7c00 007f7f49497f3600 003e7f4141632200"
    "007f7f41633e1c00 007f7f4949414100 007f7f0909010100 003e7f41497b3a00 007f7f08087f7f00 0000417f7f410000"
    "002060417f3f0100 007f7f1c36634100 007f7f4040404000 007f7f060c067f7f 007f7f0e1c7f7f00 003e7f41417f3e00"
    "007f7f09090f0600 001e3f21617f5e00 007f7f19396f4600 00266f49497b3200 0001017f7f010100 003f7f40407f3f00"
    "001f3f60603f1f00 007f7f3018307f7f 0063771c1c776300 00070f78780f0700 006171594d474300 00007f7f41410000"
    "0002060c18306040 000041417f7f0000 00080c06060c0800 c0c0c0c0c0c0c0c0 0000010306040000 00207454547c7800"
    "007f7f44447c3800 00387c44446c2800 00387c44447f7f00 00387c54545c5800 00087e7f09030200 0098bca4a4fc7c00"
    "007f7f04047c7800 0000007d7d000000 0040c08080fd7d00 007f7f30386c4400 0000417f7f400000 007c7c1830187c7c"
    "007c7c04047c7800 00387c44447c3800 00fcfc24243c1800 00183c2424fcfc00 007c7c04040c0800 00485c5454742000"
    "04043f7f44642000 003c7c40407c3c00 001c3c60603c1c00 001c7c3018307c1c 00446c38386c4400 009cbca0a0fc7c00"
    "004464745c4c4400 0008083e77414100 000000ffff000000 004141773e080800 0002030103020301 aa55aa55aa55aa55"
)
# By byte of UTF-8: any without a glyph is drawn as character 127.
_GLYPHS = [_FONT[8 * (code - 32) :][:8] if 32 <= code < 128 else _FONT[-8:] for code in range(256)]


class FrameBuffer:
    def __init__(self, buffer: bytearray | memoryview, width: int, height: int, format: int) -> None:
        if format != MONO_VLSB:
            raise ValueError("invalid format")
        if width < 1 or height < 1 or len(buffer) < (height + 7) // 8 * width:
            raise ValueError("the buffer does not hold that many pixels")
        # Mangled names, because the real class has no attributes for a subclass to collide with.
        self.__buffer = buffer
        self.__width = width
        self.__page_masks = [0xFF >> max(top + 8 - height, 0) for top in range(0, height, 8)]

    def fill(self, colour: int) -> None:
        for page, mask in enumerate(self.__page_masks):
            self.__paint(page * self.__width, bytes([mask]) * self.__width, colour)

    def text(self, string: str, x: int, y: int, colour: int = 1) -> None:
        codes = string.encode().partition(b"\0")[0]
        columns = b"".join([_GLYPHS[code] for code in codes])[max(-x, 0) : max(self.__width - x, 0)]
        top, shift = divmod(y, 8)
        for page in range(max(top, 0), min(top + (2 if shift else 1), len(self.__page_masks))):
            mask = self.__page_masks[page]
            part = columns
            if shift or mask != 0xFF:
                part = bytes(column << shift >> 8 * (page - top) & mask for column in columns)
            self.__paint(page * self.__width + max(x, 0), part, colour)

    def __paint(self, start: int, columns: bytes, colour: int) -> None:
        """Set or clear the given bits of a run of bytes, as one integer operation."""
        end = start + len(columns)
        old, bits = int.from_bytes(self.__buffer[start:end]), int.from_bytes(columns)
        self.__buffer[start:end] = (old | bits if colour else old & ~bits).to_bytes(len(columns))
