"""What to do about each fault. docs/guides/faults.md has the same sentences. It is loaded on first use."""

from bms.base import faults

# In the order of faults.NAMES.
_SENTENCES = (
    "Remove the charger and check its voltage, wait while the cell is bled down, then press the button.",
    "Attach a charger; if the cell only sagged under load, press the button.",
    "Let the pack cool; a charge then starts by itself, and after any other overheating press the button.",
    "Let the pack warm up; a charge then starts by itself, and after any other chill press the button.",
    "Let the board cool, give it more air or less current, then press the button.",
    "Let the board warm up, then press the button.",
    "Reduce the load or raise i-out-max, then press the button.",
    "Turn the charger's current down or raise i-charge-max, then press the button.",
    "Look for a stalled motor or a large capacitor on the output, then press the button.",
    "Disconnect the load and find the short circuit, then press the button.",
    "Release the emergency stop, then press the button.",
    "Set n-cells to the number of cells or mend the balance lead, then press the button.",
    "Attach a charger if the pack is empty, or else correct v-min and v-max and press the button.",
    "Mend the thermistor, the shunt wire or the sense wire that is named, then press the button.",
    "Check the wires and the supply of the cell monitor, then press the button.",
    "Disconnect the cells and have the switch repaired, because it may not be able to protect them.",
    "Enter the settings again and use bms save.",
    "Keep what bms log prints for a bug report, then press the button.",
    "Turn the load off while it is precharged and check the resistor, then press the button.",
    "Close the interlock loop, then press the button.",
    "Make the vehicle send its request every 100 ms, then have it request STANDBY.",
)


def sentences(mask: int) -> "list[str]":
    """One for each of these faults, in the order of faults.names."""
    return [_SENTENCES[faults.NAMES.index(name)] for name in faults.names(mask)]
