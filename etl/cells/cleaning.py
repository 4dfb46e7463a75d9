"""Parse a table's cells into typed values, in the same way for files and for Postgres."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import cache, partial
from typing import Any

from theatreplan.etl.cells import dates, null_values, numbers, times, timestamps, units, weekdays, zones
from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import RawTable
from theatreplan.etl.tables import THEATRE_LOG, Column, ColumnType, Table, Unit

TEXT_TYPES = (ColumnType.ID, ColumnType.TEXT, ColumnType.LABEL)
_NUMBER_TYPES = (ColumnType.MINUTES, ColumnType.COUNT, ColumnType.SHARE)
_DATE_TYPES = (ColumnType.DATE, ColumnType.MOMENT)
_SIX_DIGITS = re.compile(r"^(\d\d)(\d\d)(\d\d)$")
_OPEN_ENDED = ("booked_date", "due_date", "unavailable_from", "discharged_on", "valid_to")
"""The columns in which a system's last day means that there is no such date."""
_EXAMPLES = {
    ColumnType.MINUTES: ("a duration", "Write minutes, such as 90 or 1:30."),
    ColumnType.COUNT: ("a whole number", "Write one such as 3."),
    ColumnType.SHARE: ("a share", "Write one such as 0.85 or 85%."),
    ColumnType.DATE: ("a date", "Write one such as 2027-01-31."),
    ColumnType.TIME: ("a time of day", "Write one such as 08:30."),
    ColumnType.MOMENT: ("a time or a timestamp", "Write one such as 08:30 or 2027-01-31 08:30."),
    ColumnType.FLAG: ("yes or no", "Write yes, or leave it empty."),
    ColumnType.WEEKDAYS: (
        "a day of the week",
        "Write one such as Mon, or several as Mon; Wed. 1 is Monday, and 7 Sunday.",
    ),
    ColumnType.WEEKS: ("a list of weeks", "Write one such as 1; 3, or leave it empty for every week."),
}
_UNIT_NOTES = {
    Unit.HOURS: ", so 1.5 is 90 minutes",
    Unit.HHMM: ", so 1.30 and 130 are 90 minutes",
    Unit.NIGHTS: ", so one night is two days in a bed",
}


def clean(raw: RawTable, table: Table, options: Input) -> CleanTable:
    """Return the table with typed values.

    A cell that cannot be read is a fault of its row. A cell that can be read in two ways raises InputError.
    """
    raw = raw.select(table.names)
    empty = dict.fromkeys(table.names)
    records = {row: empty.copy() for row in raw.rows}
    cleaned = CleanTable(table, raw, records, list(raw.faults), list(raw.notes), list(raw.warnings))
    columns = [table[name] for name in raw.columns]
    # Dates come first, because a time in another zone needs its day.
    columns.sort(key=lambda column: column.kind is not ColumnType.DATE)
    fatal_faults: list[Fault] = []
    for column in columns:
        try:
            _ColumnParser(cleaned, column, options).parse_cells()
        except InputError as error:
            fatal_faults += error.faults
    if fatal_faults:
        raise InputError(fatal_faults)
    return cleaned


