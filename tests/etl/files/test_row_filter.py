"""Rows that have left the list are pointed out, until a filter leaves them out and counts them."""

import json

import pytest

from tests.support.snapshots import SESSIONS, cases_table, validate_folder
from theatreplan.etl.errors import InputError

GOOD = "ENT,60,1,ward,A,2026-12-20"


def build_list(header, *cells):
    return cases_table(*(f"c{index},{GOOD},{cell}" for index, cell in enumerate(cells)), more=f",{header}")


@pytest.mark.parametrize(
    ("header", "stays", "left", "said"),
    [
        ("WL state", "Not yet treated", "Treated elsewhere", "Treated"),
        ("Comment", "Wife cancelled her trip", "DECEASED - told by Mr Quill", "DECEASED"),
        ("Date removed", "", "02/12/2026", "a date"),
        ("RemovalDate", "1900-01-01", "2026-12-02", "a date"),
        ("Cancelled?", "N", "Y", "a value"),
        ("Active", "TRUE", "FALSE", "no"),
    ],
)
def test_a_row_that_has_left_is_pointed_out_until_it_is_filtered(snapshot, header, stays, left, said):
    table = build_list(header, stays, left)
    (warning,) = validate_folder(snapshot(waiting_list=table)).warnings
    assert f"column {header} holds {said} in row 3" in warning
    assert "[filter]" in warning
    assert "Quill" not in warning

    validated = validate_folder(snapshot(f'[filter.waiting_list]\n"{header}" = ["{stays}"]', waiting_list=table))
    assert [case["case_id"] for case in validated.cases] == ["c0"]
    assert validated.filtered == 1
    assert validated.rows == 2
    assert validated.warnings == []


@pytest.mark.parametrize(
    ("header", "cell"), [("Consent status", "Completed"), ("Previous cancellation", "2026-03-02"), ("MRSA", "Done")]
)
def test_other_columns_raise_no_alarm(snapshot, header, cell):
    assert validate_folder(snapshot(waiting_list=build_list(header, cell))).warnings == []


def test_a_filtered_row_is_neither_judged_nor_a_second_of_its_id(cli, snapshot, tmp_path):
    table = build_list("Status", " WAITING", "booked", "") + "c0,ENT,long,,,,,Removed\n"
    folder = snapshot('[filter.waiting_list]\nstatus = ["Waiting", "Booked"]', waiting_list=table)
    outcome = cli("schedule", folder, "--out", tmp_path, "--threads", 1)
    rows = json.loads((tmp_path / "summary.json").read_text())["rows"]
    assert (rows["read"], rows["filtered"], rows["rejected"]) == (4, 2, 0)
    assert "Status is empty in row 4" in outcome.text


def test_any_table_can_be_filtered_by_any_column(snapshot):
    validated = validate_folder(snapshot('[filter.sessions]\nspecialty = "ENT"', sessions=SESSIONS))
    assert [session["session_id"] for session in validated.sessions] == ["mon"]


@pytest.mark.parametrize(("line", "problem"), [('Stauts = ["a"]', "no such column"), ("Status = 1", "leaves out all")])
def test_a_filter_that_cannot_be_meant_is_refused(snapshot, line, problem):
    with pytest.raises(InputError, match=problem):
        validate_folder(snapshot(f"[filter.waiting_list]\n{line}", waiting_list=build_list("Status", "Waiting")))


def test_rows_that_differ_only_in_a_column_that_is_not_used_are_no_copies(snapshot):
    validated = validate_folder(
        snapshot(waiting_list=cases_table(f"a,{GOOD},L", f"a,{GOOD},R", *[f"b,{GOOD},L"] * 2, more=",Eye"))
    )
    assert ([rejection.row for rejection in validated.rejected], validated.copies) == ([2, 3], 1)
