import pytest

from bms.base.sample import Sample
from bms.gauge.available import available_ma
from bms.gauge.resistance import Resistances
from bms.shared.store import Store


def reading(cells_mv, ma=0, dc=None):
    sample = Sample()
    sample.set_cells(cells_mv)
    sample.current_ma, sample.pack_dc = ma, dc
    return sample


@pytest.mark.parametrize(
    ("mv", "ma", "dc", "pct", "mohm", "out_a", "in_a"),
    [
        (3800, 0, 250, 50, 1, 120, 120),
        (3800, 0, None, 10, 1, 70, 120),  # foxBMS's own example
        (3800, 0, None, 0, 1, 20, 120),
        (3800, 0, None, 90, 1, 120, 60),
        (3125, 0, None, 50, 0.1, 60, 120),
        (4125, 0, None, 50, 0.1, 120, 60),
        (3800, 0, -150, 50, 1, 70, 0),
        (3800, 0, -210, 50, 1, 0, 0),
        (3800, 0, 50, 50, 1, 120, 60),
        (3800, 0, 400, 50, 1, 60, 0),
        (3600, 0, None, 50, 20, 20, 20),  # 600 mV over one and a half times 20 mOhm
        (3300, -10_000, None, 50, 20, 20, 20),  # the same cell, under load
        (2900, -10_000, None, 50, 1, 0, 120),
    ],
)
def test_the_available_current_is_the_least_that_any_limit_allows(mv, ma, dc, pct, mohm, out_a, in_a):
    store = Store()
    store.apply({"i-out-max": 120, "i-charge-max": 120})
    found = available_ma(reading([mv] * 3, ma, dc), store.limits, 10 * pct, int(1000 * mohm))
    assert found == pytest.approx((1000 * out_a, 1000 * in_a), abs=20)


def stepped(mohm, wild_at=None, recent=True):
    cells, slices = Resistances(), 0
    for second in range(20):
        amps = -5 - 15 * (second % 2)
        mv = [round(3900 + amps * each) for each in mohm]
        if second == wild_at:
            mv[0] = 0
        slices = len(list(cells.learn(reading(mv, 1000 * amps), recent, 1000)))
    return cells, slices


def test_one_weak_cell_in_255_is_found_in_short_slices():
    cells, slices = stepped([3] * 199 + [6] + [3] * 55)
    assert cells.weak == 200 and cells.total_uohm == pytest.approx(768_000, rel=0.01) and slices > 10


@pytest.mark.parametrize("mohm", [[3], [3, 3.9, 3.2], [0.2, 0.5, 0.2]], ids=["one", "spread", "unresolved"])
def test_ordinary_cells_are_not_called_weak(mohm):
    assert stepped(mohm)[0].weak == 0


def test_a_wild_reading_does_not_make_a_weak_cell():
    cells, _ = stepped([3, 3, 3], wild_at=17)
    assert cells.weak == 0 and cells.uohm[0] < 4500


def test_readings_far_apart_teach_no_resistance():
    assert stepped([3, 3, 3], recent=False)[0].uohm == []
