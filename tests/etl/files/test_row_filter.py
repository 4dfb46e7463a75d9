"""A filter leaves out the rows that have left the list, and counts them."""

import json

import pytest

from tests.support.snapshots import SESSIONS, cases_table, validate_folder
from theatreplan.etl.errors import InputError

GOOD = "ENT,60,1,ward,A,2026-12-20"


def build_list(header, *cells):
    return cases_table(*(f"c{index},{GOOD},{cell}" for index, cell in enumerate(cells)), more=f",{header}")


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
