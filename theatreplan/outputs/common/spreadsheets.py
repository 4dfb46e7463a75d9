"""Tables as CSV files and workbooks. Text stays text: nothing that a user wrote becomes a formula."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter

from theatreplan.etl.formulas import escape_formulas

_PERCENT_COLUMNS = ("utilisation", "overrun_chance", "AR1", "AR2", "AR3", "AR4")
_ROWS_MEASURED = 200
"""A column is as wide as its longest value in this many rows, up to `_WIDEST_COLUMN` characters."""
_WIDEST_COLUMN = 70


class Rows(NamedTuple):
    """A table to write."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


def write_csv(path: Path, table: Rows) -> None:
    """Write the table as UTF-8 with a byte-order mark. Without the mark, Excel garbles accents."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerows(map(_format_csv_cell, row) for row in (table.header, *table.rows))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "utf-8")


def _join_tuple(value: Any) -> Any:
    return "; ".join(map(str, value)) if isinstance(value, tuple) else value


def is_formula(value: Any) -> bool:
    """Return whether a spreadsheet could read a formula in this cell of a CSV file."""
    return isinstance(value, str) and escape_formulas(value) != value


def _format_csv_cell(value: Any) -> Any:
    value = _join_tuple(value)
    if isinstance(value, str):
        return escape_formulas(value)
    return f"{value:%H:%M}" if isinstance(value, time) else value


def build_workbook(sheets: Mapping[str, Rows]) -> bytes:
    """Return an Excel workbook with a sheet for each table."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        formats = {
            "heading": book.add_format({"bold": True, "bottom": 1, "bg_color": "#e8edf2"}),
            "text": book.add_format({"num_format": "@"}),
            "date": book.add_format({"num_format": "yyyy-mm-dd"}),
            "time": book.add_format({"num_format": "hh:mm"}),
            "percent": book.add_format({"num_format": "0%"}),
        }
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            _write_cells(sheet, table, formats)
            _lay_out_sheet(sheet, table)
    return content.getvalue()


def _write_cells(sheet: Any, table: Rows, formats: Mapping[str, Any]) -> None:
    for column, title in enumerate(table.header):
        sheet.write_string(0, column, title, formats["heading"])
    for row_number, row in enumerate(table.rows, 1):
        for column, value in enumerate(map(_join_tuple, row)):
            if isinstance(value, date | time):
                sheet.write_datetime(row_number, column, value, formats["date" if isinstance(value, date) else "time"])
            elif isinstance(value, int | float):
                is_percent = table.header[column] in _PERCENT_COLUMNS
                sheet.write(row_number, column, value, formats["percent"] if is_percent else None)
            elif value:
                sheet.write_string(row_number, column, value, formats["text"])


def _lay_out_sheet(sheet: Any, table: Rows) -> None:
    """Set the columns' widths, keep the header in view, and make the sheet print one page wide."""
    for column, title in enumerate(table.header):
        values = (row[column] for row in table.rows[:_ROWS_MEASURED])
        sheet.set_column(column, column, _choose_width(title, values))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table.rows), len(table.header) - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)


def _choose_width(title: str, values: Iterable[Any]) -> int:
    lengths = [8 if isinstance(value, float) else len(str(_join_tuple(value))) for value in values]
    return min(_WIDEST_COLUMN, 3 + max([len(title), *lengths]))
