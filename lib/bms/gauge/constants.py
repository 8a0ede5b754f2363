"""The constants of the gauge. None is for a particular cell. The manual's page on accuracy has the equations.

Charge is a share of the capacity, current is in C, voltage in volts, and resistance in volts for each C.
A name that ends in _sd is a standard deviation. `make fit` writes those that it searches.
"""


class Sloping:
    """Cells whose curve slopes all the way: NMC, NCA and sodium-ion."""

    # The overpotential.
    resistance = 0.055  # at 25 C, until it is learned
    usual_drop = 0.6  # cells are chosen to drop less than this, so a heavy first load says that it is low
    resistance_sd = 0.8  # of its logarithm
    resistance_walk = 0.3  # the drift of that logarithm while one capacity flows
    step_sd = 0.3  # the error of the logarithm that steps of the current show
    activation = 0.016  # the resistance falls by this share for each kelvin
    fast = 0.4  # the polarisation that builds in fast_s, as a share of the resistance
    fast_s = 20.0
    slow = 0.33  # the same, in slow_s at 25 C
    slow_s = 130.0
    polarisation_sd = 1.0  # of each, relative to it
    relaxation_sd = 0.5  # the polarisation from before a start, as a share of the present drop

    # The charge that diffusion holds back from a nearly empty cell.
    lag = 0.035
    lag_cold = 0.44  # what is added to that at 0 C
    lag_load = 0.4  # the load that gives half of it
    lag_sd = 0.25  # relative

    # How far a real cell is from this model.
    noise = 0.04  # the measurement noise, along the curve's charge axis
    noise_load = 0.25  # and as a share of the overpotential
    hysteresis = 0.1  # the error of the voltage after a charge
    detail = 0.9  # the error of the curve's fine detail, over that of its shifts
    detail_span = 0.4  # the charge over which that error is forgotten
    curve_v = 0.008  # the error of the curve's voltage
    own_curve_sd = 0.01  # the error along the charge axis of a user's curve
    spread = 1.1  # that of a built-in curve, in spreads between makes
    curve_span = 0.2  # the charge across which those errors are alike
    memory_span = 10.0  # the charge over which the doubt of all that has been learned comes back

    # Counting.
    start_sd = 3.0  # of the charge before the first voltage: so wide that the voltage decides
    rated_sd = 0.035  # the error of the capacity of a pack that holds about its rating
    worn_odds = 0.4  # packs that are worn, for each of those
    smaller_odds = 0.06  # packs that hold two thirds of their rating or less, likewise
    larger_odds = 1e-7  # and about twice: few, since another curve can look the same, and would read too high
    capacity_walk = 0.025  # the drift of the capacity while one capacity flows
    offset_sd = 0.005  # of the current sensor

    # The empty anchor and the forecast.
    anchor_span = 0.2  # the charge over which the apparent resistance is averaged
    anchor_v = 0.05  # how far the voltage may be below what that resistance explains
    peak_span = 1.0  # the charge over which a burst is forgotten
    burst_doubt = 0.55  # the share of a burst above the cruise that a far forecast leaves out
    caution = 0.3  # standard deviations of the charge that are held in reserve


class Pouch(Sloping):
    """LiPo and LiHV. Their curve is so flat that too large a drop would hide an empty cell."""

    usual_drop = 0.14
    spread = 0.6  # those that fly are more alike than the two makes from which their spread was found


class Plateau(Sloping):
    """LiFePO4 and LiFeYPO4, whose curve is nearly flat."""

    resistance = 0.027
    slow = 0.46
    fast = 0.51
    noise_load = 0.32
    curve_v = 0.02
    spread = 0.61
    start_sd = 0.25  # on the plateau, the voltage says little
    larger_odds = 0.0  # only the count can show that
    anchor_v = 0.13
