"""The options that make the simulated pack less kind. Expected values are worked out from the circuit."""

from math import exp

import pytest
from pytest import approx

from boards.sim.circuit import Circuit
from rig import Run, job
from ubms.base.errors import BadInput
from ubms.sim import simulate
from ubms.sim.scenario import load

SLOW = {"t-current": 250, "can-mode": "off"}


def circuit(**pack):
    return Circuit(job(1, **pack)["pack"])


def milliohms(pack):
    """Of each cell, by a step of 10 A."""
    rested_v = pack.cells_v
    pack.on, pack.load_a = True, 10
    pack.solve()
    return [100 * (before - after) for before, after in zip(rested_v, pack.cells_v, strict=True)]


@pytest.mark.parametrize(("celsius", "factor"), [(40, 0.62), (25, 1), (0, 2.51), (-20, 5.98)])
def test_resistance_follows_the_temperature_only_if_asked(celsius, factor):
    assert milliohms(circuit(temp_c=celsius, cold_resistance=True)) == approx([3 * factor] * 4, rel=0.01)
    assert milliohms(circuit(temp_c=celsius)) == approx([3] * 4)


def test_age_and_cold_multiply_each_cells_resistance():
    pack = circuit(age_cycles=[0, 250, 500, 1000], temp_c=0, cold_resistance=True)
    assert milliohms(pack) == approx([7.53, 11.3, 15.07, 22.6], rel=0.01)


def test_the_board_drains_the_cells_by_its_state_and_past_the_shunt():
    events = [(20, "console", "bms sleep"), (40, "console", "bms deepsleep")]
    settings = SLOW | {"self-discharge-enable": 0}
    run = Run(180, events, settings, capacity_ah=0.1, board_drain_ma=[360, 36, 3.6])

    def pct_per_s(first_s, last_s):
        first, last = run.at(first_s), run.at(last_s)
        return (first["soc_true_pct"] - last["soc_true_pct"]) / (last["time_s"] - first["time_s"])

    assert run.at(39)["state"] == "SLEEP" and run.at(60)["state"] == "DEEP_SLEEP"
    assert pct_per_s(2, 19) == approx(0.1, rel=0.02) and pct_per_s(60, 180) == approx(0.001, rel=0.1)
    assert run.at(19)["soc_true_pct"] - run.at(60)["soc_true_pct"] == approx(0.2 + 0.2 + 0.02, abs=0.15)
    assert run.seen("current_a") == {0}


def test_a_charger_supplies_the_board():
    pack = circuit(board_drain_ma=[100, 1, 1], capacity_ah=1, soc_pct=50)
    pack.on, pack.charger = True, [1, 16.8]
    pack.solve()
    pack.flow(36)
    assert pack.cells[0].soc_pct == approx(51) and pack.shunt_v == approx(1.1 * 0.0005)


def test_a_heavy_load_warms_the_board_until_it_trips_and_then_it_cools():
    """55 A in 1.5 mOhm would add 54.45 K, of which the 20 K to c-pcb-ot take 27.5 s."""
    run = Run(45, [(1, "load_a", 55)], SLOW, board_heating=True)
    off_s = run.first(1, output=0)
    assert off_s == approx(1 + 27.5 + 0.5, abs=0.8) and run.at(45)["faults"] == "board-overtemperature"
    assert run.hardware.circuit.die_c == approx(25 + 20.3 * exp((off_s - 45) / 60), abs=0.4)


def test_bleeding_warms_the_board():
    pack = circuit(board_heating=True, capacity_ah=1000, soc_pct=100)
    pack.bleeding_channels = 0b11
    pack.flow(1000)
    assert pack.pcb.rise_k == approx(2 * 4.2**2 / 82 * 12, rel=0.01)


def test_a_capacitor_takes_its_charge_from_the_cells():
    run = Run(2, [], SLOW, capacity_ah=0.01, load_capacitor_uf=10_000)
    pack = run.hardware.circuit
    assert (80 - pack.cells[0].soc_pct) / 100 * 36 == approx(0.01 * pack.stack_v, rel=0.02)
    assert run.at(2)["output"] == 1 and pack.output_v == pack.stack_v


@pytest.mark.parametrize(("microfarads", "faults"), [(470, ""), (10_000, "short-circuit")])
def test_the_inrush_of_a_large_capacitor_trips_the_detector(microfarads, faults):
    """16 V over 17 mOhm is 950 A. After the detector's 20 us, 80 A are left of it with 470 uF."""
    run = Run(2, [], SLOW, load_capacitor_uf=microfarads)
    assert (run.at(2)["faults"], run.at(2)["output"]) == (faults, int(not faults))


@pytest.mark.parametrize(("load_a", "left"), [(0, exp(-1 / 0.94)), (1, 0)])
def test_a_capacitor_keeps_the_output_live_until_it_is_emptied(load_a, left):
    events = [(0.5, "load_a", load_a), (1, "console", "\x03")]
    pack = Run(2.05, events, SLOW, load_capacitor_uf=470).hardware.circuit
    assert not pack.on and pack.output_v == approx(left * pack.stack_v, rel=0.1)


