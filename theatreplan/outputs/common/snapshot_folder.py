"""Write tables that were read from anywhere as a snapshot folder, which reads back as the same snapshot."""

from pathlib import Path
from typing import Any

import tomli_w

from theatreplan.etl.files.folder import SETTINGS_FILE
from theatreplan.etl.settings import Settings
from theatreplan.etl.settings.reading import Reading
from theatreplan.etl.snapshot import RawSnapshot, RawTable
from theatreplan.outputs.common.spreadsheets import Rows, build_workbook, is_formula, write_csv

SUFFIXES = (".csv", ".xlsx")
_STILL_NEEDED = ("input", "estimates")
"""Of the sections on reading, these apply to the written tables too. The others describe the original ones."""


def write_snapshot(raw: RawSnapshot, folder: Path, heading: str) -> None:
    """Write each table that has rows, and hospital.toml. The columns of `[outputs] carry` are left out."""
    tables = {name: table for name, table in raw.tables.items() if table.rows}
    for name, table in tables.items():
        write_table(folder, name, _list_rows(table, raw.settings))
    (folder / SETTINGS_FILE).write_text(heading + tomli_w.dumps(_build_settings(raw.settings, tables)), "utf-8")


def write_table(folder: Path, name: str, table: Rows) -> None:
    """Write a table as CSV, or as a workbook if it has text that a CSV file would have to alter."""
    if any(is_formula(cell) for row in (table.header, *table.rows) for cell in row):
        (folder / f"{name}.xlsx").write_bytes(build_workbook({name: table}))
    else:
        write_csv(folder / f"{name}.csv", table)


def _list_rows(table: RawTable, settings: Settings) -> Rows:
    """Return the table under its own headers, which may name a unit, and with the estimates' features."""
    header = [table.headers.get(name, name) for name in table.columns]
    features = [name for name in settings.estimates.features if name in table.further and name not in header]
    rows = [
        [*cells, *(table.further[name].get(number, "") for name in features)] for number, cells in table.rows.items()
    ]
    return Rows([*header, *features], rows)


def _build_settings(settings: Settings, tables: dict[str, RawTable]) -> dict[str, Any]:
    exclude: dict[str, Any] = {name: True for name in Reading.model_fields if name not in _STILL_NEEDED}
    exclude |= {"input": {"encoding"}, "service": {"queries", "approvers", "accept_row_security"}}
    content = settings.with_preset(settings.preset).model_dump(
        mode="json", exclude=exclude, exclude_defaults=True, exclude_none=True
    )
    renamed = {
        name: {column: header for column, header in table.headers.items() if header != column}
        for name, table in tables.items()
    }
    content["columns"] = {name: headers for name, headers in renamed.items() if headers}
    content["units"] = {
        name: {column: unit.value for column, unit in table.units.items()}
        for name, table in tables.items()
        if table.units
    }
    return {section: keys for section, keys in content.items() if keys}
