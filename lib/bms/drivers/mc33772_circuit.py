"""What is wired to an MC33772B on a board that differs from the BMS772. A board file gives the values."""

from micropython import const

from bms.drivers import mc33772_scale as scale
from bms.drivers.mc33772_bus import CLIPPED_MA, Bus

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Pin, Spi
    from bms.base.sample import Sample
    from bms.config.limits import Limits

# mc33772_scale is for these.
_USUAL_UOHM = const(500)
_USUAL_PULL_UP_OHM = const(10_000)
_USUAL_DIVIDER = const(11)

_GPIO_CFG1 = const(0x1D)
_MEAS_AN0 = const(0x47)
_MEAS_IC_TEMP = const(0x48)
_TH_AN0_OT = const(0x60)
_TH_AN0_UT = const(0x67)
_TH_ISENSE_OC = const(0x68)
_RATIOMETRIC = const(0)
_ABSOLUTE = const(1)
_DIGITAL = const(2)
_INPUTS = const(7)
_VALUE = const(0x7FFF)


class Circuit:
    def __init__(
        self,
        shunt_uohm: int,
        pull_up_ohm: int,
        bleed_ohm: int,
        pack_input: int,
        shunt_input: "int | None" = None,
        mosfet_input: "int | None" = None,
        chip_input: "int | None" = None,
        output_input: "int | None" = None,
        output_divider: float = _USUAL_DIVIDER,
    ) -> None:
        """Inputs are 0 to 6, for AN0 to AN6. The thermistors have 10 kOhm and a beta of 3900.

        The chip's die stands in for a board thermistor that is None. With no output_input, the output is
        taken to be the stack. f-v-out-divider-factor trims output_divider, and 11 leaves it as it is.
        """
        inputs = (shunt_input, pack_input, mosfet_input, chip_input, output_input)
        used = [pin for pin in inputs if pin is not None]
        if pack_input is None or len(set(used)) < len(used) or not 0 <= min(used) <= max(used) < _INPUTS:
            raise ValueError("the inputs must be different ones of 0 to 6, and the pack needs one")
        if not 100 <= shunt_uohm <= 100_000:
            raise ValueError("shunt_uohm must be 100 to 100000")
        if not (1000 <= pull_up_ohm <= 30_000 and bleed_ohm > 0 and output_divider >= 1):
            raise ValueError("pull_up_ohm must be 1000 to 30000, and bleed_ohm and output_divider at least 1")
        self.bleed_ohm = bleed_ohm
        # In the order of the inputs, and then the die.
        self.registers = bytes(_MEAS_IC_TEMP if pin is None else _MEAS_AN0 - pin for pin in inputs + (None,))
        # A sleeping chip watches its thermistors, but not its die.
        self.watches_board = (shunt_input, mosfet_input, chip_input) != (None, None, None)
        self._inputs, self._shunt_uohm = inputs, shunt_uohm
        self._pull_up = pull_up_ohm / _USUAL_PULL_UP_OHM
        self._divider = output_divider / _USUAL_DIVIDER

    def bus(self, spi: "Spi", select: "Pin") -> Bus:
        return self.fit(Bus(spi, select))

    def fit(self, bus: Bus) -> Bus:
        """Makes the guard's samples follow the shunt."""
        if self._shunt_uohm != _USUAL_UOHM:
            bus.scale_with(self.ma)
        return bus

    def ma(self, usual_ma: int) -> int:
        """A reading at the end of the range stays beyond every limit. It allocates nothing."""
        ma = (usual_ma * _USUAL_UOHM + self._shunt_uohm // 2) // self._shunt_uohm
        return usual_ma if abs(usual_ma) >= CLIPPED_MA > abs(ma) else ma

    def settings(self, limits: "Limits") -> "list[tuple[int, int, int]]":
        """(register, value, bits that read back) for the inputs, and for the current that ends sleep."""
        rows, modes = [], 0
        for pin in range(_INPUTS):
            role = self._inputs.index(pin) if pin in self._inputs else -1
            mode, hot, cold = _ABSOLUTE if role == 4 else _DIGITAL, 0, 0x3FF
            if role == 1 and limits.pack_sensor:
                mode, hot, cold = self._thermistor(limits.hot_dc, limits.cold_dc)
            elif role in (0, 2, 3):
                mode, hot, cold = self._thermistor(limits.board_hot_dc, limits.board_cold_dc)
            modes |= mode << 2 * pin
            rows += [(_TH_AN0_OT - pin, hot, 0x03FF), (_TH_AN0_UT - pin, cold, 0x03FF)]
        wake = scale.sleep_current_threshold(limits.idle_ma * self._shunt_uohm // _USUAL_UOHM)
        return rows + [(_GPIO_CFG1, modes, 0x3FFF), (_TH_ISENSE_OC, min(wake, 0x0FFF), 0x0FFF)]

    def _thermistor(self, hot_dc: int, cold_dc: int) -> "tuple[int, int, int]":
        """Both thresholds are rounded inwards."""
        hot = _with_pull_up(scale.thermistor_threshold(hot_dc, True) / 1024, self._pull_up)
        cold = _with_pull_up(scale.thermistor_threshold(cold_dc, False) / 1024, self._pull_up)
        return _RATIOMETRIC, min(0x3FF, int(1024 * hot) + 1), int(1024 * cold)

    def fill(self, sample: "Sample", limits: "Limits", values: "list[int]") -> None:
        """Puts the temperatures and the output's voltage in the sample. values are those of `registers`."""
        sample.pack_dc = self._dc(1, values) if limits.pack_sensor else None
        board_dc = sample.board_dc
        board_dc[0], board_dc[1], board_dc[2] = self._dc(0, values), self._dc(2, values), self._dc(3, values)
        sample.output_mv = sample.stack_mv
        if self._inputs[4] is not None:
            sample.output_mv = round(scale.cell_mv(values[4]) * self._divider * limits.divider_milli / 1000)

    def _dc(self, role: int, values: "list[int]") -> "int | None":
        if self._inputs[role] is None:
            return scale.die_dc(values[role])
        share = _with_pull_up((values[role] & _VALUE) / 32768, 1 / self._pull_up)
        return scale.thermistor_dc(min(_VALUE, round(32768 * share)))


def _with_pull_up(share: float, factor: float) -> float:
    """The thermistor's share of the divider's voltage, if the pull-up were this many times as large."""
    return share / (share + (1 - share) * factor)
