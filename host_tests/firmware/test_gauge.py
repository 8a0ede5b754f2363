import pytest

from rig import Run

SLOW = {"t-current": 100}


def test_charge_survives_a_power_cut_while_the_cells_still_relax():
    run = Run(145, [(5, "load_a", 46), (125, "load_a", 0), (135, "reset", "power")], SLOW)
    assert run.at(145)["soc_pct"] == pytest.approx(80 - 100 * 46 * 120 / 3600 / 4.6, abs=1.5)


@pytest.mark.parametrize("swapped_pct", [25, 95])
def test_a_swapped_pack_is_read_from_its_voltage(swapped_pct):
    used = Run(75, [(5, "load_a", 46), (65, "load_a", 0)], SLOW)
    assert "learned.a" in used.files
    assert Run(4, files=used.files, soc_pct=swapped_pct).at(4)["soc_pct"] == pytest.approx(
        swapped_pct, abs=1.5
    )


def test_energy_power_and_time_to_full_follow_from_the_current():
    load = Run(105, [(5, "load_a", 10)], SLOW)
    volts = 4 * load.at(55)["cell1_v"]
    assert load.store["e-used"] == pytest.approx(10 * volts * 100 / 3600, rel=0.03)
    assert load.store["p-avg"] == pytest.approx(-10 * volts, rel=0.02)
    assert load.store["t-full"] == 0
    charge = Run(25, [(5, "charger", [2.3, 16.8])], SLOW, soc_pct=50)
    assert charge.store["t-full"] == pytest.approx(1.0, abs=0.03)
