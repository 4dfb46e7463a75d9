"""A duration is read in its own unit, and one that cannot be what it claims stops the run."""

import pytest

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.errors import InputError


def build_list(header, values):
    rows = (f'c{index},ENT,2027-01-12,"{value}"\n' for index, value in enumerate(values.split()))
    return {"waiting_list": f"case_id,specialty,due_date,{header}\n" + "".join(rows), "beds": None}


def build_grid(header, *rows):
    lines = (f"s{index},2027-01-1{index + 1},ENT,{row}\n" for index, row in enumerate(rows))
    return {"sessions": f"session_id,date,specialty,{header}\n" + "".join(lines)}


def list_minutes(validated):
    return [case["expected_minutes"] for case in validated.cases]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Duration (h)", "0.75 1.5 2"),
        ("ExpectedHrs", "0,75 1:30 120min"),
        ("Surgical time in hours", "0.75 1.500 2"),
        ("Duration [hh:mm]", "0.45 1.3 2"),
        ("duration_hhmm", "0045 130 200"),
        ("Duration (sec)", "2700 5400 7200"),
        ("minutes", "PT45M PT1H30M 2h"),
    ],
)
def test_the_header_or_the_cell_names_the_unit(snapshot, header, values):
    validated = validate_folder(snapshot(**build_list(header, values)))
    assert list_minutes(validated) == [45, 90, 120]
    assert any("expected_minutes is given in" in note for note in validated.notes) == (header != "minutes")


def test_a_second_line_of_the_header_names_the_unit(snapshot):
    table = "case_id,specialty,due_date,Duration\n,,(date),hours\na,ENT,2027-01-12,1.25\n"
    assert list_minutes(validate_folder(snapshot(waiting_list=table, beds=None))) == [75]


@pytest.mark.parametrize(
    ("header", "values", "unit", "meant"),
    [
        ("duration", "1 2.5 3", "hours", [60, 150, 180]),
        ("duration", "4 6 8", "hours", [240, 360, 480]),
        ("duration", "2 3 4", "minutes", [2, 3, 4]),
        ("duration", "1.30 0.45 2.15", "hhmm", [90, 45, 135]),
        ("duration", "45 100 130 215", "hhmm", [45, 60, 90, 135]),
        ("duration", "0030 0130", "hhmm", [30, 90]),
        ("duration", "0.03125 0.0625", "days", [45, 90]),
        ("duration", "2700 3600 5400", "seconds", [45, 60, 90]),
        ("duration", "600 900 1200", "seconds", [10, 15, 20]),
        ("Duration (hours)", "1.30 2.45", "hhmm", [90, 165]),
        ("Duration (hours)", "45 90", "minutes", [45, 90]),
        ("Duration (hh:mm)", "90 120", "minutes", [90, 120]),
    ],
)
def test_a_column_that_cannot_be_what_it_claims_asks_for_its_unit(snapshot, header, values, unit, meant):
    with pytest.raises(InputError, match=r"column expected_minutes: .*\[units\]"):
        validate_folder(snapshot(**build_list(header, values)))
    settings = f'[units.waiting_list]\nexpected_minutes = "{unit}"'
    assert list_minutes(validate_folder(snapshot(settings, **build_list(header, values)))) == meant


@pytest.mark.parametrize("values", ["5 5 8 10", "100 200 300", "30 130 90 145 215", "45 115 240 330", "3min 4min"])
def test_unusual_minutes_that_are_possible_pass(snapshot, values):
    validated = validate_folder(snapshot(**build_list("duration", values)))
    assert (len(validated.cases), len(validated.warnings)) == (len(values.split()), 1)


def test_a_few_hours_among_minutes_cost_their_rows(snapshot):
    tables = build_list("duration", "60 45 90 75 120 1.5 3")
    tables["waiting_list"] += "".join(f"u{hours},Urology,2027-01-12,{hours}\n" for hours in (1, 2, 6))
    validated = validate_folder(snapshot(**tables))
    assert [rejection.case_id for rejection in validated.rejected] == ["c5", "u1", "u2", "u6"]
    assert "may be hours: row 8" in validated.warnings[0]


