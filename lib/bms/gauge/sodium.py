"""The constant of the model that differs for sodium-ion cells. layered.py explains it."""

from bms.gauge.layered import Layered


class Sodium(Layered):
    r_walk = 0.5  # under a steady load, their drop changes by a third or more between full and half full
