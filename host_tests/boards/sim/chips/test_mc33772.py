"""The chip model, driven by raw frames. Addresses and bits are spelled out, not taken from the model."""

import json
import subprocess
from types import SimpleNamespace

import pytest

from boards.sim.chips.mc33772 import QUIRKS, Mc33772Model
from boards.sim.noise import Noise
from patience import PATIENCE_S
from places import ROOT

VECTORS = json.loads((ROOT / "host_tests/vectors/mc33772.json").read_text())
NULL = bytes.fromhex("00 00 00 00 B2")
FLOATING = b"\xff" * 5
SECOND = 1_000_000
COUNT_V = 0.6e-6


def vectors(section):
    return pytest.mark.parametrize("vector", VECTORS[section])


def either_way(quirk, usual, switched):
    assert quirk in QUIRKS
    return pytest.mark.parametrize("quirks, expected", [((), usual), ((quirk,), switched)])


def frame(data, address, command, cid=1, rc=0):
    body = bytes([data >> 8, data & 255, address, cid << 4 | rc << 2 | command])
    crc = 0x42
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x12F if crc & 0x80 else 0)
    return body + bytes([crc])


class Bench:
    """A chip 5 ms after power-up; with `start`, at CID 1 with no cycle, silence reset or flag."""

    def __init__(self, quirks=(), start=True, seed=1):
        self.clock = SimpleNamespace(us=0)
        self.analog = SimpleNamespace(
            channel_v=[3.7] * 6,
            stack_v=22.2,
            shunt_v=0.0,
            an_v=[2.5] * 7,
            die_c=25,
            shunt_open=False,
            revision=0,
        )
        self.chip = Mc33772Model(self.clock, self.analog, seed, quirks)
        self.chip.noisy = False
        self.wait(5000)
        if start:
            self.send(frame(1, 0x01, 2, cid=0))
            self.write({0x04: 0x00F0, 0x03: 0x0200, 0x27: 0x0500, 0x24: 0})

    def wait(self, us):
        self.clock.us += us

    def set(self, **inputs):
        self.chip.catch_up()
        vars(self.analog).update(inputs, revision=self.analog.revision + 1)

    def send(self, *pieces):
        answer = b""
        self.chip.select(0)
        for piece in pieces:
            rx = bytearray(len(piece))
            self.wait(2 * len(piece))
            self.chip.transfer(piece, rx)
            answer += rx
        self.chip.select(1)
        return answer

    def ask(self, command):
        self.send(command)
        return self.send(frame(0, 0, 0, cid=command[3] >> 4))

    def write(self, values):
        for address, data in values.items():
            self.send(frame(data, address, 2))

    def read(self, address, cid=1):
        answer = self.ask(frame(1, address, 1, cid))
        assert answer[2] == address | 0x80
        return int.from_bytes(answer[:2])

    def convert(self, tag=0, **inputs):
        self.set(**inputs)
        self.write({0x06: tag << 12 | 0x0C3F})
        self.wait(550)

    def current(self):
        return (((self.read(0x30) & 0x7FFF) << 4 | self.read(0x31) & 15) ^ 0x40000) - 0x40000

    def counter(self):
        samples, high, low, _ = (self.read(address) for address in (0x2D, 0x2E, 0x2F, 0x30))
        return samples, ((high << 16 | low) ^ 1 << 31) - (1 << 31)

    def sleep(self, us):
        self.write({0x02: 1})
        self.wait(us)
        self.chip.catch_up()

    def wake(self, then_us=1000):
        self.chip.select(0)
        self.wait(100)
        self.chip.select(1)
        self.wait(then_us)


@pytest.fixture
def bench():
    return Bench()


@vectors("commands")
def test_nxps_commands_are_accepted(vector):
    bench = Bench(start=vector["cid"] != 0)
    if vector["cid"] > 1:
        bench.write({0x01: vector["cid"]})
    answer = bench.ask(bytes.fromhex(vector["wire"]))
    if vector["cmd"] == "write" and (vector["addr"], vector["data"]) in ((2, 1), (3, 0x10)):
        assert answer == FLOATING
    else:
        assert answer[2] == 0x80 | vector["addr"]