def test_a_larger_capacitor_takes_longer_to_precharge():
    """Within 1 V of 16 V takes 2.8 time constants, from 0.8 s on."""
    run = Run(6, [], SLOW | {"v-precharge-margin": 1000}, rig="contactors", load_capacitor_uf=10_000)
    assert run.first(output=1) == approx(0.8 + 2.8, abs=0.4)


@pytest.mark.parametrize("rig", ["bms772", "cell-chain"])
def test_a_loose_wire_moves_two_readings_and_keeps_their_sum(rig):
    events = [(3, "loose_wire", [2, 0.15])]
    run = Run(7, events, SLOW, rig=rig, soc_pct=50)
    true_mv = 1000 * run.at(7)["cell2_v"]
    assert list(run.store.sample.cells_mv) == approx([true_mv, true_mv + 150, true_mv - 150, true_mv], abs=15)
    mended = Run(9, [*events, (5, "loose_wire", False)], SLOW, rig=rig, soc_pct=50)
    assert list(mended.store.sample.cells_mv) == approx([true_mv] * 4, abs=15)


@pytest.mark.parametrize(("channels", "bled"), [(0b11, [1]), (0b1_0010, [2, 3]), (0b11_0000, [4])])
def test_the_cells_beside_a_loose_wire_bleed_together_or_not_at_all(channels, bled):
    pack = circuit()
    pack.loose_wire, pack.bleeding_channels = [2, 5], channels
    pack.solve()
    pack.flow(10)
    assert [at for at, cell in enumerate(pack.cells, 1) if cell.soc_pct < 80] == bled
    assert pack.sensed_v[2] == 0 and sum(pack.sensed_v) == approx(pack.stack_v)


def test_a_charger_gives_up_only_on_a_pack_that_it_has_seen_and_then_missed_for_long_enough():
    pack = circuit()
    pack.charger = [2, 16.8, 3]

    def amps_after(off_s):
        pack.on = False
        pack.solve()
        pack.flow(off_s)
        pack.solve()
        pack.on = True
        pack.solve()
        return pack.current_a

    assert [amps_after(off_s) for off_s in (100, 2.9, 2.9, 3.1, 0)] == [2, 2, 2, 0, 0]
    pack.charger = [2, 16.8, 3]
    assert amps_after(100) == 2


def test_a_lihv_cell_is_full_at_4_35_volts_and_holds_more_than_a_lipo():
    cells_v = circuit(chemistry="lihv", soc_pct=[100, 86, 43, 0]).cells_v
    assert cells_v == approx([4.35, *circuit(soc_pct=[0, 100, 50, 0]).cells_v[1:]])


def test_both_runtimes_agree_with_every_option(micropython):
    pack = {"chemistry": "lihv", "soc_pct": 50, "temp_c": 5, "cold_resistance": True, "age_cycles": 300}
    pack |= {"board_drain_ma": [40, 0.2, 0.08], "board_heating": True, "load_capacitor_uf": 470}
    events = [
        {"at_s": 1, "load_a": 30},
        {"at_s": 2, "load_a": 0, "charger": [2, 13, 0.5]},
        {"at_s": 3, "loose_wire": [1, 1]},
        {"at_s": 5, "loose_wire": False},
        {"at_s": 6, "console": "bms reset"},
    ]
    scenario = {"duration_s": 8, "pack": pack, "settings": SLOW, "event": events}
    rows = simulate(scenario).rows
    assert rows == simulate(scenario, runtime="micropython").rows
    assert 2 in {row["current_a"] for row in rows} and (rows[-1]["output"], rows[-1]["current_a"]) == (1, 0)


@pytest.mark.parametrize(
    ("pack", "event", "cause"),
    [
        ({"cold_resistance": 1}, {}, "cold_resistance: must be true or false"),
        ({"age_cycles": [1, 2]}, {}, "age_cycles: has 2 values for 3 cells"),
        ({"board_drain_ma": 40}, {}, r"board_drain_ma: must be \[awake, in SLEEP, in DEEP_SLEEP\]"),
        ({"board_drain_ma": [40, -1, 0]}, {}, "board_drain_ma: must be from 0 to 1000"),
        ({"board_heat": True}, {}, "did you mean board_heating"),
        ({"load_capacitor_uf": 0.001}, {}, "load_capacitor_uf: must be from 1 to"),
        ({}, {"loose_wire": [3, 1]}, "cell 3 is the last"),
        ({}, {"loose_wire": [1, 9]}, "loose_wire: volts: must be from -5 to 5"),
        ({}, {"charger": [2, 12, -1]}, "charger: seconds: must be from 0"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(pack, event, cause):
    with pytest.raises(BadInput, match=cause):
        load({"duration_s": 1, "pack": pack, "event": [{"at_s": 0, "load_a": 0} | event]})
