"""The constants of the model for cells whose curve slopes all the way. None is for a particular cell.

Charge is a share of the capacity, current is in C, voltage in volts, and resistance in volts for each C.
A name that ends in _sd is a standard deviation. `make fit` writes those that it searches.
"""


class Layered:
    """LiPo, LiHV, NMC and NCA."""

    # Voltage under load.
    r0 = 0.045  # resistance at 25 C, until it is learned
    r0_sd = 0.055
    r_walk = 0.045  # its relative drift, over one whole capacity
    ohmic = 0.72  # the share of it that does not depend on temperature or load
    warm = 0.035  # the rest, which is kinetic, falls by this share for each kelvin
    warm_sd = 0.5
    bend = 0.17  # and gives way by this much for each C
    fast = 1.5  # polarisation that builds in fast_s, as a share of the resistance
    fast_sd = 0.32
    fast_s = 23.0
    slow = 0.38  # the same, in slow_s
    slow_sd = 0.25
    slow_s = 1800.0
    lag = 0.0034  # how far the electrodes' surface runs ahead of their bulk, for each C
    lag_cold = 0.26  # what is added to that at 0 C, under a heavy load
    lag_load = 0.5  # the load that gives half of it
    lag_sd = 0.6
    lag_s = 150.0
    knee = 0.14  # the charge below which resistance rises
    knee_rise = 0.35
    knee_sd = 0.6
    share_span = 5.0  # the charge over which doubt of all these comes back
    cold_sag = 0.017  # what a discharged cell stays below its curve at 0 C

    # How far that is from a real cell.
    noise = 0.011
    noise_load = 0.072  # share of the drop under load
    noise_slow = 0.82  # share of the slow polarisation
    knee_doubt = 2.7  # both are this much larger when empty
    top_doubt = 5.4  # and when full
    noise_knee = 0.8  # error along the curve when empty, for each volt of drop
    noise_lag = 1.3  # and as a share of the lag
    table_v = 0.0042  # error of the curve
    table_cold = 2.0  # its relative growth at 0 C
    table_z = 0.004  # error of the curve's fine detail, along its charge axis
    table_span = 0.2  # the charge over which these errors are forgotten
    table_depth = 0.014  # lasting error of the curve along its charge axis, near empty
    shift_span = 0.5  # the charge across which lasting errors are alike
    shift_life = 50.0  # the charge over which doubt of them comes back
    generic_v = 0.0062  # more error, if the curve is the chemistry's and not the cell's own
    generic_detail = 0.006
    generic_z = 0.01
    generic_spread = 0.82  # weight of the spread between makes
    hysteresis = 0.006  # error of the curve after a charge
    spread = 0.73  # the curve is taken as straight across this many standard deviations
    reach = 0.02  # and across this much charge at least
    curved = 1.6  # weight of the error of doing so
    leap = 0.3  # how readily an error of the voltage moves the place where that is done
    near_empty = 0.2  # below this, the voltage is believed before the count
    margin = 1.15  # on the standard deviation that is reported

    # Counting.
    cap_sd = 0.11  # error of the configured capacity, as the filter takes it
    least_gain = 0.9  # the configured capacity is at least this share of the true one
    worn_odds = 0.94  # packs that are worn, for each that holds about what it is said to
    rated_sd = 0.03
    worn = 0.115  # by how much the others are overrated
    worn_sd = 0.1
    swap_share = 0.05  # the share of learning that is doubted when the pack may be another
    swap_sd = 0.08  # and what that adds to the doubt of the capacity
    cap_walk = 0.017  # its drift, over one whole capacity
    off_sd = 0.0051  # offset of the current sensor
    count_walk = 0.004

    # A start under load.
    blind_load = 0.72  # the load that is assumed to have gone before
    blind_v = 2.1  # the error of that
    blind_s = 66.0  # the time in which it fades
    blind_pull = 1.1  # weight of "about half full" against the voltage
    blind_r = 0.025  # doubt of the resistance, at most
    blind_sd = 0.27

    # The forecast.
    peak_span = 1.5  # the charge over which a peak of the load is forgotten
    peak_share = 1.2  # how much of a peak is expected again
    lasting_share = 0.84  # the same for its polarisation
    miss_share = 0.5  # weight of the latest voltage in what the model misses
    miss_span = 0.3  # the charge over which that stays true
    caution = 0.32  # standard deviations that are held in reserve
    most_caution = 0.038  # but no more charge than this
    cold_caution = 0.04  # more reserve at 0 C and below, where cells collapse with little warning
