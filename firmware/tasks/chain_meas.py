"""Version 0.1.0's meas task for the cell chain. Meas serves every front end."""

from firmware.tasks.meas import Meas


class ChainMeas(Meas):
    pass
