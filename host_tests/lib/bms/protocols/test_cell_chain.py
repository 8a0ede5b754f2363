"""The module program and the central unit's parser, alone and against each other."""

import random

import pytest

from bms.protocols import cell_chain as protocol
from boards.cell_module.program import Module

DIGITS = b"0123456789ABCDEF"


def sealed(text):
    """The check digits as docs/protocols/cell-chain-protocol.md defines them."""
    total = int(text[1:3], 16) + sum(ord(c) * 37 ** (4 - at) for at, c in enumerate(text[3:]))
    return f"{text}{total % 256:02X}\r".encode()


class Bench:
    """A module's hardware, on a cell of `volts`."""

    def __init__(self, volts=3.7, record=b"", **constants):
        self.volts, self.record, self.sent, self.bleeding, self.saves = volts, record, [], None, 0
        self.module = Module(self)
        for letter, value in constants.items():
            self.ask(sealed(f"A01{letter}{value:04X}"))

    def convert(self):
        return min(round(1228.8 / self.volts), 1023)

    def bleed(self, on):
        self.bleeding = on

    def send(self, message):
        self.sent.append(message)

    def load(self):
        return self.record

    def save(self, record):
        self.record = record
        self.saves += 1

    def ask(self, data):
        self.sent = []
        self.module.hear(data)
        return b"".join(self.sent)

    def wake(self):
        self.sent = []
        self.module.wake()
        return b"".join(self.sent)


def lipo(volts):
    return Bench(volts, H=4250, L=3000, B=4150)


def round_the_ring(modules, message):
    for module in modules:
        message = module.ask(message)
    return message


def parsed(data, parser=None):
    parser, found, at = parser or protocol.Parser(), [], 0
    while at := parser.feed(data, at, len(data)):
        found.append((chr(parser.command), parser.hops, parser.value))
    return found


def changes_of_one_character(message):
    for at in range(len(message)):
        yield message[:at] + message[at + 1 :]
        for byte in range(256):
            if byte != message[at]:
                yield message[:at] + bytes([byte]) + message[at + 1 :]


def test_the_reading_falls_as_the_voltage_rises():
    assert lipo(3.701).ask(b"A01U\r") == sealed(f"A00u{332:03X}8")
    assert lipo(3.690).ask(b"A01U\r") == sealed(f"A00u{333:03X}8")


@pytest.mark.parametrize(("volts", "status"), [(2.9, "9"), (3.7, "8"), (4.2, "A"), (4.3, "E")])
def test_the_status_digit_shows_alarms_and_bleeding(volts, status):
    module = lipo(volts)
    assert chr(module.ask(b"A01U\r")[7]) == status
    assert module.bleeding == (volts > 4.15)


def test_a_message_for_another_module_is_passed_on_with_its_address_less_one():
    assert lipo(3.7).ask(b"A10U\r") == b"A0FU\r"
    assert lipo(3.7).ask(sealed("A00u14C8")) == sealed("AFFu14C8")
    assert lipo(3.7).ask(b"A05Z123\r") == b"A04Z123\r"


def test_line_feeds_and_messages_without_the_a_are_ignored():
    module = lipo(3.7)
    assert module.ask(b"\nA0\n2U\r\n") == b"A01U\r"
    assert module.ask(b"B02U\r\r") == b""


def test_an_eleventh_character_empties_the_buffer():
    module = lipo(3.7)
    assert module.ask(b"A02Z1234567\r") == b""
    assert module.ask(b"A02Z1234567A02U\r") == b"A01U\r"
    assert parsed(b"A02Z1234567" + sealed("A00u14C8")) == [("u", 0, 0x14C8)]


def test_waking_empties_the_buffer():
    module = lipo(3.7)
    module.ask(b"A0")
    module.wake()
    assert module.ask(b"A02U\r") == b"A01U\r"


def test_a_module_measures_on_every_carriage_return():
    module = lipo(3.7)
    module.volts = 4.2
    module.ask(b"\r")
    assert module.bleeding


@pytest.mark.parametrize(("volts", "alarms"), [(2.9, 1), (3.7, 0), (4.2, 0), (4.3, 1)])
def test_a_waking_module_speaks_only_outside_its_limits(volts, alarms):
    assert [message[0] for message in parsed(lipo(volts).wake())] == ["w"] * alarms


