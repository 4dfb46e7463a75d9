"""Text stays text in a CSV file, however a spreadsheet splits it."""

import csv
import re

import pytest

from theatreplan.etl.formulas import unescape_formulas
from theatreplan.outputs.common.spreadsheets import Rows, write_csv


@pytest.mark.parametrize("text", ["=note", "x;=4+4", "x\t@a", "x\n+1", 'x;"=1"', "x; -1", "=a;=b", "a-b; c", "a,=b"])
def test_no_header_or_cell_starts_a_formula_and_each_can_be_read_back(tmp_path, text):
    path = tmp_path / "table.csv"
    write_csv(path, Rows(("id", text), [("1", text)]))
    for delimiter in ",;\t":
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file, delimiter=delimiter))
        assert [cell for row in rows for cell in row if re.match(r'[ "]*[-=+@]', cell)] == []
        if delimiter == ",":
            assert [unescape_formulas(row[1]) for row in rows] == [text, text]
