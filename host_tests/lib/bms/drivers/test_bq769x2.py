import json

import pytest

from bms.base import faults
from bms.base.errors import NoData
from bms.drivers import bq769x2_config as config
from bms.drivers.bq769x2_config import Setup
from bms.drivers.bq769x2_link import Link
from bms.drivers.oled import Oled
from bms.drivers.shared_i2c import SharedI2c
from boards.sim.chips.bq769x2 import QUIRKS
from boards.sim.chips.ssd1306 import Ssd1306Model
from boards.sim.clock import CLOCK
from bq_bench import Bench, asyncio, life
from places import SUPPORT
from ubms.host import interpreter

CHG, DSG, PDSG = 1, 4, 8
ON = CHG | DSG


class Tape:
    """A bus that notes what is written, and answers with the given bytes."""

    def __init__(self, *answers):
        self.answers, self.written = list(answers), []

    def writeto(self, address, data, stop=True):
        assert address == 8
        self.written.append(bytes(data).hex(" ").upper() + ("" if stop else " ..."))
        return len(data)

    def readfrom_into(self, address, buffer):
        answer = bytes.fromhex(self.answers.pop(0))
        assert len(answer) == len(buffer)
        buffer[:] = answer


def tap(bench):
    """From now on, notes every write that is more than a register's address."""
    written, write = [], bench.model.write

    def noting(frame):
        if len(frame) > 1:
            written.append(frame.hex(" ").upper())
        return write(frame)

    bench.model.write = noting
    return written


def test_known_reads_with_a_repeated_start():
    link = Link(tape := Tape("74 0E", "68 33 0B 31"))
    assert link.word(0x14) == 3700
    link.crc = True
    assert link.word(0x14) == 2920 and tape.written == ["14 ..."] * 2


def test_known_writes():
    link = Link(tape := Tape())
    link.command(0x9180, (12410).to_bytes(2, "little"))
    link.command(0x9261, b"\x8c")
    link.crc = True
    link.command(0x0022)
    assert tape.written == ["3E 80 91 7A 30", "60 44 06", "3E 61 92 8C", "60 80 05", "3E 22 63 00 00"]


def test_known_device_number():
    link = Link(Tape("FF FF", "01 00", "06", "94 76", "F4"))
    link.identify()
    assert (link.inputs, link.crc) == (10, False)


def test_another_chip_is_refused():
    with pytest.raises(NoData, match="0x7692, not a BQ76952"):
        Link(Tape("01 00", "06", "92 76", "F6")).identify()


def test_known_settings_and_orders():
    bench = Bench(setup={"shunt_uohm": 1000, "short_a": 10, "crc": False})
    written = tap(bench)
    bench.turn_on()
    bench.switch.set(False)
    bench.switch.allow(charge=False, discharge=True)
    bench.front_end.bleed(0b1001)
    for known in (
        "66 82 F0",
        "3E 04 93 07 80; 60 E1 06",
        "3E 97 00 0C; 60 5C 05",
        "3E 83 00 01 80; 60 FB 06",
        "3E A8 91 55 30 F2 40; 60 0F 08",
        "3E AC 91 4D C7 09 4A; 60 5B 08",
    ):
        assert known in "; ".join(written)


@pytest.mark.parametrize(
    "cells, sixteen, ten",
    [(3, 0x8003, 0x0203), (4, 0x8007, 0x0207), (5, 0x800F, 0x020F), (6, 0x801F, 0x021F)],
)
def test_the_inputs_are_those_of_tis_rule(cells, sixteen, ten):
    for inputs, mask in ((16, sixteen), (10, ten)):
        assert Bench(cells, inputs=inputs).start().model.settings.number(0x9304, 2) == mask


def check_life(seen):
    assert seen.pop("cell_error_mv") < 2
    assert seen == {
        "measured": [12, -30_000, -30_000],
        "temperatures": [250] * 4,
        "flight_cut": False,
        "bleeding": 0x8000,
        "short": [0, faults.SHORT_CIRCUIT],
        "after_short": [0, 0],
        "pending": False,
        "resting": "DEEPSLEEP",
        "woken": 0,
        "again": [ON, 2, []],
    }


