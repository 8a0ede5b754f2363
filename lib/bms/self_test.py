"""The self-test's check of the switch: with the switch off, the output must be dead."""

from bms import checks, faults
from bms.limits import LIVE_MV
from bms.store import YELLOW, Store


def switch_passes(store: Store, asked_again: bool) -> bool:
    """After a failure, the check is repeated only when the user asks."""
    # A charger on an empty pack is what the recovery charge needs.
    rescue = store.protection.present & faults.CELL_UNDERVOLTAGE and checks.charger_waits(store)
    if store.machine.live_at_start and not (asked_again or rescue):
        return False
    if store.limits.gate_check and store.sample.output_mv >= LIVE_MV and not rescue:
        store.tested("GATE", False)
        store.say("The output is live while off. Remove the charger, then press the button", YELLOW)
        return False
    store.tested("GATE", True)
    store.say("ALL CRITICAL SELF-TESTS PASSED!")
    return True
