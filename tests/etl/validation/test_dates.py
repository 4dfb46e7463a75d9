"""Dates that are not what they seem: placeholders, counts of days, other zones, and swapped days and months."""

from datetime import date

import pytest
from openpyxl import Workbook

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.errors import InputError
from theatreplan.workflows.schedule import load_folder

GOOD = "ENT,60,1,ward,A,2026-12-20"
SYDNEY = '[service]\ntime_zone = "Australia/Sydney"'


@pytest.mark.parametrize(
    "cell",
    [
        *("31/12/9999", "9999-12-31 23:59:59", "2999-01-01", "31-DEC-4712", "12/31/2099", "2958465", "99999999"),
        *("1900-01-01", "00/01/1900", "30/12/1899", "0000-00-00", "0", "00:00:00", "1753-01-01", "TBC", "none"),
    ],
)
def test_a_due_date_that_means_none_leaves_it_to_the_class(snapshot, cell):
    validated, problem = load_folder(snapshot(waiting_list=cases_table(f"a,{GOOD},{cell}", more=",due_date")))
    assert problem.case["a"].due_day == 8
    assert f"waiting_list.csv: {cell} in due_date is read as empty" in validated.notes


def test_the_end_of_time_never_makes_a_patient_ready_or_available(snapshot):
    rows = ("a,ENT,60,1,ward,A,9999-12-31,2027-01-12,,", f"b,{GOOD},,2027-01-01,9999-12-31", f"c,{GOOD},,,9999-12-31")
    validated, problem = load_folder(snapshot(waiting_list=cases_table(*rows, more=",due_date,away from,away to")))
    assert [rejection.case_id for rejection in validated.rejected] == ["a"]
    assert all(case.is_away(-1) and case.is_away(1001) for case in problem.cases)


def test_an_export_that_has_no_empty_dates_says_available_with_placeholders(snapshot):
    table = cases_table(f"a,{GOOD},1900-01-01,9999-12-31", f"b,{GOOD},2027-01-12,2027-01-13", more=",away from,away to")
    assert [case.absences for case in load_folder(snapshot(waiting_list=table))[1].cases] == [(), ((1, 2),)]


@pytest.mark.parametrize(
    ("header", "cell"), [("Days waiting", "21"), ("Weeks waited", "3.05"), ("days_waited", "3 wks")]
)
def test_time_waited_counts_back_from_the_day_of_the_export(snapshot, header, cell):
    tables = {"waiting_list": f"case_id,specialty,minutes,priority,{header}\na,ENT,60,A,{cell}\n", "beds": None}
    assert validate_folder(snapshot("[input]\nas_of = 2026-12-31", **tables)).cases[0]["earliest_date"] == "2026-12-10"
    with pytest.raises(InputError, match=r"\[input\] as_of"):
        validate_folder(snapshot(**tables))


def test_a_date_beats_the_days_waited_and_days_are_no_dates(snapshot):
    table = cases_table(f"a,{GOOD},400", more=",days_waited")
    assert validate_folder(snapshot(waiting_list=table)).cases[0]["earliest_date"] == "2026-12-20"
    with pytest.raises(InputError, match="read the column as days_waited"):
        validate_folder(snapshot(waiting_list=cases_table("a,ENT,60,1,ward,A,25")))


def test_timestamps_are_converted_to_the_hospitals_zone(snapshot):
    sessions = "session_id,date,start,end,specialty\ns,2027-01-10T21:00:00Z,2027-01-10T21:00:00Z,02:00+01,ENT\n"
    validated = validate_folder(snapshot(SYDNEY, sessions=sessions))
    assert [validated.sessions[0][name] for name in ("date", "start_time", "minutes")] == ["2027-01-11", 480, 240]
    assert (
        "sessions.csv: date is converted to the time of Australia/Sydney, which changes 1 of its rows"
        in validated.notes
    )


def test_without_a_zone_a_late_utc_timestamp_is_pointed_out(snapshot):
    validated = validate_folder(snapshot(waiting_list=cases_table(f"a,{GOOD} 23:10:00 UTC")))
    assert validated.cases[0]["earliest_date"] == "2026-12-20"
    assert "time_zone" in validated.warnings[0]


def test_a_column_of_nothing_but_utc_midnights_holds_plain_dates(snapshot):
    table = cases_table(f"a,{GOOD}T00:00:00Z")
    validated = validate_folder(snapshot('[service]\ntime_zone = "America/Lima"', waiting_list=table))
    assert validated.cases[0]["earliest_date"] == "2026-12-20"


@pytest.mark.parametrize(
    ("days", "swapped"),
    [
        ((date(2026, 3, 11), "24/11/2026", date(2026, 9, 12)), True),
        ((46092, "11/24/2026"), True),
        ((date(2026, 11, 3), "24/11/2026", date(2026, 11, 30)), False),
        ((date(2026, 11, 3), "24/11/2026", "09/12/2026"), False),
    ],
)
def test_dates_that_a_spreadsheet_half_converted_stop_the_run(snapshot, days, swapped):
    book = Workbook()
    book.active.append(["case_id", "specialty", "minutes", "priority", "earliest_date"])
    for number, day in enumerate(days):
        book.active.append([number, "ENT", 60, "A", day])
    book.save((folder := snapshot('[input]\ndate_order = "dmy"', waiting_list=None, beds=None)) / "waiting_list.xlsx")
    if swapped:
        with pytest.raises(InputError, match="swapped day and month"):
            validate_folder(folder)
    else:
        assert [case["earliest_date"] for case in validate_folder(folder).cases[:2]] == ["2026-11-03", "2026-11-24"]