@pytest.mark.parametrize("crc", [True, False])
@pytest.mark.parametrize(
    "quirks", [(), *[(quirk,) for quirk in QUIRKS], QUIRKS], ids=lambda q: "+".join(q)[:30]
)
def test_a_whole_life_under_every_quirk(quirks, crc):
    check_life(life(quirks, {"crc": crc}))


@pytest.mark.usefixtures("micropython")
def test_a_whole_life_on_micropython():
    code = f"""
import sys, json
sys.path.append({str(SUPPORT)!r})
from boards.sim import virtual_time
virtual_time.install()
from bq_bench import life
from boards.sim.chips.bq769x2 import QUIRKS
print(json.dumps([life(), life(QUIRKS), life((), {{"crc": False}})]))
"""
    with interpreter.started(code, 4_000_000) as process:
        printed = process.stdout.read()
    assert printed.startswith(b"["), printed.decode()
    for seen in json.loads(printed):
        check_life(seen)


@pytest.mark.usefixtures("micropython")
def test_reading_a_word_allocates_nothing():
    code = """
import micropython
from bms.drivers.bq769x2_link import Link
class Bus:
    def writeto(self, address, data, stop): return 1
    def readfrom_into(self, address, buffer):
        buffer[0] = 0x68; buffer[1] = 0x33; buffer[2] = 0x0B; buffer[3] = 0x31
link = Link(Bus())
link.crc = True
value = link.word(0x14) - 1
micropython.heap_lock()
value = link.word(0x14)
micropython.heap_unlock()
print(value)
"""
    with interpreter.started(code, 1_000_000) as process:
        assert process.stdout.read().strip() == b"2920"


@pytest.mark.parametrize("inputs, cells", [(16, 3), (16, 15), (16, 16), (10, 3), (10, 10)])
def test_each_cell_is_read_from_its_input(inputs, cells):
    bench = Bench(cells, inputs=inputs).turn_on()
    sample, circuit = bench.scan(), bench.circuit
    assert sample.cells_mv == pytest.approx([1000 * volts for volts in circuit.cells_v], abs=1.5)
    assert (sample.stack_mv, sample.output_mv) == pytest.approx([1000 * circuit.stack_v] * 2, abs=5)
    assert sample.cells_found == cells


@pytest.mark.parametrize("mask, channels", [(0xFFFF, (1, 2, 3, 4)), (0x8043, (1, 2, 7, 16))])
def test_a_mask_puts_the_cells_elsewhere(mask, channels):
    bench = Bench(channels=channels, setup={"inputs": mask}).turn_on()
    assert bench.scan().cells_mv == pytest.approx([1000 * volts for volts in bench.circuit.cells_v], abs=1.5)
    bench.front_end.bleed(0b0100)
    bench.wait(1000)
    assert bench.model.bleeding == 1 << channels[2] - 1


@pytest.mark.parametrize(
    "told, options, found",
    [(3, {}, 4), (6, {}, 4), (4, {"channels": (1, 2, 3, 4)}, 3), (12, {"inputs": 10}, 4)],
)
def test_wiring_that_disagrees_with_n_cells_shows(told, options, found):
    bench = Bench(**options)
    bench.set({"n-cells": told})
    sample = bench.start().first_scan()
    assert (sample.cells_found, len(sample.cells_mv)) == (found, told)


def test_a_cell_beyond_the_range_reads_high_and_a_dead_one_zero():
    bench = Bench(quirks=["overrange_negative", "shorted_input_negative"]).turn_on()
    bench.change(force={1: 6.5, 2: 0.0})
    bench.wait(100)
    assert bench.scan().cells_mv[:2] == [6060, 0]


@pytest.mark.parametrize("amps", [-200, -0.5, 0, 4.6, 150])
def test_current_has_the_sign_of_charging(amps):
    bench = Bench().turn_on()
    bench.change(load_a=-amps)
    bench.wait(500)
    true_ma = bench.circuit.shunt_v / 0.0003 * 1000
    assert (bench.scan().current_ma, bench.sample.mean_ma) == pytest.approx([true_ma] * 2, abs=20)


