"""The manual's table of faults. To add a column, add a function of the fault's bit to COLUMNS."""

from collections.abc import Callable

from bms.base import faults
from bms.console import fault_advice
from ubms.manual.markdown import table, with_code

# The board has no use for these sentences, so they take none of its memory.
CAUSES = {
    "cell-overvoltage": "A cell is above v-cell-ov plus v-cell-ov-margin",
    "cell-undervoltage": "A cell is below v-cell-uv",
    "cell-overtemperature": "The pack is above c-cell-ot, or above c-cell-ot-charge while charging",
    "cell-undertemperature": "The pack is below c-cell-ut, or below c-cell-ut-charge while charging",
    "board-overtemperature": "The board is above c-pcb-ot",
    "board-undertemperature": "The board is below c-pcb-ut",
    "discharge-overcurrent": "The one-second mean is beyond i-out-max",
    "charge-overcurrent": "The one-second mean is beyond i-charge-max",
    "peak-overcurrent": "The current is beyond i-peak-max or the sensor's range",
    "short-circuit": "The hardware's detector has cut the output",
    "emergency-stop": "The stop's loop is open, or Cyphal's stop command came",
    "cell-count": "The cells that are found do not match n-cells",
    "pack-voltage": "The pack is outside v-min to v-max",
    "sensor": "A thermistor, shunt or sense wire is broken, or the cells do not add up to the pack's voltage",
    "front-end": "The cell monitor is silent, garbled or was reset, or measuring has stopped",
    "switch": "The output is dead when it should be on, or live when it should be off",
    "configuration": "No copy of the saved settings can be read",
    "firmware": "The firmware [crashed or hung repeatedly](../reference/safety.md#ctrl-c-and-crashes)",
    "precharge": "With [contactors](../hardware/contactors.md), the load did not charge up in time",
    "interlock": "With contactors, the interlock loop is open",
    "request-timeout": "With `can-mode foxbms`, the vehicle's requests are off their time",
}
COLUMNS: dict[str, Callable[[int], str]] = {
    "Fault": lambda bit: f"`{faults.names(bit)[0]}`",
    "Cause": lambda bit: with_code(CAUSES[faults.names(bit)[0]]),
    "In flight": lambda bit: "**Cuts**" if bit & faults.CUTS_IN_FLIGHT else "Waits",
    "What to do": lambda bit: with_code(fault_advice.sentences(bit)[0]),
}


def fault_table() -> str:
    """The rows are in the order of the bits, on which Cyphal's vendor code relies."""
    bits = (1 << index for index in range(len(faults.NAMES)))
    return table({heading: cell(bit) for heading, cell in COLUMNS.items()} for bit in bits)
