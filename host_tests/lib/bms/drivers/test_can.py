"""The three CAN drivers and the outbox, on the simulated bus."""

import random
from types import SimpleNamespace

import pytest

from bms.base import can_controller
from bms.drivers.machine_can import MachineCan
from bms.drivers.mcp2515 import Mcp2515, bit_timing
from bms.protocols.outbox import MOST_FRAMES, Outbox
from boards.sim.can_bus import CLASSIC, parse, show
from boards.sim.can_port import CanPort
from boards.sim.clock import CLOCK
from boards.sim.peripherals import Pin
from patience import PATIENCE_S
from standin.machine_can import can_class
from ubms.host import interpreter

EVERYTHING = [(0, 0, True), (0, 0, False)]


class Bench:
    def __init__(self, kind, filters=EVERYTHING, **options):
        CLOCK.restart(self._due, lambda: None)
        self.wire = []
        self.bus = CanPort(lambda record: self.wire.append(record[2]))
        self.outbox = Outbox()
        if kind in ("stm32", "mimxrt"):
            self.driver = MachineCan(can_class(kind, self.bus), 1, 1_000_000)
        elif options:
            self.bus.controller = self.bus.chip
            self.driver = Mcp2515(self.bus, self.bus.select, self.bus.interrupt, 16_000_000, 10**6, **options)
        else:
            self.driver = self.bus.open(1_000_000, 4_000_000 if kind == "pyb" else 0)
        self.wait(can_controller.SETTLE_MS)
        self.driver.start(filters)

    def _due(self):
        self.bus.catch_up()
        CLOCK.due_us = self.bus.due_us

    def wait(self, ms):
        self._due()
        CLOCK.sleep_us(round(ms * 1000))
        self._due()

    def arrive(self, *frames):
        for frame in frames:
            self.bus.inject(frame)
        self.wait(0.2 * len(frames))

    def pump(self, ms):
        for _ in range(ms):
            self.outbox.send(self.driver)
            self.wait(1)
            self.outbox.age(1, self.driver)

    def received(self):
        frames = []
        while self.driver.receive(lambda *f: frames.append(show((f[0], f[1], bytes(f[2]), CLASSIC)))):
            pass
        return frames

    def data(self):
        return [parse(frame)[2] for frame in self.wire]


@pytest.fixture(params=["mcp2515", "stm32", "mimxrt", "pyb"])
def kind(request):
    return request.param


def numbered(count, first=0):
    return [bytes([first + n]) * 8 for n in range(count)]


def test_a_long_transfer_leaves_in_order(kind):
    bench = Bench(kind)
    assert bench.outbox.put(0x1801557D, numbered(40), 100)
    bench.pump(50)
    assert bench.data() == numbered(40)
    assert (bench.outbox.sent, bench.outbox.expired, bench.outbox.waiting) == (40, 0, 0)
    assert not bench.bus.chip.misuse


def test_both_id_lengths_and_every_data_length_pass_both_ways(kind):
    bench = Bench(kind)
    frames = [f"{name}#{'C3' * n}" for n in range(9) for name in ("7FF", "00000120", "1ABCDEF5", "000")]
    for text in frames:
        can_id, extended, data, _ = parse(text)
        bench.outbox.put(can_id, [data], 10, extended)
        bench.pump(1)
        bench.arrive(text)
        assert bench.received() == [text]
    assert [text.replace("##1", "#") for text in bench.wire] == frames


def test_filters_pass_exactly_what_they_name(kind):
    dice = random.Random(4)
    for count in (0, 1, 2, 3, 6, 9):
        filters = []
        for _ in range(count):
            bits = dice.choice((11, 29))
            filters.append((dice.getrandbits(bits), dice.getrandbits(bits), bits == 29))
        bench = Bench(kind, filters)
        for _ in range(100):
            can_id, _, extended = dice.choice(filters or EVERYTHING)
            can_id ^= 1 << dice.randrange(29 if extended else 11)
            extended = extended or dice.random() < 0.2
            text = show((can_id, extended, dice.randbytes(3), CLASSIC))
            bench.arrive(text)
            wanted = any(e == extended and not (can_id ^ i) & mask for i, mask, e in filters)
            assert bench.received() == [text] * wanted


def test_remote_frames_are_not_data(kind):
    bench = Bench(kind)
    bench.arrive("120#R", "00000120#R", "120#01")
    assert bench.received() == ["120#01"]