def test_the_mean_of_a_pulsed_load_is_its_charge():
    bench, total = Bench().turn_on(), 0
    for turn in range(200):
        bench.change(load_a=50 if turn % 5 == 0 else 0)
        bench.wait(50)
        if turn % 5 == 4 and turn > 5:
            total += bench.scan().mean_ma
    assert total / 39 == pytest.approx(-10_000, rel=0.04)


@pytest.mark.parametrize("load_a", [0.4, -0.4, 100])
def test_the_chip_counts_the_charge_of_a_doze(load_a):
    """100 A for a minute take the driver's part of the counter through its wrap."""
    bench, ma_s = Bench().turn_on(), 0
    bench.front_end.doze()
    bench.change(load_a=load_a)
    expected_ma_s = 60 * bench.circuit.shunt_v / 0.0003 * 1000
    for second in range(61):
        bench.change(load_a=load_a * (second < 60))
        bench.wait(1000)
        ma_s += bench.front_end.dozed_ma(1000)
    assert ma_s == pytest.approx(expected_ma_s, rel=0.01, abs=60 * 13)  # half a count of 25 mA


@pytest.mark.parametrize(
    "first_c, second_c, dc", [(25, 44, 440), (-3, 20, -30), (-60, 25, None), (25, 200, None)]
)
def test_the_worse_pack_thermistor_counts(first_c, second_c, dc):
    bench = Bench().turn_on()
    bench.circuit.pin_c = [0, 31, 0, first_c, 0, second_c, 0, 52, 0]
    bench.circuit.die_c = 40
    bench.wait(260)
    assert bench.scan().pack_dc == (dc and pytest.approx(dc, abs=1))
    assert bench.sample.board_dc == pytest.approx([310, 520, 400], abs=1)


@pytest.mark.parametrize("load_a, trips", [(200, False), (210, True), (-200, False), (-210, True)])
def test_the_chip_cuts_a_peak_after_9_9_ms_with_no_help(load_a, trips):
    bench = Bench().turn_on()
    start_us = CLOCK.us
    bench.change(load_a=load_a)
    bench.wait(500)
    assert bool(bench.circuit.current_a) != trips
    assert [us - start_us for us, _ in bench.switched] == [9900] * trips
    assert bench.switch.tripped() == faults.PEAK_OVERCURRENT * trips


@pytest.mark.parametrize("load_a, after_us", [(340, 60), (250, 9900)])
def test_a_trip_stays_open_under_a_dead_mcu_and_ends_when_asked(load_a, after_us):
    bench = Bench().turn_on()
    start_us = CLOCK.us
    bench.change(load_a=load_a)
    bench.wait(60_000)
    assert [(us - start_us, fets & DSG) for us, fets in bench.switched] == [(after_us, 0)]
    bench.change(load_a=1)
    assert bench.switch.short_circuit() == (load_a > 300)
    bench.wait(3000)
    assert not bench.switch.tripped() and not bench.model.fets
    bench.switch.set(True)
    bench.wait(400)
    assert bench.model.fets == ON


def test_the_chip_stops_an_overcharge_under_a_dead_mcu_and_nothing_else():
    bench = Bench().turn_on()
    bench.change(force={1: 1.0, 2: 4.25}, temp_c=90, board_temp_c=100, load_a=20)
    bench.wait(90_000)
    assert not bench.switched
    bench.change(force={2: 4.34}, load_a=0)
    bench.wait(2600)
    assert bench.model.fets == DSG and bench.switch.tripped() == faults.CELL_OVERVOLTAGE


def test_a_board_may_ask_for_the_host_watchdog():
    bench = Bench(setup={"watchdog_s": 15}).turn_on()
    bench.wait(14_000)
    assert bench.model.fets == ON
    bench.wait(2000)
    assert not bench.model.fets


def test_each_direction_is_blocked_alone_and_at_once():
    bench = Bench().turn_on()
    for charge, discharge in ((False, True), (True, True), (True, False), (False, True), (False, False)):
        before = bench.model.fets
        bench.switch.allow(charge, discharge)
        assert bench.model.fets == before & (CHG * charge | DSG * discharge)
        for load_a in (5, -5):
            bench.change(load_a=load_a)
            bench.wait(600)
            assert bench.circuit.current_a == -load_a * (discharge if load_a > 0 else charge)
        bench.change(load_a=0)
        bench.wait(250)


