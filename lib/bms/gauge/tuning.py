"""The constants of the model: one set for each family of chemistries, and none for a particular cell.

Charge is a share of the capacity, current is in C, voltage in volts, and resistance in volts for each C.
A name that ends in _sd is a standard deviation. docs/gauge.md tells how they were fitted.
"""


class Layered:
    """Cells whose curve slopes all the way: LiPo, NMC, NCA and sodium-ion."""

    # Voltage under load.
    r0 = 0.048  # resistance at 25 C, until it is learned
    r0_sd = 0.055
    r_walk = 0.08  # its relative drift, over one whole capacity
    warm = 0.032  # it falls by this share for each kelvin
    fast = 0.48  # polarisation that builds in fast_s, as a share of the resistance
    fast_sd = 0.18
    fast_s: float = 48
    slow = 0.46  # the same, in slow_s
    slow_sd = 0.17
    slow_s: float = 1100
    share_span = 2.5  # the charge over which errors in the two shares are forgotten
    lag = 0.0013  # how far the electrodes' surface runs ahead of their bulk, for each C
    knee = 0.19  # the charge below which resistance rises
    knee_rise = 0.4
    cold_sag = 0.02  # what a discharged cell stays below its curve at 0 C

    # How far that is from a real cell.
    noise = 0.006
    noise_load = 0.046  # share of the drop under load
    noise_slow = 0.14  # share of the slow polarisation
    knee_doubt = 8.0  # both are this much larger when empty
    top_doubt = 5.4  # and when full
    table_v = 0.0037  # error of the curve
    table_cold = 2.0  # its relative growth at 0 C
    table_z = 0.0032  # error of the curve along its charge axis
    table_depth = 0.008  # its growth from full to empty
    table_span = 0.32  # the charge over which these errors are forgotten
    generic_v = 0.0096  # more error, if the curve is the chemistry's and not the cell's own
    generic_z = 0.017
    hysteresis = 0.006  # error of the curve after a charge
    spread = 0.73  # the curve is taken as straight across this many standard deviations
    curved = 1.6  # weight of the error of doing so
    margin = 1.25  # on the standard deviation that is reported

    # Counting.
    cap_sd = 0.11  # error of the configured capacity
    cap_walk = 0.017  # its drift, over one whole capacity
    off_sd = 0.0051  # offset of the current sensor
    count_walk = 0.004

    # A start under load.
    blind_load = 0.66  # the load that is assumed to have gone before
    blind_v = 2.1  # the error of that
    blind_s: float = 66  # the time in which it fades
    blind_pull = 0.93  # weight of "about half full" against the voltage
    blind_sd = 0.27


class Phosphate(Layered):
    """LiFePO4 and LiFeYPO4, whose curve is nearly flat."""

    r0 = 0.024
    r0_sd = 0.052
    r_walk = 0.11
    warm = 0.029
    fast = 0.44
    fast_s = 52
    slow = 0.12
    slow_sd = 0.21
    slow_s = 250
    share_span = 0.35
    lag = 0.003
    knee = 0.069
    knee_rise = 1.0
    cold_sag = 0.019
    noise = 0.029
    noise_load = 0.12
    noise_slow = 0.11
    knee_doubt = 8.8
    top_doubt = 4.6
    table_v = 0.0063
    table_cold = 0.13
    table_z = 0.0033
    table_depth = 0.0084
    table_span = 0.37
    generic_v = 0.0063
    generic_z = 0.025
    hysteresis = 0.03
    spread = 2.6
    curved = 0.26
    margin = 1.2
    cap_sd = 0.13
    cap_walk = 0.018
    off_sd = 0.004
    count_walk = 0.0098
    blind_load = 0.16
    blind_v = 6.6
    blind_s = 340
    blind_pull = 2.3
    blind_sd = 0.2


BY_TYPE = (Layered, Phosphate, Phosphate, Layered, Layered, Layered)  # indexed by battery-type
