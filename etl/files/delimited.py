"""Read a CSV file as rows of text."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial

from theatreplan.etl import limits
from theatreplan.etl.errors import input_error
from theatreplan.etl.files.encoding import decode
from theatreplan.etl.files.sheets import Sheet
from theatreplan.etl.labels import tidy_cell

_SEPARATORS = {",": "", ";": "semicolons", "\t": "tabs", "|": "vertical bars"}
_OTHER_FORMATS = {
    "a web page (HTML)": rb"mime-version:|<(?:.*<)?(?:!doctype html|html)\b|<(?:head|body|table|meta|style|div)\b",
    "XML": rb"<\?xml|<workbook\b",
    "JSON": rb"\[\s*\{|\{\s*\"",
    "a PDF": rb"%PDF-",
}


def read_delimited(data: bytes, source: str, encoding: str | None) -> list[Sheet]:
    """Return a sheet for each separator that the file may have. The header later shows which is right."""
    _refuse_other_formats(data, source)
    text, encoding = decode(data, source, encoding)
    if not text.strip():
        raise input_error(source, "is empty", "Export it again: even a table without rows needs its header.")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    separators = [declared[1]] if declared and declared[1] not in '"\r ' else list(_SEPARATORS)
    sheets = []
    for separator in separators:
        notes = [] if encoding.startswith("utf-8") else [f"read as {encoding} text"]
        if name := _SEPARATORS.get(separator):
            notes.append(f"fields are separated by {name}")
        sheets.append(Sheet(partial(_read_rows, text.rstrip("\x1a"), separator, source), notes=tuple(notes)))
    return sheets


def _refuse_other_formats(data: bytes, source: str) -> None:
    """Say what a file really is. Reporting tools often give a web page or XML the name of a workbook."""
    head = data[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    for what, mark in _OTHER_FORMATS.items():
        if re.match(mark, head, re.IGNORECASE | re.DOTALL):
            remedy = "Export it as CSV, or open it in Excel and save it as .xlsx."
            raise input_error(source, f"is really {what}, whatever its name says", remedy)


def _read_rows(text: str, separator: str, source: str) -> Iterator[list[str]]:
    def read_lines() -> Iterator[str]:
        for line in io.StringIO(text.replace("\r\r\n", "\n"), newline=None):
            limits.enforce(source, len(line), limits.LINE_CHARACTERS, "characters in a line", "Export it again.")
            # A quote in a comment must not swallow the lines below it.
            yield line.replace('"', "") if line.startswith("# ") and line.count('"') % 2 else line

    reader = csv.reader(read_lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            line = reader.line_num + 1
            yield [tidy_cell(cell) for cell in row]
    except csv.Error:
        problem = "opens a quotation mark that swallows the rows below it"
        raise input_error(f"{source}, line {line}", problem, "Close the quotation mark, or remove it.") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Return whether a cell of several lines looks like rows of a table, and not like a note."""
    return any(len(re.findall(re.escape(separator) + r"(?! [^\W\d])", line)) >= 3 for line in cell.split("\n")[1:])
