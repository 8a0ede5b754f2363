"""The names that scenarios and traces may use."""

RIGS = {  # fewest and most cells
    "bms772": (3, 6),
    "contactors": (3, 6),
    "cell-chain": (1, 255),
    "bq76952": (3, 16),
    "bq76952evm": (3, 16),
    "frdm33772": (3, 6),
}
CHEMISTRIES = ("lipo", "lifepo4", "lifeypo4", "nmc", "sodium", "lihv")
EVENTS = (
    "load_a",
    "charger",
    "force_cell",
    "release_cell",
    "loose_wire",
    "temp_c",
    "board_temp_c",
    "button_s",
    "emergency",
    "console",
    "can",
    "smbus_read",
    "nfc_tap",
    "reset",
    "fail",
    "mend",
)
FAILURES = (
    "front-end-silent",
    "front-end-corrupt",
    "front-end-noisy",
    "front-end-reset",
    "ntc-open",
    "ntc-short",
    "shunt-open",
    "switch-stuck",
    "display-gone",
    "nfc-gone",
    "authenticator-gone",
    "i2c-stuck",
    "smbus-hang",
    "can-no-ack",
    "can-short",
    "console-blocked",
    "disk-full",
    "settings-corrupt",
    "sbc-silent",
    "precharge-stuck",
    "plus-welded",
    "interlock-open",
    "chain-broken",
)


def columns(cells: int) -> "list[str]":
    names = ["time_s", "output", "line", "bleeding", "current_a"]
    names += [f"cell{cell + 1}_v" for cell in range(cells)]
    return names + ["soc_true_pct", "state", "charge", "faults", "in_flight", "soc_pct"]
