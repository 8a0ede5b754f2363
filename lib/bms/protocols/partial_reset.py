"""What a reset over CAN restores while a vehicle is set. It is loaded on first use.

A ground station's reset of the autopilot's parameters also erases every node. A pack that then forgot its
cells would stay off, and one that forgot its bus would not be heard. So only the habits below are reset.
Whatever describes the pack, the board, the vehicle or the bus stays, as does any setting not named here.
"""

from bms.config import vehicles
from bms.config.settings import lookup
from bms.shared.store import Store

_HABITS = (
    "t-meas t-cyclic t-current t-bms-timeout t-fault-timeout t-sleep-timeout t-charge-detect t-cb-delay "
    "t-charge-relax t-ocv-cyclic0 t-ocv-cyclic1 v-cell-margin batt-eol self-discharge-enable auto-recover "
    "balance-at-rest low-power-enable fault-action"
)


def wishes(store: Store) -> dict:
    """Each habit at the vehicle's preset, or else at the board's default."""
    preset = vehicles.preset(store["vehicle"], store["a-factory"])
    return {name: preset.get(name, store.ratings.of(lookup(name)).default) for name in _HABITS.split()}
