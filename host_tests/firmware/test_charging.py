import pytest

from bms.base.chemistry import CHEMISTRIES
from rig import Run

SMALL = {"a-factory": 0.2, "i-charge-full": 20, "t-current": 100, "t-cb-delay": 5, "t-charge-relax": 20}


def charge(duration_s, events=(), settings=None, **pack):
    events = [(5, "charger", [0.4, 16.8]), *events]
    return Run(duration_s, events, SMALL | (settings or {}), **({"capacity_ah": 0.2, "soc_pct": 96} | pack))


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.soak] * (kind > 0)) for kind in range(len(CHEMISTRIES))]
)
def test_every_chemistry_charges_to_the_end_without_a_fault(kind):
    full_v = CHEMISTRIES[kind].preset[0]
    events = [(5, "charger", [0.4, 4 * full_v]), (700, "charger", False)]
    run = Run(
        710,
        events,
        SMALL | {"battery-type": kind},
        chemistry=CHEMISTRIES[kind].name,
        capacity_ah=0.2,
        soc_pct=94,
    )
    assert run.seen("faults") == {""}
    assert max(run.seen("cell1_v")) < full_v + 0.03
    assert run.at(699)["charge"] == "CHARGE_COMPLETE"
    assert run.at(699)["cell1_v"] >= full_v - 0.06  # v-cell-margin, and some relaxation
    assert run.at(699)["soc_pct"] == pytest.approx(run.at(699)["soc_true_pct"], abs=3)
    assert (run.at(705)["state"], run.at(705)["output"]) == ("SLEEP", 1)
    assert (run.store["n-charges"], run.store["n-charges-full"]) == (1, 1)


def test_a_load_ends_the_charge_and_keeps_the_output_on():
    run = charge(20, [(15, "charger", False), (15, "load_a", 1)], soc_pct=50)
    assert (run.at(14)["state"], run.at(17)["state"]) == ("CHARGE", "NORMAL")
    assert run.seen("output", 4) == {1}


@pytest.mark.soak
def test_deepsleep_while_charging_goes_to_storage_voltage_first():
    run = charge(1200, [(12, "console", "bms deepsleep")], soc_pct=10)
    assert run.at(20)["state"] == "CHARGE"
    assert run.at(1200)["state"] == "DEEP_SLEEP"
    assert 3.75 <= run.at(1200)["cell1_v"] <= 3.85
    assert run.store["n-charges-full"] == 0


def test_a_watchdog_reset_in_relaxation_goes_on_resting():
    run = charge(60, [(5, "charger", [0.4, 17.0]), (50, "reset", "watchdog")], {"t-charge-relax": 300})
    assert run.at(49)["charge"] == run.at(53)["charge"] == "RELAXATION"
    assert run.seen("output", 49) == {0}


def test_a_watchdog_reset_in_self_discharge_leaves_the_output_off():
    run = Run(30, [(5, "button_s", 6), (20, "reset", "watchdog")], {"t-current": 100})
    assert run.seen("output", 12) == {0}
    assert (run.at(25)["state"], run.at(25)["bleeding"]) == ("SELF_DISCHARGE", "1 2 3 4")


@pytest.mark.parametrize(("enabled", "bleeding"), [(0, ""), (1, "2")])
def test_an_idle_pack_is_balanced_only_on_request(enabled, bleeding):
    settings = {"balance-at-rest": enabled, "t-current": 100, "t-bms-timeout": 30}
    run = Run(90, [], settings, soc_pct=[70, 85, 70, 70])
    assert run.seen("bleeding", 15) == {bleeding}
    assert (run.at(90)["state"], run.at(90)["output"]) == ("SLEEP", 1)


@pytest.mark.soak
def test_capacity_is_learned_from_a_deep_charge():
    run = charge(2400, capacity_ah=0.16, soc_pct=4)
    assert run.store["a-full"] == pytest.approx(0.16, rel=0.05)
    assert run.store["s-health"] == pytest.approx(80, abs=4)


def test_ocv_wake_ups_come_half_as_late_again_each_time():
    run = Run(1500, [], {"t-bms-timeout": 5, "t-current": 100})
    asleep = run.first(state="SLEEP")
    visits = [at_s - asleep for at_s, text in run.console if text == "OCV mode"]
    assert visits == pytest.approx([300, 750, 1425], abs=5)
    assert run.seen("output", 4) == {1}


def test_a_start_on_a_charger_comes_on_by_itself():
    run = Run(4, [(0, "charger", [2, 16.8])])
    assert (run.at(4)["state"], run.at(4)["output"]) == ("CHARGE", 1)


def test_a_live_output_below_the_pack_holds_the_self_test_until_it_is_dead():
    run = Run(10, [(0, "charger", [2, 12]), (8, "charger", False)])
    assert run.seen("state", 0, 8) == {"SELF_TEST"} and run.seen("output", 0, 8) == {0}
    assert (run.at(10)["state"], run.at(10)["output"]) == ("NORMAL", 1)


@pytest.mark.parametrize(
    ("events", "seconds", "colours"),
    [
        ([], 12, ["green", "off"]),
        ([(0, "charger", [2, 12])], 4, ["blue", "red"]),
        ([(2, "force_cell", [1, 4.4])], 4, ["off", "red"]),
        ([(2, "charger", [2, 16.8])], 4, ["blue"]),
        ([(2, "console", "bms sleep")], 4, ["off"]),
        ([(0.5, "load_a", 20), (3, "force_cell", [1, 2.8])], 4, ["red"]),
    ],
)
def test_the_led_shows_the_state(events, seconds, colours):
    seen = set()
    looks = [(5 + at / 4, "call", lambda sim: seen.add(sim.hardware.led())) for at in range(4 * seconds)]
    Run(5 + seconds, events + looks, {"flight-mode-enable": 1, "t-current": 50})
    assert sorted(seen) == colours


@pytest.mark.parametrize(("soc_pct", "flashes"), [(30, 1), (50, 2), (70, 3), (90, 4)])
def test_green_flashes_count_the_charge(soc_pct, flashes):
    seen = []
    period = 6
    looks = [(5 + at / 10, "call", lambda sim: seen.append(sim.hardware.led())) for at in range(10 * period)]
    Run(5 + period, looks, {"t-current": 50}, soc_pct=soc_pct)
    assert sum(seen[at] == "green" != seen[at - 1] for at in range(len(seen))) == flashes


def test_waking_with_a_short_t_ftti_is_no_fault():
    run = Run(30, [], {"t-bms-timeout": 2, "t-ftti": 100, "t-ocv-cyclic0": 3})
    assert run.lines("OCV mode") and run.seen("faults") == {""}