@pytest.mark.parametrize(
    ("volts", "result"),
    [((3.7, 3.7), b"88"), ((4.2, 3.7), b"A8"), ((4.2, 4.2), b"AA"), ((4.3, 3.7), b"E8"), ((3.7, 2.9), b"98")],
)
def test_the_status_poll_tells_high_alarm_and_all_some_or_none_bleeding(volts, result):
    assert round_the_ring([lipo(v) for v in volts], b"A00S0F\r") == b"AFES" + result + b"\r"


@pytest.mark.parametrize("count", [1, 4, 255])
def test_addresses_count_the_ring_and_name_the_cell(count):
    ring = [Bench(3.0 + module / 250) for module in range(count)]
    assert parsed(round_the_ring(ring, protocol.ROLL_CALL_MESSAGE))[0][:2] == ("S", count)
    for module in (1, count):
        request = bytes(protocol.pack_read(bytearray(5), module, protocol.VOLTAGE))
        reading = ring[module - 1].convert()
        assert parsed(round_the_ring(ring, request)) == [("u", count - module, reading << 4)]


def test_constants_outlive_the_power():
    record = Bench(C=6000, H=3700, L=2400, B=3550).record
    again = Bench(record=record)
    values = [parsed(again.ask(b"A01%c\r" % letter))[0][2] for letter in b"CHLB"]
    assert values == [6000, 3700, 2400, 3550]


def test_writing_the_same_value_spares_the_flash():
    module = Bench(H=4250)
    assert module.ask(protocol.pack_write(1, protocol.HIGH_ALARM, 4250)) == sealed("A00h109A")
    assert module.saves == 1


def test_a_new_module_or_one_with_a_damaged_memory_neither_bleeds_nor_alarms():
    record = lipo(3.7).record
    for damaged in (b"", record[:9], b"\xff" * 18, record[:13] + b"1" + record[14:]):
        module = Bench(4.3, damaged)
        assert module.wake() == b"" and not module.bleeding
        assert module.ask(b"A01U\r")[7:8] == b"0"


@pytest.mark.parametrize("reading", [0, 20])
def test_a_failed_reference_raises_the_alarm_and_does_not_drain_the_cell(reading):
    module = lipo(3.7)
    module.convert = lambda: reading
    assert parsed(module.wake())[0][2] & 15 == protocol.SET_UP | protocol.HIGH
    assert not module.bleeding


def test_no_change_of_one_character_makes_a_module_store_anything():
    ring = [lipo(3.7) for _ in range(3)]
    write = protocol.pack_write(2, protocol.BLEED_THRESHOLD, 4100)
    for garbled in changes_of_one_character(write):
        round_the_ring(ring, garbled)
        ring[0].wake()
    assert [module.saves for module in ring] == [3, 3, 3]
    assert parsed(round_the_ring(ring, write)) == [("b", 1, 4100)]


def test_no_change_of_one_character_on_any_link_is_believed():
    ring = [lipo(3.7), lipo(3.8)]
    answer = ring[0].ask(b"A01U\r")
    for garbled in changes_of_one_character(answer):
        assert parsed(garbled) == []
        assert parsed(ring[1].ask(garbled)) == []
        ring[1].wake()


def noise(chance, size):
    pieces = [b"A", b"A01", b"A00", b"\r", b"\r", b"\n", b"S", b"U", b"H", b"u", b"-", b" ", b"_", b"\xff"]
    pieces += [bytes([digit]) for digit in DIGITS]
    return b"".join(
        chance.choice(pieces) if chance.random() < 0.9 else chance.randbytes(1) for _ in range(size)
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_input_leaves_a_module_sound_however_it_is_cut_up(seed):
    data = noise(random.Random(seed), 20_000)
    whole, bytewise = lipo(3.7), lipo(3.7)
    sent = whole.ask(data)
    assert sent == b"".join(bytewise.ask(data[at : at + 1]) for at in range(len(data)))
    assert sent and all(line[:1] == b"A" and len(line) <= 10 for line in sent.split(b"\r")[:-1])
    assert whole.saves == 3
    assert whole.ask(b"\rA01U\r").endswith(sealed("A00u14C8"))


@pytest.mark.parametrize("seed", range(3))
def test_the_parser_finds_every_answer_between_random_input_and_nothing_else(seed):
    chance, parser = random.Random(seed), protocol.Parser()
    for _ in range(1000):
        hops, value = chance.randrange(255), chance.randrange(65536)
        data = noise(chance, chance.randrange(20)) + b"\r" + sealed(f"A{-hops % 256:02X}u{value:04X}")
        cut = chance.randrange(len(data))
        found = parsed(data[:cut], parser) + parsed(data[cut:], parser)
        assert [message for message in found if message[0] != "S"] == [("u", hops, value)]
