"""Files that a released version wrote open whole. Add a fixture at each release, and never change one."""

import json
from pathlib import Path

import pytest

from bms.records.sealing import unseal
from campaign.make_fixture import told
from campaign.stored import boot
from rig import Run
from ubms.monitoring.measurements import as_csv


@pytest.fixture(
    params=sorted((Path(__file__).parent / "fixtures").glob("*.json")), ids=lambda path: path.stem
)
def fixture(request):
    kept = json.loads(request.param.read_text())
    return kept | {"files": {name: text.encode("latin-1") for name, text in kept["files"].items()}}


def test_every_value_and_journal_entry_reads_as_it_did(fixture):
    run, rows, log = told(fixture["files"], fixture["soc_pct"])
    assert (run.rows[-1]["output"], run.seen("faults")) == (1, {""})
    expected = dict(fixture["values"])
    assert int(rows["s-charge"][0]) == pytest.approx(int(expected.pop("s-charge").split()[0]), abs=2)
    assert {name: " ".join(rows[name]) for name in expected} == expected
    assert log == fixture["log"] and len(log) > 60


def test_saving_again_loses_no_value(fixture):
    run = Run(2, [(1, "console", "bms set batt-id 99"), (1, "console", "bms save")], files=fixture["files"])
    before, after = (json.loads(unseal(files["settings.b"])) for files in (fixture["files"], run.files))
    assert (before | {"batt-id": 99}).items() <= after.items()


def test_the_recorders_files_read_whole(fixture):
    files = fixture["files"]
    found = boot(files)
    assert found.life == json.loads(unseal(files.get("lifetime.a", b"")) or "{}")
    assert len(found.trips) == min(found.life.get("trips", 0), 8)
    for trip in found.trips.values():
        assert "pack at 60.0 C" in trip.causes[0] and b"cell-overtemperature" in as_csv(trip.rows)