@vectors("responses")
def test_answers_are_laid_out_as_nxp_expects(vector, bench):
    address, data = vector["addr"], vector["data"]
    bench.convert(vector["tag"] or 0)
    bench.chip.catch_up()
    # The layout is under test here, so the content is planted.
    bench.chip._content = bench.chip._adc.voltage_result = lambda _: data
    bench.chip._registers[address] = data
    command = (
        frame(1, address, 1, rc=vector["rc"] or 0) if vector["answers"] == "read" else frame(data, address, 2)
    )
    assert bench.ask(command) == bytes.fromhex(vector["wire"])


def test_frames_captured_from_real_chips_are_reproduced(bench):
    clear, cleared, sleep, null, cell6, cell1 = (bytes.fromhex(v["wire"]) for v in VECTORS["captured"])
    assert bench.ask(clear) == cleared
    bench.convert(channel_v=[0x6313 * 5 / 32768] + [0x631F * 5 / 32768] * 5)
    assert (bench.ask(frame(1, 0x3B, 1)), bench.ask(frame(1, 0x40, 1))) == (cell6, cell1)
    assert bench.ask(sleep) == FLOATING
    bench.wait(1000)
    assert bench.send(clear) == null


@pytest.mark.parametrize("quirk", QUIRKS)
def test_nxps_start_up_and_current_read_work_under_every_quirk(quirk):
    bench = Bench([quirk], start=False)
    bench.set(shunt_v=-8333 * COUNT_V, an_v=[2.0] * 7)
    for sequence in VECTORS["sequences"]:
        answers = []
        for wire in sequence["tx"]:
            answers.append(bench.send(bytes.fromhex(wire)))
            bench.wait(600)
    assert answers[-2] == frame(65015, 0xB0, 1)
    assert bench.chip.fault_pin() == bench.chip.bleeding == 0


@vectors("cell")
def test_cell_scale(vector, bench):
    bench.convert(channel_v=[vector["uv"] / 1e6] * 6)
    assert bench.read(0x40) == vector["reg"]


@vectors("stack")
def test_stack_scale(vector, bench):
    bench.convert(stack_v=vector["uv"] / 1e6)
    assert bench.read(0x32) == vector["reg"]


@vectors("current")
def test_current_scale_and_saturation(vector, bench):
    bench.convert(shunt_v=vector["counts"] * COUNT_V)
    assert (bench.read(0x30), bench.read(0x31) & 0x808F) == (vector["isense1"], vector["isense2"] & 0x808F)


@vectors("ic_temp")
def test_die_temperature_scale(vector, bench):
    bench.convert(die_c=vector["deg_c"])
    assert abs(bench.read(0x48) - vector["reg"]) * 0.032 <= VECTORS["tolerance"]["ic_temp_deg_c"]


def ntc_v(deg_c):
    return 5 / (1 + 2.718281828 ** (3900 / 298.15 - 3900 / (deg_c + 273.15)))


@pytest.mark.parametrize("vector", [v for v in VECTORS["ntc"] if v["in_range"]])
def test_thermistor_scale(vector, bench):
    bench.convert(an_v=[0, ntc_v(vector["deg_c"]), 0, 0, 0, 0, 0])
    assert bench.read(0x46) == pytest.approx(vector["reg"], abs=2)


@vectors("coulomb")
def test_coulomb_words(vector, bench):
    bench.write({0x03: 0})
    bench.set(shunt_v=vector["sum"] / vector["samples"] * COUNT_V)
    bench.write({0x06: 0x04BF, 0x03: 0x0200})
    bench.wait(100 * vector["samples"])
    assert [bench.read(a) for a in (0x2D, 0x2E, 0x2F)] == [vector["samples"], vector["cnt1"], vector["cnt2"]]