def test_nights_touch_one_day_more(snapshot):
    rows = ("a,ENT,60,2,ward,A,2026-12-20,1,0", "b,ENT,60,0,ward,A,2026-12-20,,", "c,ENT,60,0,,A,2026-12-20,,")
    table = cases_table(*rows, more=",Preop nights,ICU nights")
    for settings, header in (("", "LOS (nights)"), ('[units.waiting_list]\nstay_days = "nights"', "stay")):
        validated = validate_folder(snapshot(settings, waiting_list=table.replace("stay_days", header))).cases
        assert [case["stay_days"] for case in validated] == [3, 1, 0]
        assert (validated[0]["preop_days"], validated[0]["icu_days"]) == (1, 0)
    assert (
        validate_folder(snapshot(waiting_list=cases_table("a,ENT,60,1 night,ward,A,2026-12-20"))).cases[0]["stay_days"]
        == 2
    )


def test_a_stay_in_hours_is_refused(snapshot):
    table = cases_table(*(f"c{hours},ENT,60,{hours},ward,A,2026-12-20" for hours in (6, 24, 48, 72)))
    with pytest.raises(InputError, match="looks like hours"):
        validate_folder(snapshot(waiting_list=table))
    with pytest.raises(InputError, match="has a header that says hours"):
        validate_folder(
            snapshot('[columns.waiting_list]\nstay_days = "LOS h"', waiting_list=table.replace("stay_days", "LOS h"))
        )


def test_a_unit_that_the_column_cannot_have_is_refused(snapshot):
    with pytest.raises(InputError, match=r"sessions\.minutes cannot be in nights"):
        validate_folder(snapshot('[units.sessions]\nminutes = "nights"'))


def test_surgeons_limits_in_hours_are_asked_about(snapshot):
    with pytest.raises(InputError, match=r"surgeons\.max_minutes = "):
        validate_folder(snapshot(surgeons="surgeon,date,max_minutes\nLi,2027-01-11,0\nLi,2027-01-12,7\n"))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("start,finish", ("08:30,1:00 PM", "20:00,00:00")),
        ("start,end,length", ("08:30,13:00,4.5", "14:00,18:00,4")),
        ("start,end,length", ("0830,1300,430", "1400,1800,400")),
        ("start,Hours", ("08:30,4.5", "14:00,4")),
        ("start,length", ("02:00,4:30", "14:00,04:00")),
    ],
)
def test_a_sessions_length(snapshot, header, rows):
    assert [session["minutes"] for session in validate_folder(snapshot(**build_grid(header, *rows))).sessions] == [
        270,
        240,
    ]


@pytest.mark.parametrize(
    ("settings", "header", "rows", "named"),
    [
        ("", "start,duration", ("08:00,13:00", "14:00,18:00"), "end_time"),
        ("", "start,duration", ("0800,1230",), "end_time"),
        ("", "duration", ("17:00:00",), "end_time"),
        ("", "start,duration", ("08:00,1:30 PM", "08:00,2027-01-12 13:00"), "end_time"),
        ('[columns.sessions]\nminutes = "Until"', "start,Until", ("08:00,11:30",), "end_time"),
        ("", "start,end", ("08:00,5:00", "14:00,18:00"), "is not after start_time"),
        ("", "duration", ("4", "8"), r"\[units\]"),
    ],
)
def test_what_is_no_length_of_a_session(snapshot, settings, header, rows, named):
    with pytest.raises(InputError, match=named):
        validate_folder(snapshot(settings, **build_grid(header, *rows)))


def test_one_header_may_serve_two_columns(snapshot):
    settings = '[columns.sessions]\ndate = "Begins"\nstart_time = "Begins"\nroom = "Specialty"'
    sessions = "session_id,Begins,minutes,Specialty\ns,2027-01-11 08:30,240,ENT\n"
    session = validate_folder(snapshot(settings, sessions=sessions)).sessions[0]
    assert [session[name] for name in ("date", "start_time", "room", "specialty")] == ["2027-01-11", 510, "ENT", "ENT"]


def test_minutes_and_seconds_are_not_taken_for_operations(snapshot):
    with pytest.raises(InputError, match="too short to be minutes"):
        validate_folder(snapshot(**build_list("duration", "00:01:30 00:02:00")))
