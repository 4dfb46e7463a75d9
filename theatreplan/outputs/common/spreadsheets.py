"""Tables as CSV files and workbooks. Text stays text: nothing that a user wrote becomes a formula."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter

_FORMULA_STARTS = ("=", "+", "-", "@")
_SHARES = ("utilisation", "overrun_chance", "AR1", "AR2", "AR3", "AR4")


class Rows(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


def write_csv(path: Path, table: Rows) -> None:
    """UTF-8 with a byte-order mark, without which Excel garbles accents."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table.header)
        writer.writerows(map(_csv_cell, row) for row in table.rows)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "utf-8")


def _joined(value: Any) -> Any:
    return "; ".join(map(str, value)) if isinstance(value, tuple) else value


def is_formula(value: Any) -> bool:
    """Whether a spreadsheet would take this for one, in a CSV file."""
    return isinstance(value, str) and value.startswith(_FORMULA_STARTS)


def _csv_cell(value: Any) -> Any:
    value = _joined(value)
    if is_formula(value):
        return f"'{value}"
    return f"{value:%H:%M}" if isinstance(value, time) else value


def workbook(sheets: Mapping[str, Rows]) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#e8edf2"})
        text, day, clock, share = (book.add_format({"num_format": it}) for it in ("@", "yyyy-mm-dd", "hh:mm", "0%"))
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            for column, title in enumerate(table.header):
                sheet.write_string(0, column, title, heading)
                sheet.set_column(column, column, _width(title, (row[column] for row in table.rows[:200])))
            for number, row in enumerate(table.rows, 1):
                for column, value in enumerate(map(_joined, row)):
                    if isinstance(value, date | time):
                        sheet.write_datetime(number, column, value, day if isinstance(value, date) else clock)
                    elif isinstance(value, int | float):
                        sheet.write(number, column, value, share if table.header[column] in _SHARES else None)
                    elif value:
                        sheet.write_string(number, column, value, text)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(table.rows), len(table.header) - 1)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.repeat_rows(0)
    return content.getvalue()


def _width(title: str, values: Iterable[Any]) -> int:
    return min(70, 3 + max(len(title), *(8 if isinstance(it, float) else len(str(_joined(it))) for it in values), 0))