@pytest.mark.parametrize("load_a", [60, -60], ids=["load", "charger"])
def test_a_repeated_block_does_not_leave_the_current_to_a_diode(load_a):
    bench = Bench(quirks=("block_beats_body_diode",)).turn_on()
    bench.change(load_a=load_a)
    bench.wait(10)
    for step in range(13):
        bench.switch.allow(load_a < 0, load_a > 0)
        bench.wait(100)
        if step == 2:
            bench.switched.clear()
    assert bench.model.fets == ON and not bench.switched
    bench.change(load_a=-load_a)
    bench.wait(250)
    assert bench.circuit.current_a == 0  # the block stands


def test_predischarge_comes_first_and_lasts_as_told():
    bench = Bench()
    bench.start().first_scan()
    bench.switch.set(True)
    bench.wait(400)
    (first_us, first), (second_us, second) = bench.switched
    assert (first, second, second_us - first_us) == (CHG | PDSG, ON, 90_000)


def test_the_output_waits_for_a_measurement():
    bench = Bench()
    bench.switch.set(True)
    bench.start().wait(2000)
    assert not bench.switched
    bench.scan()
    bench.wait(400)
    assert bench.model.fets == ON


@pytest.mark.parametrize("crc", [True, False])
def test_a_restarted_mcu_writes_no_setting_and_touches_no_mosfet(crc):
    bench = Bench(setup={"crc": crc}).turn_on()
    bench.change(load_a=30)
    bench.wait(500)
    bench.restart_mcu()
    start_us = CLOCK.us
    assert bench.start().scan().current_ma == pytest.approx(-30_000, abs=20)
    assert CLOCK.us - start_us < 60_000
    assert (bench.switched, bench.model.configurations, bench.front_end.pending) == ([], 1, False)


def test_a_restarted_mcu_ends_the_bleeding_that_it_knows_nothing_of():
    bench = Bench().turn_on()
    bench.front_end.bleed(1)
    bench.wait(1100)
    assert bench.model.bleeding
    bench.restart_mcu()
    bench.start().wait(1000)
    assert not bench.model.bleeding


def test_a_restarted_mcu_can_turn_off_before_anything_else():
    bench = Bench().turn_on()
    bench.restart_mcu()
    bench.switch.set(False)
    assert not bench.model.fets


def test_a_restarted_mcu_reads_the_true_current_before_anything_else():
    bench = Bench().turn_on()
    bench.change(load_a=30)
    bench.wait(3)
    bench.restart_mcu()
    assert bench.front_end.current_ma() == pytest.approx(-30_000, abs=20)


def test_a_new_peak_limit_waits_until_the_output_is_off():
    bench = Bench().turn_on()
    bench.set({"i-peak-max": 100.0})
    bench.front_end.configure(bench.limits)
    bench.scan()
    assert bench.front_end.pending and not bench.switched
    bench.switch.set(False)
    bench.first_scan()
    assert not bench.front_end.pending and bench.model.settings.number(0x9282) == 16  # 32 mV, for 30


def test_a_setting_that_is_not_the_chips_costs_one_read():
    bench = Bench().turn_on()
    bench.set({"v-cell-uv": 3.2})
    start_us = CLOCK.us
    bench.front_end.configure(bench.limits)
    assert CLOCK.us - start_us < 200 and not bench.front_end.pending


@pytest.mark.parametrize("quirks", [(), QUIRKS], ids=["plain", "every quirk"])
@pytest.mark.parametrize("reset", ["power_cycle", "watchdog_reset"])
def test_a_chip_that_was_reset_is_noticed_and_set_up_again(reset, quirks):
    bench = Bench(quirks=quirks).turn_on()
    assert not bench.run(bench.front_end.was_reset())
    getattr(bench.model, reset)()
    with pytest.raises(NoData):
        bench.scan()
    bench.wait(70)
    assert bench.run(bench.front_end.was_reset())
    bench.start().first_scan()
    bench.wait(600)
    assert bench.model.fets == ON  # nobody has told the switch otherwise


