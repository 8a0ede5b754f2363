"""The constants of the model that differ for cells whose curve is nearly flat. layered.py explains each."""

from bms.gauge.layered import Layered


class Phosphate(Layered):
    """LiFePO4 and LiFeYPO4."""

    r0 = 0.019
    r0_sd = 0.052
    r_walk = 0.11
    ohmic = 0.6
    bend = 0.25
    fast = 0.27
    fast_sd = 0.18
    fast_s = 52
    slow = 0.11
    slow_sd = 0.21
    slow_s = 250
    knee = 0.069
    knee_rise = 1.1
    lag = 0.0028
    lag_cold = 0.048
    cold_sag = 0.019
    noise = 0.032
    noise_load = 0.13
    noise_slow = 0.11
    knee_doubt = 8.8
    top_doubt = 4.6
    table_v = 0.0048
    table_cold = 0.13
    table_z = 0.0033
    table_depth = 0.0076
    table_span = 0.37
    generic_v = 0.0047
    generic_spread = 0.57
    hysteresis = 0.03
    spread = 2.5
    curved = 0.26
    margin = 1.2
    cap_sd = 0.13
    worn_odds = 0.58
    cap_walk = 0.03
    off_sd = 0.004
    count_walk = 0.0098
    blind_load = 0.16
    blind_v = 7.2
    blind_s = 340
    blind_pull = 2.3
    blind_r = 0.04
    blind_sd = 0.2
    peak_share = 1.0  # the voltage hardly falls, so the same power takes the same current later on
