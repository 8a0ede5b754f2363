import pytest

from bms.base import faults
from bms.display import oled_text
from bms.shared.store import Store


@pytest.mark.parametrize(
    ("volts", "amps", "top", "second"),
    [
        (11.88, -2.5, "C100%  11.88V ID", "H???%  -2.50A255"),
        (999.999, -99.999, "C100% 1000.0V ID", "H???% -100.0A255"),
        (1071.0, -1999.96, "C100% 1071.0V ID", "H???%  -2000A255"),
    ],
)
def test_large_values_lose_decimals_and_keep_their_columns(volts, amps, top, second):
    store = Store()
    store.values.update({"v-batt": volts, "i-batt-avg": amps, "s-charge": 100, "batt-id": 255})
    assert oled_text.rows(store)[:2] == [top, second]


@pytest.mark.parametrize("cell", [1, 12, 255])
def test_every_fault_fits_with_its_cell(cell):
    for bit in range(len(faults.NAMES)):
        store, names_a_cell = Store(), 1 << bit in (faults.CELL_OVERVOLTAGE, faults.CELL_UNDERVOLTAGE)
        store.trip(1 << bit, f"cell {cell} at 2.000 V" if names_a_cell else "cell monitor at 50.0 C")
        row = oled_text.rows(store)[3]
        assert 0 < len(row) <= 16 and row.endswith(str(cell)) == names_a_cell and "monitor" not in row


def test_a_simulated_pack_says_so_at_every_moment():
    store, thirds = Store(), set()
    store.notice, store.values["v-batt"] = "SIMULATED PACK", 999.99
    for _ in range(4):
        store.uptime.add(1000)
        assert oled_text.rows(store)[0] == "C  0%999.99V SIM"
        thirds.add(oled_text.rows(store)[2].strip())
    assert thirds == {"SIMULATED PACK", "OFF  --.-C"}


def test_a_screen_that_keeps_its_rows_shows_every_change():
    store = Store()
    kept, values = oled_text.Screen(store), store.values
    changes = [(values, name, 1) for name in ("s-charge", "v-batt", "s-out", "v-out", "s-health", "batt-id")]
    changes += [(values, "i-batt-avg", 2), (vars(store.sample), "pack_dc", 1), (values, "c-batt", 3)]
    changes += [(vars(store.output), "on", True), (vars(store.output), "in_flight", True)]
    changes += [(vars(store.faults), "latched", faults.SENSOR), (vars(store), "notice", "DEMO")]
    for where, name, value in changes:
        before = kept.rows()
        where[name] = value
        assert before != kept.rows() == oled_text.rows(store), name
