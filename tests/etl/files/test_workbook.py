"""What a person sees in a workbook is what is read, or the difference is said."""

from datetime import date

import pytest
from openpyxl import Workbook

from tests.support.snapshots import checked

HEADER = ["case_id", "specialty", "expected_minutes", "due_date", "surgeon", "away from", "away to", "preop_days"]
DUE = date(2027, 1, 12)


@pytest.fixture
def sheet():
    book = Workbook()
    book.active.title = "Cover"
    made = book.create_sheet("R&D list")
    made.append(["Theatre list"])
    made.append(HEADER)
    for name in "abcd":
        made.append([name, "ENT", 30, DUE])
    return made


@pytest.fixture
def read(sheet, snapshot):
    def saved(settings=""):
        sheet.parent.save((folder := snapshot(settings, waiting_list=None, beds=None)) / "waiting_list.xlsx")
        return checked(folder)

    return saved


def test_a_merged_cell_counts_for_all_that_it_spans(sheet, read):
    sheet["E3"], sheet["F6"], sheet["A8"] = "Okafor", DUE, "Printed by the office"
    for cells in ("A1:H1", "B3:B6", "E3:E5", "F6:G6", "A6:A7", "A8:H9"):
        sheet.merge_cells(cells)
    found = read()
    assert [(it["specialty"], it["surgeon"]) for it in found.cases] == [("ENT", "Okafor")] * 3 + [("ENT", None)]
    assert (found.cases[3]["unavailable_to"], found.rows) == ("2027-01-12", 4)
    assert "waiting_list.xlsx: a merged cell counts for each row that it spans: rows 4, 5, 6" in found.notes


def test_a_header_of_two_rows(sheet, read):
    sheet.insert_rows(3)
    sheet["C2"], sheet["C3"], sheet["F2"], sheet["F3"], sheet["G3"] = "Duration", "min", "Absent", *HEADER[5:7]
    for cells in ("A2:A3", "B2:B3", "C2:C3", "D2:D3", "E2:E3", "F2:G2", "H2:H3"):
        sheet.merge_cells(cells)
    sheet["F4"] = DUE
    found = read()
    assert (found.rows, found.rejected, found.cases[0]["unavailable_from"]) == (4, [], "2027-01-12")


def test_hidden_rows_and_columns_are_read_and_counted(sheet, read):
    for row in (1, 4, 6, 20):
        sheet.row_dimensions[row].hidden = True
    sheet.column_dimensions["D"].hidden = True
    found = read()
    assert len(found.cases) == 4
    assert "2 hidden rows are read all the same: rows 4, 6" in found.warnings[0]
    assert "hidden columns are read all the same: due_date" in found.warnings[1]
    assert "1 hidden row is" in read('[filter.waiting_list]\ncase_id = ["a", "b"]').warnings[0]


def test_a_formula_that_was_never_calculated_is_no_empty_cell(sheet, read):
    sheet["H3"] = "=1+1"
    assert [(it.row, it.faults[0].column) for it in read().rejected] == [(3, "preop_days")]
