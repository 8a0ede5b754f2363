import json
from itertools import pairwise

import pytest

from bms.base.chemistry import CHEMISTRIES
from bms.records.sealing import seal, unseal
from rig import Run

SLOW = {"t-current": 100}


def test_charge_survives_a_power_cut_while_the_cells_still_relax():
    run = Run(145, [(5, "load_a", 46), (125, "load_a", 0), (135, "reset", "power")], SLOW)
    assert run.at(145)["soc_pct"] == pytest.approx(run.at(134)["soc_pct"], abs=1)
    assert run.at(145)["soc_pct"] == pytest.approx(80 - 100 * 46 * 120 / 3600 / 4.6, abs=2.5)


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


def test_the_weakest_cell_sets_the_charge_and_the_time_to_empty():
    run = Run(200, [(5, "load_a", 23)], SLOW, capacity_ah=[4.6, 4.6, 3.9, 4.6], soc_pct=[90, 90, 80, 90])
    true_pct = run.at(200)["soc_true_pct"]
    assert abs(run.store.gauge.soc_pct - true_pct) < min(4, 2 * run.store["s-charge-sigma"])
    assert 0.8 < run.store["a-usable"] / run.store["a-rem"] < 1
    assert 0.9 < run.store["t-empty"] / (run.store["a-usable"] / 23) <= 1
    assert run.store["s-usable"] == pytest.approx(100 * run.store["a-usable"] / run.store["a-full"], abs=1)
    assert run.store["i-out-avail"] == 60 and run.store["i-charge-avail"] == 4.6


def test_the_time_to_empty_runs_out_at_v_cell_uv_and_not_at_0_percent():
    asked = [(at_s, "console", "bms get t-empty") for at_s in (100, 140)]
    run = Run(260, [(5, "load_a", 46), *asked], SLOW | {"v-cell-uv": 3.55}, soc_pct=80)
    off_s = run.first(10, output=0)
    assert run.at(off_s)["soc_true_pct"] > 15
    for at_s in (100, 140):
        promised_s = 3600 * float(run.lines("t-empty = ", at_s)[0].split()[2])
        rounding_s = 1.8  # the console gives thousandths of an hour
        assert 0.5 * (off_s - at_s) - rounding_s < promised_s < off_s - at_s + 0.03 * off_s


FLYING = SLOW | {"flight-mode-enable": 1}


def test_in_flight_with_no_data_the_charge_counts_down_and_its_sigma_grows():
    asked = [(at_s, "console", "bms get s-charge-sigma") for at_s in (59, 179)]
    run = Run(180, [(5, "load_a", 30), (60, "fail", "front-end-silent"), *asked], FLYING)
    before, after = (float(line.split()[2]) for line in run.lines("s-charge-sigma = "))
    assert run.at(180)["output"] == 1 and after > before + 5
    assert run.store.gauge.soc_pct == pytest.approx(run.at(180)["soc_true_pct"], abs=3)
    assert 0 < run.store["t-empty"] < run.store["a-rem"] / 30


def test_on_the_ground_with_no_data_the_charge_stands():
    run = Run(60, [(5, "load_a", 30), (20, "fail", "front-end-silent")], SLOW)
    assert len(run.seen("soc_pct", 25)) == 1


def test_voltages_do_not_move_the_gauge_while_a_sensor_is_at_fault():
    broken = [(30, "fail", "ntc-open"), (31, "force_cell", [2, 3.2])]
    run = Run(200, [(5, "load_a", 15), *broken], FLYING | {"sensor-enable": 1})
    assert "sensor" in run.at(200)["faults"]
    assert run.store.gauge.soc_pct == pytest.approx(run.at(200)["soc_true_pct"], abs=2)


def test_one_sag_does_not_reset_the_gauge():
    run = Run(90, [(5, "load_a", 15), (30, "force_cell", [2, 2.9]), (38, "release_cell", 2)], FLYING)
    assert all(abs(row["soc_pct"] - row["soc_true_pct"]) < 4 for row in run.rows if row["time_s"] > 4)


def test_n_cycles_counts_the_charge_drawn_and_keeps_its_fraction_across_restarts():
    used = Run(90, [(5, "load_a", 46), (77, "load_a", 0)], SLOW)
    assert used.store["n-cycles"] == pytest.approx(0.2, abs=0.012)
    events = [(5, "load_a", 46), (41, "load_a", 0), (42, "charger", [4, 16.8])]
    again = Run(80, events, files=used.files, soc_pct=60)
    assert again.store["n-cycles"] == pytest.approx(0.3, abs=0.024)


def test_the_lessons_and_the_usable_charge_survive_a_restart():
    used = Run(140, [(5, "load_a", 46), (95, "load_a", 0)], SLOW | {"v-cell-uv": 3.55})
    again = Run(4, files=used.files, soc_pct=used.at(140)["soc_true_pct"]).store
    assert again["a-usable"] < again["a-rem"] - 0.5  # a pack that knew of no load could use nearly all
    assert again["a-usable"] == pytest.approx(used.store["a-usable"], abs=0.25)


