"""How the columns and the table of a hospital's own rules are read."""

import pytest

from tests.support.snapshots import beds_table, cases_table
from theatreplan.etl.errors import InputError
from theatreplan.workflows.schedule import load_folder

CASE = "ENT,60,0,,A,2027-01-01"
"""Its class gives it 30 days, so it is due on day 20."""
GRID = "session_id,date,specialty,room,start_time,minutes"
MONDAY = "2027-01-11,ENT,T1,08:00,480"


@pytest.fixture
def load(snapshot):
    """Return a function that writes a snapshot, and returns it validated, with its problem."""
    return lambda *settings, **tables: load_folder(snapshot(*settings, **tables))


def absences_table(*rows):
    return "\n".join(["case_id,from_date,to_date,reason", *rows]) + "\n"


def list_warnings(snapshot, about):
    return [warning for warning in snapshot.warnings if about in warning]


def test_absences_come_from_the_row_from_repeated_rows_and_from_the_table(load):
    rows = (f"a,{CASE},2027-01-11,2027-01-11,holiday", f"b,{CASE},,,", f"a,{CASE},2027-01-13,2027-01-14,unwell")
    snapshot, problem = load(
        waiting_list=cases_table(*rows, more=",unavailable_from,unavailable_to,why"),
        unavailability=absences_table(
            "a,2027-01-16,2027-01-17,secret", "b,2027-01-12,,", "gone,2026-01-01,2026-01-02,"
        ),
    )
    assert problem.case["a"].absences == ((0, 0), (2, 3), (5, 6))
    assert [problem.case["b"].is_away(day) for day in (0, 1, 5000)] == [False, True, True]
    assert (snapshot.rows, snapshot.rejected) == (3, [])
    assert list_warnings(snapshot, "unavailability") == []
    assert "secret" not in repr(snapshot)


def test_rows_that_differ_in_more_than_the_absence_are_still_a_conflict(load):
    rows = (f"a,{CASE},2027-01-11", "a,ENT,90,0,,A,2027-01-01,2027-01-13", f"b,{CASE},")
    snapshot, _ = load(waiting_list=cases_table(*rows, more=",unavailable_to"))
    assert [rejection.row for rejection in snapshot.rejected] == [2, 3]


@pytest.mark.parametrize("dates", ["next week,2027-01-20", "2027-01-20,2027-01-12"])
def test_a_bad_absence_rejects_its_case_and_no_other(load, dates):
    snapshot, problem = load(
        waiting_list=cases_table(f"a,{CASE}", f"b,{CASE}"), unavailability=absences_table(f"a,{dates},")
    )
    assert list(problem.case) == ["b"]
    assert "unavailability.csv, row 2: from_date" in snapshot.rejected[0].faults[0].problem


def test_an_absence_that_binds_nobody_is_named(load):
    rows = ("nobody,2027-01-11,2027-01-12,", ",2027-01-11,2027-01-12,", "a,,,holiday")
    snapshot, problem = load(waiting_list=cases_table(f"a,{CASE}"), unavailability=absences_table(*rows))
    assert problem.case["a"].absences == ()
    assert sorted(warning[-5:] for warning in list_warnings(snapshot, "unavailability")) == ["row 2", "row 3", "row 4"]


@pytest.mark.parametrize(
    ("absences", "days"),
    [
        (["2027-01-05,2027-01-09"], 5),
        (["2026-12-01,2027-01-02"], 2),
        (["2027-01-05,2027-01-09", "2027-01-08,2027-01-11", "2027-01-06,2027-01-06"], 7),
        (["2027-02-01,2027-02-09"], 0),
        (["2027-01-05,2027-01-09", "2027-02-01,2027-02-09"], 14),
        (["2027-01-15,"], 3),
    ],
    ids=["inside", "before the clock starts", "overlapping", "already overdue", "due later by then", "no end"],
)
def test_days_away_move_a_due_date_that_comes_from_the_class(load, absences, days):
    tables = {
        "waiting_list": cases_table(f"a,{CASE},", f"own,{CASE},2027-01-31", more=",due_date"),
        "unavailability": absences_table(*(f"{case},{dates}," for dates in absences for case in ("a", "own"))),
    }
    assert [case.due_day for case in load("[model]\nabsences_stop_clock = true\n", **tables)[1].cases] == [
        20 + days,
        20,
    ]
    assert [case.due_day for case in load(**tables)[1].cases] == [20, 20]


@pytest.mark.parametrize("cell", ["Li; Roy", "LI;roy;", "Li|Roy", "Li & Roy", "Li/Roy", "Li and Roy", "Li; Roy; Li"])
def test_several_surgeons_are_read_in_any_spelling(load, cell):
    _, problem = load(
        waiting_list=cases_table(f"a,{CASE},{cell}", f"b,{CASE},Li", f"c,{CASE},Li", f"d,{CASE},Roy", more=",surgeon"),
        sessions=f"{GRID},surgeon\ns,{MONDAY},Li; Roy\n",
    )
    assert problem.case["a"].surgeons == ("Li", "Roy")


def test_a_name_that_may_be_two_gets_a_warning_and_a_surname_first_does_not(load):
    rows = (f"a,{CASE},Li & Roy", f"b,{CASE},Li", f'c,{CASE},"Kay, Ann"')
    snapshot, problem = load(waiting_list=cases_table(*rows, more=",surgeon"))
    assert problem.case["c"].surgeons == ("Kay, Ann",)
    assert list_warnings(snapshot, "surgeon is read as one name in row 2;")


