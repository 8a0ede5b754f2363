"""The logs in this folder hold one made-up run, each in the shape of a real program.

LiPo cells of 5 Ah and 4 mOhm give 60 rows, 10 s apart: two at rest at 4.170 V, and then 15 A down to 3.750 V.
"""

import gzip
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pymavlink import DFReader

from ubms.bench import _flights
from ubms.bench._flights import dataflash_format, dataflash_message, flight
from ubms.cli import main
from ubms.logs.cell import read_cell_log
from ubms.logs.options import Options
from ubms.logs.pack import read_pack_log

LOGS = Path(__file__).parent
# The cells in each file, and whether the file tells that by itself.
SHAPES = {
    "px4.ulg": (4, True),
    "px4_battery_status_0.csv": (4, True),
    "ardupilot.bin": (4, False),
    "ardupilot_BAT.csv": (4, False),
    "ardupilot_CURR.csv": (4, False),
    "betaflight.csv": (4, False),
    "vesc.csv": (12, False),
    "icharger.txt": (4, True),
    "neware.csv": (1, True),
    "neware_regular.csv": (1, True),
    "biologic.txt": (1, True),
}
RUN = np.loadtxt(LOGS / "reference.csv", delimiter=",", skiprows=1)
FLIGHT = flight(400, 2)
WRITERS = (_flights.write_ulog, _flights.write_dataflash)


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(log, *options, status=0):
        gauge = ["--chemistry", "lipo", "--capacity-ah", "5", "--out", "soc.csv"]
        Path("soc.csv").unlink(missing_ok=True)
        code = main(["replay", str(log), *gauge, *map(str, options)])
        told = "".join(capsys.readouterr())
        assert (code, Path("soc.csv").exists()) == (status, not status), told
        return told

    return run


def soc_pct():
    return np.loadtxt("soc.csv", delimiter=",", skiprows=1)[:, 1]


def figure(told, label):
    return float(re.search(label + r"[^:]*: +(\S+)", told)[1])


def table(header, rows, row):
    Path("log").write_text("\n".join([header, *(row(*each) for each in rows)]) + "\n")
    return Path("log")


def changed(name, change):
    Path(name).write_bytes(change((LOGS / name).read_bytes()))
    return Path(name)


def assert_is_the_run(path, **options):
    log = read_cell_log(path, Options(**options), 5)
    read = np.column_stack((log.time_s - log.time_s[0], log.current_a, log.voltage_v))
    assert read == pytest.approx(RUN, abs=0.005)
    return log


@pytest.mark.parametrize("name", SHAPES)
def test_every_format_gives_the_result_of_the_plain_table(replay, name):
    cells, told_by_itself = SHAPES[name]
    replay(LOGS / "reference.csv")
    right_pct = soc_pct()
    told = replay(LOGS / name, *([] if told_by_itself else ["--cells", cells]))
    assert soc_pct() == pytest.approx(right_pct, abs=1.5) and "note" not in told
    assert figure(told, "Charge used") == 2.417 and figure(told, "Peak current") == 15
    assert figure(told, "Energy used") == pytest.approx(2.417 * 3.927 * cells, rel=0.002)
    assert figure(told, "Lowest cell") == 3.75 and figure(told, "Resistance") == pytest.approx(4, abs=0.5)
    assert figure(told, "Reserve") == pytest.approx(soc_pct()[-1], abs=0.06)
    assert_is_the_run(LOGS / name, cells=cells)
    assert read_pack_log(LOGS / name).numbers["current_a"] == pytest.approx(RUN[:, 1])
    if not told_by_itself:
        assert f"--cells ({cells} " in replay(LOGS / name, status=2)


def test_pack_with_no_count_is_drawn_as_a_pack(replay):
    assert main(["plot", str(LOGS / "ardupilot_BAT.csv"), "--out", "a.svg"]) == 0
    assert "pack voltage" in Path("a.svg").read_text() and "the vehicle's own" in Path("a.svg").read_text()
    assert read_pack_log(LOGS / "vesc.csv", Options(cells=12)).numbers["mean_v"][-1] == 3.75


def test_curve_is_made_from_a_packs_log(replay):
    rows = flight(72_000, 0.02, hover_a=0.02)
    rows[:, 1] = np.linspace(16.8, 12, len(rows))
    _flights.write_dataflash(Path("log"), [rows])
    assert main(["ocv", "log", "--cells", "4S", "--out", "curve.csv"]) == 0
    assert np.loadtxt("curve.csv", delimiter=",", skiprows=1)[50, 1] == pytest.approx(3.6, abs=0.01)