@vectors("cell_thresholds")
def test_cell_thresholds(vector, bench):
    over, under = vector["ov_mv"] / 1000, vector["uv_mv"] / 1000
    bench.write({0x08: 0xC03F, 0x4B: vector["th_all_ct"]})
    bench.convert(channel_v=[over, over + 0.04, under + 0.01, under - 0.03, over, over])
    assert (bench.read(0x09), bench.read(0x0A), bench.read(0x24)) == (2, 8, 3)


@vectors("temperature_thresholds")
def test_temperature_thresholds_skip_digital_pins(vector, bench):
    hot, cold = vector["ot_deg_c"], vector["ut_deg_c"]
    bench.write({0x1D: 0x2A00})
    for pin in range(4):
        bench.write({0x60 - pin: vector["th_an_ot"], 0x67 - pin: vector["th_an_ut"]})
    bench.convert(an_v=[ntc_v(c) for c in (hot - 1, hot + 1, cold + 1, cold - 1)] + [0, 5, 0])
    assert (bench.read(0x20), bench.read(0x24), bench.read(0x1F)) == (0x0208, 0x000C, 0x2020)


@vectors("an_voltage_thresholds")
def test_a_high_pin_shows_as_under_temperature(vector, bench):
    bench.write({0x63: vector["code"], 0x5C: 0})
    for extra_mv, flags in ((-5, 0), (5, 0x10)):
        bench.convert(an_v=[2.5] * 4 + [(vector["pin_mv"] + extra_mv) / 1000, 2.5, 2.5])
        assert bench.read(0x20) == flags


@vectors("sleep_current_thresholds")
def test_sleep_current_thresholds(vector, bench):
    bench.write({0x68: vector["th_isense_oc"], 0x03: 0x4200})
    bench.set(shunt_v=(vector["ma"] - 2.5) * 0.5e-6)
    bench.sleep(SECOND)
    assert (bench.chip.fault_pin(), bench.chip.state) == (0, "SLEEP")
    bench.set(shunt_v=(vector["ma"] + 1) * 0.5e-6)
    bench.wait(101_000)
    assert (bench.chip.fault_pin(), bench.read(0x24)) == (1, 0x0010)


@vectors("cell_map")
def test_shorted_channels_trip_unless_disabled(vector, bench):
    bench.write({0x08: vector["ov_uv_en_low6"]})
    bench.convert(channel_v=[3.7 * (n in vector["channels"]) for n in range(1, 7)])
    assert [n for n in range(1, 7) if bench.read(0x41 - n) & 0x7FFF] == vector["channels"]
    assert bench.read(0x0A) == 0
    bench.write({0x08: 0x3F})
    bench.convert()
    assert bench.read(0x0A) == 0x3F ^ vector["ov_uv_en_low6"]


@vectors("guid")
def test_fuses_are_read_through_the_mirror_and_follow_the_seed(vector, bench):
    assert bench.chip.fuses == Bench().chip.fuses != Bench(seed=2).chip.fuses
    for word in (0x10, 0x11, 0x12):
        bench.chip.fuses[word] = vector[f"fuse_{word:x}"]
        bench.write({0x70: word << 8})
        assert bench.read(0x6F) == vector[f"fuse_{word:x}"]


@pytest.mark.parametrize("how, flags", [("pin", 0x4000), ("soft", 0x4000), ("power", 0x8000)])
def test_a_reset_takes_5_ms_and_loses_everything(how, flags, bench):
    bench.write({0x4B: 0x1234, 0x0C: 0x0201, 0x03: 0x0080})
    if how == "pin":
        bench.chip.reset_pin(1)
        bench.wait(9000)
        assert bench.send(NULL) == FLOATING
        bench.chip.reset_pin(0)
    elif how == "soft":
        bench.write({0x03: 0x0010})
    else:
        bench.chip.power_cycle()
    assert bench.chip.bleeding == 0
    bench.wait(4980)
    assert bench.send(NULL) == FLOATING
    bench.wait(20)
    assert bench.send(NULL) == bench.ask(frame(1, 0x01, 1)) == NULL
    assert (bench.read(0x4B, cid=0), bench.read(0x24, cid=0), bench.chip.fault_pin()) == (0xD780, flags, 1)


