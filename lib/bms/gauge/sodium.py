"""The constants of the model that differ for sodium-ion cells. layered.py explains each."""

from bms.gauge.layered import Layered


class Sodium(Layered):
    r_walk = 0.5  # under a steady load, their drop changes by a third or more between full and half full
    margin = 1.3  # only one make has been recorded
