"""What the nodes publish, against the simulated pack."""

import math
import struct
from itertools import pairwise

import pytest

from bms.base import faults
from peers import BusRun, Cyphal, Dronecan, Lone

EXTRAS = {f"dronecan-bat-{name}": 1 for name in ("continuous", "periodic", "cells")}
approx = pytest.approx


def periods(messages):
    assert all((b.transfer_id - a.transfer_id) % 32 == 1 for a, b in pairwise(messages))
    return [b.at_s - a.at_s for a, b in pairwise(messages)]


def latest(peer, run, port, before_s=math.inf):
    return [it.payload for it in peer.messages(run.frames, port) if it.at_s < before_s][-1]


def measured(peer, cells_mv, settings=None):
    lone = Lone(peer, settings)
    store = lone.store
    store.values["n-cells"] = len(cells_mv)
    store.sample.set_cells(cells_mv)
    store.soc_pct, store.scanned_with, store.state, store.output_on = 50, store.limits, "NORMAL", True
    store.scans = store.reports = 1
    return lone


@pytest.mark.parametrize("fd", [0, 1])
def test_cyphal_keeps_its_rates_and_reports_the_truth(fd):
    peer = Cyphal()
    settings = {"t-meas": 200, "uavcan-legacy-bi-sub-id": 4099, "uavcan-fd-mode": fd, "sensor-enable": 1}
    run = BusRun(peer, 14, [(3, "load_a", 12)], settings, temp_c=31)
    for subject, period_s in {7509: 1, 7510: 10, 4096: 0.2, 4097: 1, 4098: 5, 4099: 1}.items():
        gaps = periods(peer.messages(run.frames, subject))
        assert gaps and gaps == approx([period_s] * len(gaps), abs=0.03), subject
    assert max(len(data) for _, _, data in run.frames) == (64 if fd else 8)
    truth = run.at(13)
    cells = [truth[f"cell{cell}_v"] for cell in range(1, 5)]
    amps, volts, joules, full = struct.unpack_from("<7x4f", latest(peer, run, 4096))
    assert (amps, volts, full) == approx((-12, sum(cells), 4.6 * 3600 * 4 * 3.7), rel=0.01)
    assert 100 * joules / full == approx(truth["soc_true_pct"], abs=2)
    status = struct.unpack_from("<BBfffBB4e", latest(peer, run, 4097))
    assert status[:4] == approx((3, 0, 298.15, 304.15), abs=0.4)
    assert status[5:] == approx((0, 4, *cells), abs=0.01)
    assert struct.unpack_from("<3e", latest(peer, run, 4099)) == approx((304.15, volts, -12), abs=0.4)


def test_cyphals_options_turn_the_current_round_and_send_nxps_layouts():
    peer = Cyphal()
    run = BusRun(peer, 6, [(3, "load_a", 12)], {"uavcan-invert-current": 1, "uavcan-nxp-layout": 1})
    assert struct.unpack_from("<7xf", latest(peer, run, 4096))[0] == approx(12, rel=0.01)
    assert (len(latest(peer, run, 4097)), len(latest(peer, run, 4098))) == (24 + 2 * 4, 58)


def test_a_subject_that_is_off_is_neither_sent_nor_listed():
    peer = Cyphal()
    frames = measured(peer, [3800] * 3, {"uavcan-bs-sub-id": 65535, "uavcan-es-sub-id": 8192}).run(3000)
    assert {can_id >> 8 & 8191 for _, can_id, _ in frames} == {4098, 7509, 7510}
    assert struct.unpack_from("<5xB4H", peer.messages(frames, 7510)[0].payload) == (4, 4098, 7509, 7510, 8184)


@pytest.mark.parametrize(
    ("fault", "error", "flags"),
    [
        ("cell-overvoltage", 60, 0),
        ("cell-undervoltage", 61, 0),
        ("cell-overtemperature", 100, 8),
        ("board-undertemperature", 101, 16),
        ("peak-overcurrent", 51, 32),
        ("cell-count", 62, 256),
        ("configuration", 30, 256),
        ("front-end", 20, 256),
        ("switch", 20, 384),
        ("pack-voltage", 61, 0),
        ("emergency-stop", 0, 0),
    ],
)
def test_each_fault_has_its_code(fault, error, flags):
    number = faults.NAMES.index(fault) + 1
    sent = {}
    for peer in (Cyphal(), Dronecan()):
        lone = measured(peer, [1900] * 3)
        lone.store.trip(1 << number - 1, "")
        sent[type(peer)] = lone.run(100)
    assert Cyphal().messages(sent[Cyphal], 7509)[0].payload[4:] == bytes((3, 0, number))
    assert Cyphal().messages(sent[Cyphal], 4097)[0].payload[14] == error
    status = Dronecan().messages(sent[Dronecan], 341)[0].payload
    assert (status.health, status.vendor_specific_status_code) == (2, number)
    assert Dronecan().messages(sent[Dronecan], 1092)[0].payload.status_flags == flags


def test_a_worn_pack_is_an_advisory_that_hides_no_fault():
    peer = Cyphal()
    lone = measured(peer, [3800] * 3)
    lone.store.values["s-health"] = 70
    assert struct.unpack_from("<BB12xB", peer.messages(lone.run(500), 4097)[0].payload) == (3, 1, 10)
    lone.store.trip(faults.CELL_UNDERVOLTAGE, "")
    assert struct.unpack_from("<BB12xB", peer.messages(lone.run(1000), 4097)[0].payload) == (2, 3, 61)


