"""One cell's log, in seconds, amperes (positive charges), volts and degrees Celsius."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ubms import checks
from ubms.errors import BadInput
from ubms.logs import headings, sign
from ubms.logs.headings import CURRENT, REFERENCE, TEMPERATURE, TIME, VOLTAGE, Column
from ubms.logs.options import SIGNS, Options
from ubms.logs.sign import Values
from ubms.logs.table import Table, is_number, open_table
from ubms.logs.times import seconds_from

_CELL_V = (0.5, 5.5)
_TEMP_C = (-60, 150)
_TEMP_ZERO = {"C": 0, "F": 32, "K": 273.15}
_MOST_A = 1e6
_LONGEST_S = 10 * 366 * 86400


@dataclass
class CellLog:
    time_s: Values
    current_a: Values  # NaN, like the voltage, in a row of a pack's recording that has no reading
    voltage_v: Values
    temp_c: Values  # NaN where unknown
    reference_pct: Values | None
    held: bool = False  # a trace: a row is valid until the next, and not the mean since the last
    sources: list[str] = field(default_factory=list)  # what was read from where
    notes: list[str] = field(default_factory=list)  # what was assumed, or looks odd

    def summary(self) -> str:
        return f"Read {len(self.time_s)} rows over {np.ptp(self.time_s):.0f} s: " + ", ".join(self.sources)

    def charge_ah(self) -> Values:
        """Into the cell since the first row."""
        current_a = np.nan_to_num(self.current_a[:-1] if self.held else self.current_a[1:])
        return np.concatenate(([0.0], np.cumsum(current_a * np.diff(self.time_s)) / 3600))


def check_time(table: Table, name: str, lines: Sequence[int], time_s: Values) -> None:
    """Testers log two rows at one instant when a step ends, so time may stand still."""
    back = np.flatnonzero(np.diff(time_s) < 0)
    if len(back):
        before_s, after_s = time_s[back[0] : back[0] + 2]
        cause = f"{name} goes back from {before_s:.12g} to {after_s:.12g} s"
        raise table.refusal(lines[back[0] + 1], f"{cause}; it must count the whole run, in order")


def _misfit(log: CellLog, capacity_ah: float, assumed: list[str]) -> tuple[str, bool]:
    """What does not fit a cell of this size, and whether it is beyond what drift or a joined log explains."""
    charge_ah = log.charge_ah()
    moved_ah = np.ptp(charge_ah)
    usual_a = np.nanpercentile(np.abs(log.current_a), 90)
    if usual_a > 150 * capacity_ah:
        return f"a current of {usual_a:.4g} A is too much", True
    if moved_ah > 2 * capacity_ah:
        each_row_ah = np.percentile(np.abs(np.diff(charge_ah)), 90)
        return f"a charge of {moved_ah:.4g} Ah is too much", bool(each_row_ah > capacity_ah / 100)
    if moved_ah < capacity_ah / 20:
        alike = np.abs(log.current_a - np.nanmedian(log.current_a)) <= capacity_ah / 10
        swing_v = np.ptp(np.percentile(log.voltage_v[alike], (5, 95))) if alike.any() else 0
        step_s = np.median(np.diff(log.time_s))
        if swing_v > 0.4:
            return f"the voltage moves by {swing_v:.2f} V, and {moved_ah:.4g} Ah is too little", False
        if "--time-unit" in assumed and 0 < step_s < 0.05:  # more likely minutes or hours
            return f"the rows are {step_s:.2g} s apart, and {moved_ah:.4g} Ah is too little", False
    return "", False


class _Reader:
    def __init__(self, table: Table, options: Options, capacity_ah: float | None) -> None:
        self.table, self.options, self.capacity_ah = table, options, capacity_ah
        self.notes: list[str] = []
        self.sources: list[str] = []
        self.assumed: list[str] = []  # the options that would replace a guess
        self.tester = any(self._named(name) is not None for name in ("Data_Point", "Prog Time", "Rec#"))
        # In what ubms records the sign is certain, and a cell that is forced or failing defies physics.
        self.ours = all(self._named(name) is not None for name in ("current_a", "state", "faults"))
        self.time = TIME.find(table, options.time, options.time_unit)
        self.current = CURRENT.find(table, options.current, options.current_unit)
        self.cells = self._cells()
        self.voltage = None if self.cells else VOLTAGE.find(table, options.voltage, options.voltage_unit)
        self.temp = self._temp()
        self.reference = self._reference()
        states = (self._named(name) for name in ("state", "status", "md", "mode", "step type"))
        self.state = None if self.cells else next((at for at in states if at is not None), None)
        self.date = self._named("date")
        self.clock = ":" in "".join(table.first[self.time.at : self.time.at + 1])

        chosen = [
            each.at for each in (self.time, self.current, self.voltage, self.temp, self.reference) if each
        ]
        if len(set(chosen)) < len(chosen):
            twice = table.names[max(chosen, key=chosen.count)]
            raise table.refusal(table.line, f"{checks.shown(twice)} cannot hold two quantities")
        needed = [self.current.at, self.voltage.at] if self.voltage else []
        optional = [
            *self.cells.values(),
            *(each.at for each in (self.current, self.temp, self.reference) if each),
        ]
        texts = [self.state, *([self.time.at, self.date] if self.clock else [])]
        self.data = table.read(
            needed + [self.time.at] * (not self.clock), optional, [at for at in texts if at is not None]
        )
        self.lines = np.asarray(self.data.lines)
        if len(self.lines) < 2:
            raise BadInput(f"needs at least two rows of data, and has {len(self.lines)}")

    def _named(self, name: str) -> int | None:
        return next(iter(TIME.among(self.table.names, name)), None)

    def _cells(self) -> dict[int, int]:
        """Of a pack's recording. A large pack's trip has only its lowest, here cell 0."""
        table, options = self.table, self.options
        cells = headings.cell_columns(table) if options.voltage is None else {}
        if options.cell is not None:
            if options.cell not in cells:
                has = (
                    f"cells {min(cells)} to {max(cells)}"
                    if cells
                    else "no columns cell1_v ..., or --voltage is given"
                )
                raise BadInput(f"--cell {options.cell}: the log has {has}")
            return {options.cell: cells[options.cell]}
        lowest = self._named("lowest_v") if options.voltage is None else None
        return cells or ({} if lowest is None else {0: lowest})

    def _temp(self) -> Column | None:
        given, unit = self.options.temp, self.options.temp_unit
        if given is not None:
            return None if given.lower() == "none" else TEMPERATURE.find(self.table, given, unit)
        found = TEMPERATURE.among(self.table.names)
        if len(found) > 1:
            self.notes.append(
                f"{len(found)} columns hold a temperature; took the first (--temp names another)"
            )
        return TEMPERATURE.column(self.table, found[0], unit) if found else None

    def _reference(self) -> Column | None:
        given = self.options.reference
        if given is None:  # a trace's is that of the emptiest cell, and so not of any chosen one
            wanted = self.options.cell is None and bool(REFERENCE.among(self.table.names))
        else:
            wanted = given.lower() != "none"
        return REFERENCE.find(self.table, given) if wanted else None

    def _values(self, column: Column, what: str, unit: str) -> Values:
        comma = self.table.unsure_commas.get(column.at)
        if comma and unit in ("ms", "us", "mA", "uA", "mV"):
            cause = f"the comma in {checks.shown(comma)} could be a decimal mark or group thousands"
            raise BadInput(f"{column.name}: {cause}; save it with no thousands separator")
        self.sources.append(f"{what} {checks.shown(column.name)} in {unit}")
        return np.array(self.data.numbers[column.at])

    def _unit(self, column: Column, usual: str, option: str) -> str:
        if not column.unit and not self.tester:
            self.assumed.append(option)
            self.notes.append(
                f"{checks.shown(column.name)} has no unit; took {usual} ({option} says otherwise)"
            )
        return column.unit or usual

    def _time_s(self) -> Values:
        column = self.time
        if self.clock:
            texts = self.data.texts[column.at]
            if self.date not in (None, column.at) and TIME.match(column.name) != (0, None):
                dates = self.data.texts[self.date or 0]
                texts = [f"{day.split(' ')[0]} {text}" for day, text in zip(dates, texts, strict=True)]
            time_s = np.array(seconds_from(self.table, column.name, self.data.lines, texts, column.unit))
            self.sources.append(f"time {checks.shown(column.name)}")
        else:
            unit = self._unit(column, "s", "--time-unit")
            time_s = self._values(column, "time", unit) * TIME.units[unit][0]
        check_time(self.table, column.name, self.data.lines, time_s)
        if not 0 < time_s[-1] - time_s[0] <= _LONGEST_S:
            cause = (
                f"spans {time_s[-1] - time_s[0]:.12g} s, and must span more than 0 s and at most ten years"
            )
            raise BadInput(f"{column.name}: {cause}; see --time and --time-unit")
        return time_s

    def _weakest(self) -> Column:
        """The cell that is lowest while the pack is at its lowest: that one ends the discharge."""
        volts = np.array([self.data.numbers[at] for at in self.cells.values()])
        volts = volts[:, (volts > 0).any(axis=0)]
        number = next(iter(self.cells))
        if volts.size:
            lowest = np.nanmin(volts, axis=0)
            low = np.nan_to_num(volts[:, lowest <= np.percentile(lowest, 10)], nan=_CELL_V[1])
            number = list(self.cells)[low.mean(axis=1).argmin()]
        if len(self.cells) > 1:
            self.sources.append(f"cell {number} as the weakest of {len(self.cells)}")
        return Column(self.cells[number], self.table.names[self.cells[number]], "V")

    def _voltage_v(self) -> Values:
        column = self.voltage or self._weakest()
        raw = np.asarray(self.data.numbers[column.at])
        usual = float(np.median(raw[raw > 0])) if (raw > 0).any() else 0.0
        unit = column.unit or ("mV" if usual > 1000 * _CELL_V[0] else "V")
        if not _CELL_V[0] <= usual * VOLTAGE.units[unit][0] <= _CELL_V[1]:
            cause = f"{usual:.12g} {unit} is not the voltage of one cell"
            raise BadInput(f"{column.name}: {cause}; see --voltage and --voltage-unit")
        if unit == "mV" and not self.current.unit:
            cause = "has no unit, and beside millivolts it may well be mA"
            raise BadInput(f"{self.current.name}: {cause}; say which with --current-unit")
        voltage_v = self._values(column, "voltage", unit) * VOLTAGE.units[unit][0]
        if self.cells:
            voltage_v[voltage_v == 0] = np.nan  # the board has not measured yet
        self._note_wild(column, (voltage_v < _CELL_V[0]) | (voltage_v > _CELL_V[1]))
        return voltage_v

    def _note_wild(self, column: Column, wild: "np.ndarray") -> None:
        if wild.any():
            first = f"{self.table.place} {self.lines[wild.argmax()]}"
            self.notes.append(
                f"{first}: {column.name} is beyond any cell, in {wild.sum()} of {len(wild)} rows"
            )

    def _temp_c(self) -> Values:
        column = self.temp
        if column is None or np.isnan(self.data.numbers[column.at]).all():
            self.sources.append("no temperature")
            return np.full(len(self.lines), np.nan)
        unit = column.unit or "C"
        temp_c = (self._values(column, "temperature", unit) - _TEMP_ZERO[unit]) * TEMPERATURE.units[unit][0]
        usual_c = np.nanmedian(temp_c)
        if not _TEMP_C[0] <= usual_c <= (_TEMP_C[1] if column.unit else 65):
            cause = f"{usual_c:.4g} C is not a likely temperature"
            raise BadInput(f"{column.name}: {cause}; give --temp-unit, or --temp none")
        wild = (temp_c < _TEMP_C[0]) | (temp_c > _TEMP_C[1])
        self._note_wild(column, wild)
        return np.where(wild, np.nan, temp_c)

    def _reference_pct(self) -> Values | None:
        column = self.reference
        if column is None or np.isnan(self.data.numbers[column.at]).all():
            return None
        fraction = not column.unit and np.nanmax(self.data.numbers[column.at]) <= 1.05
        return self._values(column, "reference", "fractions" if fraction else "%") * (100 if fraction else 1)

    def _signed(self, time_s: Values, current_a: Values, voltage_v: Values) -> Values:
        """The current with charge positive."""
        given = SIGNS.get(self.options.sign or "", 0)
        read = ~np.isnan(current_a + voltage_v)
        if self.ours or read.sum() < 2 or not current_a[read].any():
            return current_a * (given or 1)
        name = self.current.name
        stated = 0
        if self.state is not None:
            directions = sign.directions(self.data.texts[self.state])
            out_a, in_a = current_a[directions < 0].sum(), current_a[directions > 0].sum()
            if out_a > 0 and (
                in_a > 0 or in_a == 0 and not given
            ):  # a size with no sign, as Maccor writes it
                self.sources.append(f"its direction from {checks.shown(self.table.names[self.state])}")
                return np.where(directions < 0, -current_a, current_a)
            stated = sign.majority(directions * current_a)
        seen, strong = sign.from_physics(time_s[read], current_a[read], voltage_v[read])
        stated = stated or int(self.tester or headings.words(name) == ["current", "a"] and "_" in name)
        words = {value: word for word, value in SIGNS.items()}
        if given:
            if strong and seen != given:
                self.notes.append(f"the voltage moves as if {name} were {words[seen]}")
        elif stated and strong and seen != stated:
            cause = f"should be {words[stated]}, but the voltage moves as if its sign were the opposite"
            raise BadInput(f"{name}: {cause}; give --sign {words[seen]}, or --sign {words[stated]} to insist")
        elif not (stated or seen):
            cause = "the sign of the current cannot be told from the voltage"
            raise BadInput(f"{name}: {cause}; give --sign " + " or --sign ".join(SIGNS))
        elif not stated:
            self.notes.append(
                f"took {name} as {words[seen]}, from how the voltage moves (--sign says otherwise)"
            )
        self.sources.append(words[given or stated or seen])
        return current_a * (given or stated or seen)

    def _check_size(self, log: CellLog) -> None:
        """A wrong unit shows as a charge that does not fit the cell."""
        beyond = np.abs(log.current_a) > _MOST_A
        if beyond.any():
            raise self.table.refusal(
                self.lines[beyond.argmax()], f"{self.current.name}: beyond {_MOST_A:.0f} A"
            )
        if self.capacity_ah is None:
            return
        charge_ah = log.charge_ah()
        doubt, absurd = ("", False) if self.ours else _misfit(log, self.capacity_ah, self.assumed)
        if doubt:
            doubt += f" for a cell of {self.capacity_ah:g} Ah"
            if self.assumed or absurd and not (self.options.time_unit or self.options.current_unit):
                options = " and ".join(self.assumed) or "--time-unit or --current-unit"
                raise BadInput(f"{doubt}; check the capacity, and give {options}")
            self.notes.append(f"{doubt}; check the capacity and the units")
        steps_s = np.diff(log.time_s)
        gaps = (steps_s > max(60, 20 * np.median(steps_s))) & (
            np.abs(np.diff(charge_ah)) > self.capacity_ah / 50
        )
        if gaps.any():
            first = f"{self.table.place} {self.lines[gaps.argmax() + 1]}"
            self.notes.append(
                f"{first}: after a gap of {steps_s[gaps.argmax()]:.0f} s with its current unknown"
            )

    def log(self) -> CellLog:
        time_s, voltage_v = self._time_s(), self._voltage_v()
        unit = self._unit(self.current, "A", "--current-unit")
        current_a = self._values(self.current, "current", unit) * CURRENT.units[unit][0]
        current_a = self._signed(time_s, current_a, voltage_v)
        unread = np.isnan(current_a + voltage_v)
        if unread.all():
            raise BadInput("no row has both a current and a voltage")
        if unread.any():
            current_a[unread] = voltage_v[unread] = np.nan
            first = f"{self.table.place} {self.lines[unread.argmax()]}"
            self.notes.append(f"{first}: no reading, in {unread.sum()} of {len(unread)} rows")
        held = bool(self.cells) and self._named("soc_true_pct") is not None
        log = CellLog(
            time_s,
            current_a,
            voltage_v,
            self._temp_c(),
            self._reference_pct(),
            held,
            self.sources,
            self.notes,
        )
        self._check_size(log)
        return log


def read_cell_log(path: Path, options: Options | None = None, capacity_ah: float | None = None) -> CellLog:
    """With the cell's capacity, units that the file leaves out are checked against it."""
    options = options or Options()
    asked = ((TIME, options.time), (CURRENT, options.current), (VOLTAGE, options.voltage))
    numbers = [int(given) for _, given in asked if given and given.isdecimal() and len(given) < 6]

    def is_header(names: list[str]) -> bool:
        if len(numbers) == len(asked):
            return sum(map(bool, names)) >= max(numbers)
        by_name = [(quantity, given) for quantity, given in asked if not (given or "").isdecimal()]
        found = sum(
            bool(quantity.among(names, given) or quantity.among(names)) for quantity, given in by_name
        )
        return found >= min(2, len(by_name)) and sum(map(bool, names)) >= 2 and not any(map(is_number, names))

    wanted = "a time, a current and a voltage (name them with --time, --current and --voltage)"
    with checks.place(path):
        return _Reader(open_table(path, is_header, wanted, options.sheet), options, capacity_ah).log()