def test_nxps_table_can_be_chosen_and_outlasts_a_change_of_chemistry():
    events = [
        (3, "console", "bms ocv NXP"),
        (4, "console", "bms set battery-type 3"),
        (6, "console", "bms ocv"),
    ]
    run = Run(8, events, SLOW, chemistry="nmc", soc_pct=50)  # 3689 mV, where NXP has 21 %
    assert run.lines("NXP's curve for nmc") and run.store.gauge.soc_pct == pytest.approx(21, abs=1)


@pytest.mark.parametrize(("kind", "chemistry"), list(enumerate(each.name for each in CHEMISTRIES)))
def test_a_simulated_pack_of_each_chemistry_reads_about_its_charge(kind, chemistry):
    store = Run(3, [], SLOW | {"battery-type": kind}, chemistry=chemistry, soc_pct=25).store
    assert abs(store.gauge.soc_pct - 25) < min(10, 2 * store["s-charge-sigma"])


def test_a_cell_of_double_resistance_is_named_once():
    def wear(sim):
        sim.hardware.circuit.cells[2].series_ohm *= 2

    steps = [(5 + 3 * at, "load_a", 10 + 20 * (at % 2)) for at in range(8)]
    run = Run(32, [(0, "call", wear), *steps, (30, "console", "bms cells")], SLOW)
    found = [run.store[f"r-cell{cell}"] for cell in range(1, 6)]
    assert found == pytest.approx([3, 3, 6, 3, 0], abs=0.2) and run.store["r-batt"] == pytest.approx(
        15, abs=0.6
    )
    assert run.store["s-weak-cell"] == 3 and len(run.lines("WARNING: cell 3 is weak")) == 1
    assert run.lines(r"^cell 3: 3\.\d+ V, [56]\.\d\d mOhm, weak$") and run.seen("faults") == {""}


def test_what_is_learned_survives_a_restart_and_yields_to_the_user():
    used = Run(470, [(5, "load_a", 30), (435, "load_a", 0)], SLOW, capacity_ah=3.9, soc_pct=95)
    assert 80 < used.store["s-health"] < 90
    again = Run(12, files=used.files, soc_pct=used.at(470)["soc_true_pct"])
    assert again.store["a-full"] == pytest.approx(used.store["a-full"], rel=0.02)
    assert Run(12, [(2, "console", "bms set a-full 4.4")], files=used.files).store["a-full"] == 4.4


@pytest.mark.parametrize(
    "extra",
    [{}, {"gauge": [4.0, 2]}, {"gauge": [4.0, 2, 0, None, 1e300, "x"]}],
    ids=["none", "short", "wild"],
)
def test_a_learned_file_opens_whole_without_the_models_memory(extra):
    files = Run(1, [], SLOW).files
    old = {"a-factory": 4.6, "a-full": 4.0, "known": True, "mv": 0, "n-charges": 7, "n-charges-full": 3}
    record = seal(json.dumps(old | {"soc": 80.9} | extra))
    store = Run(4, files=files | {"learned.a": record, "learned.b": record}).store
    assert (store["a-full"], store["s-health"], store["n-charges"], store["n-charges-full"]) == (4, 86, 7, 3)
    assert store["n-cycles"] == 3
    assert store.gauge.soc_pct == pytest.approx(80.9, abs=0.1)


@pytest.mark.parametrize("copy", ["settings.a", "settings.b", "learned.a", "learned.b"])
def test_a_bad_copy_is_repaired_at_the_next_save_of_either_file(copy):
    files = Run(1, [], SLOW).files
    run = Run(40, [(5, "load_a", 46), (25, "load_a", 0)], files=files | {copy: b"rubbish"})
    for name in ("settings", "learned"):
        assert unseal(run.files[name + ".a"]) and run.files[name + ".a"] == run.files[name + ".b"]


CURVE = ",".join(f"{pct}:{3028 + 20 * pct}" for pct in [*range(0, 90, 3), 100]).replace(":5028", ":5000")


def test_the_users_curve_is_used_at_once_and_after_a_restart():
    events = [(3, "console", "bms ocv " + CURVE), (5, "console", "bms save"), (7, "reset", "power")]
    run = Run(14, [*events, (11, "console", "bms ocv"), (12, "console", "bms set battery-type 3")], SLOW)
    assert run.seen("soc_pct", 6, 7) | run.seen("soc_pct", 10, 12) <= {49, 50}  # the cells are at 4028 mV
    assert run.lines("your own curve") and run.lines("87 % 4768 mV")
    assert run.store["ocv-curve"] == "" and run.store.gauge.soc_pct > 80


def test_a_bad_curve_is_refused_whole():
    good = "0:3000,50.5:3800,100:4200"
    bad = ["0:3000,50:4300,100:4200", "0:3000,100:4200", "5:3000,50:3800,100:4200", "0:3.0,50:3.8,100:4.2"]
    bad += [good + ",", "0:3000,nan:3800,100:4200", "0:3000,5.0.:3800,100:4200", "0:3000, 50:3800", ":,:,:"]
    run = Run(8, [(1 + at / 2, "console", "bms ocv " + text) for at, text in enumerate([good, *bad])], SLOW)
    assert len(run.lines("^Failed")) == len(bad) and run.store["ocv-curve"] == good


