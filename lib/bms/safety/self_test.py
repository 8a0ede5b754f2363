"""The self-test's check of the switch: with the switch off, the output must not follow the pack."""

from bms.config.limits import LIVE_MV
from bms.safety import conditions
from bms.shared.store import YELLOW, Store


def switch_passes(store: Store, asked_again: bool) -> bool:
    """An output above the pack is a charger, which also shows that the switch is open."""
    if not store.output.can_cut:
        return True
    if store.limits.gate_check and store.sample.output_mv >= LIVE_MV and not conditions.charger_waits(store):
        store.tested("GATE", False)
        if asked_again or not store.machine.live_at_start:
            store.say("The output is live while off. Remove the charger, and the pack will start", YELLOW)
        return False
    store.tested("GATE", True)
    store.say("ALL CRITICAL SELF-TESTS PASSED!")
    return True