def test_autopilots_own_figures_stand_beside_ours(replay):
    told = replay(LOGS / "ardupilot_BAT.csv", "--cells", 4)
    assert re.findall(r"\(ArduPilot: (.*)\)", told) == ["2.417 Ah", "37.46 Wh", "4.0 mOhm a cell", "49 %"]
    assert "(PX4: 49 %)" in replay(LOGS / "px4_battery_status_0.csv")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ardupilot_CURR.csv", ["--voltage-unit", "mV", "--current-unit", "mA"], "Volt: .* cannot be right"),
        ("ardupilot_BAT.csv", ["--cells", 3], r"Volt: .* over 3 cells .* lipo .*4 would fit"),
        ("ardupilot_BAT.csv", ["--cells", 5], r"Volt: .* too empty to give the 2.42 Ah .*4 would fit"),
        ("vesc.csv", ["--cells", 11], "input_voltage: .* over 11 cells"),
        ("icharger.txt", ["--cells", 3], "the voltages of 4 cells"),
        ("px4.ulg", ["--chemistry", "LFP"], "voltage_v: .* cannot be right for lifepo4"),
        ("px4.ulg", ["--capacity-ah", 1], "current_a and timestamp: a charge of 2.417 Ah is too much"),
        ("px4.ulg", ["--capacity-ah", 500], "too little"),
        ("px4.ulg", ["--time-unit", "ms"], "too much"),
        ("px4.ulg", ["--current-unit", "mA"], "too little"),
        ("biologic.txt", ["--current-unit", "A"], "I/mA and time/s: a current of .* is too much"),
        ("neware.csv", ["--capacity-ah", 1], "too much"),
        ("neware.csv", ["--time", "Time"], "Time goes back"),
        ("px4.ulg", ["--battery", 1], "numbers its batteries 0"),
        ("neware.csv", ["--battery", 1], "only one battery"),
    ],
)
def test_what_cannot_be_right_is_refused_by_name(replay, name, options, message):
    assert re.search(message, replay(LOGS / name, *options, status=2))