@pytest.mark.soak
def test_without_a_current_sensor_the_gauge_says_so_and_follows_the_voltage():
    settings = {"current-sensor-enable": 0}
    run = Run(400, [(25, "load_a", 9.2)], settings, rig="cell-chain")
    assert len(run.lines("WARNING: no current sensor: s-charge")) == 1
    assert abs(run.store.gauge.soc_pct - run.at(400)["soc_true_pct"]) < 10 <= run.store["s-charge-sigma"]
    assert (run.store["s-health"], run.store["r-batt"], run.store["t-empty"]) == (127, 0, 0)


def test_a_cell_chains_late_voltages_still_give_the_resistance():
    steps = [(25 + 20 * at, "load_a", 10 + 30 * (at % 2)) for at in range(6)]
    run = Run(150, steps, {"current-sensor-enable": 1}, rig="cell-chain")
    assert run.store["r-batt"] == pytest.approx(13, rel=0.25) and run.store["s-weak-cell"] == 0
    assert run.store.gauge.soc_pct == pytest.approx(run.at(150)["soc_true_pct"], abs=3)


MULTIROTOR = SLOW | {"vehicle": "multirotor"}


def test_a_vehicle_is_told_100_percent_of_a_full_pack_and_s_usable_is_still_a_share_of_a_full():
    store = Run(4, [], MULTIROTOR | {"v-cell-uv": 3.7}, soc_pct=100).store
    assert store.shown_pct() == store["s-relative"] == 100 and store["s-usable"] < 90
    assert store["a-usable-full"] == pytest.approx(store["a-usable"], abs=0.01)


@pytest.mark.parametrize(("full_v", "soc_pct", "charge"), [(4.2, 98, [100]), (4.1, 86, range(86, 91))])
def test_a_finished_charge_reads_100_percent_at_any_charge_voltage(full_v, soc_pct, charge):
    settings = MULTIROTOR | {"v-cell-ov": full_v, "t-cb-delay": 5, "t-charge-relax": 10, "i-charge-full": 200}
    run = Run(480, [(2, "charger", [4, 4 * full_v])], settings, soc_pct=soc_pct)
    assert run.at(470)["charge"] == "CHARGE_COMPLETE"
    assert run.store["s-relative"] == 100 and run.store["s-charge"] in charge


def test_a_sag_that_has_passed_costs_no_usable_charge():
    flown = [(5, "load_a", 8), (12, "load_a", 0), (31, "console", "bms reset"), (36, "load_a", 8)]
    sag = [(9, "force_cell", [2, 2.8]), (29, "release_cell", 2)]
    sagged, sound = (
        Run(70, flown + events, MULTIROTOR | {"a-factory": 0.85}, capacity_ah=0.85, soc_pct=96).store
        for events in (sag, [])
    )
    assert sagged["s-usable"] == pytest.approx(sound["s-usable"], abs=2) and sound["s-usable"] > 72


def test_a_short_sag_in_flight_takes_nothing_and_a_lasting_one_takes_all_without_a_jump():
    events = [
        (5, "load_a", 20),
        (20, "force_cell", [2, 2.9]),
        (24, "release_cell", 2),
        (40, "force_cell", [2, 2.9]),
    ]
    run = Run(95, events + [(at_s, "console", "bms get s-relative") for at_s in range(19, 95)], MULTIROTOR)
    shown = [int(line.split()[2]) for line in run.lines("s-relative = ")]
    assert min(shown[:21]) > 70 and shown[-1] <= 1 and max(a - b for a, b in pairwise(shown)) < 15


@pytest.mark.parametrize("true_ah", [0.5, 2.0])
def test_a_capacity_told_wrong_by_two_is_followed_and_named(true_ah):
    events = [(5, "load_a", 12 * true_ah), (298, "load_a", 0)]
    run = Run(330, events, FLYING | {"a-factory": 1.0}, capacity_ah=true_ah, soc_pct=100)
    assert run.store["a-full"] == pytest.approx(true_ah, rel=0.08)
    assert run.store["s-charge"] < run.at(330)["soc_true_pct"] + 8
    assert len(run.lines("WARNING: check a-factory")) == 1
    mended = Run(4, [(2, "console", f"bms set a-factory {true_ah}")], files=run.files).store
    assert mended["a-full"] == pytest.approx(true_ah, rel=0.08)


def test_a_full_pack_that_can_give_little_does_not_read_as_full():
    store = Run(4, [], MULTIROTOR | {"v-cell-uv": 4.0, "v-storage": 4.1}, soc_pct=100).store
    assert store["s-charge"] > 98 and 0 < store["s-usable"] < 30
    assert store["s-relative"] == pytest.approx(2 * store["s-usable"], abs=2)
