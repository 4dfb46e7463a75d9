"""A schedule's ids come back as they were before they were made safe for a spreadsheet."""

import pytest

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.files.earlier_plan import read_cases_left_waiting
from theatreplan.etl.files.schedule_file import read_schedule
from theatreplan.etl.formulas import escape_formulas


@pytest.mark.parametrize("case_id", ["=a", "a;=4+4"])
def test_an_id_that_looks_like_a_formula_is_restored(snapshot, case_id):
    written, key = escape_formulas(case_id), escape_formulas(f"id:{case_id}")
    folder = snapshot(
        waiting_list=cases_table(f"{case_id},ENT,60,1,ward,A,2027-01-01"),
        schedule=f"case_id,session_id,case_key\n{written},mon,{key}\n",
        unscheduled=f"case_id,specialty\n{written},ENT\n",
    )
    valid = validate_folder(folder)
    [booking], notes = read_schedule(folder / "schedule.csv", valid)
    assert (booking.case_id, notes) == (case_id, [])
    assert read_cases_left_waiting(folder / "schedule.csv", valid.settings) == {case_id}