def test_options_that_read_an_export_before_its_format_was_known_still_do():
    options = {"time": "timestamp", "time_unit": "us", "voltage": "voltage_cell_v[0]", "voltage_unit": "V"}
    assert_is_the_run(LOGS / "px4_battery_status_0.csv", sign="discharge-positive", **options)


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"H Product:Blackbox flight data recorder by Nicholas Sherlock\n", "blackbox_decode"),
        (struct.pack(">Q", 1_700_000_000_000_000) + b"\xfd\x09", ".tlog"),
        (b"BIO-LOGIC MODULAR FILE\x1a", ".mpr"),
        (b"NEWARE20200101", ".nda"),
        (gzip.compress(b"time,current,voltage"), "gzip"),
        (b"<!DOCTYPE html>", "web page"),
        (b'[{"time": 1}]', "JSON"),
        (b"#ROSBAG V2.0\n", "ROS"),
        (np.random.default_rng(1).bytes(5000), "not a text file"),
        ((LOGS / "px4.ulg").read_bytes()[:60], "PX4 ULog file with no battery_status"),
        ((LOGS / "px4.ulg").read_bytes()[:10], "PX4 ULog file that cannot be read"),
        (dataflash_format(2, "IMU", "Q", "TimeUS"), "ArduPilot log with no BAT"),
        (b"$1;1;;12250;16680;150;4170;4170;4170;4170;0;0;300;0;0;30\n", "older iCharger"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_file_that_is_not_read_is_called_what_it_is(replay, data, kind):
    Path("log").write_bytes(data)
    assert kind in replay("log", status=2)


def test_archive_is_not_taken_for_a_workbook(replay):
    with zipfile.ZipFile("log", "w") as archive:
        archive.write(LOGS / "ardupilot.bin", "flight.bin")
    assert "ZIP archive" in replay("log", status=2)


@pytest.mark.parametrize("name", SHAPES)
def test_file_cut_anywhere_in_its_last_row_gives_the_rows_before(replay, name):
    for cut in range(1, 20):
        path = changed(name, lambda data, cut=cut: data[:-cut] + bytes(cut % 2 * 300))
        log = read_cell_log(path, Options(cells=SHAPES[name][0]), 5)
        read = ~np.isnan(log.voltage_v)
        assert read.sum() >= 59 and log.voltage_v[:59] == pytest.approx(RUN[:59, 2], abs=0.005)
        assert log.voltage_v[read][-1] == pytest.approx(3.75, abs=0.06), cut


@pytest.mark.parametrize("name", [name for name in SHAPES if name.endswith(".csv")])
def test_export_saved_by_a_german_spreadsheet_reads_the_same(replay, name):
    def german(data):
        return data.replace(b",", b";").replace(b".", b",").replace(b"\n", b"\r\n").decode().encode("utf-16")

    assert_is_the_run(changed(name, german), cells=SHAPES[name][0])


@pytest.mark.parametrize("write", WRITERS)
def test_flight_among_other_messages_gives_its_figures(replay, write):
    write(Path("log"), [FLIGHT], 1500)  # more than the megabyte that is read at once
    told = replay("log", "--cells", 4)
    assert len(soc_pct()) == len(FLIGHT) and "note" not in told and "under load" not in told
    assert figure(told, "Charge used") == pytest.approx(FLIGHT[-1, 3] / 1000, abs=0.001)
    assert figure(told, "Resistance") == pytest.approx(4, abs=0.2) and figure(told, "Peak") == 30.2
    assert figure(told, "Reserve at landing") == pytest.approx(95 - FLIGHT[-1, 3] / 50, abs=5)


def test_dataflash_is_read_as_pymavlinks_own_reader_reads_it(replay):
    _flights.write_dataflash(Path("log"), [FLIGHT], 100)
    for path in (Path("log"), LOGS / "ardupilot.bin"):
        with DFReader.DFReader_binary(str(path)) as reader:
            messages = list(iter(lambda reader=reader: reader.recv_match(type="BAT"), None))
        log = read_cell_log(path, Options(cells=4))
        assert [*-log.current_a] == [each.Curr for each in messages]
        assert [*4 * log.voltage_v] == [each.Volt for each in messages]


@pytest.mark.parametrize("write", WRITERS)
def test_first_measured_battery_is_taken_and_another_can_be_chosen(replay, write):
    absent, second = FLIGHT * [1, 0, 0, 0], flight(400, 2, cells=6, hover_a=5)
    write(Path("log"), [absent, FLIGHT, second])
    told = replay("log", "--cells", 4)
    assert "batteries 1 and 2; took 1" in told and figure(told, "Peak") == 30.2
    assert figure(replay("log", "--battery", 2, "--cells", 6), "Peak") == 10.2
    assert "was a battery connected?" in replay("log", "--battery", 0, status=2)


def test_damaged_dataflash_is_read_past_the_damage(replay):
    _flights.write_dataflash(Path("log"), [FLIGHT], 100)
    data = bytearray(Path("log").read_bytes())
    data[20_011:20_523], data[50_003:50_100] = bytes(512), b"\xa3\x95\x01" * 9
    Path("log").write_bytes(data + b"\xff" * 200)
    told = replay("log", "--cells", 4)
    assert "damaged in" in told and figure(told, "Peak") == 30.2
    assert figure(told, "Charge used") == pytest.approx(FLIGHT[-1, 3] / 1000, abs=0.005)


def test_missing_values_are_bridged_and_counted(replay):
    rows = FLIGHT.copy()
    rows[:6, 1], rows[100:103, 1], rows[200, 2], rows[300, 2] = 0.4, 0, -1, np.nan  # first on USB power
    _flights.write_ulog(Path("log"), [rows])
    told = replay("log", "--cells", 4)
    assert (
        "current_a is missing; bridged it in 2 of" in told and "voltage_v is missing; bridged it in 3" in told
    )
    assert "no reading, in 6 of" in told and len(soc_pct()) == len(rows)
    assert figure(told, "Lowest cell") == pytest.approx(FLIGHT[:, 1].min() / 4, abs=0.001)
    rows[10:700, 2] = np.nan
    _flights.write_ulog(Path("log"), [rows])
    assert "too many to bridge" in replay("log", "--cells", 4, status=2)


@pytest.mark.parametrize("amps", [0, -1])
def test_vehicle_with_no_current_sensor_is_drawn_and_not_replayed(replay, amps):
    _flights.write_ulog(Path("log"), [FLIGHT * [1, 1, 0, 0] + [0, 0, amps, 0]])
    assert "current_a: holds no current" in replay("log", "--cells", 4, status=2)
    assert read_pack_log(Path("log")).numbers["pack_v"] == pytest.approx(FLIGHT[:, 1])


def later(rows, start, seconds):
    rows = rows.copy()
    rows[start:, 0] += 1e6 * seconds
    return rows


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        (np.delete(FLIGHT, slice(200, 440), axis=0), "gap of 12"),
        (np.vstack((FLIGHT[:400], FLIGHT[300:])), "100 rows repeat"),
        (later(FLIGHT, 400, 200), "gap of 20"),
        (later(FLIGHT, 400, 3600), "gap of 360"),
        (later(FLIGHT, 400, -150), "goes back"),
        (later(later(FLIGHT, 400, 1e9), 401, -1e9), "out of order in 1 of"),
        (later(later(FLIGHT, 400, -230), 401, 230), "out of order in 1 of"),
    ],
    ids=["dropout", "block written twice", "pause", "clock set on", "clock set back", "one late", "one zero"],
)
def test_gap_or_jump_of_the_clock_leaves_the_result_as_it_was(replay, rows, note):
    _flights.write_dataflash(Path("log"), [FLIGHT])
    whole = replay("log", "--cells", 4)
    _flights.write_dataflash(Path("log"), [rows])
    told = replay("log", "--cells", 4)
    assert note in told and figure(told, "Charge") == pytest.approx(figure(whole, "Charge"), abs=0.005)
    assert figure(told, "Reserve") == pytest.approx(figure(whole, "Reserve"), abs=1.5)


