"""The MC33772's driver on a board whose circuit is not that of the BMS772."""

import pytest

from bms.drivers.mc33772 import Mc33772
from bms.drivers.mc33772_circuit import Circuit
from bms.safety.guard import NO_SAMPLE
from boards.sim.peripherals import Wire
from mc33772_bench import Bench, limits_of, run

SHIELD = {"shunt_uohm": 500, "pull_up_ohm": 6800, "bleed_ohm": 33, "pack_input": 1}


def fitted(**changes):
    """The model has the pack's thermistor on AN1, the board's on AN0, AN2 and AN3, and the output on AN4."""
    values, bench = SHIELD | changes, Bench()
    bench.set(shunt_ohm=values["shunt_uohm"] / 1e6, pull_up_ohm=values["pull_up_ohm"], on=True)
    circuit, chip = Circuit(**values), bench.chip
    select = Wire(chip.select)
    pins = select, Wire(chip.reset_pin), Wire(chip.fault_pin)
    bench.driver = Mc33772(bench, *pins, circuit.bus(bench, select), circuit)
    bench.limits = limits_of(4, **{"sensor-enable": 1})
    run(bench.driver.start())
    bench.driver.configure(bench.limits)
    return bench


@pytest.mark.parametrize("shunt_uohm, amps", [(100, 900), (2000, 50), (100_000, 1.2)])
def test_the_scan_the_mean_and_the_guard_follow_the_shunt(shunt_uohm, amps):
    bench = fitted(shunt_uohm=shunt_uohm)
    bench.set(load_a=amps)
    bench.wait(0.1)
    bench.scan()
    bench.wait(0.1)
    sample, sensor = bench.scan(), bench.driver.sensor
    bench.wait(0.001)
    assert [sample.current_ma, sample.mean_ma, sensor.read_ma()] == pytest.approx([-1000 * amps] * 3, 0.002)
    assert sensor.read_ma() == NO_SAMPLE  # the next conversion has only just begun


def test_a_current_beyond_the_range_of_a_large_shunt_is_beyond_every_limit():
    bench = fitted(shunt_uohm=100_000)
    bench.set(load_a=2)
    bench.wait(0.01)
    assert bench.driver.current_ma() < -300_000


@pytest.mark.parametrize("celsius", [-30, 0, 25, 60, 110])
def test_temperatures_follow_the_pull_up_and_the_die_stands_in(celsius):
    bench = fitted(mosfet_input=2)
    bench.set(temp_c=celsius, board_temp_c=40)
    sample = bench.scan()
    assert [sample.pack_dc, *sample.board_dc] == pytest.approx([10 * celsius, 400, 400, 400], abs=3)


@pytest.mark.parametrize("volts", [0.0, 5.0])
def test_a_broken_thermistor_gives_no_temperature(volts):
    bench = fitted()
    bench.set(thermistor_stuck_v=volts)
    assert bench.scan().pack_dc is None


def test_the_roles_and_the_divider_are_the_boards():
    bench = fitted(pack_input=3, shunt_input=1, output_input=4, output_divider=22)
    bench.set(temp_c=10, board_temp_c=40)
    sample = bench.scan()
    assert [sample.pack_dc, sample.board_dc[0]] == pytest.approx([400, 100], abs=2)
    assert sample.output_mv == pytest.approx(2 * sample.stack_mv, 0.002)  # the model divides by 11
    assert bench.driver.bleed_ohm == 33 and bench.driver.can_doze and not fitted().driver.can_doze


@pytest.mark.parametrize("celsius, alarm", [(43, False), (45.1, True), (-18, False), (-20.1, True)])
def test_the_sleeping_chip_watches_the_temperature_limits(celsius, alarm):
    bench = fitted()
    bench.driver.clear_alarm()
    bench.driver.doze()
    bench.set(temp_c=celsius)
    bench.wait(0.3)
    assert bench.driver.alarm() == alarm


@pytest.mark.parametrize(
    "wrong", [{"shunt_uohm": 0.5}, {"pull_up_ohm": 6.8}, {"chip_input": 1}, {"pack_input": 7}]
)
def test_a_wrong_value_is_refused(wrong):
    with pytest.raises(ValueError, match="must be"):
        Circuit(**SHIELD | wrong)
