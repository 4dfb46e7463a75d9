"""Cells of text to typed values: the same for files and for Postgres."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property, partial
from typing import Any

from theatreplan.etl.cells import dates, null_values, numbers, times, timestamps, units, zones
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import RawTable, Record
from theatreplan.etl.tables import THEATRE_LOG, Column, ColumnType, Table, Unit

_TEXTS = (ColumnType.ID, ColumnType.TEXT, ColumnType.LABEL)
_NUMBERS = (ColumnType.MINUTES, ColumnType.COUNT, ColumnType.SHARE)
_DATED = (ColumnType.DATE, ColumnType.MOMENT)
_EXAMPLES = {
    ColumnType.MINUTES: ("a duration", "Write minutes, such as 90 or 1:30."),
    ColumnType.COUNT: ("a whole number", "Write one such as 3."),
    ColumnType.SHARE: ("a share", "Write one such as 0.85 or 85%."),
    ColumnType.DATE: ("a date", "Write one such as 2027-01-31."),
    ColumnType.TIME: ("a time of day", "Write one such as 08:30."),
    ColumnType.MOMENT: ("a time or a timestamp", "Write one such as 08:30 or 2027-01-31 08:30."),
    ColumnType.FLAG: ("yes or no", "Write yes, or leave it empty."),
}
_UNIT_NOTES = {
    Unit.HOURS: ", so 1.5 is 90 minutes",
    Unit.HHMM: ", so 1.30 and 130 are 90 minutes",
    Unit.NIGHTS: ", so one night is two days in a bed",
}


@dataclass
class CleanTable:
    table: Table
    raw: RawTable
    records: dict[int, Record]
    faults: list[Fault] = field(default_factory=list)
    """Of single rows."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    units: dict[str, Unit] = field(default_factory=dict)
    """In which each duration was given."""

    def cell(self, row: int, column: str) -> str:
        return self.raw.rows[row][self.raw.columns.index(column)] if column in self.raw.columns else ""

    def cells(self, column: str) -> dict[int, str]:
        """The filled ones, by row."""
        if column not in self.raw.columns:
            return {}
        at = self.raw.columns.index(column)
        return {row: cells[at] for row, cells in self.raw.rows.items() if cells[at]}

    def fault(self, row: int, column: str, problem: str, remedy: str) -> None:
        self.faults.append(self.fault_of(row, column, problem, remedy))

    def refusal(self, row: int, column: str, problem: str, remedy: str) -> InputError:
        """An error of a whole column, with this row as its example."""
        return InputError([self.fault_of(row, column, problem, remedy)])

    def said(self, remarks: list[str]) -> list[str]:
        return [f"{self.raw.source}: {remark}" for remark in dict.fromkeys(remarks)]

    def fault_of(self, row: int, column: str, problem: str, remedy: str) -> Fault:
        value = None if row in self._shifted else self.cell(row, column) or None
        return Fault(source=self.raw.source, row=row, column=column, problem=problem, remedy=remedy, value=value)

    @cached_property
    def _shifted(self) -> set[int | None]:
        """Rows whose cells may belong to other columns, such as a patient's name."""
        return {fault.row for fault in self.raw.faults if not fault.column}


def clean(raw: RawTable, table: Table, options: Input) -> CleanTable:
    """A cell that cannot be read is a fault of its row. One that can be read in two ways stops the run."""
    empty = dict.fromkeys(table.names)
    records = {row: empty.copy() for row in raw.rows}
    cleaned = CleanTable(table, raw, records, list(raw.faults), list(raw.notes), list(raw.warnings))
    stops: list[Fault] = []
    # Dates come first, because a time in another zone needs its day.
    for column in sorted(map(table.__getitem__, raw.columns), key=lambda it: it.kind is not ColumnType.DATE):
        try:
            _Cleaner(cleaned, column, options).run()
        except InputError as error:
            stops += error.faults
    if stops:
        raise InputError(stops)
    return cleaned