def test_two_flights_in_one_file_are_refused_where_the_second_begins(replay):
    _flights.write_dataflash(Path("log"), [np.vstack((FLIGHT, FLIGHT * [1, 0.99, 1, 1]))])
    assert "record 801: TimeUS goes back" in replay("log", "--cells", 4, status=2)


def test_blackbox_at_a_high_rate_gives_the_same_as_at_a_low_one(replay):
    results = []
    for rate_hz in (5, 250):
        _flights.write_blackbox(Path("log"), [flight(100, rate_hz)])
        told = replay("log", "--cells", 4)
        results.append([figure(told, label) for label in ("Charge", "Resistance", "Reserve")])
        assert len(soc_pct()) == 100 * rate_hz
    assert results[1] == pytest.approx(results[0], rel=0.02)


def test_old_dataflash_counts_hundredths(replay):
    data = dataflash_format(9, "CURR", "IhIhhhf", "TimeMS,ThrOut,ThrInt,Volt,Curr,Vcc,CurrTot")
    for s, a, v in RUN:
        data += dataflash_message(9, "IhIhhhf", int(1000 * s), 0, 0, round(400 * v), int(-100 * a), 5000, 0)
    Path("log").write_bytes(data)
    assert_is_the_run(Path("log"), cells=4)


def test_second_battery_and_its_cells_are_found_under_their_older_names(replay):
    data = b"".join(
        dataflash_format(n, name, "Qff", "TimeUS,Volt,Curr") for n, name in enumerate(["BAT", "BAT2"])
    )
    data += dataflash_format(2, "BCL2", "QfHHHH", "TimeUS,Volt,V1,V2,V3,V4")
    for s, a, v in RUN:
        us, mv = int(1e6 * s), round(1000 * v)
        data += dataflash_message(0, "Qff", us, 24, 1) + dataflash_message(1, "Qff", us, 3 * v + 0.06, -a)
        data += dataflash_message(2, "QfHHHH", us, 0, mv + 30, mv, mv + 30, 65535)
    Path("log").write_bytes(data)
    assert "cell 2 as the weakest of 3" in assert_is_the_run(Path("log"), battery=1).sources


def clock(seconds):
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