def test_a_short_reset_pulse_is_ignored(bench):
    bench.chip.reset_pin(1)
    bench.wait(99)
    bench.chip.reset_pin(0)
    bench.wait(10)
    assert bench.read(0x01) == 1


def test_silence_resets_the_chip_after_1024_ms_unless_disabled(bench):
    for _ in range(2):
        bench.wait(5 * SECOND)
        assert bench.read(0x24) == 0x0400
        bench.write({0x24: 0})
    bench.write({0x04: 0x0334})
    bench.wait(1_023_000)
    assert bench.read(0x01) == 1
    bench.wait(1_030_000)
    assert bench.read(0x01, cid=0) == 0


def test_a_chip_without_cid_refuses_sleep_and_idles_after_a_minute():
    bench = Bench(start=False)
    bench.send(frame(1, 0x02, 2, cid=0))
    assert bench.read(0x25, cid=0) == 0
    bench.wait(60 * SECOND)
    assert bench.send(NULL) == FLOATING
    bench.wait(500)
    assert bench.read(0x25, cid=0) == 0x0080


def test_frames_are_lost_for_440_us_after_a_wake_up(bench):
    bench.sleep(86400 * SECOND)
    bench.wake(then_us=400)
    assert bench.send(frame(0x1234, 0x4B, 2)) == FLOATING
    bench.wait(30)
    assert (bench.read(0x4B), bench.read(0x24)) == (0xD780, 0x0100)


def test_a_masked_csb_cannot_wake_the_chip(bench):
    bench.write({0x2A: 0x0100})
    bench.sleep(1000)
    bench.wake()
    assert bench.send(NULL) == FLOATING


def test_sleep_waits_for_a_running_conversion(bench):
    bench.write({0x06: 0x0C3F, 0x02: 1})
    assert bench.read(0x06) == 0x0C3F
    bench.wait(600)
    bench.wake()
    assert (bench.read(0x24), bench.read(0x30)) == (0x0100, 0x8000)


@either_way("wake_needs_long_pulse", "NORMAL", "SLEEP")
def test_an_ordinary_frame_wakes_the_chip(quirks, expected):
    bench = Bench(quirks)
    bench.sleep(1000)
    bench.send(NULL)
    assert bench.chip.state == expected


@pytest.mark.parametrize(
    "pieces", [[frame(0, 0x4B, 2)[:4] + b"\0"], [frame(0, 0x4B, 2)[:4]], [frame(0, 0x4B, 2)] * 2]
)
@either_way("stale_answer", NULL, frame(0, 0xA4, 2))
def test_a_bad_crc_or_length_is_refused_and_counted(pieces, quirks, expected):
    bench = Bench(quirks)
    bench.send(*pieces)
    assert bench.send(frame(0, 0, 0)) == expected
    assert (bench.read(0x4B), bench.read(0x23), bench.read(0x24)) == (0xD780, 0x0100, 0x0200)


def test_a_frame_may_come_in_pieces(bench):
    command = frame(0x1234, 0x4B, 2)
    bench.send(command[:2], command[2:])
    assert bench.send(command[:1], command[1:]) == frame(0x1234, 0xCB, 2)


@either_way("nop_answers_null", frame(0, 0x80, 0), NULL)
def test_the_answer_to_a_nop(quirks, expected):
    assert Bench(quirks).ask(frame(0, 0, 0)) == expected


@either_way("other_reset_values", (0x9001, 0x3FFF, 0), (0x1001, 0x003F, 0x189F))
def test_reset_values(quirks, expected):
    bench = Bench(quirks, start=False)
    assert tuple(bench.read(address, cid=0) for address in (0x03, 0x08, 0x2A)) == expected


@either_way("i2c_error_after_reset", 0x8000, 0x8040)
def test_flags_after_power_up(quirks, expected):
    assert Bench(quirks, start=False).read(0x24, cid=0) == expected


