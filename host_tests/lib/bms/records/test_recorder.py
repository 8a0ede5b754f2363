import subprocess

import pytest

from bms.base import faults
from bms.records.recorder import Recorder
from bms.shared.store import Store
from boards.sim.disk import Disk, PowerLoss
from places import ROOT
from rig import Run
from ubms.monitoring.measurements import read_trip

FLIGHT = {"flight-mode-enable": 1}


def trips(files):
    found = [read_trip(data) for name, data in files.items() if name.startswith("trip.")]
    return sorted(found, key=lambda trip: trip.number)


def life(files):
    return Recorder(Store(), Disk(files)).life


def recording(files, cells=4):
    """A recorder whose store is moved by hand."""
    store = Store()
    store.output_on, store.scanned_with = True, store.limits
    store.sample.set_cells([3700 + cell for cell in range(cells)])
    return store, Recorder(store, Disk(files))


def scan(store, recorder, times):
    for _ in range(times):
        store.uptime.add(250)
        store.scans += 1
        recorder.step(250)


def trip(store, recorder):
    store.faults.clear(-1)
    scan(store, recorder, 2)
    store.trip(faults.CELL_UNDERVOLTAGE, "test")
    scan(store, recorder, 6)


def test_trip_holds_the_seconds_before_it_and_one_after():
    events = [(15, "load_a", 25), (20, "force_cell", [2, 2.9])]
    run = Run(23, events, {"sensor-enable": 1}, cells=6, temp_c=33)
    (stored,) = trips(run.files)
    off_s, rows = run.first(4, output=0), stored.rows
    assert rows[0]["time_s"] < off_s - 10 and rows[-1]["time_s"] == pytest.approx(off_s + 1, abs=0.3)
    assert next(row["time_s"] for row in rows if row["faults"]) == pytest.approx(off_s, abs=0.11)
    loaded = next(row for row in rows if row["time_s"] > 19)
    assert loaded["current_a"] == pytest.approx(-25, abs=0.05)
    assert loaded["cell6_v"] == pytest.approx(run.at(19)["cell6_v"], abs=0.005)
    assert loaded["temp_c"] == pytest.approx(33, abs=0.3)
    assert rows[-1]["cell2_v"] == pytest.approx(2.9, abs=0.003) and "cell 2" in stored.causes[0]


def test_first_trip_of_a_flight_and_the_one_that_cuts_are_both_stored_only_afterwards():
    writes = []
    events = [(4, "load_a", 20), (6, "force_cell", [1, 2.9]), (9, "board_temp_c", 80), (25, "load_a", 240)]
    events += [(at_s, "call", lambda sim: writes.append(sim.hardware.disk.writes)) for at_s in (4, 24.9)]
    run = Run(28, events, FLIGHT)
    first, last = trips(run.files)
    assert writes[0] == writes[1]
    assert first.rows[-1]["time_s"] < 8 and first.rows[-1]["in_flight"]
    assert min(row["current_a"] for row in last.rows) == pytest.approx(-240, abs=1)
    counted = life(run.files)
    assert (counted["flights"], counted["board-overtemperature"], counted["trips"]) == (1, 1, 2)
    assert counted["low_ma"] == pytest.approx(-240_000, abs=1000)


def test_extremes_and_counts_add_up_over_restarts():
    first = Run(7, [(4, "force_cell", [1, 4.3])])
    second = Run(7, [(4, "force_cell", [1, 2.5])], files=first.files)
    counted = life(second.files)
    assert (counted["low_mv"], counted["high_mv"]) == pytest.approx((2500, 4300), abs=3)
    assert [stored.number for stored in trips(second.files)] == [1, 2]


def test_fault_at_every_start_pushes_no_trip_off_the_disk_nor_spoils_the_extremes():
    run = Run(4, settings={"n-cells": 6})
    assert run.at(4)["faults"] and not trips(run.files) and "low_mv" not in life(run.files)


def test_trip_is_stored_even_if_the_board_is_restarted_at_once():
    run = Run(6, [(4, "load_a", 250), (4.3, "console", "reboot"), (4.3, "load_a", 0)])
    assert "peak-overcurrent" in trips(run.files)[0].causes[0]


def test_trip_waits_for_a_full_disk():
    run = Run(14, [(3, "fail", "disk-full"), (4, "load_a", 250), (7, "mend", "disk-full")])
    assert len(trips(run.files)) == 1


def test_recorder_that_raises_does_not_touch_the_output(monkeypatch):
    monkeypatch.setattr(Recorder, "step", lambda self, ms: 1 // 0)
    run = Run(6)
    assert run.seen("output", 4) == {1} and len(run.lines("recorder failed")) == 1


def test_only_the_newest_eight_trips_are_kept():
    files = {}
    store, recorder = recording(files)
    for _ in range(20):
        trip(store, recorder)
        recorder.save()
    assert [stored.number for stored in trips(files)] == list(range(13, 21))
    assert sum(map(len, files.values())) < 20_000


@pytest.mark.parametrize(
    ("cells", "last"),
    [(1, {"cell1_v": 3.7}), (16, {"cell16_v": 3.715}), (255, {"lowest_v": 3.7, "highest_v": 3.954})],
)
def test_any_pack_is_recorded_across_the_wrap_of_the_recorders_clock(cells, last):
    files = {}
    store, recorder = recording(files, cells)
    store.uptime.s = 2_000_000 - 48
    scan(store, recorder, 200)
    trip(store, recorder)
    recorder.save()
    rows = trips(files)[0].rows
    assert last.items() <= rows[-1].items() and rows[0]["time_s"] < 2_000_000 < rows[-1]["time_s"]
    assert {b["time_s"] - a["time_s"] for a, b in zip(rows, rows[1:], strict=False)} == {0.25}


def test_power_cut_at_any_byte_leaves_whole_files_and_never_reuses_a_number():
    before = {}
    store, recorder = recording(before)
    for _ in range(8):
        trip(store, recorder)
        recorder.save()
    for steps in range(10_000):
        files = dict(before)
        store, recorder = recording(files)
        trip(store, recorder)
        recorder.disk.power_for = steps
        try:
            recorder.save()
            break
        except PowerLoss:
            assert files["trip.1"] == before["trip.1"] and life(files)["trips"] in (8, 9)
    assert steps > 1536 and trips(files)[-1].number == life(files)["trips"] == 9


def test_row_allocates_nothing(micropython):
    program = """
import gc, sys
sys.path[:0] = [".", "lib"]
from bms.records.recorder import Recorder
from bms.shared.store import Store
from boards.sim.disk import Disk
store = Store()
store.scanned_with = store.limits
store.sample.set_cells([3700] * 6)
store.sample.board_dc = [250, 251, 252]
recorder = Recorder(store, Disk({}))
def rows(count):
    for _ in range(count):
        store.scan.count += 1
        store.sample.mean_ma = store.limits.calibrated(store.sample.mean_ma - 1000)
        recorder.step(250)
rows(2)
before = 0
gc.disable()
before = gc.mem_alloc()
rows(200)
print(gc.mem_alloc() - before, recorder.life["low_ma"])
"""
    done = subprocess.run([*micropython, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "-202000"], done.stderr
