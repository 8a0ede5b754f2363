import json
import random
import subprocess

import pytest

from patience import PATIENCE_S
from ubms.host import framebuf

DRAW = """
pictures = []
for width, height, steps in cases:
    buffer = bytearray(b"\\x5a" * ((height + 7) // 8 * width + 2))
    frame = framebuf.FrameBuffer(memoryview(buffer)[1:], width, height, framebuf.MONO_VLSB)
    for step in steps:
        getattr(frame, step[0])(*step[1:])
    pictures.append(buffer.hex())
"""


def assert_same_pictures(micropython, tmp_path, cases):
    script = tmp_path / "draw.py"
    script.write_text(
        f"import framebuf, json\ncases = {cases!r}\n{DRAW}\nprint(json.dumps(pictures))", "utf-8"
    )
    real = subprocess.run([*micropython, script], capture_output=True, check=True, timeout=PATIENCE_S)
    ours = {"framebuf": framebuf, "cases": cases}
    exec(DRAW, ours)
    assert ours["pictures"] == json.loads(real.stdout)


def test_every_character_is_drawn_as_micropython_draws_it(micropython, tmp_path):
    texts = [f"a{chr(code)}b" for code in range(256)] + ["€"]
    assert_same_pictures(micropython, tmp_path, [(40, 8, [("fill", 0), ("text", t, 0, 0)]) for t in texts])


def test_clipping_overlap_and_colour_match_micropython(micropython, tmp_path):
    pick = random.Random(1)

    def step():
        if pick.random() < 0.15:
            return "fill", pick.randrange(3)
        text = "".join(chr(pick.randrange(32, 127)) for _ in range(pick.randrange(20)))
        return "text", text, pick.randrange(-40, 140), pick.randrange(-10, 36), pick.randrange(3)

    sizes = [(128, 32), (21, 13), (5, 3)] * 150
    assert_same_pictures(micropython, tmp_path, [(*size, [step() for _ in range(4)]) for size in sizes])


@pytest.mark.parametrize(
    "size, width, height, layout", [(15, 16, 8, 0), (16, 16, 9, 0), (8, 0, 8, 0), (8, 8, 8, 1)]
)
def test_a_short_buffer_or_another_format_is_refused(size, width, height, layout):
    with pytest.raises(ValueError):
        framebuf.FrameBuffer(bytearray(size), width, height, layout)