@pytest.mark.parametrize("kind", ["mcp2515", "stm32", "mimxrt"])
def test_the_longest_request_arrives_whole_while_no_task_runs(kind):
    bench = Bench(kind)
    # A Cyphal register write: a name of 255 bytes and a value of 256, their lengths and tag, and the CRC.
    frames = [f"1234567{n % 2}#{n:016X}" for n in range(-(-(256 + 259 + 2) // 7))]
    bench.arrive(*frames)
    assert bench.received() == frames


@pytest.mark.parametrize("kind", ["mcp2515", "stm32", "mimxrt"])
def test_an_overrun_is_counted_and_receiving_goes_on(kind):
    bench = Bench(kind)
    frames = [f"123#{n:02X}" for n in range(100)]
    bench.arrive(*frames)
    kept = bench.received()
    assert can_controller.RING_FRAMES <= len(kept) < 100 and kept == frames[: len(kept)]
    bench.driver.check()
    bench.driver.check()
    assert bench.driver.overruns == 1
    bench.arrive("123#AA")
    assert bench.received() == ["123#AA"]


def test_unacknowledged_transfers_expire_whole_and_fresh_ones_follow(kind):
    bench = Bench(kind)
    bench.bus.set_failures(True, False)
    bench.outbox.put(1, numbered(20), 10)
    bench.outbox.put(2, numbered(2, 100), 20)
    bench.pump(5)
    bench.driver.check()
    assert (bench.driver.state, bench.driver.tx_errors) == (can_controller.PASSIVE, 128)
    bench.pump(20)
    bench.outbox.put(3, numbered(5, 200), 50)
    bench.pump(5)
    bench.bus.set_failures(False, False)
    bench.pump(10)
    assert bench.data() == numbered(5, 200)
    assert (bench.outbox.sent, bench.outbox.expired) == (5, 2)
    bench.arrive("123#01")
    assert bench.received() == ["123#01"]
    assert not bench.bus.chip.misuse


def test_bus_off_is_left_without_sending_what_was_pending(kind):
    bench = Bench(kind)
    bench.bus.set_failures(False, True)
    bench.driver.send(1, True, b"old")
    bench.driver.send(2, True, b"old")
    bench.driver.check()
    assert bench.driver.state == can_controller.BUS_OFF
    bench.bus.set_failures(False, False)
    bench.wait(5)
    bench.driver.check()
    assert bench.driver.state == can_controller.ACTIVE
    assert bench.driver.send(3, True, b"new")
    bench.wait(1)
    assert bench.data() == [b"new"]


def test_a_stopped_controller_is_silent(kind):
    bench = Bench(kind)
    bench.bus.set_failures(True, False)
    bench.driver.send(1, True, b"old")
    bench.driver.stop()
    bench.bus.set_failures(False, False)
    bench.wait(10)
    assert bench.wire == []


def test_an_empty_controller_does_not_wait(kind):
    bench = Bench(kind)
    before = CLOCK.us
    assert bench.received() == []
    assert CLOCK.us - before < 100


def test_the_longest_request_arrives_whole_in_fd_frames():
    bench = Bench("pyb")
    bench.arrive(*[f"12345678##1{n:0128X}" for n in range(9)])
    assert bench.received() == [f"12345678#{n:0128X}" for n in range(9)]


@pytest.mark.parametrize("bitrate", [1_000_000, 500_000, 250_000, 125_000])
@pytest.mark.parametrize("port", ["stm32", "mimxrt"])
def test_machine_can_gets_a_legal_bit_timing(port, bitrate):
    bus = Bench(port).bus
    MachineCan(can_class(port, bus), 1, bitrate)
    actual, sjw, _, tseg2, *_ = bus.controller.get_timings()
    assert actual == bitrate and tseg2 >= max(sjw, 2)


def test_fd_frames_carry_64_bytes_with_the_fast_rate():
    bench = Bench("pyb")
    bench.driver.send(0x107D552A, True, bytes(range(64)))
    bench.arrive("1FFFFFFF##1" + "5A" * 48)
    bench.wait(1)
    assert bench.wire == ["107D552A##1" + bytes(range(64)).hex().upper()]
    assert bench.received() == ["1FFFFFFF#" + "5A" * 48]


def test_rates_that_a_controller_cannot_do_are_refused():
    bus = Bench("stm32").bus
    with pytest.raises(ValueError, match="781250 bit/s, not 800000"):
        MachineCan(can_class("stm32", bus), 1, 800_000)
    with pytest.raises(ValueError, match="FD"):
        MachineCan(can_class("stm32", bus), 1, 1_000_000, 4_000_000)
    with pytest.raises(ValueError, match="FD"):
        Mcp2515(bus, bus.select, bus.interrupt, 16_000_000, 1_000_000, 4_000_000)
    for crystal_hz, bitrate in ((8_000_000, 1_000_000), (16_000_000, 333_333)):
        with pytest.raises(ValueError, match=f"cannot do {bitrate}"):
            bit_timing(crystal_hz, bitrate)


@pytest.mark.parametrize(
    ("mhz", "kbit", "cnf1_to_3"),
    [
        (8, 125, "01B501"),
        (8, 250, "00B501"),
        (8, 500, "009101"),
        (16, 125, "03B501"),
        (16, 250, "01B501"),
        (16, 500, "00B501"),
        (16, 1000, "009101"),
    ],
)
def test_mcp2515_bit_timing(mhz, kbit, cnf1_to_3):
    assert bit_timing(mhz * 1_000_000, kbit * 1000)[::-1] == bytes.fromhex(cnf1_to_3)


def test_mcp2515_gets_the_rate_and_id_bytes_of_the_data_sheet():
    bench = Bench("mcp2515")
    bench.driver.send(0x1801557D, True, b"\x07")
    assert bench.bus.chip.bitrates() == (1_000_000, 0)
    assert bench.bus.chip.registers[0x51:0x57] == bytes.fromhex("C009557D0107")


@pytest.mark.parametrize("level", [0x00, 0xFF])
def test_a_missing_mcp2515_is_an_error(level):
    bench = Bench("mcp2515")
    bench.bus.chip.transfer = lambda tx: bytes([level]) * len(tx)
    with pytest.raises(OSError, match="gone"):
        bench.driver.check()
    with pytest.raises(OSError, match="no MCP2515"):
        bench.driver.start([])


def test_an_mcp2515_that_was_reset_is_noticed():
    bench = Bench("mcp2515")
    bench.bus.chip.reset()
    bench.wait(6)
    with pytest.raises(OSError, match="reset"):
        bench.driver.check()


def test_the_mcp2515_interrupt_keeps_out_of_a_neighbours_frame():
    neighbour = Pin(0)
    bench = Bench("mcp2515", neighbour=neighbour)
    bench.arrive("123#01", "123#02")
    assert bench.bus.chip.registers[0x2C] & 3 == 3
    neighbour.value(1)
    assert bench.received() == ["123#01", "123#02"]


def test_the_mcp2515_sends_only_between_runs_of_frames_but_also_in_a_flood():
    bench = Bench("mcp2515")
    bench.bus.inject("123#0011223344556677", 0.05, 1)
    answers = []
    for _ in range(12):
        bench.wait(1)
        answers.append(bench.driver.send(1, False, b""))
    assert not any(answers[:8]) and answers[-1]  # the ring is full after 9 ms


def test_the_mcp2515_sends_in_a_flood_from_which_frames_are_being_taken():
    bench = Bench("mcp2515")
    bench.bus.inject("123#0011223344556677", 0.05, 1)
    bench.wait(12)
    for _ in range(3):
        assert all(bench.driver.receive(lambda *_: None) for _ in range(8))
        bench.wait(0.5)
        assert bench.driver.send(1, False, b"")


def test_a_neighbour_gets_the_spi_after_a_run_of_frames_and_gives_it_back():
    neighbour = SimpleNamespace(partner=None)
    bench = Bench("mcp2515", neighbour=neighbour)
    frames = [f"123#{n:016X}" for n in range(32)]
    for frame in frames[:30]:
        bench.bus.inject(frame)
    bench.wait(0.5)
    neighbour.partner.hold()
    bench.arrive(*frames[30:])
    assert bench.bus.chip.registers[0x2C] & 3 == 3
    neighbour.partner.release()
    assert bench.bus.chip.registers[0x2C] & 3 == 0 and bench.received() == frames


@pytest.mark.usefixtures("micropython")
def test_the_mcp2515_takes_no_call_frame_from_the_heap():
    code = """
import micropython
from bms.drivers.mcp2515 import Mcp2515
class Wires:
    IRQ_FALLING = low = 0
    def irq(self, **options): pass
    def value(self, level=None): return not self.low
    def write(self, tx): pass
    def write_readinto(self, tx, rx):
        if tx[0] == 0xA0: rx[1] = self.low
        if tx[0] == 0x90: self.low, rx[2] = 0, 8
wires = Wires()
wires.low = 0
driver = Mcp2515(wires, wires, wires, 16_000_000, 1_000_000)
driver._filters, data = [(0, 0, True)], bytes(8)
def sink(can_id, extended, data): pass
def cost(work):
    work()
    before = micropython.mem_total()
    work()
    return micropython.mem_total() - before
def arrive():
    wires.low = 1
    driver._drain(wires)
def locked():
    micropython.heap_lock()
    arrive()
    micropython.heap_unlock()
locked()
view = memoryview(data)
print(cost(lambda: driver.send(1, True, data)), cost(driver.busy), cost(driver.abort), end=" ")
print(cost(lambda: (locked(), driver.receive(sink))[1]) - cost(lambda: (locked(), view[1:])[1]))
"""
    with interpreter.started(code, 1_000_000) as process:
        assert (
            process.communicate(timeout=PATIENCE_S)[0].decode().strip() == "0 0 0 0"
        )  # beyond the view of a frame's data


def test_the_mcp2515_keeps_order_when_frames_arrive_during_its_own_spi_frames():
    bench, dice, got = Bench("mcp2515"), random.Random(1), []
    frames = [f"123#{n:04X}" for n in range(600)]
    for frame in frames:
        bench.bus.inject(frame)
    for _ in range(4000):
        bench.wait(dice.random() / 50)
        bench.driver.busy()
        got += bench.received() if dice.random() < 0.2 else []
    assert got == frames and not bench.bus.chip.misuse


def test_the_older_of_two_full_mcp2515_buffers_is_read_first():
    bench = Bench("mcp2515")
    frames = [f"123#{n:02X}" for n in range(18)]
    bench.arrive(*frames[:15])
    chip, transfer, late = bench.bus.chip, bench.bus.chip.transfer, frames[16:]

    def meddle(tx):
        """One frame lands in RXB1 while RXB0 is being read, and the next in RXB0 just after."""
        if tx[0] == 0x90 and late:
            chip.hear(parse(late.pop(0)))
            answer = transfer(tx)
            chip.hear(parse(late.pop(0)))
            return answer
        return transfer(tx)

    chip.transfer = meddle
    bench.arrive(frames[15])
    assert bench.received() == frames


def test_the_model_sends_its_highest_buffer_first_and_objects_to_misuse():
    bench = Bench("mcp2515")
    chip = bench.bus.chip
    for buffer in range(3):
        chip.transfer(bytes([0x40 + 2 * buffer, buffer, 0, 0, 0, 1, buffer]))
    chip.transfer(b"\x87")
    assert not chip.misuse
    chip.transfer(bytes([0x41, 0]))
    chip.transfer(bytes([0x02, 0x2A, 9]))
    assert len(chip.misuse) == 2 and chip.registers[0x2A] == 0
    bench.bus.kick()
    bench.wait(1)
    assert bench.wire == ["010#02", "008#01", "000#00"]


def test_the_outbox_takes_a_transfer_whole_or_not_at_all():
    outbox = Outbox()
    assert outbox.put(1, numbered(MOST_FRAMES - 2), 10)
    assert not outbox.put(2, numbered(3), 10)
    assert outbox.put(3, numbered(2), 10)
    assert (outbox.waiting, outbox.refused) == (MOST_FRAMES, 1)


def test_whatever_the_bus_does_frames_are_in_order_and_in_time(kind):
    bench, dice, deadlines = Bench(kind), random.Random(7), {}
    for now in range(1500):
        if dice.random() < 0.02:
            bench.bus.set_failures(dice.random() < 0.5, False)
        if dice.random() < 0.2:
            ttl_ms, key = dice.randint(3, 60), now.to_bytes(2, "big")
            deadlines[key] = now + ttl_ms
            bench.outbox.put(0x55, [key + bytes([n]) for n in range(dice.randint(1, 12))], ttl_ms)
        before = len(bench.wire)
        bench.pump(1)
        assert all(now <= deadlines[parse(frame)[2][:2]] for frame in bench.wire[before:])
        assert 0 <= bench.outbox.waiting <= MOST_FRAMES
    data = bench.data()
    assert len(data) > 200 and data == sorted(set(data))
    assert all(not frame[2] or frame[:2] + bytes([frame[2] - 1]) in data for frame in data)
    assert not bench.bus.chip.misuse
