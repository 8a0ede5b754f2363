"""The settings that run on every measurement, as small integers: on a board each float allocates."""

from micropython import const

from bms.base.cell_types import CELL_TYPES
from bms.config import vehicles
from bms.config.ratings import BMS772, Ratings

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.split_dict import Table
    from bms.config.parameters import Value

GLITCH_MS = const(210)  # a condition seen for less than this is noise
LIVE_MV = const(3000)  # an output above this is powered
NOISE_MA = const(5)  # with less than this coming in, there is no charger
_SLACK_MA = const(10)  # so that noise does not trip a current that is exactly at its limit
_SCAN_PERIODS_MS = (250, 200, 125, 100, 50, 25, 20)  # each divides the one-second mean


class Limits:
    """Temperatures are in tenths of a degree (dc)."""

    def __init__(
        self, values: dict, ratings: Ratings = BMS772, changes: "dict | Table | None" = None
    ) -> None:
        """A setting in changes counts instead of the one in values."""

        def value(name: str) -> "Value":
            return changes.get(name, values[name]) if changes else values[name]

        def milli(name: str) -> int:
            return round(value(name) * 1000)

        def deci(name: str) -> int:
            return round(value(name) * 10)

        self.cells: int = value("n-cells")
        self.chemistry: int = value("battery-type")
        self.capacity_mah = milli("a-factory")
        self.full_mv = milli("v-cell-ov")
        self.over_mv: int = self.full_mv + value("v-cell-ov-margin")
        self.under_mv = milli("v-cell-uv")
        self.storage_mv = milli("v-storage")
        self.floor_mv: int = CELL_TYPES[value("battery-type")].floor_mv
        self.margin_mv: int = value("v-cell-margin")
        self.pack_low_mv = milli("v-min")
        self.pack_high_mv = milli("v-max")
        self.divider_milli = milli("f-v-out-divider-factor")
        self.peak_ma = milli("i-peak-max") + _SLACK_MA
        self._offset_ma: int = value("i-batt-offset")
        self._trim = milli("f-i-batt-gain") - 1000
        # The guard compares uncalibrated readings. Calibration can lower its limit, and never raise it.
        calibrated_ma = int(self.peak_ma / value("f-i-batt-gain")) - abs(self._offset_ma)
        self.raw_peak_ma = min(self.peak_ma, calibrated_ma)
        self.out_ma = milli("i-out-max") + ratings.slack_ma
        self.charge_ma = milli("i-charge-max") + ratings.slack_ma
        self.idle_ma: int = value("i-sleep-oc")
        self.system_ma: int = value("i-system")
        self.flight_ma = milli("i-flight-mode")
        self.motor_ma = max(self.flight_ma, self.idle_ma)
        self.vehicle: str = value("vehicle")
        self.glide_s: int = value("t-glide") if self.vehicle == vehicles.FIXED_WING else 0
        self.brake_ms: int = 1000 * value("t-brake") if self.vehicle == vehicles.ROVER else 0
        # A round of charging ends short of the fault. A rover, which then loses its power, goes closer.
        self.end_mv: int = self.over_mv - value("v-cell-ov-margin") // (10 if self.brake_ms else 3)
        self.pack_sensor = bool(value("sensor-enable"))
        self.gate_check = bool(value("gate-check-enable"))
        self.hot_dc = deci("c-cell-ot")
        self.cold_dc = deci("c-cell-ut")
        self.charge_hot_dc = min(self.hot_dc, deci("c-cell-ot-charge"))
        self.charge_cold_dc = max(self.cold_dc, deci("c-cell-ut-charge"))
        self.board_hot_dc = deci("c-pcb-ot")
        self.board_cold_dc = deci("c-pcb-ut")
        self.current_period_ms: int = value("t-current")

        # A fault is first seen up to one scan late, and confirmed up to one scan after the hold.
        ftti = value("t-ftti")
        self.hold_ms: int = max(GLITCH_MS, ftti * 45 // 100) if ftti >= 300 else ftti * 2 // 5
        longest = min((ftti - self.hold_ms) // 2 - 5, value("t-meas"))
        if ratings.share_ftti:  # a front end whose readings may be age_ms old when they are scanned
            self.age_ms, self.hold_ms, longest = ratings.share_ftti(self.cells, ftti)
            longest = min(longest, value("t-meas"))
            self.current_sensor = [value("current-sensor-" + n) for n in ("enable", "scale", "zero", "noise")]
        self.scan_period_ms = max(ms for ms in _SCAN_PERIODS_MS if ms <= longest)

    @property
    def top_mv(self) -> int:
        """Above it, a difference in voltage shows an imbalance."""
        return (self.storage_mv + self.full_mv) // 2

    def calibrated(self, raw_ma: int) -> int:
        ma = raw_ma - self._offset_ma
        return ma + (ma * self._trim + 500) // 1000

    def into_cells(self, shunt_ma: int) -> int:
        """A charger also feeds the board, through the shunt."""
        return shunt_ma - self.system_ma if shunt_ma >= self.system_ma else shunt_ma


def is_rating_plausible(full_ah: float, factory_ah: float) -> bool:
    """Whether a pack of this rating, new or worn, may hold this much."""
    return 0.62 * factory_ah < full_ah < 1.3 * factory_ah
