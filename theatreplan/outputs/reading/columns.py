"""How each column of a table was read: from which header, and a few cells as written and as read."""

from datetime import date
from typing import Any, NamedTuple

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.cleaning import TEXT_TYPES
from theatreplan.etl.snapshot import RawTable
from theatreplan.etl.tables import Column, ColumnType, Table
from theatreplan.words import format_count, format_day

_EXAMPLES = 3
_LONGEST_CELL = 60


class Example(NamedTuple):
    row: int
    written: str
    read: str
    """Empty if the table could not be read."""
    is_bad: bool = False


class ColumnReading(NamedTuple):
    name: str
    header: str
    """Empty for a column that is worked out from others."""
    filled: int
    examples: list[Example]


def describe_columns(table: Table, raw: RawTable, cleaned: CleanTable | None) -> list[ColumnReading]:
    """Return each column that has a header or a value. Without `cleaned`, only the written cells are shown."""
    raw = cleaned.raw if cleaned else raw
    readings = []
    for column in table.columns:
        cells = dict(zip(raw.rows, raw.list_cells(column.name), strict=False))
        written = {row: cell for row, cell in cells.items() if cell}
        if cleaned:
            examples = _choose_examples(cleaned, column, written)
        else:
            examples = [Example(row, _shorten(cell), "") for row, cell in list(written.items())[:_EXAMPLES]]
        if column.name in raw.columns:
            if written or column.name != "date" or "weekday" not in raw.columns:
                readings.append(ColumnReading(column.name, raw.headers[column.name], len(written), examples))
        elif examples:
            readings.append(ColumnReading(column.name, "", 0, examples))
    return readings


def _choose_examples(cleaned: CleanTable, column: Column, written: dict[int, str]) -> list[Example]:
    """Return the cells that are likeliest to show a misreading: a bad one, the extremes, and those that changed."""
    values = {row: value for row, record in cleaned.records.items() if (value := record.get(column.name)) is not None}
    bad = [fault.row for fault in cleaned.faults if fault.column == column.name and fault.row in written]
    rows = [row for row in bad[:1] if row]
    if column.kind in TEXT_TYPES:
        rows += [row for row, cell in written.items() if values.get(row) != cell][:1]
    elif values:
        rows += [min(values, key=values.__getitem__), max(values, key=values.__getitem__)]
        rows += [row for row in written if row not in values][:1]
    examples: dict[object, Example] = {}
    for row in (*rows, *written, *values):
        if len(examples) == _EXAMPLES:
            break
        if (key := written.get(row) or values.get(row)) not in examples:
            read = "cannot be read" if row in bad else _describe_value(cleaned, column, row)
            examples[key] = Example(row, _shorten(written.get(row, "")), _shorten(read), row in bad)
    return sorted(examples.values())


def _describe_value(cleaned: CleanTable, column: Column, row: int) -> str:
    record = cleaned.records[row]
    if (value := record.get(column.name)) is not None:
        return format_value(column, value)
    if column.instead_of and record[column.instead_of] is not None:
        return f"{column.instead_of} is {format_value(cleaned.table[column.instead_of], record[column.instead_of])}"
    return "empty"


def format_value(column: Column, value: Any) -> str:
    """Return a value in words that cannot be taken in two ways, such as `Tue 5 Jan 2027` or `90 min`."""
    match column.kind:
        case ColumnType.DATE:
            day = date.fromisoformat(value)
            return f"{format_day(day)} {day.year}"
        case ColumnType.TIME | ColumnType.MOMENT if isinstance(value, int):
            return format_clock(value)
        case ColumnType.MINUTES:
            return f"{value:,g} min"
        case ColumnType.FLAG:
            return "yes" if value else "no"
        case ColumnType.COUNT if column.name.endswith("stay_days"):
            return {0: "no bed", 1: "a bed for the day"}.get(
                value
            ) or f"{value} days, {format_count(value - 1, 'night')}"
    return str(value)


def format_clock(minutes: int) -> str:
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def _shorten(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"
