import csv
import datetime
import os
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from ubms.base.errors import BadInput
from ubms.logs.cell import read_cell_log
from ubms.logs.curves import read_curve
from ubms.logs.options import Options
from ubms.logs.table import open_table

# A cell of 40 mOhm: seconds, amperes, volts, Celsius.
ROWS = [(0, 0, 4.1, 25), (1.5, -2.5, 4.0, 25), (3, 0, 4.1, 25), (9, 1.25, 4.15, 30), (12, -2.5, 4.0, 30)]
ROWS += [(15, 0, 4.1, 30)]
OURS = "time_s,current_a,voltage_v,temp_c"


def text_of(header, row="{t},{i},{v},{c}"):
    def spelt(t, i, v, c):
        units = {
            "ms": 1000 * t,
            "min": t / 60,
            "ma": 1000 * i,
            "mv": 1000 * v,
            "f": 1.8 * c + 32,
            "k": c + 273.15,
        }
        state = "R" if not i else "C" if i > 0 else "D"
        return row.format(t=t, i=i, v=v, c=c, out=-i, size=abs(i), state=state, **units)

    return "\n".join([header, *(spelt(*each) for each in ROWS)]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", capacity_ah=3, **options):
        (tmp_path / "log.csv").write_text(text, encoding)
        return read_cell_log(tmp_path / "log.csv", Options(**options), capacity_ah)

    return read


@pytest.fixture
def cells():
    if not os.environ.get("UBMS_CELLS"):
        pytest.skip("needs the laboratory recordings: set $UBMS_CELLS")
    return Path(os.environ["UBMS_CELLS"])


def assert_is_the_cell(log):
    table = np.column_stack((log.time_s - log.time_s[0], log.current_a, log.voltage_v, log.temp_c))
    assert table == pytest.approx(np.array(ROWS))


DIALECTS = {
    "ours": (text_of(OURS), {}),
    "milli": (text_of("Time (ms),Current [mA],U/mV,Temp °F", "{ms},{ma},{mv},{f}"), {}),
    "run together": (text_of("timeMin,currentmA,voltagemV,tempK", "{min},{ma},{mv},{k}"), {}),
    "no units": (text_of("Time,Current,Voltage,Temperature"), {}),
    "symbols": (text_of("t I U T", "{t}  {i}  {v} {c}"), {}),
    "units row": (text_of("Time,Current,Voltage,Temp\nms,mA,mV,degC", "{ms},{ma},{mv},{c}"), {}),
    "units in values": (text_of(OURS, "{t} s,{i}A,{v} V,{c} °C"), {}),
    "german": (
        text_of("Zelle 7\n\nZeit (s);Strom (A);Spannung (V);Temperatur (°C)", "{t};{i};{v};{c}").replace(
            ".", ","
        ),
        {"encoding": "cp1252"},
    ),
    "unicode text": (text_of(OURS).replace(",", "\t").replace("\n", "\r\n"), {"encoding": "utf-16"}),
    "commented header": (text_of("# by a script\n# " + OURS), {}),
    "discharge positive": (text_of("Seconds,Amps,Volts,Temp", "{t},{out},{v},{c}"), {}),
    "unsigned": (text_of("Test (Sec),Amps,Volts,Temp 1,State", "{t},{size},{v},{c},{state}"), {}),
    "step time too": (
        text_of("Step_Time(s),Test_Time(s),Current(A),Voltage(V),T,Cell", "0,{t},{i},{v},{c},7"),
        {},
    ),
    "dates": (text_of("Timestamp,I,V,T", "2024-12-31T23:59:{t:04.1f}+01:00,{i},{v},{c}"), {}),
    "clock": (text_of("TestTime,I,V,T", "2d 01:00:{t:05.2f},{i},{v},{c}"), {}),
    "named": (
        text_of("n,shunt,adc0 (mV),ntc", "{ms},{out},{mv},{c}"),
        {
            "time": "N",
            "current": "shunt",
            "voltage": "3",
            "temp": "ntc",
            "time_unit": "ms",
            "current_unit": "A",
        },
    ),
    "another BMS": (text_of("Time (s),Amps,Cell 1 (V),Cell 2 (V),T", "{t},{out},4.2,{v},{c}"), {}),
    "no header": (text_of(""), {"time": "1", "current": "2", "voltage": "3", "temp": "4"}),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_reads_as_the_same_cell(read, dialect):
    text, options = DIALECTS[dialect]
    assert_is_the_cell(read(text, **options))


def test_guesses_are_told_and_a_log_that_needs_none_gets_no_note(read):
    notes = " ".join(read(text_of("Time,Current,Voltage", "{t},{out},{v}")).notes)
    assert "took s " in notes and "took A " in notes and "discharge-positive" in notes
    assert read(text_of(OURS)).notes == []


def steady(header, step, amps, rows=100):
    """A discharge from 4.1 to 3.1 V."""
    return header + "\n" + "".join(f"{step * n},{amps},{4.1 - n / rows}\n" for n in range(rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b,c\n1,2,3\n", 'line 1 has "a", "b", "c"'),
        (OURS, "at least two rows"),
        (text_of("time_s,voltage_v", "{t},{v}"), "no column for the current .* --current"),
        (text_of("time_s,Current,Amps,Volts", "{t},{i},{i},{v}"), 'any of the columns 2 "Current", 3 "Amps"'),
        (text_of(OURS + "\ns,mA,V,C"), '"current_a" is in "A" and "mA"'),
        (text_of("Time,Current,Voltage,T\ns,kA,V,C"), '"Current" is in "kA"'),
        (text_of(OURS) + "16,0\n17,0,4,25", "line 8: has 2 fields"),
        (text_of(OURS) + "16,0,4,1,25", "line 8: has 5 fields"),
        (text_of(OURS) + "nan,0,4,25", "line 8: time_s: must be a number"),
        (text_of(OURS) + "16,1_0,4,25", "line 8: current_a: must be a number"),
        (text_of(OURS) + "16,5 mA,4,25", "line 8: current_a: must be a number"),
        (text_of(OURS) + "#REF!,0,4,25", "line 8: time_s: must be a number"),
        (text_of(OURS) + OURS + "\n0,0,4,25", "line 9: time_s goes back from 15 to 0 s"),
        (text_of(OURS, "{t},{out},{v},{c}"), "give --sign discharge-positive"),
        (text_of(OURS, "{t},{i},{mv},{c}"), "4100 V is not the voltage of one cell"),
        (text_of(OURS, "{t},{i},16.4,{c}"), "16.4 V is not the voltage of one cell"),
        (text_of("time_s,I,U", "{t},{ma},{mv}"), "--current-unit"),
        (text_of("time_s,I,U", "{t},{ma},{v}"), "2500 A is too much .* --current-unit"),
        (text_of("time_s,I,U,Temp", "{t},{i},{v},{f}"), "--temp-unit"),
        (text_of("time_s,Amps,Volts", "{t},1,3.3"), "sign of the current cannot be told"),
        (steady("Time,Amps,Volts", 30_000, -3), "too much .* --time-unit"),
        (steady("time_s,current_a,voltage_v", 30_000, -3), "too much .* --time-unit"),
        (text_of(OURS, "{t},{ma},{v},{c}"), "2500 A is too much .* --current-unit"),
        ("Time,Amps,Volts\n0,0,3.3\n0.0167,-2,3.25\n0.0333,-2,3.25\n", "0.017 s apart.* --time-unit"),
        (steady("Time,Amps,Volts", 0.01, -3), "too little .* --time-unit"),
        ("time_s;I/mA;U/V\n0;-1,450;4.1\n1;-900;4.1\n", "one decimal mark"),
        ("time_s;I/mA;U/mV\n0;-1,450;4100\n1;-900;4120\n", "could be a decimal mark or group thousands"),
        ("Time,I,V\n10:00,0,4\n10:01,0,4\n", "minutes and seconds"),
        ("Time,I,V\n1/2/24 10:00,0,4\n1/5/24 10:00,0,4\n", "line 3: .* day or the month first"),
        ("Time,I,V\n1:00:00,0,4\nsoon,0,4\n", 'line 3: Time: "soon" is not a time'),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_doubtful_log_is_refused_with_the_cause(read, text, message):
    with pytest.raises(BadInput, match=f"log.csv: .*{message}"):
        read(text)


def test_steady_discharge_shows_its_sign_by_the_falling_voltage(read):
    assert read(steady("Time,Amps,Volts", 30, 3)).current_a[0] == -3
    with pytest.raises(BadInput, match="--sign"):
        read(steady("time_s,current_a,voltage_v", 30, 3))


def test_given_sign_wins_and_gets_a_note_if_the_voltage_disagrees(read):
    log = read(text_of(OURS), sign="discharge-positive")
    assert log.current_a[1] == 2.5 and "as if current_a were charge-positive" in log.notes[0]


@pytest.mark.parametrize(
    ("header", "before", "after", "seconds"),
    [
        ("Time", "23:59:58", "00:00:03", 5),
        ("Time", "25:00:00", "49:00:00,5", 86400.5),
        ("Time", "12/25/2018 11:59:58 AM", "12/25/2018 12:00:03 PM", 5),
        ("Time", "1/2/2018 11:59:58 PM", "1/3/2018 12:00:03 AM", 5),
        ("Time", "01/02/2018 23:59:58", "02/02/2018 00:00:03", 5),
        ("Time", "01.02.2018 10:00", "03.02.2018 10:00", 2 * 86400),
        ("Time", "2024-10-27T02:59:58+02:00", "2024-10-27T02:00:03+01:00", 5),
        ("Date;Time", "2024-02-28;10:00:00", "2024-03-01;10:00:00", 2 * 86400),
    ],
)
def test_clocks_and_dates_give_the_time_between_them(read, header, before, after, seconds):
    assert np.ptp(read(f"{header};I;V\n{before};0;4\n{after};0;4\n").time_s) == seconds


def test_wild_readings_and_gaps_are_noted_and_not_refused(read):
    log = read(text_of(OURS) + "16,0,65.535,999\n17,0,4.1,\n900,-2.5,4,30\n")
    assert log.voltage_v[6] == 65.535 and np.isnan(log.temp_c[6:8]).all()
    assert {note[:12] for note in log.notes} == {"line 8: volt", "line 8: temp", "line 10: aft"}


PACK = """time_s,current_a,cell1_v,cell2_v,cell3_v
0,0,4.10,4.15,4.12
1,,,,
2,0,4.10,4.15,4.12
3,-9,3.5,3.4,3.6
"""


def test_weakest_cell_is_the_one_that_is_lowest_near_empty(read):
    assert read(PACK).voltage_v == pytest.approx([4.15, np.nan, 4.15, 3.4], nan_ok=True)
    assert read(PACK, cell=3).voltage_v[-1] == 3.6
    assert read("time_s,current_a,highest_v,lowest_v\n-1,0,4,3.9\n0,0,4,3.8\n").voltage_v[-1] == 3.8
    with pytest.raises(BadInput, match="--cell 4: the log has cells 1 to 3"):
        read(PACK, cell=4)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in [("Time", "Current(A)", "Voltage(V)", "Temp"), *rows]:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_continues_over_arbin_sheets_and_leaves_out_their_statistics(tmp_path):
    rows = [(datetime.timedelta(seconds=t), *rest) for t, *rest in ROWS]
    sheets = {"Channel_1": rows[:3], "Channel_1_1": rows[3:], "Statistics_1": rows[:2]}
    assert_is_the_cell(read_cell_log(workbook(tmp_path / "a.xlsx", sheets)))


def test_workbook_with_two_logs_needs_a_choice_and_a_damaged_one_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"cold": ROWS[:2], "warm": ROWS})
    with pytest.raises(BadInput, match='"cold", "warm" .* --sheet'):
        read_cell_log(path)
    assert_is_the_cell(read_cell_log(path, Options(sheet="warm")))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(BadInput, match="not a readable .xlsx"):
        read_cell_log(path)


def test_limits_of_size_are_enforced(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(text_of(OURS))
    with pytest.raises(BadInput, match="limit of 5 rows"):
        open_table(path, bool, "").read([0], most_rows=5)
    os.truncate(path, 4_000_000_001)
    with pytest.raises(BadInput, match="log.csv: larger than the limit of 4000 MB"):
        read_cell_log(path)


@pytest.mark.parametrize(
    ("name", "rows", "last"),
    [
        ("digatron.csv", 170, (9250.46, -2.9985, 2.96899, -15.9841)),
        ("arbin.csv", 199, (730.0293, 0.1650486, 3.5998654, 28.391048)),
        ("maccor.001", 8, (70.002, 0, 3.30617227, np.nan)),
    ],
)
def test_tester_export_ends_as_its_last_line_reads(cells, name, rows, last):
    log = read_cell_log(cells / "raw" / name)
    read = [values[-1] for values in (log.time_s, log.current_a, log.voltage_v, log.temp_c)]
    assert (len(log.time_s), log.notes) == (rows, []) and read == pytest.approx(last, nan_ok=True)


def test_charge_of_an_arbin_workbook_agrees_with_the_testers_own_count(cells):
    *_, last = openpyxl.load_workbook(cells / "raw/arbin.xlsx").worksheets[1].values
    assert read_cell_log(cells / "raw/arbin.xlsx").charge_ah()[-1] == pytest.approx(
        last[8] - last[9], rel=0.02
    )


def test_sign_of_every_recording_is_told_from_its_voltage_alone(cells, read):
    index = list(csv.DictReader((cells / "index.csv").read_text().splitlines()))
    for entry in index:
        body = (cells / entry["cell"] / entry["file"]).read_text().split("\n", 1)[1]
        log = read("Time,Current,Voltage,Temp,x\n" + body, capacity_ah=float(entry["capacity_ah"]))
        left_pct = 100 + 100 * log.charge_ah()[-1] / float(entry["capacity_ah"])
        assert left_pct == pytest.approx(float(entry["end_soc_pct"]), abs=1), entry["file"]
    assert index


@pytest.mark.parametrize(
    "text",
    [
        "soc_pct,ocv_v\n0,3.0\n50,3.7\n100,4.2\n",
        "OCV (mV);SoC\n4200;1\n3700;0,5\n3000;0\n",
        "State of charge\tVoltage\n0%\t3\n50%\t3.7\n100%\t4.2",
        "0,3000\n50,3700\n100,4200\n",
    ],
)
def test_curve_reads_the_same_in_every_dialect(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert read_curve(tmp_path / "c.csv") == [(0, 3), (50, 3.7), (100, 4.2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("soc,ocv\n0,3\n50,3.7\n60,3.6\n100,4.2\n", "line 4: ocv: must rise"),
        ("soc,ocv\n0,4.2\n100,3\n", "line 3: ocv: must rise"),
        ("soc,ocv\n20,3.5\n50,3.7\n80,4\n", "100"),
        ("dod,ocv\n0,4.2\n100,3\n", "no header"),
        ("soc,ocv\n0,12\n50,15\n100,16.8\n", "V"),
    ],
)
def test_bad_curve_is_refused(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(BadInput, match=f"c.csv: .*{message}"):
        read_curve(tmp_path / "c.csv")
