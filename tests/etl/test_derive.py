"""From validated rows to the optimizer's problem."""

import pytest

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import InputError

RESERVED = "session_id,date,minutes,specialty,reserved_minutes\nmon,2027-01-11,240,ENT,{}\ntue,2027-01-12,240,ENT,20\n"


@pytest.mark.parametrize(
    ("more", "cells", "takes_it"),
    [
        ("", ("", ""), [True, True]),
        (",short_notice", (",yes", ","), [True, False]),
        (",short_notice", ",,", [False] * 2),
    ],
)
def test_anyone_takes_short_notice_unless_the_list_has_the_column(snapshot, more, cells, takes_it):
    rows = (f"{number},ENT,60,1,ward,A,2027-01-01{cell}" for number, cell in enumerate(cells))
    valid = validate_folder(snapshot(waiting_list=cases_table(*rows, more=more)))
    assert [case.short_notice for case in build_problem(valid).cases] == takes_it
    assert valid.knows_short_notice == bool(more)


@pytest.mark.parametrize(("as_of", "held"), [("2027-01-07", [15, 20]), ("2027-01-08", [0, 20]), ("2027-01-09", [0, 0])])
def test_reserved_minutes_are_released_three_days_before_the_session(snapshot, as_of, held):
    problem = build_problem(validate_folder(snapshot(f"[input]\nas_of = {as_of}\n", sessions=RESERVED.format(15))))
    assert list(map(problem.held_minutes, problem.sessions)) == held


def test_a_session_cannot_reserve_more_than_its_length(snapshot):
    with pytest.raises(InputError, match="is more than the session's length"):
        validate_folder(snapshot(sessions=RESERVED.format(300)))