class _ColumnParser:
    """Parses the cells of one column, and writes the values into the table's records."""

    def __init__(self, cleaned: CleanTable, column: Column, options: Input) -> None:
        self.cleaned = cleaned
        self.column = column
        self.options = options
        self.cells = cleaned.get_filled_cells(column.name)
        if column.name not in cleaned.table.key:
            self.drop_blanks()
        if column.kind not in TEXT_TYPES:
            self.cells = {row: _normalise_characters(cell) for row, cell in self.cells.items()}

    def drop_blanks(self) -> None:
        if blanks := set(filter(self.means_empty, set(self.cells.values()))):
            self.cleaned.notes += [f"{blank} in {self.column.name} is read as empty" for blank in sorted(blanks)]
            self.cells = {row: cell for row, cell in self.cells.items() if cell not in blanks}

    def means_empty(self, cell: str) -> bool:
        """Return whether the cell is a way to write "no value" in this column."""
        column = self.column
        if column.kind in TEXT_TYPES:
            return null_values.is_null(cell)
        if null_values.is_blank(cell) or (
            column.name in ("due_date", "booked_date") and null_values.is_undecided(cell)
        ):
            return True
        if column.kind is not ColumnType.DATE or not column.fallback or not dates.is_placeholder(cell):
            return False
        if column.name == "unavailable_to" and dates.is_never(cell):
            return not self.says_none_in_another_way()  # if it does, this cell says "away for good"
        return not dates.is_never(cell) or column.name in _OPEN_ENDED

    def says_none_in_another_way(self) -> bool:
        """Return whether any row says "no date" with an empty cell, a word, or a system's first day."""
        others = (cell for cell in set(self.cells.values()) if not dates.is_never(cell))
        return len(self.cells) < len(self.cleaned.records) or any(map(self.means_empty, others))

    def parse_cells(self) -> None:
        cleaned = self.cleaned
        name = self.column.name
        parse = self.choose_parser()
        main_cells = cleaned.get_filled_cells(self.column.instead_of)
        for row, cell in self.cells.items():
            try:
                if cell == null_values.UNCALCULATED:
                    raise ValueError
                cleaned.records[row][name] = parse(cell)
            except (ValueError, OverflowError) as error:
                # A column that can replace another is ignored where the other is filled.
                if row not in main_cells or null_values.is_blank(main_cells[row]):
                    self.report_unreadable(row, error)
        if self.column.kind in (ColumnType.DATE, ColumnType.TIME):
            self.convert_zones()

    def report_unreadable(self, row: int, error: Exception) -> None:
        name = self.column.name
        if isinstance(error, numbers.AmbiguousError) and self.cleaned.table is not THEATRE_LOG:
            remedy = 'Write it plainly, or set [input] decimal = "." or "," in hospital.toml.'
            raise self.cleaned.build_column_error(
                row, name, "may have a decimal or a thousands separator", remedy
            ) from None
        if name == "days_waited" and numbers.has_months(self.cells[row]):  # or only the longest waits would be lost
            remedy = "Give it in days. In a query, subtract the dates in place of age(): :today - listed_on."
            raise self.cleaned.build_column_error(row, name, "counts months, which differ in length", remedy) from None
        if self.cells[row] == null_values.UNCALCULATED:
            problem, remedy = "is a formula that was never calculated", "Open the workbook in Excel, and save it."
        else:
            expected, remedy = _EXAMPLES[self.column.kind]
            problem = f"is not {expected}"
        self.cleaned.add_fault(row, name, problem, remedy)

    def convert_zones(self) -> None:
        """Convert the values that name a time zone to the hospital's. Warn if that is needed and not set."""
        name = self.column.name
        zone = self.cleaned.raw.time_zone
        is_time = self.column.kind is ColumnType.TIME
        clocks = zones.find_zoned_clocks(set(self.cells.values()), allow_time_alone=is_time)
        if not clocks or (not is_time and self.holds_plain_dates(clocks)):
            return
        if zone is None:
            if any(clock.offset == 0 if is_time else zones.may_change_day(clock) for clock in clocks.values()):
                warning = f"{name} is in UTC, and taken as written; set [service] time_zone to convert it"
                self.cleaned.warnings.append(warning)
        elif changed := self.convert_to_zone(zone, clocks):
            self.cleaned.notes.append(f"{name} is converted to the time of {zone}, which changes {changed} of its rows")

    def holds_plain_dates(self, clocks: dict[str, times.Clock]) -> bool:
        """Return whether the timestamps stand for days, unless they are also the moments at which sessions start."""
        starts = zones.find_zoned_clocks(
            set(self.cleaned.get_filled_cells("start_time").values()), allow_time_alone=False
        )
        are_starts = bool(starts) and all(map(zones.is_midnight_utc, starts.values()))
        return zones.are_plain_dates(clocks.values()) and not are_starts

    def convert_to_zone(self, zone: str, clocks: dict[str, times.Clock]) -> int:
        """Convert the values of the cells in `clocks`, and return how many changed."""
        name = self.column.name
        is_time = self.column.kind is ColumnType.TIME
        convert = zones.convert_time if is_time else zones.convert_date
        changed = 0
        for row, cell in self.cells.items():
            record = self.cleaned.records[row]
            day = record.get("date" if is_time else name)
            is_convertible = day and "0002" < day < "9999"  # the calendar's first and last years could overflow
            if cell in clocks and record[name] is not None and is_convertible:
                value = convert(date.fromisoformat(str(day)), clocks[cell], zone)
                if value != record[name]:
                    changed += 1
                record[name] = value
        return changed

    def choose_parser(self) -> Callable[[str], Any]:
        match self.column.kind:
            case ColumnType.ID | ColumnType.LABEL:
                return str
            case ColumnType.TEXT:
                return lambda text: text.replace("\xa0", " ")
            case ColumnType.FLAG:
                return null_values.parse_flag
            case ColumnType.WEEKDAYS:
                return cache(weekdays.choose_weekday_parser(set(self.cells.values())))
            case ColumnType.WEEKS:
                return weekdays.parse_weeks
            case ColumnType.TIME:
                return cache(self.parse_time)
            case ColumnType.DATE:
                read_date = self.choose_date_parser()
                return cache(lambda text: read_date(text).isoformat())
            case ColumnType.MOMENT:
                return partial(timestamps.parse_moment, read_date=cache(self.choose_date_parser()))
            case ColumnType.MINUTES | ColumnType.COUNT | ColumnType.SHARE:
                return cache(partial(self.parse_number, decimal=self.choose_decimal_mark(), scale=self.choose_scale()))

    def choose_date_parser(self) -> Callable[[str], date]:
        epoch = dates.MAC_EPOCH if self.cleaned.raw.counts_from_1904 else dates.EXCEL_EPOCH
        if self.options.date_order:  # only the setting can say that six digits are a date
            self.cells = {row: _SIX_DIGITS.sub(r"\1/\2/\3", cell) for row, cell in self.cells.items()}
        return partial(dates.parse_date, order=self.choose_date_order(), epoch=epoch)

    def parse_time(self, text: str) -> int:
        minutes = times.parse_time(text)
        if minutes == times.DAY_MINUTES and self.column.name != "end_time":
            raise ValueError
        return minutes

    def parse_number(self, text: str, decimal: str | None, scale: units.Scale) -> float:
        value = float(numbers.parse_number(text, self.column, decimal, scale))
        if self.column.name == "days_waited":  # often a difference of timestamps, or weeks to one decimal
            return round(value)
        if self.column.kind is ColumnType.COUNT and not value.is_integer():
            raise ValueError
        return int(value) if value.is_integer() and abs(value) < 1e15 else value

    def choose_scale(self) -> units.Scale:
        """Return the conversion from the column's unit to ours. The setting decides, and then the header."""
        cleaned = self.cleaned
        column = self.column
        if not column.units:
            return float
        header_unit = units.find_unit(cleaned.raw.headers.get(column.name, ""))
        if column.kind is ColumnType.MINUTES and header_unit in (Unit.DAYS, Unit.NIGHTS, Unit.WEEKS):
            header_unit = None  # as in "Theatre time (7 days)"
        unit = cleaned.units[column.name] = cleaned.raw.units.get(column.name) or header_unit or column.units[0]
        if unit not in column.units and self.cells:
            remedy = f"Give it in {' or '.join(column.units)}. If it is, say so under [units] in hospital.toml."
            raise cleaned.build_column_error(min(self.cells), column.name, f"has a header that says {unit}", remedy)
        if unit is column.units[0] or not self.cells:
            return float
        meaning = _UNIT_NOTES.get(unit, "") if column.name != "preop_days" else ""
        cleaned.notes.append(f"{column.name} is given in {unit}{meaning}")
        return units.build_scale(column, unit, set(self.cells.values()))

    def choose_decimal_mark(self) -> str | None:
        """Return the decimal mark that the setting gives, or else the one that the table's numbers prove."""
        marks = numbers.find_proven_marks(self.collect_cells(_NUMBER_TYPES))
        if "," in marks:
            self.cleaned.notes.append("numbers have a decimal comma")
        return self.options.decimal or (marks.pop() if len(marks) == 1 else None)

    def collect_cells(self, kinds: tuple[ColumnType, ...]) -> set[str]:
        """Return the cells of all the table's columns of these types."""
        names = [name for name in self.cleaned.raw.columns if self.cleaned.table[name].kind in kinds]
        return set(
            map(
                _normalise_characters, {cell for name in names for cell in self.cleaned.get_filled_cells(name).values()}
            )
        )

    def choose_date_order(self) -> str:
        """Return the order of day, month and year. Raise InputError if it cannot be known.

        The column's own dates decide, then the setting, then the table's other dates.
        """
        name = self.column.name
        setting = self.options.date_order
        days = Counter(map(cache(dates.extract_date), self.cells.values()))
        self.refuse_false_dates(days)
        orders = dates.find_proven_orders(days, ignore_rare=self.cleaned.table is THEATRE_LOG)
        if setting and (len(orders) != 1 or setting == "ymd"):
            return setting
        ambiguous = set(filter(dates.needs_order, days))
        if not orders:
            if not ambiguous:
                return "dmy"  # every order gives the same dates
            orders = self.infer_orders(ambiguous)
        if len(orders) == 1:
            self.cleaned.notes.append(f"dates in {name} are {'day' if 'dmy' in orders else 'month'} first")
            return orders.pop()
        row = next(row for row, cell in self.cells.items() if dates.extract_date(cell) in (ambiguous or days))
        problem = "mixes day-first and month-first dates" if orders else "may be day first or month first"
        raise self.cleaned.build_column_error(
            row, name, problem, 'Set [input] date_order = "dmy" or "mdy" in hospital.toml.'
        )

    def infer_orders(self, ambiguous: set[str]) -> set[str]:
        """Return the orders that the table's other dates prove, or else the one that dots imply."""
        orders = dates.find_proven_orders(Counter(map(dates.extract_date, self.collect_cells(_DATE_TYPES))))
        if not orders and all(day.count(".") == 2 for day in ambiguous):
            return {"dmy"}  # no country writes the month first with dots
        return orders

    def refuse_false_dates(self, days: Counter[str]) -> None:
        """Raise InputError if a spreadsheet swapped day and month, or if the cells are counts of days."""
        name = self.column.name
        if self.options.date_order != "ymd" and dates.looks_swapped(days):
            problem = "has real dates only up to the 12th, and text for later days: a spreadsheet swapped day and month"
            remedy = (
                "Export it again, and import the column as text or in its own date order. Or write all dates alike."
            )
            raise self.cleaned.build_column_error(min(self.cells), name, problem, remedy)
        if name == "earliest_date" and days and all(re.fullmatch(r"\d{1,3}", day) for day in days):
            remedy = "If they are days of waiting, read the column as days_waited, and set [input] as_of."
            raise self.cleaned.build_column_error(min(self.cells), name, "holds numbers, and not dates", remedy)


def _normalise_characters(text: str) -> str:
    """Replace full-width digits and no-break spaces with ordinary ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text)
