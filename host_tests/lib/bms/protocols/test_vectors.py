import random
import struct
from pathlib import Path

import known_answers
from bms.protocols.floats import add_volts, half
from places import TESTS
from ubms.host import interpreter

VECTORS = str(TESTS / "vectors")
COUNTS = (39, 32)


def test_every_vector_passes_on_cpython():
    assert known_answers.check(VECTORS) == COUNTS


def test_every_vector_passes_on_micropython(micropython):
    code = Path(known_answers.__file__).read_text() + f"print(check({VECTORS!r}))"
    with interpreter.started(code, 4 << 20) as process:
        assert process.stdout.read().decode().strip() == str(COUNTS)


def as_float(bits):
    return struct.unpack("<e", struct.pack("<H", bits))[0]


def test_a_half_is_the_nearest_one_and_carries_when_it_rounds_up():
    chance = random.Random(1)
    for value in [7.999, 31.995, 0.0] + [
        chance.choice((-1, 1)) * 2 ** chance.uniform(-14, 15.99) for _ in range(3000)
    ]:
        assert half(value) == struct.unpack("<H", struct.pack("<e", value))[0], value
    assert [as_float(half(value)) for value in (70000, float("-inf"), 1e-9)] == [65504, -65504, 0]


def test_every_cell_voltage_becomes_the_nearest_half():
    payload = bytearray()
    list(add_volts(payload, list(range(-1, 5200))))
    assert payload == struct.pack("<5201e", 0, *(mv / 1000 for mv in range(5200)))
