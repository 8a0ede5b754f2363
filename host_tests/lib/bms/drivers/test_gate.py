import pytest

from bms.drivers.edge import Edge
from bms.drivers.gate import Gate
from boards.sim.peripherals import Pin


class FlipFlop:
    def __init__(self, on, clock=0):
        self.history = [on]
        self.data, self.clock, self.overcurrent = Pin(1), Pin(clock, self._clocked), Pin(0)
        self.gate = Gate(self.data, self.clock, self.overcurrent)

    def _clocked(self, level):
        if level:
            self.history.append(not self.data.level)


@pytest.mark.parametrize("on", [False, True])
def test_making_the_driver_leaves_the_output_as_it_was(on):
    assert FlipFlop(on).history == [on]


@pytest.mark.parametrize("clock", [0, 1])
@pytest.mark.parametrize("on", [False, True])
def test_switching_takes_one_edge_and_rests_with_the_clock_low_and_the_data_at_off(on, clock):
    board = FlipFlop(not on, clock)
    board.gate.set(on)
    assert board.history == [not on, on]
    assert (board.clock.level, board.data.level) == (0, 1)


def test_a_brief_short_circuit_signal_is_reported_once():
    board = FlipFlop(True)
    assert not board.gate.short_circuit()
    board.overcurrent.value(1)
    board.overcurrent.value(0)
    assert [board.gate.short_circuit() for _ in range(2)] == [True, False]


def test_a_short_circuit_signal_that_was_high_from_the_start_is_reported_while_it_lasts():
    overcurrent = Pin(1)
    gate = Gate(Pin(1), Pin(0), overcurrent)
    assert gate.short_circuit() and gate.short_circuit()
    overcurrent.value(0)
    assert not gate.short_circuit()


def test_an_active_low_input_remembers_the_press_and_not_the_release():
    pin = Pin(1)
    button = Edge(pin, 0)
    pin.value(0)
    assert button.active() and button.take()
    pin.value(1)
    assert not button.active() and not button.take()
