"""Read the values of an .xls, .xlsb or .ods workbook. Its formats are not seen."""

import pickle
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

from theatreplan.etl import limits
from theatreplan.etl.errors import input_error
from theatreplan.etl.files import old_workbook_loader
from theatreplan.etl.files.sheets import Sheet, format_cell
from theatreplan.etl.files.workbook import RESAVE_REMEDY, fill_merged_cells

_MARKS = (b"application/vnd.oasis.opendocument.spreadsheet", b"xl/workbook.bin", b"content.xml")
_MAX_SECONDS = 120
_NOTE = "in this kind of workbook, hidden or struck-through rows and formats are not seen; in .xlsx they are"


def is_old_workbook(data: bytes) -> bool:
    is_other_archive = data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" not in data
    return data.startswith(b"\xd0\xcf\x11\xe0") or (is_other_archive and any(mark in data for mark in _MARKS))


def read_old_workbook(data: bytes, source: str) -> list[Sheet]:
    """Return the sheets. Raise InputError if the workbook is damaged, protected or too large."""
    command = [sys.executable, "-P", old_workbook_loader.__file__, str(limits.WORKBOOK_CELLS), str(limits.LOADER_BYTES)]
    try:
        loaded = subprocess.run(command, input=data, capture_output=True, timeout=_MAX_SECONDS, check=True)
    except subprocess.SubprocessError as error:
        if getattr(error, "returncode", None) == old_workbook_loader.TOO_LARGE_STATUS:
            raise input_error(source, f"exceeds the limit of {limits.WORKBOOK_CELLS:,} cells", RESAVE_REMEDY) from None
        raise input_error(
            source, "is a workbook that has a password, is damaged or is too large", RESAVE_REMEDY
        ) from None
    return [
        Sheet(partial(_read_rows, cells), name, is_hidden, (_NOTE,), fill_merged_cells(cells, merged or []))
        for name, is_hidden, cells, merged in pickle.loads(loaded.stdout)
    ]


def _read_rows(cells: list[list[Any]]) -> Iterator[list[str]]:
    return ([format_cell(cell) for cell in row] for row in cells)
