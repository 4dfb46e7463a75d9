"""Cells of text to typed values: the same for files and for Postgres."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from theatreplan.etl.cells import dates, numbers
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import RawTable, Record
from theatreplan.etl.tables import Column, Kind, Table

_NULLS = {"NULL", "\\N", "(null)"}
_BLANKS = _NULLS | {"-", "NA", "N/A", "n/a", "null", "None", "NaN", "nan", "NaT"}
"""In a column of dates or numbers, these can only mean that there is no value."""
_TEXTS = (Kind.ID, Kind.TEXT, Kind.LABEL)
_NUMBERS = (Kind.MINUTES, Kind.COUNT, Kind.SHARE)
_EXAMPLES = {
    Kind.MINUTES: ("a duration", "Write minutes, such as 90 or 1:30."),
    Kind.COUNT: ("a whole number", "Write one such as 3."),
    Kind.SHARE: ("a share", "Write one such as 0.85 or 85%."),
    Kind.DATE: ("a date", "Write one such as 2027-01-31."),
    Kind.TIME: ("a time of day", "Write one such as 08:30."),
}


@dataclass
class CleanTable:
    table: Table
    raw: RawTable
    records: dict[int, Record]
    faults: list[Fault] = field(default_factory=list)
    """Of single rows."""
    notes: list[str] = field(default_factory=list)

    def fault(self, row: int, column: str, problem: str, remedy: str) -> None:
        value = self.raw.rows[row][self.raw.columns.index(column)] if column in self.raw.columns else ""
        found = Fault(
            source=self.raw.source, row=row, column=column, problem=problem, remedy=remedy, value=value or None
        )
        self.faults.append(found)


def clean(raw: RawTable, table: Table, options: Input) -> CleanTable:
    """A cell that cannot be read is a fault of its row. One that can be read in two ways stops the run."""
    cleaned = CleanTable(table, raw, {row: dict.fromkeys(table.names) for row in raw.rows}, list(raw.faults))
    stops: list[Fault] = []
    for at, name in enumerate(raw.columns):
        try:
            _clean_column(cleaned, table[name], at, options)
        except InputError as error:
            stops += error.faults
    if stops:
        raise InputError(stops)
    cleaned.notes = list(dict.fromkeys([*raw.notes, *cleaned.notes]))
    return cleaned


def _clean_column(cleaned: CleanTable, column: Column, at: int, options: Input) -> None:
    blanks = set() if column.name in cleaned.table.key else _NULLS if column.kind in _TEXTS else _BLANKS
    parse = cache(_parser(cleaned, column, options))
    for row, cells in cleaned.raw.rows.items():
        if cells[at] in blanks:
            cleaned.notes.append(f"{cells[at]} in {column.name} is read as empty")
        elif cells[at]:
            try:
                cleaned.records[row][column.name] = parse(cells[at])
            except numbers.AmbiguousError:
                remedy = 'Write it plainly, or set [input] decimal = "." or "," in hospital.toml.'
                cleaned.fault(row, column.name, "may have a decimal or a thousands separator", remedy)
                raise InputError(cleaned.faults[-1:]) from None
            except (ValueError, OverflowError):
                what, remedy = _EXAMPLES[column.kind]
                cleaned.fault(row, column.name, f"is not {what}", remedy)


def _plain(text: str) -> str:
    """Full-width digits and no-break spaces as ordinary ones."""
    return unicodedata.normalize("NFKC", text)


def _parser(cleaned: CleanTable, column: Column, options: Input) -> Callable[[str], Any]:
    if column.kind in _TEXTS:
        return str
    if column.kind is Kind.TIME:
        return lambda text: dates.parse_time(_plain(text))
    if column.kind is Kind.DATE:
        order = _date_order(cleaned, column, options)
        return lambda text: dates.parse_date(_plain(text), order).isoformat()

    shown = numbers.marks_shown(_texts(cleaned, lambda other: other.kind in _NUMBERS))
    if "," in shown:
        cleaned.notes.append("numbers have a decimal comma")
    decimal = options.decimal or (shown.pop() if len(shown) == 1 else None)

    def parse(text: str) -> float:
        value = numbers.parse_number(_plain(text), column, decimal)
        if column.kind is Kind.COUNT and not value.is_integer():
            raise ValueError
        return int(value) if float(value).is_integer() and abs(value) < 1e15 else value

    return parse


def _texts(cleaned: CleanTable, wanted: Callable[[Column], bool]) -> set[str]:
    columns = [at for at, name in enumerate(cleaned.raw.columns) if wanted(cleaned.table[name])]
    return set(map(_plain, {cells[at] for cells in cleaned.raw.rows.values() for at in columns}))


def _date_order(cleaned: CleanTable, column: Column, options: Input) -> str:
    """The column's own dates decide, then the setting, then the table's other dates."""
    texts = _texts(cleaned, lambda other: other is column)
    shown = dates.orders_shown(texts)
    if options.date_order and (len(shown) != 1 or options.date_order == "ymd"):
        return options.date_order
    doubtful = {text for text in texts if dates.needs_order(text)}
    if doubtful and not shown:
        shown = dates.orders_shown(_texts(cleaned, lambda other: other.kind is Kind.DATE))
    if doubtful and not shown and all(text.split()[0].count(".") == 2 for text in doubtful):
        shown = {"dmy"}  # no country writes the month first with dots
    if len(shown) == 1:
        cleaned.notes.append(f"dates in {column.name} are {'day' if 'dmy' in shown else 'month'} first")
        return shown.pop()
    if not doubtful and not shown:
        return "dmy"

    at = cleaned.raw.columns.index(column.name)
    row = next(row for row, cells in cleaned.raw.rows.items() if _plain(cells[at]) in (doubtful or texts))
    problem = "mixes day-first and month-first dates" if shown else "may be day first or month first"
    cleaned.fault(row, column.name, problem, 'Set [input] date_order = "dmy" or "mdy" in hospital.toml.')
    raise InputError(cleaned.faults[-1:])