class Cut(BaseException):
    pass


@pytest.mark.parametrize(
    "quirks", [(), ("comm_type_on_exit", "blocks_lost_in_config")], ids=["plain", "quirks"]
)
def test_a_bring_up_that_is_cut_at_any_write_is_completed_by_the_next(quirks):
    whole = Bench(quirks=quirks)
    written = tap(whole)
    whole.start()
    for count in [*range(0, len(written) - 12, 9), *range(len(written) - 12, len(written))]:
        bench = Bench(quirks=quirks)
        so_far, write = tap(bench), bench.model.write

        def cutting(frame, so_far=so_far, write=write, count=count):
            if len(so_far) >= count:
                raise Cut
            return write(frame)

        bench.model.write = cutting
        with pytest.raises(Cut):
            bench.start()
        asyncio.new_event_loop()
        del bench.model.write
        bench.wait(1000)
        assert not bench.switched
        bench.restart_mcu()
        bench.turn_on()
        assert bench.model.fets == ON and bench.link.crc, count


def test_a_chip_that_answers_but_has_stopped_measuring_gives_no_data():
    bench = Bench().turn_on()
    bench.scan()
    bench.link.command(0x000F)
    bench.link.command(0x000F)
    with pytest.raises(NoData, match="stopped measuring"):
        for _ in range(3):
            bench.wait(250)
            bench.scan()


@pytest.mark.parametrize("failure", ["silent", "corrupt_every", "stuck"])
def test_a_failed_bus_gives_no_data_and_the_order_to_turn_off_is_not_lost(failure):
    bench = Bench().turn_on()
    part = bench.i2c if failure == "stuck" else bench.model
    before = list(bench.scan().cells_mv)
    setattr(part, failure, 1)
    bench.change(force={1: 3.0})
    bench.wait(250)
    start_us = CLOCK.us
    with pytest.raises(NoData):
        bench.scan()
    assert CLOCK.us - start_us <= 2000 and bench.sample.cells_mv == before
    bench.switch.set(False)
    assert not bench.switch.reached and not bench.switch.tripped()
    setattr(part, failure, 0)
    assert bench.scan().cells_mv == pytest.approx([3000, *before[1:]], abs=2)
    assert bench.switch.reached and not bench.model.fets


def test_the_off_pin_needs_no_bus():
    bench = Bench(off_pin=True, setup={"shunt_pin": ""}).turn_on()
    bench.i2c.stuck = True
    bench.switch.set(False)
    assert not bench.model.fets
    bench.i2c.stuck = False
    bench.switch.set(True)
    bench.wait(400)
    assert bench.model.fets == ON


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_bad_transfer_in_a_hundred_changes_nothing(seed):
    bench = Bench(seed=seed)
    bench.model.corrupt_every = 100
    bench.turn_on().change(load_a=10)
    for _ in range(100):
        bench.wait(250)
        bench.front_end.bleed(1)
        bench.switch.set(True)
        assert bench.scan().cells_mv == pytest.approx([1000 * v for v in bench.circuit.cells_v], abs=2)
        assert not bench.switch.tripped()
    assert not bench.switched and bench.model.fets == ON


def test_without_crc_a_flipped_bit_is_no_trip():
    bench = Bench(setup={"crc": False}).turn_on()
    bench.model.corrupt_every = 100
    assert not any(bench.switch.tripped() for _ in range(500)) and not bench.switched


def test_the_display_and_the_monitor_share_a_bus_and_a_stuck_display_locks_nobody_out():
    bench = Bench().turn_on()
    bench.i2c.devices[0x3C] = Ssd1306Model()
    oled, gaps_us = Oled(SharedI2c(bench.i2c)), []

    async def measure():
        asyncio.create_task(oled.show(["ubms" * 4] * 4))
        for _ in range(15):
            before_us = CLOCK.us
            await asyncio.sleep_ms(5)
            gaps_us.append(CLOCK.us - before_us)
            bench.scan()

    bench.run(measure())
    asyncio.new_event_loop()
    assert max(gaps_us) < 6100 and any(bench.i2c.devices[0x3C].pixels())
    bench.i2c.stuck = True
    with pytest.raises(OSError):
        oled.off()
    bench.i2c.stuck = False
    bench.switch.set(False)
    assert not bench.model.fets


