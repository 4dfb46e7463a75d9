"""Read the values of an .xls, .xlsb or .ods workbook. Its formats are not seen."""

import io
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from theatreplan.etl import limits
from theatreplan.etl.errors import input_error
from theatreplan.etl.files import old_workbook_loader
from theatreplan.etl.files.sheets import Sheet, format_cell
from theatreplan.etl.files.workbook import RESAVE_REMEDY, fill_merged_cells

_MARKS = (b"application/vnd.oasis.opendocument.spreadsheet", b"xl/workbook.bin", b"content.xml")
_MAX_SECONDS = 120
_XLS_FONT = re.compile(rb"\x31\0[\x10-\x7f]\0.[\0-\x1f](.)\0..(?:\x90\x01|\xbc\x02)", re.DOTALL)
"""A FONT record: its length, height, options, colour, and normal or bold weight."""
_STRIKE_BIT = 0x08
_STYLE_BYTES = 1_000_000
"""The styles of an .ods file come before its cells."""
_STRUCK = "some text seems to be struck through, and is read all the same; save it as .xlsx to see in which rows"
_NOTE = "in this kind of workbook, hidden rows and number formats are not seen; in .xlsx they are"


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
    warnings = (_STRUCK,) if _has_struck_font(data) else ()
    sheets = []
    for name, is_hidden, cells, ranges in pickle.loads(loaded.stdout):
        merged = fill_merged_cells(cells, ranges or [])
        sheets.append(Sheet(partial(_read_rows, cells), name, is_hidden, (_NOTE,), merged, warnings=warnings))
    return sheets


def _has_struck_font(data: bytes) -> bool:
    """Return whether an .xls or .ods file defines such a font. Which cells have it is not known."""
    if not data.startswith(b"PK"):
        return any(options[0] & _STRIKE_BIT for options in _XLS_FONT.findall(data))
    with suppress(KeyError), zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as content:
        return b'text-line-through-style="solid"' in content.read(_STYLE_BYTES)
    return False


def _read_rows(cells: list[list[Any]]) -> Iterator[list[str]]:
    return ([format_cell(cell) for cell in row] for row in cells)