@either_way("starred_bits_miss_pin", 1, 0)
def test_power_on_raises_the_fault_pin(quirks, expected):
    assert Bench(quirks, start=False).chip.fault_pin() == expected


@either_way("starred_bits_drive_pin", 0, 1)
def test_the_error_count_stops_at_255(quirks, expected):
    bench = Bench(quirks)
    bench.write({0x27: 0x1FFF})
    for _ in range(256):
        bench.send(FLOATING)
    assert (bench.read(0x23), bench.read(0x24), bench.chip.fault_pin()) == (0xFF00, 0x2200, expected)


@either_way("slow_conversion", 520, 546)
def test_a_conversion_takes_its_values_at_its_end(quirks, expected):
    for after_us, result in ((expected - 1, 0x6000), (expected, 0xC000)):
        bench = Bench(quirks)
        bench.convert(channel_v=[3.75] * 6)
        bench.write({0x06: 0x1C3F})
        bench.wait(100)
        bench.set(channel_v=[2.5] * 6)
        bench.wait(after_us - 110)
        assert bench.read(0x40) == result
    bench.set(channel_v=[3.0] * 6)
    assert (bench.read(0x40), bench.read(0x06)) == (0xC000, 0x143F)


def test_there_is_no_current_without_i_meas_en(bench):
    bench.write({0x03: 0})
    bench.convert(shunt_v=0.01)
    assert (bench.read(0x30), bench.counter()) == (0, (0, 0))


@either_way("tag_without_soc", 0x13, 0x15)
def test_the_tag_is_that_of_the_last_conversion(quirks, expected):
    bench = Bench(quirks)
    bench.convert(3)
    bench.write({0x06: 0x543F})
    assert bench.ask(frame(1, 0x30, 1))[3] == expected


@either_way("cyclic_refreshes_results", 0, 0xC000)
def test_cyclic_conversions_feed_only_the_comparators(quirks, expected):
    bench = Bench(quirks)
    bench.set(channel_v=[2.5] * 5 + [4.3])
    bench.write({0x03: 0x4200})
    bench.wait(99_000)
    assert bench.chip.fault_pin() == 0
    bench.wait(1000)
    assert (bench.chip.fault_pin(), bench.read(0x09), bench.read(0x40)) == (1, 0x20, expected)


@either_way("current_flags_latch", 0, 0x80)
def test_current_clips(quirks, expected):
    bench = Bench(quirks)
    bench.convert(shunt_v=-0.3)
    assert (bench.current(), bench.read(0x31) & 0x80) == (-262144, 0x80)
    bench.convert(shunt_v=0)
    assert bench.read(0x31) & 0x80 == expected


@either_way("gain_change_flagged", 0x8100, 0x8140)
def test_the_gain_follows_the_current(quirks, expected):
    bench = Bench(quirks)
    bench.convert(shunt_v=16000 * COUNT_V)
    assert bench.read(0x31) == expected


@either_way("equal_trips", 0, 0x3F)
def test_a_reading_equal_to_its_limit(quirks, expected):
    bench = Bench(quirks)
    bench.convert(channel_v=[0xD7 * 5 / 256] * 6)
    assert bench.read(0x09) == expected


@either_way("flags_self_clear", 3, 0)
def test_flags_latch(quirks, expected):
    bench = Bench(quirks)
    bench.convert(channel_v=[4.3, 4.3] + [3.7] * 4)
    bench.convert(channel_v=[3.7] * 6)
    assert bench.read(0x09) == expected


def test_flags_clear_at_their_source_and_return_with_their_cause(bench):
    bench.convert(channel_v=[4.3, 4.3] + [3.7] * 4)
    bench.write({0x24: 0, 0x09: 0xFFFE})
    assert (bench.read(0x09), bench.read(0x24), bench.chip.fault_pin()) == (2, 2, 1)
    bench.write({0x09: 0})
    assert (bench.read(0x24), bench.chip.fault_pin()) == (0, 0)
    bench.write({0x27: 2, 0x06: 0x0C3F})
    bench.wait(550)
    assert (bench.read(0x09), bench.read(0x24), bench.chip.fault_pin()) == (3, 2, 0)