def test_neighbours_and_crowds_bleed_in_fair_turns():
    bench, turns = Bench(16).turn_on(), [0] * 16
    for _ in range(16):
        bench.front_end.bleed(0xFFFF)
        bench.wait(1000)
        inputs = bench.model.bleeding
        assert inputs.bit_count() == 4 and not inputs & inputs << 1
        turns = [count + (inputs >> cell & 1) for cell, count in enumerate(turns)]
    assert turns == [4] * 16


def test_bleeding_needs_no_pack_thermistor_and_ends_without_the_mcu():
    bench = Bench().turn_on()
    bench.change(thermistor_stuck_v=5.0)
    bench.front_end.bleed(0b0010)
    bench.wait(19_000)
    assert bench.model.bleeding == 0b0010
    bench.wait(1300)
    assert not bench.model.bleeding


@pytest.mark.parametrize("quirks, seconds", [((), 1.3), (("slow_open_wire",), 4.3)])
@pytest.mark.parametrize("cells, wire", [(3, 1), (12, 7)])
def test_an_open_sense_wire_is_named(cells, wire, quirks, seconds):
    bench = Bench(cells, quirks).turn_on()
    bench.model.adc.open_wire = wire
    for _ in range(2):
        bench.wait(1000 * seconds)
        bench.scan()
        assert bench.sample.open_wire == wire


@pytest.mark.parametrize("force", [{1: 0.0}, {2: 4.9}, {1: 2.0, 3: 4.6}])
def test_a_bad_cell_is_no_open_wire(force):
    bench = Bench(3).turn_on()
    bench.change(force=force)
    bench.wait(100)
    bench.scan()
    assert not bench.sample.open_wire


@pytest.mark.parametrize("sleeps", [False, True])
@pytest.mark.parametrize(
    "change", [{"force": {2: 4.24}}, {"force": {4: 2.9}}, {"temp_c": 50}, {"board_temp_c": -25}], ids=str
)
def test_a_doze_ends_in_an_alarm(change, sleeps):
    bench = Bench(setup={"sleeps": sleeps}).turn_on()
    for _ in range(12):
        bench.front_end.doze()
        bench.wait(990)
        assert not bench.front_end.alarm()
    assert (bench.model.state == "SLEEP") == sleeps and not bench.switched
    bench.change(**change)
    bench.wait(1000 if sleeps else 250)
    assert bench.front_end.alarm()
    for _ in range(8):
        bench.scan()
        bench.wait(250)
    assert bench.model.state == "NORMAL"


def test_a_shutdown_lasts_until_the_wake_button():
    bench = Bench().turn_on()
    bench.front_end.power_down()
    bench.front_end.shut_down()
    assert bench.model.state == "SHUTDOWN"
    bench.restart_mcu()
    with pytest.raises(NoData):
        bench.start()
    bench.model.press_wake()
    assert bench.turn_on().model.fets == ON


def test_a_shunt_input_at_its_rail_is_not_connected():
    bench = Bench(quirks=["open_shunt_rails"])
    bench.start().first_scan()
    assert bench.run(bench.front_end.shunt_is_connected())
    bench.change(shunt_open=True)
    bench.wait(5)
    assert not bench.run(bench.front_end.shunt_is_connected())


def test_nothing_is_written_where_the_chip_holds_it_already():
    bench = Bench().start()
    assert not config.differences(bench.link, Setup(**bench.setup).memory(bench.limits, 16, False))
    bench.restart_mcu()
    assert bench.start().model.configurations == 1


@pytest.mark.parametrize(
    "options, words",
    [
        ({"short_a": 9}, "at least 10 mV"),
        ({"pack_pins": ("TS2",)}, "TS2 cannot"),
        ({"mosfet_pin": "ts3"}, "ts3 cannot"),
        ({"inputs": 12}, "mask of 16 bits"),
        ({"predischarge_ms": 3000}, "0 to 2550"),
    ],
)
def test_a_setup_that_the_chip_cannot_have_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        Setup(**{"shunt_uohm": 1000, "short_a": 10} | options)
