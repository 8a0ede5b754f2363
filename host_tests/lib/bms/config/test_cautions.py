import pytest

from bms.base.chemistry import CHEMISTRIES
from bms.config.cautions import cautions
from bms.config.ratings import BMS772
from bms.config.settings import resolve


def after(wishes):
    values = BMS772.defaults(0)
    return values | resolve(values, wishes)


@pytest.mark.parametrize(
    "wishes",
    [
        *({"battery-type": kind} for kind in range(len(CHEMISTRIES))),
        {"battery-type": 1, "v-cell-ov": 3.65, "v-cell-uv": 2.0},
        {"battery-type": 3, "v-cell-uv": 2.5, "c-cell-ot": 60, "c-cell-ot-charge": 45, "n-cells": 6},
        {"battery-type": 4, "c-cell-ut-charge": -10},
    ],
)
def test_presets_and_the_limits_of_data_sheets_get_no_warning(wishes):
    assert list(cautions(after(wishes))) == []


@pytest.mark.parametrize(
    ("wishes", "words"),
    [
        (
            {"battery-type": 1, "v-cell-ov": 4.2},
            "v-cell-ov = 4.2 overcharges lifepo4 cells; make it at most 3.65",
        ),
        ({"v-cell-ov": 4.35}, "v-cell-ov = 4.35 overcharges lipo"),
        ({"v-cell-ov-margin": 200}, "v-cell-ov-margin = 200 lets lipo cells overcharge; make it at most 100"),
        ({"v-cell-uv": 1}, "v-cell-uv = 1 drains lipo cells too far; make it at least 2.5"),
        ({"v-storage": 4.15}, "v-storage"),
        ({"c-cell-ut-charge": -20}, "c-cell-ut-charge = -20 charges lipo cells too cold"),
        ({"c-cell-ot-charge": 60}, "too hot"),
        ({"c-cell-ot": 90}, "overheat"),
        ({"a-factory": 0.5}, "i-charge-max = 4.6"),
        ({"n-cells": 6, "v-max": 25}, "v-max = 25 trips on a full pack, which is n-cells times v-cell-ov"),
    ],
)
def test_harmful_limit_gets_one_warning_when_it_is_changed(wishes, words):
    (caution,) = cautions(after(wishes), wishes)
    assert words in caution and list(cautions(after(wishes), {"batt-id"})) == []