class _Cleaner:
    """Of one column."""

    def __init__(self, cleaned: CleanTable, column: Column, options: Input) -> None:
        self.cleaned, self.column, self.options = cleaned, column, options
        self.cells = cleaned.cells(column.name)
        if column.name not in cleaned.table.key:
            self.drop_blanks()
        if column.kind not in _TEXTS:
            self.cells = {row: _plain(cell) for row, cell in self.cells.items()}

    def drop_blanks(self) -> None:
        if blanks := set(filter(self.says_none, set(self.cells.values()))):
            self.cleaned.notes += [f"{blank} in {self.column.name} is read as empty" for blank in sorted(blanks)]
            self.cells = {row: cell for row, cell in self.cells.items() if cell not in blanks}

    def says_none(self, cell: str) -> bool:
        column = self.column
        if column.kind in _TEXTS:
            return null_values.is_null(cell)
        if null_values.is_blank(cell) or (column.name == "due_date" and null_values.is_undecided(cell)):
            return True
        if column.kind is not ColumnType.DATE or not column.fallback or not dates.is_placeholder(cell):
            return False
        if column.name == "unavailable_to" and dates.is_never(cell):
            # Where other rows say "none" with an empty cell, this one says "away for good".
            return len(self.cells) == len(self.cleaned.records)
        return not dates.is_never(cell) or column.name in ("due_date", "unavailable_from")

    def run(self) -> None:
        cleaned, name, parse = self.cleaned, self.column.name, self.parser()
        principal = cleaned.cells(self.column.instead_of)
        for row, cell in self.cells.items():
            try:
                cleaned.records[row][name] = parse(cell)
            except (ValueError, OverflowError) as error:
                if row in principal and not null_values.is_blank(principal[row]):
                    continue
                if isinstance(error, numbers.AmbiguousError) and cleaned.table is not THEATRE_LOG:
                    remedy = 'Write it plainly, or set [input] decimal = "." or "," in hospital.toml.'
                    raise cleaned.refusal(row, name, "may have a decimal or a thousands separator", remedy) from None
                what, remedy = _EXAMPLES[self.column.kind]
                cleaned.fault(row, name, f"is not {what}", remedy)
        if self.column.kind in (ColumnType.DATE, ColumnType.TIME):
            self.convert_zones()

    def convert_zones(self) -> None:
        cleaned, name, zone = self.cleaned, self.column.name, self.cleaned.raw.time_zone
        is_time = self.column.kind is ColumnType.TIME
        clocks = zones.zoned_clocks(set(self.cells.values()), alone=is_time)
        if not clocks or (not is_time and zones.are_plain_dates(clocks.values())):
            return
        if zone is None:
            if any(it.offset == 0 if is_time else zones.may_change_day(it) for it in clocks.values()):
                cleaned.warnings.append(
                    f"{name} is in UTC, and taken as written; set [service] time_zone to convert it"
                )
            return
        changed = 0
        for row, cell in self.cells.items():
            record = cleaned.records[row]
            day = record.get("date" if is_time else name)
            if cell in clocks and day and record[name] is not None and "0002" < day < "9999":
                convert = zones.local_minutes if is_time else zones.local_date
                value = convert(date.fromisoformat(day), clocks[cell], zone)
                changed += value != record[name]
                record[name] = value
        if changed:
            cleaned.notes.append(f"{name} is converted to the time of {zone}, which changes {changed} of its rows")

    def parser(self) -> Callable[[str], Any]:
        match self.column.kind:
            case ColumnType.ID | ColumnType.LABEL:
                return str
            case ColumnType.TEXT:
                return lambda text: text.replace("\xa0", " ")
            case ColumnType.FLAG:
                return null_values.parse_flag
            case ColumnType.TIME:
                return cache(self.parse_time)
            case ColumnType.DATE:
                order = self.date_order()
                return cache(lambda text: dates.parse_date(text, order).isoformat())
            case ColumnType.MOMENT:
                read_date = cache(partial(dates.parse_date, order=self.date_order()))
                return partial(timestamps.parse_moment, read_date=read_date)
            case ColumnType.MINUTES | ColumnType.COUNT | ColumnType.SHARE:
                return cache(partial(self.parse_number, decimal=self.decimal_mark(), bare=self.scale()))

    def parse_time(self, text: str) -> int:
        minutes = times.parse_time(text)
        if minutes == times.DAY_MINUTES and self.column.name != "end_time":
            raise ValueError
        return minutes

    def parse_number(self, text: str, decimal: str | None, bare: units.Scale) -> float:
        value = float(numbers.parse_number(text, self.column, decimal, bare))
        if self.column.name == "days_waited":  # often a difference of timestamps, or weeks to one decimal
            return round(value)
        if self.column.kind is ColumnType.COUNT and not value.is_integer():
            raise ValueError
        return int(value) if value.is_integer() and abs(value) < 1e15 else value

    def scale(self) -> units.Scale:
        """The setting decides, then the header."""
        cleaned, column = self.cleaned, self.column
        if not column.units:
            return float
        named = units.unit_named(cleaned.raw.headers.get(column.name, ""))
        if column.kind is ColumnType.MINUTES and named in (Unit.DAYS, Unit.NIGHTS, Unit.WEEKS):
            named = None  # as in "Theatre time (7 days)"
        unit = cleaned.units[column.name] = cleaned.raw.units.get(column.name) or named or column.units[0]
        if unit not in column.units and self.cells:
            remedy = f"Give it in {' or '.join(column.units)}. If it is, say so under [units] in hospital.toml."
            raise cleaned.refusal(min(self.cells), column.name, f"has a header that says {unit}", remedy)
        if unit is column.units[0] or not self.cells:
            return float
        meaning = _UNIT_NOTES.get(unit, "") if column.name != "preop_days" else ""
        cleaned.notes.append(f"{column.name} is given in {unit}{meaning}")
        return units.scale(column, unit, set(self.cells.values()))

    def decimal_mark(self) -> str | None:
        shown = numbers.marks_shown(self.texts_of(_NUMBERS))
        if "," in shown:
            self.cleaned.notes.append("numbers have a decimal comma")
        return self.options.decimal or (shown.pop() if len(shown) == 1 else None)

    def texts_of(self, kinds: tuple[ColumnType, ...]) -> set[str]:
        """The cells of all the table's columns of these kinds."""
        names = [name for name in self.cleaned.raw.columns if self.cleaned.table[name].kind in kinds]
        return set(map(_plain, {cell for name in names for cell in self.cleaned.cells(name).values()}))

    def date_order(self) -> str:
        """The column's own dates decide, then the setting, then the table's other dates."""
        cleaned, name, given = self.cleaned, self.column.name, self.options.date_order
        days = Counter(map(cache(dates.day_part), self.cells.values()))
        if given != "ymd" and dates.looks_swapped(days):
            problem = "has real dates only up to the 12th, and text for later days: a spreadsheet swapped day and month"
            remedy = (
                "Export it again, and import the column as text or in its own date order. Or write all dates alike."
            )
            raise cleaned.refusal(min(self.cells), name, problem, remedy)
        if days and all(re.fullmatch(r"\d{1,3}", day) for day in days) and name == "earliest_date":
            remedy = "If they are days of waiting, read the column as days_waited, and set [input] as_of."
            raise cleaned.refusal(min(self.cells), name, "holds numbers, and not dates", remedy)
        shown = dates.orders_shown(days, despite_slips=cleaned.table is THEATRE_LOG)
        if given and (len(shown) != 1 or given == "ymd"):
            return given
        doubtful = set(filter(dates.needs_order, days))
        if doubtful and not shown:
            shown = dates.orders_shown(Counter(map(dates.day_part, self.texts_of(_DATED))))
        if doubtful and not shown and all(day.count(".") == 2 for day in doubtful):
            shown = {"dmy"}  # no country writes the month first with dots
        if len(shown) == 1:
            cleaned.notes.append(f"dates in {name} are {'day' if 'dmy' in shown else 'month'} first")
            return shown.pop()
        if not doubtful and not shown:
            return "dmy"
        row = next(row for row, cell in self.cells.items() if dates.day_part(cell) in (doubtful or days))
        problem = "mixes day-first and month-first dates" if shown else "may be day first or month first"
        raise cleaned.refusal(row, name, problem, 'Set [input] date_order = "dmy" or "mdy" in hospital.toml.')


def _plain(text: str) -> str:
    """Full-width digits and no-break spaces as ordinary ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text)