def test_a_fault_in_flight_is_reported_while_the_pack_stays_engaged():
    events = [(3, "load_a", 20), (5, "force_cell", [1, 2.8]), (8, "load_a", 0)]
    peer = Cyphal()
    run = BusRun(peer, 21, events, {"flight-mode-enable": 1})
    assert struct.unpack_from("<BB12xB", latest(peer, run, 4097, 8)) == (3, 2, 61)
    assert struct.unpack_from("<BB12xB", latest(peer, run, 4097)) == (2, 3, 61)
    run = BusRun(Dronecan(), 8, events[:2], {"flight-mode-enable": 1})
    assert not latest(Dronecan(), run, 20004).is_powering_off


def test_with_no_data_the_reports_go_on_without_cell_voltages():
    peer = Cyphal()
    run = BusRun(peer, 6, [(3, "fail", "front-end-silent")])
    _, _, low_k, _, _, error, cells = struct.unpack("<BBfffBB", latest(peer, run, 4097))
    assert math.isnan(low_k) and (error, cells) == (20, 0)


def test_dronecan_reports_the_truth_as_the_autopilots_read_it():
    peer = Dronecan()
    events = [(1.5, "load_a", 12), (9.3, "load_a", 50), (9.33, "load_a", 12)]
    run = BusRun(peer, 14, events, EXTRAS | {"batt-id": 3, "sensor-enable": 1, "model-name": "x" * 30 + "é"})
    for kind, period_s in {341: 1, 1092: 1, 20004: 1, 20010: 1, 20011: 5, 20012: 5}.items():
        gaps = periods(peer.messages(run.frames, kind))
        assert gaps and gaps == approx([period_s] * len(gaps), abs=0.03), kind
    infos, auxes = peer.messages(run.frames, 1092), peer.messages(run.frames, 20004)
    assert all(0 < aux.at_s - info.at_s < 0.05 for info, aux in zip(infos, auxes, strict=True))
    truth = run.at(13)
    assert all(abs(it.payload.state_of_charge_pct - truth["soc_true_pct"]) < 3 for it in infos)
    cells = [truth[f"cell{cell}_v"] for cell in range(1, 5)]
    info, aux = infos[-1].payload, auxes[-1].payload
    assert (info.current, info.voltage, info.temperature) == approx((12, sum(cells), 298.15), rel=0.01)
    assert info.average_power_10sec == approx(12 * sum(cells), rel=0.05)
    assert (info.status_flags, info.battery_id, aux.battery_id, info.model_name) == (1, 3, 3, "x" * 30)
    assert info.full_charge_capacity_wh / aux.nominal_voltage == approx(4.6, rel=0.01)
    assert list(aux.voltage_cell) == approx(cells, abs=0.01)
    assert (max(it.payload.max_current for it in auxes), aux.max_current) == approx((50, 12), rel=0.02)
    continuous, periodic = latest(peer, run, 20010), latest(peer, run, 20011)
    assert (continuous.current, continuous.temperature_cells) == approx((12, 25), rel=0.01)
    assert continuous.status_flags == 1 | 1 << 7 | 1 << 18
    assert (periodic.cells_in_series, periodic.nominal_voltage) == approx((4, 14.8), rel=0.001)


def test_reports_go_on_through_relaxation():
    peer = Dronecan()
    run = BusRun(peer, 14, [(3, "charger", [4.0, 17.0]), (8, "force_cell", [1, 4.225])], soc_pct=90)
    assert run.at(14)["charge"] == "RELAXATION"
    assert max(periods(peer.messages(run.frames, 1092))) < 1.3
    charging = latest(peer, run, 1092, 8)
    assert (charging.current, charging.status_flags) == approx((-4, 3), rel=0.02)
    assert charging.hours_to_full_charge == approx(0.46 / 4, rel=0.25)
    assert latest(peer, run, 1092).status_flags == 2


def test_a_pack_of_255_cells_is_sent_whole_and_in_bursts_that_fit_the_queue():
    cells_mv = list(range(3000, 4020, 4))
    cells_v = approx([mv / 1000 for mv in cells_mv], abs=0.002)
    peer = Cyphal()
    status = peer.messages(measured(peer, cells_mv).run(100), 4097)[0].payload
    assert list(struct.unpack("<16x255e", status)) == cells_v
    peer = Dronecan()
    frames = measured(peer, cells_mv, EXTRAS).run(4900)
    assert list(peer.messages(frames, 20004)[0].payload.voltage_cell) == cells_v
    pages = sorted((it.payload.index, list(it.payload.voltages)) for it in peer.messages(frames, 20012))
    assert [index for index, _ in pages] == list(range(0, 255, 24))
    assert [volts for _, page in pages for volts in page] == cells_v
    assert max(sum(int(at_s) == second for at_s, _, _ in frames) for second in range(5)) <= 128


def test_the_full_energy_is_never_zero():
    peer = Cyphal()
    source = peer.messages(measured(peer, [3800] * 3, {"v-cell-nominal": 0}).run(100), 4096)[0].payload
    assert struct.unpack("<19xf", source)[0] == approx(4.6 * 3600 * 3 * 3.6)
