"""`python -m ubms.manual.pictures [FOLDER]` makes the manual's pictures, from the demo and the boards."""

import asyncio
import sys
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont
from prompt_toolkit.application import create_app_session
from prompt_toolkit.application.current import set_app
from prompt_toolkit.data_structures import Size
from prompt_toolkit.input import DummyInput
from prompt_toolkit.layout.mouse_handlers import MouseHandlers
from prompt_toolkit.layout.screen import Screen, WritePosition
from prompt_toolkit.output import DummyOutput
from prompt_toolkit.styles import Attrs

from ubms.base.files import make_folder
from ubms.commands import plot
from ubms.deploy.sources import find_board
from ubms.sim import folders, runtimes
from ubms.sim.live import LiveView
from ubms.sim.realtime import SYNC_MS
from ubms.sim.scenario import DEMO, load
from ubms.wiring import picture, wires

# The file's name: its board, whether with the demo, and the parts.
WIRING = {
    "wiring-demo.png": ("pico2", True, ("display",)),
    "wiring-bq76952evm.png": ("pico2_bq76952evm", False, ("front_end", "display", "button")),
    "wiring-bms-c1.png": ("pico2_bms_c1", False, ("front_end", "display", "button", "can")),
    "wiring-frdm33772.png": ("pico2_frdm33772", False, ("front_end", "display", "button")),
}

Frame = list[list[tuple[str, Attrs]]]

_FRAME_AT_S = 36.0  # the pack has tripped after landing, and said why
_ROWS, _COLUMNS = 38, 128
_WIDTH, _HEIGHT, _MARGIN = 9, 18, 10  # of a character and the border, in pixels
_PAPER, _INK = "#1e1e1e", "#d4d4d4"
_COLOURS = {
    "black": "#000000",
    "brightblack": "#666666",
    "red": "#f14c4c",
    "green": "#23d18b",
    "yellow": "#e5c07b",
    "blue": "#3b8eea",
    "cyan": "#29b8db",
}
# Fonts leave seams between blocks: these are the parts of its height that each fills.
_BLOCKS = {"▀": (0, 0.5), "▄": (0.5, 1), "█": (0, 1), "─": (0.5, 0.56)}


class _Terminal(DummyOutput):
    def get_size(self) -> Size:
        return Size(_ROWS, _COLUMNS)


def live_frame() -> Frame:
    """What the live view puts on a terminal."""

    async def render() -> Frame:  # the prompt wants a running loop
        application, screen = view.application, Screen()
        assert application.style
        with set_app(application):
            whole = WritePosition(0, 0, _COLUMNS, _ROWS)
            application.layout.container.write_to_screen(screen, MouseHandlers(), whole, "", True, None)
        rows = ([screen.data_buffer[y][x] for x in range(_COLUMNS)] for y in range(_ROWS))
        return [
            [(at.char, application.style.get_attrs_for_style_str(at.style)) for at in row] for row in rows
        ]

    scenario = load(DEMO)
    with create_app_session(DummyInput(), _Terminal()):
        view = LiveView(scenario, [])
        job = scenario.job | {"duration_s": _FRAME_AT_S, "sync_ms": SYNC_MS}
        runtimes.run(job, "cpython", [view.hear], lambda _: [])
        return asyncio.run(render())


def _colour(name: str | None, default: str) -> str:
    name = (name or "").removeprefix("ansi")
    return _COLOURS.get(name) or _COLOURS.get(name.removeprefix("bright"), default)


def _as_image(frame: Frame) -> Image.Image:
    folder = Path(matplotlib.get_data_path(), "fonts", "ttf")
    fonts = [ImageFont.truetype(folder / f"DejaVuSansMono{weight}.ttf", 15) for weight in ("", "-Bold")]
    image = Image.new("RGB", (_COLUMNS * _WIDTH + 2 * _MARGIN, _ROWS * _HEIGHT + 2 * _MARGIN), _PAPER)
    draw = ImageDraw.Draw(image)
    for row, line in enumerate(frame):
        for column, (character, style) in enumerate(line):
            x, y = _MARGIN + column * _WIDTH, _MARGIN + row * _HEIGHT
            ink, paper = _colour(style.color, _INK), _colour(style.bgcolor, _PAPER)
            if style.reverse:
                ink, paper = paper, ink
            draw.rectangle((x, y, x + _WIDTH - 1, y + _HEIGHT - 1), paper)
            if character in _BLOCKS:
                top, bottom = (y + round(part * _HEIGHT) for part in _BLOCKS[character])
                draw.rectangle((x, top, x + _WIDTH - 1, bottom - 1), ink)
            else:
                draw.text((x, y), character, ink, fonts[bool(style.bold)])
    return image


def _save_small(image: Image.Image, path: Path) -> None:
    image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"Wrote {path}")


def draw_wiring(folder: Path) -> None:
    for name, (board, demo, parts) in WIRING.items():
        picture.draw(wires.read(find_board(board), demo, parts), folder / name)
        print(f"Wrote {folder / name}")


def main(folder: Path) -> None:
    make_folder(folder)
    draw_wiring(folder)
    _save_small(_as_image(live_frame()), folder / "demo.png")
    job = load(DEMO).job
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "demo")
        with folders.out_folder(out, job) as listener:
            runtimes.run(job, "cpython", [listener])
        plot.draw(out / "trace.csv", out / "trace.png")
        with Image.open(out / "trace.png") as image:
            _save_small(image, folder / "trace.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "docs/img"))
