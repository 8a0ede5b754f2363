import json
import os
import random
import subprocess
from math import log

import pytest

from bms.base.errors import NoData
from bms.drivers import mc33772_link as link
from bms.drivers import mc33772_scale as scale
from bms.drivers.mc33772 import Mc33772
from boards.sim.chips import mc33772_map as reg
from boards.sim.chips.mc33772 import QUIRKS
from boards.sim.clock import CLOCK
from mc33772_bench import Bench, limits_of, run
from patience import PATIENCE_S
from places import ROOT
from rig import Run

VECTORS = json.loads((ROOT / "host_tests/vectors/mc33772.json").read_text())
TOLERANCE = VECTORS["tolerance"]
COMMANDS = {"nop": 0, "read": 1, "write": 2, "global_write": 3}


def on_micropython(micropython, code):
    done = subprocess.run(
        [*micropython, "-c", code],
        env=os.environ | {"MICROPYPATH": f".frozen:{ROOT}:{ROOT / 'lib'}"},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


@pytest.fixture(params=["cpython", "micropython"])
def each(request):
    """each(expression, rows) is the expression's value for every row `v`, on one of the runtimes."""

    def evaluate(expression, rows):
        assert rows
        code = f"[{expression} for v in {rows!r}]"
        if request.param == "cpython":
            return eval(code, {"link": link, "scale": scale})
        imports = "import json\nfrom bms.drivers import mc33772_link as link, mc33772_scale as scale\n"
        return on_micropython(request.getfixturevalue("micropython"), f"{imports}print(json.dumps({code}))")

    return evaluate


def wire(text):
    return list(bytes.fromhex(text))


def column(section, key, factor=1):
    return [row[key] * factor for row in VECTORS[section]]


def test_commands_are_packed_as_nxp_packs_them(each):
    rows = [(COMMANDS[v["cmd"]], v["addr"], v["data"], v["rc"], v["cid"]) for v in VECTORS["commands"]]
    assert each("list(link.pack(bytearray(5), *v))", rows) == [wire(v["wire"]) for v in VECTORS["commands"]]


def test_captured_frames_and_nxps_sequences_are_reproduced(each):
    frames = [wire(v["wire"]) for v in VECTORS["captured"]]
    frames += [wire(text) for sequence in VECTORS["sequences"] for text in sequence["tx"]]
    repacked = "list(link.pack(bytearray(5), v[3] & 3, v[2], v[0] << 8 | v[1], v[3] >> 2 & 3, v[3] >> 4))"
    assert each(repacked, frames) == frames


def test_a_cell_captured_from_a_real_chip_reads_as_its_poster_says(each):
    assert each("scale.cell_mv(link.unpack(bytes(v), 0x3B, 0))", [wire(VECTORS["captured"][4]["wire"])]) == [
        3872
    ]


def responses():
    return [
        (wire(v["wire"]), v["addr"], v["rc"] << 2 | COMMANDS[v["answers"]] if v["tag"] is None else v["tag"])
        for v in VECTORS["responses"]
    ]


def test_responses_give_their_data(each):
    assert each("link.unpack(bytes(v[0]), v[1], v[2])", responses()) == column("responses", "data")


def test_tags_are_expected_from_the_registers_that_carry_them(each):
    reads = [v for v in VECTORS["responses"] if v["answers"] == "read"]
    assert each("v['addr'] in link._CARRY_TAG", reads) == [v["tag"] is not None for v in reads]


def test_bad_responses_and_every_flipped_bit_are_refused(each):
    rows = [
        (
            wire(v["wire"]),
            v["expect_addr"],
            v["expect_rc"] << 2 | 1 if v["expect_tag"] is None else v["expect_tag"],
        )
        for v in VECTORS["bad_responses"]
    ]
    for frame, address, nibble in responses():
        whole = int.from_bytes(frame, "big")
        rows += [(list((whole ^ 1 << bit).to_bytes(5, "big")), address, nibble) for bit in range(40)]
        rows.append((frame, address ^ 1, nibble))
    assert set(each("link.unpack(bytes(v[0]), v[1], v[2])", rows)) == {-1}


@pytest.mark.parametrize(
    ("section", "expression", "key", "factor", "tolerance"),
    [  # Half a unit is added where the driver rounds to whole units that are coarser than the tolerance.
        ("cell", "scale.cell_mv(v['reg'])", "uv", 1e-3, TOLERANCE["cell_uv"] / 1000 + 0.5),
        ("stack", "scale.stack_mv(v['reg'])", "uv", 1e-3, TOLERANCE["stack_uv"] / 1000 + 0.5),
        ("current", "scale.current_ma(v['isense1'], v['isense2'])", "ma", 1, TOLERANCE["current_ma"]),
        ("ic_temp", "scale.die_dc(v['reg'])", "deg_c", 10, TOLERANCE["ic_temp_deg_c"] * 10),
        (
            "coulomb",
            "scale.mean_ma(v['samples'], v['cnt1'], v['cnt2'])",
            "avg_ma",
            1,
            TOLERANCE["coulomb_avg_ma"],
        ),
        ("sleep_current_thresholds", "scale.sleep_current_threshold(v['ma'])", "th_isense_oc", 1, 0),
        ("guid", "scale.serial_number(v['fuse_10'], v['fuse_11'], v['fuse_12'])", "guid", 1, 0),
        ("cell_map", "scale.channel_mask(v['cells'])", "ov_uv_en_low6", 1, 0),
    ],
)
def test_codes_scale_as_nxp_scales_them(each, section, expression, key, factor, tolerance):
    assert each(expression, VECTORS[section]) == pytest.approx(
        column(section, key, factor), abs=tolerance, rel=0
    )


def test_cells_are_on_nxps_channels(each):
    assert each("list(scale.channels(v['cells']))", VECTORS["cell_map"]) == column("cell_map", "channels")


def test_thermistors_follow_the_beta_equation_and_broken_ones_give_none(each):
    for v, dc in zip(VECTORS["ntc"], each("scale.thermistor_dc(v['reg'])", VECTORS["ntc"]), strict=True):
        assert dc == (
            pytest.approx(10 * v["deg_c"], abs=10 * TOLERANCE["ntc_deg_c"]) if v["in_range"] else None
        )


def test_cell_thresholds_lie_within_a_step_inside_the_limits(each):
    rows, step_mv = VECTORS["cell_thresholds"], 5000 / 256
    for v, code in zip(rows, each("scale.cell_thresholds(v['uv_mv'], v['ov_mv'])", rows), strict=True):
        (over, under), (nxp_over, nxp_under) = divmod(code, 256), divmod(v["th_all_ct"], 256)
        assert 0 <= v["ov_mv"] - over * step_mv < step_mv
        assert 0 <= under * step_mv - v["uv_mv"] < step_mv
        assert nxp_over - over in (1, 2)  # NXP rounds to the nearest, and adds one
        assert under - nxp_under in (0, 1)
    assert each("scale.cell_thresholds(v, v)", [5100]) == [0xFFFF]


def test_temperature_thresholds_lie_at_most_a_step_inside_nxps(each):
    rows = VECTORS["temperature_thresholds"]
    hot = each("scale.thermistor_threshold(10 * v['ot_deg_c'], True)", rows)
    cold = each("scale.thermistor_threshold(10 * v['ut_deg_c'], False)", rows)
    assert {ours - v["th_an_ot"] for ours, v in zip(hot, rows, strict=True)} <= {0, 1}
    assert {v["th_an_ut"] - ours for ours, v in zip(cold, rows, strict=True)} <= {0, 1}


def test_pin_thresholds_have_nxps_step(each):
    """The driver sets them only for thermistors, so each voltage is given as its temperature."""
    rows = VECTORS["an_voltage_thresholds"]
    dcs = [10 / (1 / 298.15 + log(v["pin_mv"] / (5000 - v["pin_mv"])) / 3900) - 2731.5 for v in rows]
    codes = each("scale.thermistor_threshold(v, False)", dcs)
    assert {v["code"] - ours for ours, v in zip(codes, rows, strict=True)} <= {0, 1}


def test_a_counter_that_runs_on_between_reads_is_not_torn(each):
    sums = [(edge + step, edge - step) for edge in (0, 65536, -65536) for step in (-3, 3)]
    rows = [(a >> 16 & 0xFFFF, low & 0xFFFF, b >> 16 & 0xFFFF, low) for a, b in sums for low in (a, b)]
    assert each("scale.counter_high(*v[:3])", rows) == [v[3] >> 16 & 0xFFFF for v in rows]


def rewrite(rx, data):
    link.pack(rx, rx[3] & 3, rx[2], data, rx[3] >> 2 & 3)


@pytest.mark.parametrize("v", VECTORS["cell_map"], ids=lambda v: f"{v['cells']}S")
def test_each_cell_is_measured_watched_and_bled_on_its_own_channel(v):
    bench = Bench(v["cells"])
    sample = bench.scan()
    assert sample.cells_mv == pytest.approx([1000 * volts for volts in bench.circuit.cells_v], abs=1)
    assert sample.cells_found == v["cells"]
    assert bench.driver.link.read(reg.OV_UV_EN) & 0x3F == v["ov_uv_en_low6"]
    assert bench.driver.link.read(reg.SYS_CFG2) >> 1 & 1 == v["numb_odd"]
    for cell, channel in enumerate(v["channels"]):
        bench.driver.bleed(1 << cell)
        assert bench.chip.conducting == 1 << channel - 1


@pytest.mark.parametrize("cells", [3, 4, 5, 6])
def test_the_wiring_shows_the_cell_count_whatever_is_set(cells):
    assert {Bench(cells, configured_cells=told).scan().cells_found for told in (3, 4, 5, 6)} == {cells}


def test_the_serial_number_comes_from_the_fuses():
    bench, v = Bench(), VECTORS["guid"][0]
    bench.chip.fuses[0x10:0x13] = v["fuse_10"], v["fuse_11"], v["fuse_12"]
    assert bench.driver.serial_number() == v["guid"]


@pytest.mark.parametrize("failure", ["silent", "corrupt_every"])
@pytest.mark.parametrize(
    "action",
    [
        Mc33772.current_ma,
        Mc33772.serial_number,
        Mc33772.clear_alarm,
        lambda driver: driver.bleed(1),
        lambda driver: driver.scan(None, limits_of(4), 0),  # and the sample is not touched
    ],
)
def test_a_dead_link_is_given_up_within_three_milliseconds(failure, action):
    bench = Bench()
    setattr(bench.chip, failure, 1)
    before_us = CLOCK.us
    with pytest.raises(NoData):
        action(bench.driver)
    assert CLOCK.us - before_us < 3000
    assert bench.driver.link.retries == link.ATTEMPTS
    with pytest.raises(NoData):
        run(bench.driver.start())


@pytest.mark.parametrize("quirks", [(), ("stale_answer",)])
def test_no_single_lost_frame_changes_a_scan(quirks):
    bench = Bench(quirks=quirks)
    bench.set(on=True, load_a=10)
    bench.driver.restart_counter()
    bench.sent.clear()
    clean = vars(bench.scan())
    for lost in range(1, len(bench.sent) + 1):
        bench.sent.clear()
        bench.drop = lambda tx, lost=lost: len(bench.sent) == lost
        assert vars(bench.scan()) == clean
    assert bench.driver.link.retries


def test_a_conversion_that_never_started_is_not_taken_for_a_new_one():
    bench = Bench()
    bench.driver.current_ma()
    bench.drop = lambda tx: tx[2] == reg.ADC_CFG
    with pytest.raises(NoData):
        bench.driver.current_ma()


def test_results_that_are_not_ready_are_read_once_more_and_then_refused():
    bench = Bench()
    clean, unready = bench.scan().cells_mv, [1]

    def tamper(tx, rx):
        if rx[2] == 0x80 | reg.MEAS_CELL1 and unready:
            rewrite(rx, unready.pop())

    bench.tamper = tamper
    assert bench.scan().cells_mv == clean
    unready += [1, 1]
    with pytest.raises(NoData, match="did not finish"):
        bench.scan()


def test_a_clipped_current_is_reported_even_if_its_flag_cannot_be_written():
    bench = Bench()
    bench.set(on=True, load_a=400)
    bench.drop = lambda tx: tx[2] == reg.MEAS_ISENSE2 and tx[3] & 3 == link.WRITE
    assert bench.driver.current_ma() <= -300_000


def test_a_latched_clipping_flag_does_not_spoil_later_readings():
    bench = Bench(quirks=["current_flags_latch"])
    bench.set(on=True, load_a=400)
    bench.driver.current_ma()
    bench.set(load_a=180)
    assert bench.driver.current_ma() == pytest.approx(-180_000, abs=2)


def test_a_current_clipped_at_a_high_gain_is_measured_again():
    bench = Bench()
    bench.set(on=True, load_a=250)
    clipped = {0x80 | reg.MEAS_ISENSE1: 0xF000, 0x80 | reg.MEAS_ISENSE2: 0x8180}  # -78.6 A
    bench.tamper = lambda tx, rx: rx[2] in clipped and rewrite(rx, clipped.pop(rx[2]))
    assert bench.driver.current_ma() == pytest.approx(-250_000, abs=2)


def test_the_mean_current_counts_a_pulse_between_two_checks():
    bench = Bench()
    bench.scan()
    bench.set(on=True, load_a=100)
    bench.wait(0.05)
    bench.set(load_a=0)
    bench.wait(0.2)
    sample = bench.scan()
    assert (sample.current_ma, sample.mean_ma) == (0, pytest.approx(-20_000, rel=0.01))


def test_a_thermistor_far_from_the_die_beside_it_counts_as_broken():
    bench = Bench()
    for die_c, expected_dc in ((55, 250), (90, None)):
        bench.circuit.die_c = die_c
        bench.circuit.revision += 1
        assert bench.scan().board_dc == [250, 250, expected_dc]


def test_a_threshold_whose_write_went_unconfirmed_is_written_again():
    bench = Bench()
    before = bench.driver.link.read(reg.TH_ALL_CT)
    bench.tamper = lambda tx, rx: rx.reverse()
    with pytest.raises(NoData):
        bench.driver.configure(limits_of(4, **{"v-cell-uv": 2.5}))
    bench.tamper = None
    assert bench.driver.link.read(reg.TH_ALL_CT) != before
    bench.driver.configure(bench.limits)
    assert bench.driver.link.read(reg.TH_ALL_CT) == before


def test_a_reset_is_told_from_a_silence():
    bench = Bench()
    bench.wait(5)
    assert not run(bench.driver.was_reset())
    bench.chip.power_cycle()
    bench.wait(0.01)
    with pytest.raises(NoData):
        bench.driver.current_ma()
    assert run(bench.driver.was_reset())


def test_the_shunt_test_finds_an_open_wire_and_leaves_the_chip_measuring():
    bench = Bench()
    for broken in (False, True, False):
        bench.set(shunt_open=broken)
        assert run(bench.driver.shunt_is_connected()) is not broken
        assert (bench.chip.state, bench.driver.current_ma()) == ("NORMAL", 0)


def test_a_shunt_test_cut_short_does_not_leave_the_current_unmeasured():
    bench = Bench()
    bench.drop = lambda tx: tx[2] == reg.FAULT1_STATUS
    with pytest.raises(NoData):
        run(bench.driver.shunt_is_connected())
    bench.drop = None
    assert not run(bench.driver.was_reset())
    assert (bench.chip.state, bench.driver.current_ma()) == ("NORMAL", 0)


@pytest.mark.parametrize("quirks", [(), ("drven_clears_timers",)])
def test_bleeding_ends_30_seconds_after_the_mcu_dies(quirks):
    bench = Bench(quirks=quirks)
    for _ in range(2):  # a renewal restarts the timers
        bench.driver.bleed(0b0101)
        bench.driver.pause_bleed(True)
        assert not bench.chip.conducting
        bench.driver.pause_bleed(False)
        bench.wait(29.9)
        assert bench.chip.conducting == 0b010001
    bench.wait(0.2)
    assert not bench.chip.conducting


@pytest.mark.parametrize(
    "cause", [{"load_a": 0.1}, {"board_temp_c": 45.1}, {"board_temp_c": -20.1}, 2.999, 4.3]
)
def test_the_dozing_chip_raises_the_alarm_beyond_a_limit(cause):
    bench = Bench()
    bench.set(on=True)
    bench.driver.clear_alarm()
    bench.driver.doze()
    bench.wait(10)
    assert (bench.chip.state, bench.driver.alarm()) == ("SLEEP", False)
    if isinstance(cause, float):
        bench.circuit.cells[2].forced_v, cause = cause, {}
    bench.set(**cause)
    bench.wait(0.11)
    assert bench.driver.alarm()


@pytest.mark.parametrize("dozing", [False, True])
def test_power_down_leaves_the_chip_asleep_with_its_fault_pin_low(dozing):
    bench = Bench(quirks=["wake_needs_long_pulse"])
    bench.driver.bleed(1)
    if dozing:
        bench.driver.doze()
    bench.driver.power_down()
    assert not bench.chip.conducting
    bench.circuit.cells[0].forced_v = 2.5
    bench.set()
    bench.wait(3600)
    assert (bench.chip.state, bench.driver.alarm()) == ("SLEEP", False)


@pytest.mark.parametrize("drop", [lambda tx: True, lambda tx: tx[2] == reg.SYS_CFG_GLOBAL])
def test_power_down_works_on_a_chip_that_does_not_hear_it(drop):
    bench = Bench()
    bench.driver.bleed(1)
    bench.drop = drop
    bench.driver.power_down()
    assert not bench.chip.conducting
    bench.wait(62)
    assert bench.chip.state == "IDLE"


@pytest.mark.parametrize(
    ("quirks", "period_ms"),
    [
        ((), 1),
        (QUIRKS, 1),
        *(pytest.param((quirk,), 25, id=f"{quirk}-25") for quirk in QUIRKS),
        *(pytest.param((quirk,), 1, id=f"{quirk}-1", marks=pytest.mark.soak) for quirk in QUIRKS),
    ],
)
def test_the_firmware_works_whichever_way_an_unverified_fact_turns_out(quirks, period_ms):
    chip_states = []

    def look(simulation):
        chip_states.append(simulation.hardware.monitor.state)

    events = [
        (1, "load_a", 20),
        (5, "load_a", 0),
        (35, "load_a", 2),
        (38, "load_a", 0),
        (48, "charger", [1, 16.8]),
        (58, "charger", False),
        (58, "load_a", 20),
        (62, "load_a", 400),
    ]
    events += [(at_s, "call", look) for at_s in (33.1, 33.2, 46.1, 46.2)]
    settings = {"flight-mode-enable": 1, "t-bms-timeout": 3, "t-cb-delay": 2, "t-current": period_ms}
    life = Run(63, events, settings, quirks=quirks, soc_pct=[70, 70, 80, 70])
    assert life.seen("output", 1, 62) == {1}
    assert life.seen("faults", 0, 62) == {""}
    assert life.at(4.9)["in_flight"]
    assert (life.at(34.9)["state"], life.at(37)["state"]) == ("SLEEP", "NORMAL")
    assert (life.at(47.9)["state"], life.at(53)["state"]) == ("SLEEP", "CHARGE")
    assert "SLEEP" in chip_states[:2] and "SLEEP" in chip_states[2:]
    assert life.seen("bleeding", 56, 58) == {"3"}
    assert life.at(61.9)["bleeding"] == ""
    assert life.first(62, output=0) <= 62.002 + period_ms / 1000
    assert life.at(63)["faults"] == "peak-overcurrent"
    assert life.simulation.app._board.front_end.link.retries == 0


HEAP_LOCKED = """
import json, micropython, time
from array import array
from bms.drivers.gate import Gate
from bms.drivers.mc33772 import Mc33772
from bms.drivers.mc33772_link import pack
from bms.safety.guard import Guard, Timer

class Bus:
    IRQ_RISING = IRQ_FALLING = 0

    def __init__(self):
        self.tag = self.address = self.high = self.low = self.spoil = 0

    def irq(self, *arguments, **options):
        pass

    def value(self, level):
        pass

    def write_readinto(self, tx, rx):
        data = self.high if self.address == 0x30 else self.low
        pack(rx, self.tag & 3, self.address | 0x80, data, self.tag >> 2)
        if self.spoil:
            self.spoil -= 1
            rx[4] ^= 1
        self.address = tx[2]
        if tx[2] == 6:
            self.tag = tx[0] >> 4

def main(rows):
    bus = Bus()
    driver = Mc33772(bus, bus, bus, bus)
    cuts, readings = [], []
    for bus.high, bus.low, bus.spoil in rows:
        guard = Guard(driver.sensor, Gate(bus, bus, bus), array("I", [0] * 4), Timer())
        guard.arm(0, 1)
        for _ in range(4):
            time.sleep_us(600)
            micropython.heap_lock()
            guard.tick(True)
            micropython.heap_unlock()
        cuts.append(guard.cut_ma)
        guard.rest()
        readings.append(driver.current_ma())
    print(json.dumps([cuts, readings]))
"""


def test_the_guard_allocates_nothing_even_for_a_bad_frame_a_clipped_current_or_a_cut(micropython):
    rows = [(v["isense1"], v["isense2"], spoil) for spoil in (0, 4) for v in VECTORS["current"]]
    cuts, readings = on_micropython(micropython, f"{HEAP_LOCKED}main({rows})")
    clipped = [max(-314_000, min(314_000, ma)) for ma in column("current", "ma")]
    assert cuts == pytest.approx(2 * clipped, abs=1)
    assert readings == pytest.approx(2 * clipped, abs=1)


def test_the_thermistor_table_follows_the_beta_formula_at_every_code():
    for code in range(1333, 32101):
        exact_dc = 10 / (1 / 298.15 + log(code / (32768 - code)) / 3900) - 2731.5
        assert abs(scale.thermistor_dc(code) - exact_dc) < 0.7


def test_the_mean_current_is_the_counter_over_its_samples():
    dice = random.Random(1)
    for _ in range(2000):
        samples = dice.randrange(1, 8000)
        total = dice.randrange(-262_000 * samples, 262_000 * samples)
        ma = scale.mean_ma(samples, total >> 16 & 0xFFFF, total & 0xFFFF)
        assert abs(ma - 1.2 * total / samples) < 0.5001
