"""Takes one battery's readings out of a table, in seconds, amperes, volts and degrees Celsius."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ubms.base.checks import shown
from ubms.base.errors import BadInput
from ubms.logs import headings, sign, times
from ubms.logs.headings import CURRENT, REFERENCE, TEMPERATURE, TIME, VOLTAGE, Column, Quantity
from ubms.logs.layout import ANY_TABLE, MOST_LOG_ROWS, Field, Layout, columns_like
from ubms.logs.options import SIGNS, Options
from ubms.logs.sign import Values
from ubms.logs.table import Table

CELL_V = (0.5, 5.5)  # what a cell of any chemistry can show
_TEMP_C = (-60, 150)
_TEMP_ZERO = {"C": 0, "F": 32, "K": 273.15}
_LONGEST_S = 10 * 366 * 86400
_MOST_BROKEN_LINES = 100
_LEAST_CONNECTED_V = 1.0


@dataclass
class Readings:
    """NaN stands for a value that is missing."""

    layout: Layout
    place: str  # what `lines` count
    lines: NDArray[np.int64]
    time_s: Values
    current_a: Values  # positive charges
    voltage_v: Values | None  # of the whole pack
    cells: dict[int, Values]  # by number. A large pack's trip has only its lowest, here cell 0
    count: int | None  # of the cells in series
    temp_c: Values
    reference_pct: Values | None
    own: dict[str, Values]  # see Layout.own
    names: dict[str, str]  # the headings of the time, the current and the voltage
    ours: bool  # recorded by ubms: the sign is certain, and a cell that is forced or failing defies physics
    held: bool  # a trace: a row is valid until the next
    sources: list[str] = field(default_factory=list)  # what was read from where
    notes: list[str] = field(default_factory=list)  # what was assumed, or looks odd
    assumed: list[str] = field(default_factory=list)  # the options that would replace a guess

    def where(self, rows: NDArray[np.bool_]) -> str:
        """The first of these rows."""
        return f"{self.place} {self.lines[rows.argmax()]}"


def usual(values: Values) -> float:
    """The median of those above 0."""
    return float(np.median(values[values > 0])) if (values > 0).any() else 0.0


@dataclass(frozen=True)
class _Pick(Column):
    scale: float = 1
    unknown: float | None = None


class _Reader:
    def __init__(self, table: Table, layout: Layout, options: Options) -> None:
        self.table, self.layout, self.options = table, layout, options
        self.notes = list(table.notes)
        self.sources: list[str] = []
        self.assumed: list[str] = []
        plain = layout is ANY_TABLE
        self.tester = any(self._named(name) is not None for name in ("Data_Point", "Prog Time", "Rec#"))
        self.ours = all(self._named(name) is not None for name in ("current_a", "state", "faults"))
        self.time = self._picks(TIME, layout.time, options.time, options.time_unit)[0]
        lacking = layout.current.names and not layout.current.columns(table) and options.current is None
        self.currents = (
            [] if lacking else self._picks(CURRENT, layout.current, options.current, options.current_unit)
        )
        self.more_currents = columns_like(table, layout.more_currents) if options.current is None else []
        self.cells = self._cells()
        self.voltage = None
        if not (plain and self.cells):
            self.voltage = self._picks(VOLTAGE, layout.voltage, options.voltage, options.voltage_unit)[0]
        self.temp = self._temp()
        self.reference = self._reference()
        states = (self._named(name) for name in ("state", "status", "md", "mode", "step type", "step name"))
        self.state = (
            None if self.cells or layout.live else next((at for at in states if at is not None), None)
        )
        self.date = self._named("date") if plain else None
        self.clock = ":" in "".join(table.first[self.time.at : self.time.at + 1])
        self._read()

    def _read(self) -> None:
        table, layout = self.table, self.layout
        picks = (self.time, *self.currents, self.voltage, self.temp, self.reference)
        chosen = [each.at for each in picks if each]
        if len(set(chosen)) < len(chosen):
            twice = table.names[max(chosen, key=chosen.count)]
            raise table.refusal(table.line, f"{shown(twice)} cannot hold two quantities")
        extras = [
            at for each in (layout.count, layout.battery, *layout.own.values()) for at in each.columns(table)
        ]
        optional = [*chosen[self.clock :], *self.cells.values(), *self.more_currents, *extras]
        texts = [self.state, *([self.time.at, self.date] if self.clock else [])]
        self.data = table.read(
            [] if self.clock or layout.live else [self.time.at],
            optional,
            [at for at in texts if at is not None],
            MOST_LOG_ROWS,
            cut_short=True,
            most_broken=_MOST_BROKEN_LINES * layout.live,
        )
        self.lines = np.asarray(self.data.lines)
        self.rows: slice | NDArray[np.intp] = slice(None)  # those of the table that are kept
        if broken := table.left_out:
            if len(broken) > 1 + len(self.lines) / 10:
                cause = f"{len(broken)} lines have more or fewer fields than the header"
                raise table.refusal(broken[0], f"{cause}; is the separator also in a value?")
            count = f"{len(broken)} line{'s' * (len(broken) > 1)}"
            self.notes.append(f"{table.place} {broken[0]}: cut short or broken; left out {count}")
        self._need_two_rows()

    def _need_two_rows(self) -> None:
        if len(self.lines) < 2:
            raise BadInput(f"needs at least two rows of data, and has {len(self.lines)}")

    def _keep(self, wanted: NDArray[np.bool_]) -> None:
        if not wanted.all():
            self.rows, self.lines = np.arange(len(self.data.lines))[self.rows][wanted], self.lines[wanted]
            self._need_two_rows()

    def _named(self, name: str) -> int | None:
        return next(iter(TIME.among(self.table.names, name)), None)

    def _picks(self, quantity: Quantity, known: Field, given: str | None, unit: str | None) -> list[_Pick]:
        """The columns that may hold it, the best first. An option beats the heading, and that the layout."""
        table, named = self.table, known.columns(self.table)
        if given is not None or not known.names:
            columns = [quantity.find(table, given, unit)]
        elif named:
            columns = [quantity.column(table, at, unit) for at in named]
        else:
            cause = f"this {self.layout.name} log has no {quantity.name}"
            raise BadInput(f"{cause}: no column {' or '.join(known.names)}")
        return [
            _Pick(each.at, each.name, each.unit or known.unit, 1 if each.unit else known.scale, known.unknown)
            if each.at in named
            else _Pick(each.at, each.name, each.unit)
            for each in columns
        ]

    def _cells(self) -> dict[int, int]:
        if self.options.voltage is not None:
            return {}
        if self.layout is not ANY_TABLE:
            return dict(enumerate(columns_like(self.table, self.layout.cells), 1))
        lowest = self._named("lowest_v")
        return headings.cell_columns(self.table) or ({} if lowest is None else {0: lowest})

    def _temp(self) -> _Pick | None:
        given, unit, known = self.options.temp, self.options.temp_unit, self.layout.temp
        if given is not None:
            return (
                None
                if given.lower() == "none"
                else self._picks(TEMPERATURE, known or Field(), given, unit)[0]
            )
        if known is None or known.names:
            return (
                self._picks(TEMPERATURE, known, None, unit)[0]
                if known and known.columns(self.table)
                else None
            )
        found = TEMPERATURE.among(self.table.names)
        if len(found) > 1:
            self.notes.append(
                f"{len(found)} columns hold a temperature; took the first (--temp names another)"
            )
        return _Pick(**vars(TEMPERATURE.column(self.table, found[0], unit))) if found else None

    def _reference(self) -> _Pick | None:
        given = self.options.reference
        if given is None:  # a trace's is that of the emptiest cell, and so not of any chosen one
            wanted = self.options.cell is None and bool(REFERENCE.among(self.table.names))
        else:
            wanted = given.lower() != "none"
        return self._picks(REFERENCE, Field(), given, None)[0] if wanted else None

    def _raw(self, at: int, unknown: float | None = None) -> Values:
        values = np.asarray(self.data.numbers[at])[self.rows]
        return values if unknown is None else np.where(values == unknown, np.nan, values)

    def _values(self, column: _Pick, what: str, unit: str) -> Values:
        comma = self.table.unsure_commas.get(column.at)
        if comma and (unit in ("ms", "us", "mA", "uA", "mV") or column.scale != 1):
            cause = f"the comma in {shown(comma)} could be a decimal mark or group thousands"
            raise BadInput(f"{column.name}: {cause}; save it with no thousands separator")
        steps = f"steps of {column.scale:g} " * (column.scale != 1)
        self.sources.append(f"{what} {shown(column.name)} in {steps}{unit}")
        return self._raw(column.at, column.unknown) * column.scale

    def _unit(self, column: Column, default: str, option: str) -> str:
        if not column.unit and not self.tester:
            self.assumed.append(option)
            self.notes.append(f"{shown(column.name)} has no unit; took {default} ({option} says otherwise)")
        return column.unit or default

    def _filled(self, known: Field) -> Values | None:
        """The first of its columns that has a value other than 0."""
        columns = (self._raw(at, known.unknown) for at in known.columns(self.table))
        return next((values * known.scale for values in columns if np.nan_to_num(values).any()), None)

    def _choose_battery(self) -> None:
        columns, given = self.layout.battery.columns(self.table), self.options.battery
        if not columns or not self.voltage:
            if given:
                raise BadInput(f"--battery {given}: the log holds only one battery")
            return
        numbers = self._raw(columns[0])
        connected = self._raw(self.voltage.at) * self.voltage.scale > _LEAST_CONNECTED_V
        flowing = np.zeros(len(numbers), dtype=bool)
        for each in self.currents:
            flowing |= np.nan_to_num(self._raw(each.at, each.unknown)) != 0
        found = np.unique(numbers[~np.isnan(numbers)]).tolist()
        # A damaged record can name a battery that does not exist.
        live = [n for n in found if (connected & (numbers == n)).sum() > 1]
        measured = [n for n in live if (connected & flowing & (numbers == n)).any()]
        if given is not None and given not in found:
            raise BadInput(
                f"--battery {given}: the log numbers its batteries {', '.join(f'{n:g}' for n in found)}"
            )
        chosen = given if given is not None else next(iter(measured or live or found), 0)
        if given is None and len(live) > 1:
            names = " and ".join(f"{n:g}" for n in live)
            self.notes.append(f"holds the batteries {names}; took {chosen:g} (--battery names another)")
        if len(found) > 1:
            self.sources.append(f"battery {chosen:g}")
        self._keep(numbers == chosen)

    def _mended(self, time_s: Values) -> Values:
        """Leaves out rows whose time is damaged, and carries on across a clock that starts again."""
        assert self.voltage
        again = times.repeats(np.nan_to_num(time_s), self._raw(self.voltage.at))
        if again.any():
            first = f"{self.table.place} {self.lines[again.argmax()]}"
            self.notes.append(f"{first}: {again.sum()} rows repeat earlier ones, and are left out")
        self._keep(~again)
        before, time_s = self.lines, time_s[~again]
        self._keep(~np.isnan(time_s))
        time_s = time_s[~np.isnan(time_s)]
        if self.layout.clock_period_s:
            time_s = times.unwrapped(time_s, self.layout.clock_period_s)
        stray = times.strays(time_s)
        self._keep(~stray)
        time_s = time_s[~stray]
        if len(self.lines) < len(before):
            lost = np.setdiff1d(before, self.lines)
            cause = f"{self.time.name} is missing or out of order in {len(lost)} of {len(before)} rows"
            if len(lost) > 1 + len(before) / 10:
                raise self.table.refusal(lost[0], f"{cause}; are the rows of several batteries mixed?")
            self.notes.append(f"{self.table.place} {lost[0]}: {cause}, which are left out")
        back = np.flatnonzero(np.diff(time_s) < 0)
        if not len(back):
            return time_s
        volts = self._raw(self.voltage.at)
        # Where the voltage rises as the clock starts again, another battery or another run begins.
        rises = volts[back + 1] > 1.05 * volts[back]
        if rises.any() or len(back) > 1 + len(time_s) / 20:
            at = back[rises.argmax()]
            cause = f"{self.time.name} goes back from {time_s[at]:.12g} to {time_s[at + 1]:.12g} s"
            raise self.table.refusal(
                self.lines[at + 1], f"{cause}, and another run begins; split the file there"
            )
        cause = f"{self.time.name} goes back, in {len(back)} of {len(time_s)} rows"
        self.notes.append(f"{self.table.place} {self.lines[back[0] + 1]}: {cause}; counted on with no pause")
        return times.joined(time_s, from_zero=False)

    def _time_s(self) -> Values:
        column = self.time
        if self.clock:
            texts = self.data.texts[column.at]
            if self.date not in (None, column.at) and TIME.match(column.name) != (0, None):
                dates = self.data.texts[self.date or 0]
                texts = [f"{day.split(' ')[0]} {text}" for day, text in zip(dates, texts, strict=True)]
            seconds = times.seconds_from(self.table, column.name, self.data.lines, texts, column.unit)
            time_s = np.array(seconds)[self.rows]
            self.sources.append(f"time {shown(column.name)}" + " of each step" * self.layout.step_time)
        else:
            unit = self._unit(column, "s", "--time-unit")
            time_s = self._values(column, "time", unit) * TIME.units[unit][0]
        if self.layout.step_time:
            time_s = times.joined(time_s, from_zero=True)
        elif self.layout.live:
            time_s = self._mended(time_s)
        times.check_time(self.table, column.name, self.lines.data, time_s)
        if not 0 < time_s[-1] - time_s[0] <= _LONGEST_S:
            cause = (
                f"spans {time_s[-1] - time_s[0]:.12g} s, and must span more than 0 s and at most ten years"
            )
            raise BadInput(f"{column.name}: {cause}; see --time and --time-unit")
        return time_s

    def _voltage_v(self, column: _Pick) -> Values:
        cells = self.options.cells or 1
        unit = column.unit or ("mV" if usual(self._raw(column.at)) > 1000 * CELL_V[0] * cells else "V")
        if unit == "mV" and self.currents and not self.currents[0].unit:
            cause = "has no unit, and beside millivolts it may well be mA"
            raise BadInput(f"{self.currents[0].name}: {cause}; say which with --current-unit")
        return self._values(column, "voltage", unit) * VOLTAGE.units[unit][0]

    def _current_a(self) -> tuple[str, Values]:
        if not self.currents:
            return self.layout.current.names[0], np.full(len(self.lines), np.nan)
        filled = (each for each in self.currents if np.nan_to_num(self._raw(each.at, each.unknown)).any())
        column = next(filled, self.currents[0])
        unit = self._unit(column, "A", "--current-unit")
        current_a = self._values(column, "current", unit) * CURRENT.units[unit][0]
        for at in self.more_currents:
            self.sources.append(f"plus {shown(self.table.names[at])}")
            known = ~np.isnan(more_a := self._raw(at))
            if known.any():
                current_a += np.interp(np.arange(len(known)), np.flatnonzero(known), more_a[known])
        return column.name, current_a

    def _temp_c(self) -> Values:
        column = self.temp
        known = self._raw(column.at, column.unknown) if column else np.array([np.nan])
        # Some drivers write a temperature of absolute zero, or the like, where they have no sensor.
        if (
            not column
            or np.isnan(known).all()
            or self.layout.live
            and np.nanmax(known) * column.scale < _TEMP_C[0]
        ):
            self.sources.append("no temperature")
            return np.full(len(self.lines), np.nan)
        unit = column.unit or "C"
        temp_c = (self._values(column, "temperature", unit) - _TEMP_ZERO[unit]) * TEMPERATURE.units[unit][0]
        usual_c = np.nanmedian(temp_c)
        if not _TEMP_C[0] <= usual_c <= (_TEMP_C[1] if column.unit else 65):
            cause = f"{usual_c:.4g} C is not a likely temperature"
            raise BadInput(f"{column.name}: {cause}; give --temp-unit, or --temp none")
        wild = (temp_c < _TEMP_C[0]) | (temp_c > _TEMP_C[1])
        self._note_wild(column.name, wild)
        return np.where(wild, np.nan, temp_c)

    def _note_wild(self, name: str, wild: NDArray[np.bool_]) -> None:
        if wild.any():
            first = f"{self.table.place} {self.lines[wild.argmax()]}"
            self.notes.append(f"{first}: {name} is beyond any cell, in {wild.sum()} of {len(wild)} rows")

    def _reference_pct(self) -> Values | None:
        column = self.reference
        if column is None or np.isnan(self._raw(column.at)).all():
            return None
        fraction = not column.unit and np.nanmax(self._raw(column.at)) <= 1.05
        return self._values(column, "reference", "fractions" if fraction else "%") * (100 if fraction else 1)

    def _signed(self, name: str, time_s: Values, current_a: Values, voltage_v: Values) -> Values:
        """The current with charge positive. The voltage is roughly that of one cell."""
        given = SIGNS.get(self.options.sign or "", 0)
        read = ~np.isnan(current_a + voltage_v)
        if self.ours or read.sum() < 2 or not current_a[read].any():
            return current_a * (given or self.layout.sign or 1)
        stated = 0
        if self.state is not None:
            directions = sign.directions(self.data.texts[self.state])[read]
            out_a, in_a = current_a[read][directions < 0].sum(), current_a[read][directions > 0].sum()
            if out_a > 0 and (in_a > 0 or in_a == 0 and not given):  # no sign, as Maccor writes it
                self.sources.append(f"its direction from {shown(self.table.names[self.state])}")
                return np.where(sign.directions(self.data.texts[self.state]) < 0, -current_a, current_a)
            stated = sign.majority(directions * current_a[read])
        seen, strong = sign.from_physics(time_s[read], current_a[read], voltage_v[read])
        as_ours = headings.words(name) == ["current", "a"] and "_" in name
        stated = stated or self.layout.sign or int(self.tester or as_ours)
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

    def readings(self) -> Readings:
        layout = self.layout
        self._choose_battery()
        time_s = self._time_s()
        voltage_v = self._voltage_v(self.voltage) if self.voltage else None
        cells = {number: self._raw(at, 0) * layout.cell_scale for number, at in self.cells.items()}
        if voltage_v is None:
            any_v = np.fmin.reduce(list(cells.values()))
        else:
            if layout.live and usual(voltage_v):
                # On USB power an autopilot logs a volt or two, and a damaged record holds anything.
                top_v = np.percentile(voltage_v[voltage_v > 0], 95, method="lower")
                voltage_v[(voltage_v < 0.35 * top_v) | (voltage_v > 2 * top_v)] = np.nan
            any_v = voltage_v / max(1, round(usual(voltage_v) / 3.7))
        name, current_a = self._current_a()
        if layout.live:
            current_a[np.abs(current_a) > 1e4] = np.nan
        current_a = self._signed(name, time_s, current_a, any_v)
        counts = self._filled(layout.count)
        own = {what: self._filled(known) for what, known in layout.own.items()}
        voltage = self.voltage.name if self.voltage else self.table.names[next(iter(self.cells.values()))]
        return Readings(
            layout,
            self.table.place,
            self.lines,
            time_s,
            current_a,
            voltage_v,
            cells,
            None if counts is None else round(usual(counts)) or None,
            self._temp_c(),
            self._reference_pct(),
            {what: values for what, values in own.items() if values is not None},
            {"time": self.time.name, "current": name, "voltage": voltage},
            self.ours,
            bool(cells) and self._named("soc_true_pct") is not None,
            self.sources,
            self.notes,
            self.assumed,
        )


def read_columns(table: Table, layout: Layout, options: Options) -> Readings:
    return _Reader(table, layout, options).readings()
