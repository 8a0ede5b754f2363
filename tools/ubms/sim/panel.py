"""The OLED's memory as pixels, as a PNG file and as text."""

from pathlib import Path

WIDTH = 128
HEIGHT = 32
BLANK = bytes(WIDTH * HEIGHT // 8)
# The bit of each dot of a braille character, by row and column.
_BRAILLE_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))


def pixels(memory: bytes) -> list[list[int]]:
    """Each byte is a column of eight pixels, with bit 0 at the top."""
    return [[memory[y // 8 * WIDTH + x] >> y % 8 & 1 for x in range(WIDTH)] for y in range(HEIGHT)]


def save_png(memory: bytes, path: Path) -> None:
    from PIL import Image  # slow to import, and most runs write no picture

    lit = bytes(255 * pixel for row in pixels(memory) for pixel in row)
    Image.frombytes("L", (WIDTH, HEIGHT), lit).convert("1").save(path)


def as_blocks(memory: bytes) -> list[str]:
    """128 by 16 characters."""
    rows = pixels(memory)
    return [
        "".join(" ▀▄█"[rows[y][x] + 2 * rows[y + 1][x]] for x in range(WIDTH)) for y in range(0, HEIGHT, 2)
    ]


def as_braille(memory: bytes) -> list[str]:
    """64 by 8 characters."""
    rows = pixels(memory)

    def character(x: int, y: int) -> str:
        dots = sum(_BRAILLE_DOTS[dy][dx] * rows[y + dy][x + dx] for dy in range(4) for dx in range(2))
        return chr(0x2800 + dots)

    return ["".join(character(x, y) for x in range(0, WIDTH, 2)) for y in range(0, HEIGHT, 4)]