@pytest.mark.parametrize("mask, state", [(0, "NORMAL"), (1, "SLEEP")])
def test_undervoltage_asleep_wakes_the_chip_unless_masked(mask, state, bench):
    bench.write({0x2A: mask, 0x03: 0x4000})
    bench.sleep(86400 * SECOND)
    bench.set(channel_v=[2.0] * 6)
    bench.wait(100_000)
    assert (bench.chip.fault_pin(), bench.chip.state) == (1, state)


@pytest.mark.parametrize(
    "quirk, shunt_v, config, after_us",
    [
        ("sleep_current_discharge_only", 0.001, 0x4200, SECOND),
        ("sleep_current_charge_only", -0.001, 0x4200, SECOND),
        ("sleep_current_filtered", -0.001, 0x4200, 250_000),
        ("sleep_current_needs_i_meas", -0.001, 0x4000, SECOND),
    ],
)
def test_each_sleep_current_quirk_hides_a_current(quirk, shunt_v, config, after_us):
    for quirks, pin in (((), 1), ([quirk], 0)):
        bench = Bench(quirks)
        bench.write({0x68: 12, 0x03: config})
        bench.set(shunt_v=shunt_v)
        bench.sleep(after_us)
        assert bench.chip.fault_pin() == pin


@either_way("slow_counter", (10_000, -1_000_000), (1000, -100_000))
def test_the_counter_sums_a_changing_current(quirks, expected):
    bench = Bench(quirks)
    for counts in (100, -300):
        bench.set(shunt_v=counts * COUNT_V)
        bench.wait(SECOND // 2)
    assert bench.counter() == expected


@either_way("counter_stops_asleep", 110, 10)
def test_the_counter_samples_once_a_cycle_asleep(quirks, expected):
    bench = Bench(quirks)
    bench.write({0x03: 0x4200})
    bench.sleep(10 * SECOND)
    bench.wake()
    assert bench.counter()[0] == expected


@either_way("no_counter_snapshot", 10, 20)
def test_the_counter_is_frozen_until_another_address_is_read(quirks, expected):
    bench = Bench(quirks)
    for _ in range(2):
        bench.wait(1000)
        samples = bench.read(0x2D)
    assert samples == expected
    bench.read(0x30)
    assert bench.read(0x2D) == pytest.approx(20.5, abs=1)


def test_the_counter_restarts_on_read_when_told_to(bench):
    bench.write({0x07: 0x8000})
    bench.wait(SECOND)
    assert bench.counter()[0] == 10_000
    assert bench.counter()[0] <= 1


@pytest.mark.parametrize(
    "config, words", [(0, (65535, -(1 << 31))), (0x4000, (4464, (1 << 32) - 3_500_000_000))]
)
@either_way("counter_fault_latches", 0, 0x8000)
def test_the_counter_saturates_or_wraps(config, words, quirks, expected):
    bench = Bench(quirks)
    bench.set(shunt_v=-50_000 * COUNT_V)
    bench.write({0x07: config})
    bench.wait(7 * SECOND)
    assert bench.counter() == words
    assert (bench.read(0x07), bench.read(0x26)) == (config | 0x1800, 0x8000)
    bench.write({0x06: 0x04BF, 0x07: config})
    assert bench.read(0x26) == expected


def test_balancing_timers_run_through_a_pause_and_0_means_30_s(bench):
    chip, seen = bench.chip, []
    chip.on_bleed = lambda: (chip.catch_up(), seen.append((chip.bleeding, chip.conducting)))
    bench.write({0x0C: 0x0200, 0x11: 0x0201, 0x03: 0x0080})
    assert (bench.read(0x1C), bench.read(0x11)) == (0x21, 0x0201)
    bench.write({0x03: 0x00A0})
    bench.wait(30 * SECOND)
    bench.write({0x03: 0x0080})
    assert bench.read(0x26) == 1
    bench.wait(30 * SECOND)
    assert bench.read(0x26) == 0x21
    assert seen == [(0x21, 0x21), (0x21, 0), (0x20, 0), (0x20, 0x20), (0, 0)]


@pytest.mark.parametrize(
    "quirk, writes",
    [
        ("drven_clears_timers", [{0x03: 0}, {0x03: 0x0080}]),
        ("balancing_stops_asleep", [{0x02: 1}]),
        ("auto_pause_on_request", [{0x03: 0x0180, 0x06: 0x0C3F}]),
    ],
)
def test_each_balancing_quirk_opens_a_switch(quirk, writes):
    for quirks, conducting in (((), 1), ([quirk], 0)):
        bench = Bench(quirks)
        for values in [{0x0C: 0x0201, 0x03: 0x0080}, *writes]:
            bench.write(values)
        bench.chip.catch_up()
        assert bench.chip.conducting == conducting


@pytest.mark.parametrize(
    "is_open, config, flag", [(True, 0x1440, 0x20), (False, 0x1440, 0), (True, 0x0040, 0)]
)
def test_an_open_shunt_wire_shows_only_in_diag(is_open, config, flag, bench):
    bench.set(shunt_open=is_open)
    bench.write({0x03: config, 0x05: 0x0400})
    assert bench.read(0x24) == 0
    bench.wait(20_000)
    assert bench.read(0x24) == flag


def test_diag_loads_the_odd_channels_and_times_out(bench):
    bench.write({0x03: 0x0440, 0x05: 0x0008})
    bench.convert()
    assert (bench.read(0x40) & 0x7FFF) / (bench.read(0x3F) & 0x7FFF) == pytest.approx(0.087, abs=0.001)
    assert bench.read(0x03) == 0x0441
    bench.wait(50_000)
    assert (bench.read(0x03), bench.read(0x26)) == (0x0401, 0x4000)


def test_a_silent_chip_neither_hears_nor_answers(bench):
    bench.chip.silent = True
    assert bench.ask(frame(0, 0x4B, 2)) == FLOATING
    bench.chip.silent = False
    assert bench.read(0x4B) == 0xD780


def test_corruption_flips_one_bit_either_way_at_the_given_rate(bench):
    command, good = frame(1, 0x01, 1), frame(1, 0x81, 1)
    bench.send(command)
    bench.chip.corrupt_every = 100
    answers = [bench.send(command) for _ in range(10_000)]
    flipped = [int.from_bytes(a) ^ int.from_bytes(good) for a in answers if a not in (good, NULL)]
    assert 30 < answers.count(NULL) < 70 and 30 < len(flipped) < 70
    assert sum(bits.bit_count() != 1 for bits in flipped) <= 2  # a null response can be hit too
    bench.chip.corrupt_every = 1
    assert not {good, NULL} & {bench.send(command) for _ in range(200)}


def test_a_wild_current_lasts_one_conversion(bench):
    bench.chip.wild_current(-200_000)
    for counts in (-200_000, 0):
        bench.convert()
        assert bench.current() == counts


def test_noise_is_small_zero_mean_and_not_in_the_counter(bench):
    bench.chip.noisy = True
    currents, cells = [], []
    for _ in range(1000):
        bench.convert(channel_v=[2.5] * 6)
        currents.append(bench.current())
        cells.append(bench.read(0x40) - 0xC000)
    for errors in (currents, cells):
        assert (min(errors), max(errors)) == (-3, 3)
        assert abs(sum(errors)) < 50
    assert bench.counter()[1] == 0


def test_an_unknown_quirk_is_refused():
    with pytest.raises(ValueError, match="slow_countr"):
        Bench(["slow_countr"])


def test_micropython_imports_the_model_and_draws_the_same_noise(micropython):
    script = "import boards.sim.chips.mc33772, boards.sim.noise as n; print(n.Noise(7).table(9))"
    result = subprocess.run(
        [*micropython, "-c", script], cwd=ROOT, capture_output=True, check=True, timeout=PATIENCE_S
    )
    assert json.loads(result.stdout) == Noise(7).table(9)