# The header, how a row of seconds, amperes and cell volts is written, and --cells.
VERSIONS = {
    "ArduPilot as text": (
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"
        "FMT, 9, 20, BAT, QBff, TimeUS,Instance,Volt,Curr",
        lambda s, a, v: (
            f"MODE, 1, Loiter\nBAT, {1e6 * s:.0f}, 0, {4 * v}, {-a}\nBAT, {1e6 * s:.0f}, 1, 0, NaN"
        ),
        4,
    ),
    "ArduPilot's CURR in volts": (
        "timestamp,TimeUS,Volt,Curr,CurrTot",
        lambda s, a, v: f"0,{1e6 * s},{4 * v},{-a},0",
        4,
    ),
    "PX4 with a CAN battery as one cell": (
        "timestamp,voltage_v,current_a,cell_count,voltage_cell_v[0],temperature",
        lambda s, a, v: f"{1e6 * s},{4 * v},{-a},1,{4 * v},-273.15",
        4,
    ),
    "PX4 with room for two of six cells": (
        "timestamp,voltage_v,current_a,cell_count,voltage_cell_v[0],voltage_cell_v[1]",
        lambda s, a, v: f"{1e6 * s},{6 * v},{-a},6,4,4",
        None,
    ),
    "Blackbox Explorer": (
        '"Firmware revision","Betaflight 4.4.2 (abc) STM32F405"\n'
        + '"setting",1\n' * 300
        + '"loopIteration","time","vbatLatest","amperageLatest"',
        lambda s, a, v: f"0,{1e6 * s:.0f},{400 * v:.0f},{-100 * a:.0f}",
        4,
    ),
    "Betaflight 3": (
        '"Firmware revision","Betaflight 3.5.7"\n"loopIteration","time","vbatLatest","amperageLatest"',
        lambda s, a, v: f"0,{1e6 * s:.0f},{120 * v:.0f},{-100 * a:.0f}",
        12,
    ),
    "INAV in other units, across the wrap": (
        "loopIteration, time (us), vbat (mV), amperage (mA)",
        lambda s, a, v: f"0, {(4.2e9 + 1e6 * s) % 2**32:.0f}, {4000 * v:.0f}, {-1000 * a:.0f}",
        4,
    ),
    "two VESCs, across midnight": (
        "ms_today;input_voltage;current_in;current_in_setup;",
        lambda s, a, v: f"{(86_200 + s) % 86_400 * 1000:.0f};{12 * v};{-a / 2};{-a};",
        12,
    ),
    "one VESC, with no sums": (
        "ms_today;input_voltage;current_in;current_in_setup;",
        lambda s, a, v: f"{1000 * s:.0f};{12 * v};{-a};0;",
        12,
    ),
    "VESC Express": (
        "Input Voltage:Input Voltage:V:2:0:0;Current:Current:A:2:0:0;Current In:Current In:A:2:0:0;"
        "V7 Current In:V7 Current In:A:2:0:0;t_day:Time:s:3:0:1",
        lambda s, a, v: f"{12 * v};99;{-a / 3};{-a * 2 / 3};{500 + s}",
        12,
    ),
    "iCharger X6 on its second channel": (
        "@Model:X6;",
        lambda s, a, v: f"$2;2;{1000 * s:.0f};1;0;{100 * a:.0f};24000;{2000 * v:.0f};0;300;0;0;0;0;0;0;0;9",
        2,
    ),
    "Neware with only the step's time and no sign": (
        "Record Index,Status,Cur(mA),Voltage(V),Relative Time(h:min:s.ms),Absolute Time",
        lambda s, a, v: f"1,{'CC_DChg' if a else 'Rest'},{-1000 * a},{v},{clock(s - 300 * (s > 300))},-",
        None,
    ),
    "EC-Lab with a reference electrode and a long header": (
        "EC-Lab ASCII FILE\nNb header lines : 1203\n"
        + "Loop 0 from point number 0 to 9\n" * 1200
        + "mode\ttime/s\tcontrol/mA\tEwe/V\t<I>/mA\tEwe-Ece/V",
        lambda s, a, v: f"1\t{s:E}\t0\t3,9\t{1000 * a:E}\t{v:E}".replace(".", ","),
        None,
    ),
    "a plain table with PX4's three names": (
        "timestamp,voltage_v,current_a",
        lambda s, a, v: f"{s},{4 * v},{a}",
        4,
    ),
}


@pytest.mark.parametrize("version", VERSIONS)
def test_other_versions_read_as_the_same_run(replay, version):
    header, row, cells = VERSIONS[version]
    assert_is_the_run(table(header, RUN.tolist(), row), cells=cells)


def test_blackbox_in_raw_counts_of_no_known_version_is_refused(replay):
    path = table("loopIteration,time,vbatLatest,amperageLatest", RUN, lambda s, a, v: f"0,{1e6 * s},1500,100")
    assert "--unit-vbat V" in replay(path, "--cells", 4, status=2)


def test_broken_line_of_a_charger_is_counted(replay):
    path = changed("icharger.txt", lambda data: data.replace(b"$1;2;300000;1;0;", b"$1;2;30"))
    assert "left out 1 line" in replay(path) and len(soc_pct()) == 59


def test_neware_workbook_is_read_from_its_sheet_of_records(replay):
    book = openpyxl.Workbook()
    book.active.append(["Step Index", "Step Time", "Voltage(V)", "Current(A)"])
    sheet = book.create_sheet("record")
    for line in (LOGS / "neware.csv").read_text().splitlines():
        sheet.append(line.split(","))
    book.save("log.xlsx")
    assert_is_the_run(Path("log.xlsx"))