def test_a_session_belongs_to_those_of_its_surgeons_who_are_not_on_leave(load):
    grid = f"{GRID},surgeon\ns,{MONDAY},Li; Roy\nt,2027-01-12,ENT,T1,08:00,480,Li; Roy\n"
    leave = "surgeon,date,max_minutes\nLi,2027-01-11,0\nLi,2027-01-12,0\nRoy,2027-01-12,0\n"
    assert [session.surgeon for session in load(sessions=grid, surgeons=leave)[1].sessions] == ["Roy", "Li; Roy"]


def test_a_surgeon_who_could_fill_several_untimed_rooms_gets_a_warning_until_there_is_a_limit(load):
    tables = {
        "waiting_list": cases_table(*(f"{case},ENT,450,0,,A,2027-01-01,Li" for case in "ab"), more=",surgeon"),
        "sessions": f"{GRID}\ns,2027-01-11,ENT,T1,,480\nt,2027-01-11,ENT,T2,,480\n",
    }
    assert list_warnings(load(**tables)[0], "without a start_time")
    limit = "surgeon,date,max_minutes\nLi,2027-01-11,480\n"
    assert not list_warnings(load(**tables, surgeons=limit)[0], "without a start_time")


def test_tags_are_matched_in_any_spelling_and_a_site_is_one(load):
    snapshot, problem = load(
        waiting_list=cases_table(f"a,{CASE},north ;ROBOT", f"b,{CASE},none", f"c,{CASE},laser", more=",needs"),
        sessions=f"{GRID},site,offers\ns,{MONDAY},North,robot; children\nt,{MONDAY},South,\n",
    )
    assert [case.needs for case in problem.cases] == [("North", "robot"), (), ("laser",)]
    assert problem.session["s"].offers == ("North", "children", "robot")
    assert [session.room for session in problem.sessions] == ["T1 (North)", "T1 (South)"]
    assert list_warnings(snapshot, "offers all the needs of row 4;")


def test_needs_and_a_place_in_the_list_may_come_from_the_procedure(load):
    snapshot, problem = load(
        waiting_list=cases_table(
            f"a,{CASE},P,", f"b,{CASE},P,Last", f"c,{CASE},P,2nd", more=",procedure,list_position"
        ),
        procedures="procedure,needs,list_position\nP,robot,early\n",
    )
    assert [(case.needs, case.list_position) for case in problem.cases] == [(("robot",), "early"), (("robot",), "last")]
    assert [fault.problem for fault in snapshot.rejected[0].faults] == ["is not first, early or last"]


def test_several_units_are_choices_unless_a_unit_has_that_very_name(load):
    beds = beds_table() + "day,2027-01-11,3,0\nday; ward,2027-01-11,3,0\n"
    cells = {"a": "Ward;DAY", "b": "Day; Ward", "c": "ward; nowhere"}
    rows = (f"{case},ENT,60,1,{cell},A,2027-01-01" for case, cell in cells.items())
    snapshot, problem = load(waiting_list=cases_table(*rows), beds=beds)
    assert [(case.bed_unit, case.wards) for case in problem.cases] == [("ward", ("ward", "day")), ("day; ward", ())]
    assert [fault.column for fault in snapshot.rejected[0].faults] == ["bed_unit"]


def test_a_booked_date_that_has_passed_or_contradicts_a_pin_is_cleared_with_a_warning(load):
    cells = ("2027-01-11,", "2026-12-01,", "2027-01-12,mon", "2027-01-12,", "TBC,", "2027-03-01,")
    rows = (f"c{number},{CASE},{cell}" for number, cell in enumerate(cells))
    snapshot, problem = load(waiting_list=cases_table(*rows, more=",booked_date,pinned_session"))
    assert [case.booked_day for case in problem.cases] == [0, None, None, 1, None, 49]
    assert [warning[-5:] for warning in list_warnings(snapshot, "booked_date is")] == ["row 3", "row 4", "row 5"]


@pytest.mark.parametrize(
    ("cells", "minutes", "offset"),
    [
        ("08:00,,17:00,12:30,30", 510, 270),
        ("08:00,540,,12:30,30", 510, 270),
        ("08:00,510,17:00,12:30,30", 510, 270),
        ("20:00,,04:00,00:00,60", 420, 240),
        ("08:00,,17:00,,60", 480, 240),
        (",540,,,60", 480, 240),
        ("08:00,,12:30,12:30,30", 270, 0),
    ],
    ids=["times", "minutes", "net minutes", "night", "no start", "no times", "outside"],
)
def test_a_break_is_taken_from_the_sessions_time(load, cells, minutes, offset):
    grid = (
        f"session_id,date,specialty,start_time,minutes,end_time,break_start,break_minutes\ns,2027-01-11,ENT,{cells}\n"
    )
    [session] = load(sessions=grid)[1].sessions
    assert (session.minutes, session.break_offset) == (minutes, offset)


@pytest.mark.parametrize(
    ("cells", "problem"),
    [("12:00,,", "is empty"), ("15:45,30,", "a part of the break"), ("08:00,480,", "no time"), (",,-1", "not between")],
)
def test_a_break_or_a_cap_that_makes_no_sense_is_refused(load, cells, problem):
    with pytest.raises(InputError) as error:
        load(sessions=f"{GRID},break_start,break_minutes,max_cases\ns,{MONDAY},{cells}\n")
    assert [problem in fault.problem for fault in error.value.faults] == [True]
