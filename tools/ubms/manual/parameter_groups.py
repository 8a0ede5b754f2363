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
    "Set these for every pack.",
    "n-cells battery-type a-factory vehicle v-cell-ov v-cell-uv"
    " i-charge-max i-out-max i-peak-max sensor-enable",
)
SETTINGS = (
    _group(
        "Limits and faults",
        "",
        "v-cell-ov-margin v-min v-max v-min-auto v-max-auto i-max i-range-max t-current i-short t-short"
        " c-cell-ot c-cell-ut c-cell-ot-charge c-cell-ut-charge c-pcb-ot c-pcb-ut"
        " t-ftti auto-recover emergency-button-enable gate-check-enable",
    ),
    _group("Flying and driving", "", "flight-mode-enable i-flight-mode fault-action t-glide t-brake"),
    _group(
        "Charging and balancing",
        "",
        "t-charge-detect i-charge-full t-charge-relax v-recharge-margin"
        " v-cell-margin t-cb-delay ocv-slope balance-at-rest",
    ),
    _group(
        "Sleep and storage",
        "",
        "i-sleep-oc t-bms-timeout t-sleep-timeout t-fault-timeout v-storage self-discharge-enable"
        " t-ocv-cyclic0 t-ocv-cyclic1 low-power-enable t-cyclic",
    ),
    _group(
        "Gauge and calibration",
        "",
        "ocv-curve batt-eol i-system i-bal i-batt-offset f-i-batt-gain f-v-out-divider-factor",
    ),
    _group(
        "What the pack reports",
        "",
        "batt-id model-name model-id v-cell-nominal i-charge-nominal i-out-nominal m-mass t-meas",
    ),
    _group(
        "CAN and DroneCAN",
        "",
        "can-mode can-mode-auto uavcan-bitrate can-read-only"
        " dronecan-node-static-id dronecan-bat-info dronecan-bat-info-aux dronecan-bat-continuous"
        " dronecan-bat-periodic dronecan-bat-cells dronecan-bat-tag dronecan-cbat",
    ),
    _group(
        "Cyphal",
        "UAVCAN is its former name.",
        "uavcan-node-static-id uavcan-description uavcan-es-sub-id uavcan-bs-sub-id uavcan-bp-sub-id"
        " uavcan-legacy-bi-sub-id uavcan-rd-sub-id uavcan-fd-mode uavcan-fd-bitrate uavcan-nxp-layout"
        " uavcan-invert-current",
    ),
    _group(
        "ergoCub and foxBMS",
        "",
        "ergocub-low-charge"
        " foxbms-bitrate foxbms-standby-id foxbms-normal-id foxbms-charge-id foxbms-charge-line"
        " foxbms-timing-check foxbms-sof-check foxbms-v-margin foxbms-c-margin foxbms-i-margin",
    ),
    _group("SMBus", "", "smbus-enable smbus-address smbus-scale smbus-date"),
    _group(
        "Contactors and the cell chain",
        "On a cell chain, `current-sensor-enable` may be 1, and is by default.",
        "v-precharge-margin i-precharge"
        " current-sensor-enable current-sensor-scale current-sensor-zero current-sensor-noise",
    ),
)
LEARNED = _group(
    "Learned values",
    "The firmware saves these by itself. Set them only to carry them over from another board.",
    "a-rem a-full n-cycles n-charges n-charges-full t-armed t-first-armed t-last-armed",
)
READINGS = (
    _group(
        "Readings",
        "These cannot be set. `bms get` also takes `v-cell7`, `r-cell7` and beyond.",
        "s-out s-in-flight s-flags"
        " v-batt v-out v-cell1 v-cell2 v-cell3 v-cell4 v-cell5 v-cell6"
        " i-batt i-batt-avg i-batt-10s-avg p-avg e-used i-out-avail i-charge-avail"
        " c-batt c-afe c-t c-r"
        " s-charge s-charge-sigma s-usable s-relative a-usable a-usable-full t-empty t-full"
        " s-health s-weak-cell r-batt r-cell1 r-cell2 r-cell3 r-cell4 r-cell5 r-cell6",
    ),
)
