"""The subjects under which the manual lists the parameters.

The table itself cannot be sorted so, because clients address its rows by index.
"""

from typing import NamedTuple


class Group(NamedTuple):
    title: str
    about: str  # Markdown, for a page in docs/
    names: list[str]


def _group(title: str, about: str, names: str) -> Group:
    return Group(title, about, names.split())


FIRST = _group(
    "The first ten",
    "Set these for every pack. [`ubms config new`](../guides/settings.md) writes a file that has them all.",
    "n-cells battery-type a-factory vehicle v-cell-ov v-cell-uv"
    " i-charge-max i-out-max i-peak-max sensor-enable",
)
SETTINGS = (
    _group(
        "Voltage limits",
        "`v-cell-ov` and `v-cell-uv` are among the first ten.",
        "v-cell-ov-margin v-min v-max v-min-auto v-max-auto",
    ),
    _group(
        "Current limits",
        "The three limits that you choose are among the first ten. These seldom need a change.",
        "i-max i-range-max t-current i-short t-short",
    ),
    _group(
        "Temperature limits",
        "The pack's limits apply only while `sensor-enable` is 1.",
        "c-cell-ot c-cell-ut c-cell-ot-charge c-cell-ut-charge c-pcb-ot c-pcb-ut",
    ),
    _group(
        "Faults",
        "See [the faults](../guides/faults.md). FTTI stands for fault-tolerant time interval.",
        "t-ftti auto-recover emergency-button-enable gate-check-enable",
    ),
    _group(
        "Flying and driving",
        "See [vehicles](../guides/vehicles.md).",
        "flight-mode-enable i-flight-mode fault-action t-glide t-brake",
    ),
    _group(
        "Charging and balancing",
        "See [how a charge goes](states.md#charging).",
        "t-charge-detect i-charge-full t-charge-relax v-recharge-margin"
        " v-cell-margin t-cb-delay ocv-slope balance-at-rest",
    ),
    _group(
        "Sleep and storage",
        "See [the states](states.md). OCV stands for open-circuit voltage.",
        "i-sleep-oc t-bms-timeout t-sleep-timeout t-fault-timeout v-storage self-discharge-enable"
        " t-ocv-cyclic0 t-ocv-cyclic1 low-power-enable t-cyclic",
    ),
    _group("Gauge", "See [the gauge](../guides/gauge.md).", "ocv-curve batt-eol i-system i-bal"),
    _group(
        "Calibration",
        "[`bms calibrate`](../guides/monitor.md#calibration) works these out for you.",
        "i-batt-offset f-i-batt-gain f-v-out-divider-factor",
    ),
    _group(
        "What the pack reports",
        "These are for the vehicle and the display.",
        "batt-id model-name model-id v-cell-nominal i-charge-nominal i-out-nominal m-mass t-meas",
    ),
    _group(
        "CAN bus", "See [CAN](../protocols/can.md).", "can-mode can-mode-auto uavcan-bitrate can-read-only"
    ),
    _group(
        "DroneCAN",
        "See [DroneCAN](../protocols/dronecan.md).",
        "dronecan-node-static-id dronecan-bat-info dronecan-bat-info-aux dronecan-bat-continuous"
        " dronecan-bat-periodic dronecan-bat-cells dronecan-cbat",
    ),
    _group(
        "Cyphal",
        "See [Cyphal](../protocols/cyphal.md). The names begin with its former name, UAVCAN.",
        "uavcan-node-static-id uavcan-description uavcan-es-sub-id uavcan-bs-sub-id uavcan-bp-sub-id"
        " uavcan-legacy-bi-sub-id uavcan-rd-sub-id uavcan-fd-mode uavcan-fd-bitrate uavcan-nxp-layout"
        " uavcan-invert-current",
    ),
    _group("ergoCub", "See [ergoCub](../protocols/ergocub.md).", "ergocub-low-charge"),
    _group(
        "foxBMS",
        "See [the foxBMS frames](../protocols/foxbms.md).",
        "foxbms-bitrate foxbms-standby-id foxbms-normal-id foxbms-charge-id foxbms-charge-line"
        " foxbms-timing-check foxbms-sof-check foxbms-v-margin foxbms-c-margin foxbms-i-margin",
    ),
    _group(
        "SMBus", "See [SMBus](../protocols/smbus.md).", "smbus-enable smbus-address smbus-scale smbus-date"
    ),
    _group(
        "Contactors",
        "[Precharging](../hardware/contactors.md) ends when both of these hold.",
        "v-precharge-margin i-precharge",
    ),
    _group(
        "The current sensor of a cell chain",
        "These act only on a [cell chain](../hardware/cell-chain.md),"
        " where `current-sensor-enable` is 1 by default.",
        "current-sensor-enable current-sensor-scale current-sensor-zero current-sensor-noise",
    ),
)
LEARNED = _group(
    "Learned values",
    "The firmware changes and saves these by itself. Set them only to carry them over from another board.",
    "a-rem a-full n-cycles n-charges n-charges-full",
)
READINGS = (
    _group("Status", "", "s-out s-in-flight s-flags"),
    _group(
        "Voltages",
        "`bms get` also takes `v-cell7` and beyond, and `bms cells` lists every cell.",
        "v-batt v-out v-cell1 v-cell2 v-cell3 v-cell4 v-cell5 v-cell6",
    ),
    _group(
        "Current and power",
        "",
        "i-batt i-batt-avg i-batt-10s-avg p-avg e-used i-out-avail i-charge-avail",
    ),
    _group("Temperatures", "", "c-batt c-afe c-t c-r"),
    _group("Charge and time", "", "s-charge s-charge-sigma s-usable a-usable t-empty t-full"),
    _group(
        "Health",
        "`bms get` also takes `r-cell7` and beyond.",
        "s-health s-weak-cell r-batt r-cell1 r-cell2 r-cell3 r-cell4 r-cell5 r-cell6",
    ),
)
