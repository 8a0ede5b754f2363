"""The one parameter table. Names, units and defaults are those of NXP's RDDRONE-BMS772."""

from collections import namedtuple

from micropython import const

WRITABLE = const(1)
SAVED = const(2)  # by `bms save`
LEARNED = const(4)  # the firmware changes and saves it by itself
GROUND_ONLY = const(8)  # a change could cut the power or end the flight

_SETTING = const(WRITABLE | SAVED)
_GROUND = const(WRITABLE | SAVED | GROUND_ONLY)
_LEARNED = const(WRITABLE | LEARNED)

# low and high bound what may be written: the value, or a text's length in bytes.
Parameter = namedtuple("Parameter", ("name", "unit", "kind", "default", "low", "high", "flags", "help"))

TABLE = (
    Parameter("c-batt", "C", "float", 0.0, 0, 0, 0, "Pack temperature, while sensor-enable is 1"),
    Parameter("v-out", "V", "float", 0.0, 0, 0, 0, "Voltage at the output connector"),
    Parameter("v-batt", "V", "float", 0.0, 0, 0, 0, "Sum of the cell voltages"),
    Parameter("i-batt", "A", "float", 0.0, 0, 0, 0, "Latest current sample; positive charges"),
    Parameter("i-batt-avg", "A", "float", 0.0, 0, 0, 0, "Mean current over one second"),
    Parameter("i-batt-10s-avg", "A", "float", 0.0, 0, 0, 0, "Mean current over ten seconds"),
    Parameter("s-out", "-", "bool", 0, 0, 1, 0, "1 while the output is on"),
    Parameter("s-in-flight", "-", "bool", 0, 0, 1, 0, "1 while the vehicle is taken to be flying"),
    Parameter("p-avg", "W", "float", 0.0, 0, 0, 0, "Mean power over ten seconds; negative on discharge"),
    Parameter("e-used", "Wh", "float", 0.0, 0, 0, 0, "Net energy delivered since the start"),
    Parameter("a-rem", "Ah", "float", 0.0, 0, 1000, _LEARNED, "Charge left"),
    Parameter("a-full", "Ah", "float", 4.6, 0.001, 1000, _LEARNED, "Learned capacity"),
    Parameter("t-full", "h", "float", 0.0, 0, 0, 0, "Time until full; 0 unless charging"),
    Parameter(
        "s-flags",
        "-",
        "uint8",
        0,
        0,
        255,
        0,
        "Bits: 1 temperature, 2 overload, 3 worn out, 4 service, 5 BMS error",
    ),
    Parameter("s-health", "%", "uint8", 127, 0, 127, 0, "a-full over a-factory; 127 if not yet known"),
    Parameter("s-charge", "%", "uint8", 0, 0, 100, 0, "a-rem over a-full"),
    Parameter("batt-id", "-", "uint8", 0, 0, 255, _SETTING, "Number of this battery, on the display and CAN"),
    Parameter(
        "model-id", "-", "uint64", 0, 0, 18446744073709551615, _SETTING, "Identifies the battery on CAN"
    ),
    Parameter("model-name", "-", "text", "BMS test", 0, 32, _SETTING, "Name sent on CAN, up to 32 bytes"),
    Parameter("v-cell1", "V", "float", 0.0, 0, 0, 0, "Voltage of cell 1"),
    Parameter("v-cell2", "V", "float", 0.0, 0, 0, 0, "Voltage of cell 2"),
    Parameter("v-cell3", "V", "float", 0.0, 0, 0, 0, "Voltage of cell 3"),
    Parameter("v-cell4", "V", "float", 0.0, 0, 0, 0, "Voltage of cell 4"),
    Parameter("v-cell5", "V", "float", 0.0, 0, 0, 0, "Voltage of cell 5"),
    Parameter("v-cell6", "V", "float", 0.0, 0, 0, 0, "Voltage of cell 6"),
    Parameter("c-afe", "C", "float", 0.0, 0, 0, 0, "Board temperature at the cell monitor"),
    Parameter("c-t", "C", "float", 0.0, 0, 0, 0, "Board temperature at the MOSFETs"),
    Parameter("c-r", "C", "float", 0.0, 0, 0, 0, "Board temperature at the shunt"),
    Parameter("n-charges", "-", "uint16", 0, 0, 65535, _LEARNED, "Charges begun"),
    Parameter("n-charges-full", "-", "uint16", 0, 0, 65535, _LEARNED, "Charges completed"),
    Parameter("n-cells", "-", "uint8", 3, 3, 6, _GROUND, "Cells in series"),
    Parameter(
        "t-meas",
        "ms",
        "uint16",
        1000,
        100,
        10000,
        _SETTING,
        "Period of reporting; lowered to a divisor of 10000",
    ),
    Parameter(
        "t-ftti",
        "ms",
        "uint16",
        1000,
        100,
        65535,
        _SETTING,
        "Longest time from a voltage, temperature or data fault to off",
    ),
    Parameter(
        "t-cyclic",
        "s",
        "uint8",
        1,
        1,
        255,
        _SETTING,
        "Informative: in SLEEP the cells are watched every 0.1 s regardless",
    ),
    Parameter("i-sleep-oc", "mA", "uint8", 30, 1, 255, _SETTING, "Current below which the pack is idle"),
    Parameter("v-cell-ov", "V", "float", 4.2, 2, 4.9725, _SETTING, "Cell voltage that ends a charge round"),
    Parameter("v-cell-uv", "V", "float", 3.0, 0, 4, _SETTING, "Lowest allowed cell voltage"),
    Parameter(
        "v-cell-nominal",
        "V",
        "float",
        3.7,
        0,
        4.9725,
        _SETTING,
        "Nominal cell voltage; turns charge into energy",
    ),
    Parameter("c-cell-ot", "C", "float", 45.0, 0, 100, _SETTING, "Highest pack temperature"),
    Parameter(
        "c-cell-ot-charge", "C", "float", 40.0, 20, 100, _SETTING, "Highest pack temperature while charging"
    ),
    Parameter("c-cell-ut", "C", "float", -20.0, -40, 20, _SETTING, "Lowest pack temperature"),
    Parameter(
        "c-cell-ut-charge", "C", "float", 0.0, -40, 20, _SETTING, "Lowest pack temperature while charging"
    ),
    Parameter(
        "a-factory",
        "Ah",
        "float",
        4.6,
        0.001,
        1000,
        _SETTING,
        "Rated capacity; also sets a-full and i-charge-full",
    ),
    Parameter("t-bms-timeout", "s", "uint16", 600, 1, 65535, _SETTING, "Idle time before SLEEP"),
    Parameter(
        "t-fault-timeout",
        "s",
        "uint16",
        60,
        0,
        65535,
        _SETTING,
        "Time off with undervoltage before DEEP_SLEEP; 0 is never",
    ),
    Parameter(
        "t-sleep-timeout", "h", "uint8", 24, 0, 255, _SETTING, "Time asleep before SELF_DISCHARGE; 0 is never"
    ),
    Parameter("t-charge-detect", "s", "uint8", 1, 1, 255, _SETTING, "Time of charge current before CHARGE"),
    Parameter("t-cb-delay", "s", "uint8", 120, 1, 255, _SETTING, "Time of charging before balancing starts"),
    Parameter("t-charge-relax", "s", "uint16", 300, 1, 65535, _SETTING, "Shortest rest after a charge round"),
    Parameter("i-charge-full", "mA", "uint16", 50, 1, 65535, _SETTING, "Charge current that ends a round"),
    Parameter(
        "i-system", "mA", "uint8", 40, 0, 255, _SETTING, "The board's own draw, taken off charge current"
    ),
    Parameter("i-charge-max", "A", "float", 4.6, 0, 100, _SETTING, "Highest mean charge current"),
    Parameter("i-charge-nominal", "A", "float", 4.6, 0, 100, _SETTING, "Advised charge current, as reported"),
    Parameter("i-out-max", "A", "float", 60.0, 0, 300, _SETTING, "Highest mean discharge current"),
    Parameter("i-peak-max", "A", "float", 200.0, 0, 300, _GROUND, "Highest momentary current, in flight too"),
    Parameter(
        "i-out-nominal", "A", "float", 60.0, 0, 300, _SETTING, "Advised discharge current, as reported"
    ),
    Parameter("i-flight-mode", "A", "uint8", 5, 0, 255, _GROUND, "Discharge current that means flight"),
    Parameter(
        "v-cell-margin",
        "mV",
        "uint8",
        50,
        1,
        255,
        _SETTING,
        "Tolerance for balancing and for a finished charge",
    ),
    Parameter(
        "v-recharge-margin",
        "mV",
        "uint16",
        200,
        10,
        500,
        _SETTING,
        "Drop below v-cell-ov that starts a top-up",
    ),
    Parameter(
        "t-ocv-cyclic0", "s", "int32", 300, 1, 2147483647, _SETTING, "First interval between OCV wake-ups"
    ),
    Parameter(
        "t-ocv-cyclic1", "s", "int32", 86400, 1, 2147483647, _SETTING, "Longest interval between OCV wake-ups"
    ),
    Parameter("c-pcb-ut", "C", "float", -20.0, -40, 30, _SETTING, "Lowest board temperature"),
    Parameter("c-pcb-ot", "C", "float", 45.0, 20, 100, _SETTING, "Highest board temperature"),
    Parameter("v-storage", "V", "float", 3.8, 0, 5, _SETTING, "Cell voltage for storage"),
    Parameter(
        "ocv-slope",
        "mV/A.min",
        "float",
        5.3,
        0.1,
        100,
        _SETTING,
        "Voltage drop per charge removed; sets the balancing time",
    ),
    Parameter(
        "batt-eol", "%", "uint8", 80, 0, 100, _SETTING, "s-health at which the pack is flagged as worn out"
    ),
    Parameter(
        "battery-type",
        "-",
        "uint8",
        0,
        0,
        4,
        _SETTING,
        "0 LiPo, 1 LiFePO4, 2 LiFeYPO4, 3 NMC, 4 sodium-ion; sets four voltages",
    ),
    Parameter("sensor-enable", "-", "bool", 0, 0, 1, _SETTING, "1 if the pack thermistor is fitted"),
    Parameter("self-discharge-enable", "-", "bool", 1, 0, 1, _SETTING, "0 skips bleeding before DEEP_SLEEP"),
    Parameter(
        "flight-mode-enable", "-", "bool", 0, 0, 1, _SETTING, "1 keeps the output on through faults in flight"
    ),
    Parameter("emergency-button-enable", "-", "bool", 0, 0, 1, _GROUND, "1 if the emergency stop is fitted"),
    Parameter("smbus-enable", "-", "bool", 0, 0, 1, _SETTING, "1 answers on SMBus as a Smart Battery"),
    Parameter(
        "uavcan-node-static-id", "-", "uint8", 255, 0, 255, _SETTING, "Cyphal node ID; above 127 asks for one"
    ),
    Parameter(
        "uavcan-es-sub-id",
        "-",
        "uint16",
        4096,
        0,
        65535,
        _SETTING,
        "Cyphal energy source subject; above 8191 is off",
    ),
    Parameter(
        "uavcan-bs-sub-id",
        "-",
        "uint16",
        4097,
        0,
        65535,
        _SETTING,
        "Cyphal battery status subject, likewise",
    ),
    Parameter(
        "uavcan-bp-sub-id",
        "-",
        "uint16",
        4098,
        0,
        65535,
        _SETTING,
        "Cyphal battery parameters subject, likewise",
    ),
    Parameter(
        "uavcan-legacy-bi-sub-id",
        "-",
        "uint16",
        65535,
        0,
        65535,
        _SETTING,
        "Cyphal legacy BatteryInfo subject, likewise",
    ),
    Parameter("uavcan-fd-mode", "-", "uint8", 0, 0, 1, _SETTING, "1 for Cyphal over CAN FD"),
    Parameter(
        "uavcan-bitrate",
        "bit/s",
        "int32",
        1000000,
        50000,
        1000000,
        _SETTING,
        "CAN bit rate",
    ),
    Parameter(
        "uavcan-fd-bitrate",
        "bit/s",
        "int32",
        4000000,
        50000,
        5000000,
        _SETTING,
        "CAN FD data bit rate",
    ),
    Parameter("v-min", "V", "uint8", 6, 3, 9, _SETTING, "Lowest pack voltage"),
    Parameter("v-max", "V", "uint8", 26, 11, 30, _SETTING, "Highest pack voltage"),
    Parameter(
        "i-range-max", "A", "uint16", 300, 1, 300, _GROUND, "Top of the current range; bounds i-peak-max"
    ),
    Parameter(
        "i-max",
        "A",
        "uint8",
        60,
        1,
        150,
        _SETTING,
        "Rating of the MOSFETs; bounds i-out-max and i-charge-max",
    ),
    Parameter("i-short", "A", "uint16", 500, 500, 600, _SETTING, "Informative: hardware short-circuit trip"),
    Parameter("t-short", "us", "uint8", 20, 1, 255, _SETTING, "Informative: its blanking time"),
    Parameter("i-bal", "mA", "uint8", 50, 0, 255, _SETTING, "Informative: bleed current at 4.2 V"),
    Parameter("m-mass", "kg", "float", 0.0, 0, 100, _SETTING, "Mass as reported; 0 if unknown"),
    # Beyond the 88 of the manual.
    Parameter("t-current", "ms", "uint8", 5, 2, 250, _GROUND, "Period of the peak-current check"),
    Parameter("v-cell-ov-margin", "mV", "uint8", 30, 5, 200, _SETTING, "Overvoltage fault, above v-cell-ov"),
    Parameter(
        "auto-recover", "-", "bool", 0, 0, 1, _SETTING, "1 clears voltage and temperature faults by itself"
    ),
    Parameter("balance-at-rest", "-", "bool", 0, 0, 1, _SETTING, "1 also balances an idle pack"),
    Parameter(
        "gate-check-enable", "-", "bool", 1, 0, 1, _SETTING, "0 allows an output that is live while off"
    ),
    Parameter("f-v-out-divider-factor", "-", "float", 11.0, 10, 12, _SETTING, "Ratio of the v-out divider"),
    Parameter(
        "can-read-only", "-", "bool", 0, 0, 1, _SETTING, "1 refuses Cyphal and DroneCAN writes and commands"
    ),
    Parameter("uavcan-description", "-", "text", "", 0, 64, _SETTING, "Cyphal node description"),
    Parameter("uavcan-nxp-layout", "-", "bool", 0, 0, 1, _SETTING, "1 sends NXP's reg.drone message layouts"),
    Parameter(
        "uavcan-invert-current",
        "-",
        "bool",
        0,
        0,
        1,
        _SETTING,
        "1 makes Cyphal's current positive on discharge, for PX4",
    ),
    Parameter(
        "dronecan-node-static-id", "-", "uint8", 255, 0, 255, _SETTING, "Node ID; 0 or above 127 asks for one"
    ),
    Parameter("dronecan-bat-info", "-", "bool", 1, 0, 1, _SETTING, "1 sends BatteryInfo"),
    Parameter("dronecan-bat-info-aux", "-", "bool", 1, 0, 1, _SETTING, "1 sends BatteryInfoAux"),
    Parameter("dronecan-bat-continuous", "-", "bool", 0, 0, 1, _SETTING, "1 sends BatteryContinuous"),
    Parameter("dronecan-bat-periodic", "-", "bool", 0, 0, 1, _SETTING, "1 sends BatteryPeriodic"),
    Parameter("dronecan-bat-cells", "-", "bool", 0, 0, 1, _SETTING, "1 sends BatteryCells"),
    Parameter("can-mode", "-", "text", "cyphal", 0, 10, _SETTING, "off, cyphal, dronecan, ergocub or foxbms"),
    Parameter(
        "ergocub-low-charge", "%", "uint8", 15, 0, 100, _SETTING, "s-charge below which ergoCub is warned"
    ),
    Parameter(
        "foxbms-bitrate", "bit/s", "int32", 500000, 50000, 1000000, _SETTING, "Bit rate in foxbms mode"
    ),
    Parameter("foxbms-standby-id", "-", "uint8", 8, 0, 255, _GROUND, "Request value for STANDBY"),
    Parameter("foxbms-normal-id", "-", "uint8", 3, 0, 255, _GROUND, "Request value for NORMAL"),
    Parameter("foxbms-charge-id", "-", "uint8", 4, 0, 255, _GROUND, "Request value for CHARGE"),
    Parameter("foxbms-timing-check", "-", "bool", 1, 0, 1, _SETTING, "1 demands a request every 100 ms"),
    Parameter("foxbms-v-margin", "mV", "uint16", 100, 0, 1000, _SETTING, "First warning, above v-cell-uv"),
    Parameter(
        "foxbms-c-margin", "C", "uint8", 10, 0, 30, _SETTING, "First warning, inside a temperature limit"
    ),
    Parameter("foxbms-i-margin", "%", "uint8", 10, 0, 50, _SETTING, "First warning, below a current limit"),
    Parameter("i-batt-offset", "mA", "int32", 0, -100, 100, _GROUND, "Current read while none flows"),
    Parameter("f-i-batt-gain", "-", "float", 1.0, 0.9, 1.1, _GROUND, "True current over current read"),
    Parameter("smbus-address", "-", "uint8", 11, 8, 119, _GROUND, "7-bit address; autopilots expect 11"),
    Parameter("smbus-scale", "-", "uint8", 1, 1, 100, _GROUND, "Divides SMBus currents and capacities"),
    Parameter("smbus-date", "-", "uint16", 33, 0, 65535, _SETTING, "Date of manufacture, as SMBus packs it"),
    Parameter("s-charge-sigma", "%", "float", 0.0, 0, 0, 0, "Standard deviation of s-charge"),
    Parameter("t-empty", "h", "float", 0.0, 0, 0, 0, "Time until empty; 0 unless discharging"),
    Parameter("i-out-avail", "A", "float", 0.0, 0, 0, 0, "Current that the pack can give now"),
    Parameter("i-charge-avail", "A", "float", 0.0, 0, 0, 0, "Current that the pack can take now"),
    Parameter("r-batt", "mOhm", "float", 0.0, 0, 0, 0, "Learned resistance of the pack; 0 if not yet known"),
    Parameter("s-weak-cell", "-", "uint8", 0, 0, 255, 0, "A cell whose resistance stands out; 0 if none"),
    Parameter("low-power-enable", "-", "bool", 1, 0, 1, _SETTING, "0 keeps the MCU out of light sleep"),
    Parameter(
        "v-precharge-margin", "mV", "uint16", 1000, 100, 20000, _SETTING, "Precharge ends below this gap"
    ),
    Parameter("i-precharge", "mA", "uint16", 50, 10, 5000, _SETTING, "Precharge ends below this current"),
    Parameter("foxbms-charge-line", "-", "bool", 1, 0, 1, _SETTING, "0 ignores the request for CHARGE"),
    Parameter(
        "foxbms-sof-check", "-", "bool", 0, 0, 1, _SETTING, "1 trips beyond i-out-avail, i-charge-avail"
    ),
    Parameter("current-sensor-enable", "-", "bool", 0, 0, 0, _GROUND, "Cell chain: 0 if there is no sensor"),
    Parameter("current-sensor-scale", "mV/A", "float", 5.0, -500, 500, _GROUND, "Cell chain: rise on charge"),
    Parameter("current-sensor-zero", "mV", "float", 1650.0, 100, 3200, _GROUND, "Cell chain: signal at 0 A"),
    Parameter("current-sensor-noise", "mA", "uint16", 250, 0, 5000, _GROUND, "Cell chain: less reads as 0"),
)

CHOICES = {"can-mode": ("off", "cyphal", "dronecan", "ergocub", "foxbms")}

_BY_NAME = {parameter.name: parameter for parameter in TABLE}


def find(name: str) -> "Parameter | None":
    return _BY_NAME.get(name.lower().replace("_", "-"))


def defaults(flags: int) -> dict:
    """The default of every parameter that has one of these flags."""
    return {parameter.name: parameter.default for parameter in TABLE if parameter.flags & flags}


def show(parameter: Parameter, value: "float | str") -> str:
    if parameter.kind != "float":
        return str(value)
    text = f"{value:.3f}"
    return "0.000" if text == "-0.000" else text
