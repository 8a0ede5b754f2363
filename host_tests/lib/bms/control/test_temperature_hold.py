"""A pack that is only too hot or cold to charge, with the default settings for three LiPo cells."""

import pytest

from bms.base import faults
from desk import Desk


def too_warm(pack_dc=401, fault=faults.CELL_OVERTEMPERATURE, **settings):
    desk = Desk(**settings).read(pack_dc=pack_dc)
    desk.charger_mv = 12_600
    desk.trip(fault).step()
    return desk


@pytest.mark.parametrize(
    "fault, first_dc, near_dc, fit_dc",
    [(faults.CELL_OVERTEMPERATURE, 450, 391, 390), (faults.CELL_UNDERTEMPERATURE, -200, 9, 10)],
)
def test_a_pack_that_was_only_unfit_to_charge_goes_on_by_itself_1_c_inside_the_range(
    fault, first_dc, near_dc, fit_dc
):
    desk = too_warm(first_dc, fault)
    for _ in range(2):
        assert desk.read(pack_dc=near_dc).wait(600_000) == "FAULT"
        desk.read(pack_dc=fit_dc).reaches("INIT", 3000)
        assert desk.recorded("no longer waiting for a charge temperature")
        desk.trip(fault)


@pytest.mark.parametrize("spoil", [451, -201, None, faults.SENSOR, "restart"])
def test_anything_worse_than_a_charge_temperature_stays_latched(spoil):
    desk = too_warm()
    if spoil == "restart":
        desk.store.faults.causes.clear()
        desk.machine.enter("FAULT")
    elif spoil == faults.SENSOR:
        desk.trip(spoil)
    else:
        desk.read(pack_dc=spoil).step()
    assert desk.read(pack_dc=250).wait(60_000) == "FAULT"


def test_a_pack_that_is_unfit_to_charge_waits_for_data_before_it_goes_on():
    desk = too_warm().read(pack_dc=250)
    desk.store.stale = True
    assert desk.wait(60_000) == "FAULT"


def test_taking_the_charger_away_frees_the_pack_after_a_wait_that_doubles_up_to_ten_minutes():
    desk = too_warm()
    for wait_s in (3, 6, 12, 24, 48, 96, 192, 384, 600, 600):
        desk.charger_mv = 11_500
        assert desk.wait(700_000) == "FAULT"
        desk.charger_mv = 11_499
        desk.reaches("INIT", 1000 * wait_s)
        desk.trip(faults.CELL_OVERTEMPERATURE)
    desk.read(pack_dc=250).reaches("INIT", 3000)
    desk.charger_mv = 12_600
    desk.read(pack_dc=401).trip(faults.CELL_OVERTEMPERATURE).step()
    desk.charger_mv = 0
    desk.reaches("INIT", 3000)


def test_regeneration_outside_the_charge_temperatures_is_not_let_in_again_and_again():
    desk = too_warm()
    desk.machine.enter("FAULT")
    desk.charger_mv = 0
    assert desk.wait(600_000) == "FAULT"


@pytest.mark.parametrize("soc_pct, state", [(None, "FAULT"), (10.1, "FAULT"), (10, "DEEP_SLEEP")])
def test_a_pack_waits_with_its_charger_for_as_long_as_it_can_afford(soc_pct, state):
    desk = too_warm()
    desk.store.soc_pct = soc_pct
    assert desk.wait(10**8) == state


def test_a_pack_that_is_unfit_to_charge_and_has_no_charger_shuts_down_like_any_forgotten_one():
    desk = Desk().read(pack_dc=401).trip(faults.CELL_OVERTEMPERATURE)
    desk.reaches("DEEP_SLEEP", 20_700_000)
