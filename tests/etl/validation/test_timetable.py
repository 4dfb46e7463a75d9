"""A timetable that repeats, its closures, and sessions that have no ids."""

from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.cells.weekdays import choose_weekday_parser, parse_weeks
from theatreplan.etl.errors import InputError
from theatreplan.etl.settings.planning import Horizon
from theatreplan.etl.timetable import WEEKDAYS, Timetable

CYCLE = "cycle_weeks = 4\ncycle_start = 2026-12-28\n"
"""The horizon is the third week."""
WEEKLY = """\
session_id,weekday,room,start_time,minutes,specialty
a,Mon; Thu,OR1,08:00,240,ENT
b,Mon,OR2,08:00,240,ENT; Urology
"""
ONE_CASE = cases_table("c,ENT,60,0,,A,2026-12-20")


@pytest.fixture
def read(snapshot):
    return lambda settings="", **tables: validate_folder(snapshot(settings, **{"waiting_list": ONE_CASE} | tables))


def list_ids(validated):
    return [session["session_id"] for session in validated.sessions]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Monday", "TUES", "Wed & Fri", "Mon-Wed"], ["Mon", "Tue", "Wed; Fri", "Mon; Tue; Wed"]),
        (["Mo", "Di", "Do"], ["Mon", "Tue", "Thu"]),
        (["lu", "mié", "do"], ["Mon", "Wed", "Sun"]),
        (["Lunedì e giovedì"], ["Mon; Thu"]),
        (["terça-feira", "Sábado"], ["Tue", "Sat"]),
        (["lundi à mardi"], ["Mon; Tue"]),
        (["środa", "pt"], ["Wed", "Fri"]),
        (["1", "3.0", "5;7"], ["Mon", "Wed", "Fri; Sun"]),
    ],
)
def test_weekdays_are_read_in_the_columns_language(cells, expected):
    assert list(map(choose_weekday_parser(cells), cells)) == expected


@pytest.mark.parametrize("cell", ["0", "8", "T", "Do", "Fri-Mon", "Mon-", "every other Monday", "1st Monday"])
def test_a_weekday_is_not_guessed(cell):
    with pytest.raises(ValueError):
        choose_weekday_parser([cell])(cell)


@pytest.mark.parametrize("cell", ["1; 3", "3,1", "Weeks 1 and 3", "wk1/wk3", "A; C"])
def test_weeks(cell):
    assert parse_weeks(cell) == "1; 3"


def test_rows_repeat_in_their_weeks_and_while_they_are_valid(read):
    grid = """\
session_id,date,weekday,weeks,valid_from,valid_to,minutes,specialty
odd,,Mon,1; 3,,,240,ENT
even,,Mon,2; 4,,,240,ENT
ends,,Tue-Thu,,,2027-01-13,240,ENT
begins,,Tue-Thu,,2027-01-14,9999-12-31,240,ENT
over,,Fri,,,2026-01-01,long,ENT
extra,2027-01-16,,,,,240,ENT
"""
    validated = read(CYCLE, sessions=grid)
    assert list_ids(validated) == ["odd-2027-01-11", "ends-2027-01-12", "ends-2027-01-13", "begins-2027-01-14", "extra"]
    assert validated.warnings == []


@given(st.integers(1, 6), st.integers(-40, 40), st.sets(st.integers(0, 6), min_size=1), st.integers(1, 30), st.data())
def test_the_sessions_are_those_of_counting_the_weeks_one_by_one(cycle, shift, weekdays, days, data):
    weeks = data.draw(st.sets(st.integers(1, cycle), min_size=1))
    start = date(2027, 1, 11)
    expected = []
    day = start + timedelta(shift) - timedelta(weeks=10 * cycle)
    for week in list(range(1, cycle + 1)) * 30:
        for _ in range(7):
            if week in weeks and day.weekday() in weekdays and 0 <= (day - start).days < days:
                expected.append(str(day))
            day += timedelta(1)
    row = dict.fromkeys(("date", "valid_from", "valid_to", "session_id"))
    row |= {"weekday": "; ".join(WEEKDAYS[day] for day in weekdays), "weeks": "; ".join(map(str, weeks))}
    horizon = Horizon(start=start, days=days, cycle_weeks=cycle, cycle_start=start + timedelta(shift))
    assert [session["date"] for session in Timetable(horizon, {2: row}, []).list_sessions(start, days)] == expected


@pytest.mark.parametrize(("settings", "named"), [("", "cycle_weeks"), ("cycle_weeks = 4", "cycle_start")])
def test_weeks_need_a_cycle(read, settings, named):
    with pytest.raises(InputError, match=rf"row 2, column weeks: .* Set \[horizon\] {named}"):
        read(settings, sessions="weekday,weeks,minutes,specialty\nMon,1; 3,240,ENT\n")


def test_a_fault_of_a_repeating_session_names_its_row_once(read):
    with pytest.raises(InputError) as raised:
        read(sessions=WEEKLY + "c,Mon-Thu,OR3,08:00,2000,ENT\nd,Tue-Thu,OR1,09:00,60,ENT\n")
    assert [(fault.row, fault.column) for fault in raised.value.faults] == [(4, "minutes"), (5, "")]
    assert "overlap in room OR1 on 2027-01-14" in str(raised.value)


@pytest.mark.parametrize(
    ("closure", "left"),
    [
        ("2027-01-11,,,,", {"a-2027-01-14": "ENT"}),
        ("2027-01-01,2027-02-01,or 1,,", {"b-2027-01-11": "ENT; Urology"}),
        ("2027-01-11,,,ent,", {"b-2027-01-11": "Urology", "a-2027-01-14": "ENT"}),
        ("2027-01-11,2027-01-14,OR2,ENT; Urology,", {"a-2027-01-11": "ENT", "a-2027-01-14": "ENT"}),
        ("2027-01-14,,,,a", {"a-2027-01-11": "ENT", "b-2027-01-11": "ENT; Urology"}),
    ],
)
def test_a_closure_takes_away_the_sessions_that_it_names(read, closure, left):
    validated = read(sessions=WEEKLY, closures=f"date,to_date,room,specialty,session_id\n{closure}\n")
    assert {session["session_id"]: session["specialty"] for session in validated.sessions} == left
    assert validated.warnings == []


def test_closures_apply_to_dated_sessions_too(read):
    assert list_ids(read(closures="Date,Reason\n14/01/2027,Audit\n")) == ["mon"]


def test_a_closure_of_an_unknown_room_is_named_and_a_bad_one_stops_the_run(read):
    (warning,) = read(closures="date,room\n2027-01-11,Blue\n2026-01-05,Old wing\n").warnings
    assert warning == "closures.csv: room is not found in sessions, so nothing is closed: row 2"
    with pytest.raises(InputError, match=r"closures.csv, row 2, column date: is not a date"):
        read(closures="date\nEaster\n")


def test_a_closures_unused_column_is_named_even_in_one_row(read):
    assert "Sala (filled)" in read(closures="date,Sala\n2027-01-14,OR2\n").warnings[0]


def test_a_horizon_that_is_all_closed_says_so(read):
    with pytest.raises(InputError, match=r"has no session .* that is open"):
        read(closures="date,to_date\n2027-01-01,2027-01-31\n")


def test_a_pin_can_name_any_repeat_and_is_cleared_by_a_closure(read):
    pins = ("a-2027-01-14", "a-2027-03-04", "a-2027-01-11", "a-2027-01-12")
    table = cases_table(*(f"{pin},ENT,60,0,,A,2026-12-20,{pin}" for pin in pins), more=",pinned_session")
    validated = read(sessions=WEEKLY, closures="date\n2027-01-11\n", waiting_list=table)
    assert [case["pinned_session"] for case in validated.cases] == [*pins[:2], None]
    assert [rejection.case_id for rejection in validated.rejected] == [pins[3]]


def test_the_header_day_may_hold_weekdays(read):
    assert list_ids(read(sessions="Day,Theatre,Start,End,Specialty\nmartedì,Sala 1,8:00,14:00,ENT\n")) == [
        "Sala-1-0800-2027-01-12"
    ]


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("a,2027-01-11,Mon\nb,2027-01-04,Mon\nc,2027-01-13,7", None),
        ("a,2027-01-11,whenever", None),
        ("a,2027-01-11,Mon\nb,2026-09-02,Wed", "look like the starts of repeats"),
        ("a,2027-01-11,Tue", "weekday is not that of the date"),
    ],
)
def test_a_row_with_a_date_and_a_weekday_is_read_by_its_date(read, rows, warning):
    validated = read(sessions="minutes,specialty,session_id,date,weekday\n240,ENT," + rows.replace("\n", "\n240,ENT,"))
    assert "a" in list_ids(validated)
    assert validated.timetable is None
    assert [warning in found for found in validated.warnings] == ([True] if warning else [])


def test_dates_that_are_named_as_starts_repeat(read):
    grid = "session_id,Date,weekday,minutes,specialty\nb,2026-09-02,Wed,240,ENT\n"
    validated = read('[columns.sessions]\nvalid_from = "Date"', sessions=grid)
    assert (list_ids(validated), validated.warnings) == (["b-2027-01-13"], [])


def test_a_dated_row_outside_its_own_validity_is_named(read):
    (warning,) = read(sessions="date,valid_to,minutes,specialty\n2027-01-11,2026-12-01,240,ENT\n").warnings
    assert "the date, which counts, is not from valid_from to valid_to in row 2" in warning


def test_numbers_that_seem_to_count_from_sunday_are_named(read):
    (warning,) = read(sessions="weekday,minutes,specialty\n2,240,ENT\n6,240,ENT\n").warnings
    assert "if 1 is Sunday" in warning


def test_sessions_without_ids_get_ids_that_do_not_depend_on_the_order_of_the_rows(read):
    rows = ["2027-01-11,T1,08:00,240,ENT\n", "2027-01-11,T1,13:00,240,ENT\n", "2027-01-11,T1,13:00,240,ENT\n"]
    for order in (rows, rows[::-1]):
        validated = read(sessions="date,room,start,minutes,specialty\n" + "".join(order))
        assert sorted(list_ids(validated)) == ["T1-0800-2027-01-11", "T1-1300-2027-01-11"]


def test_like_rows_without_a_place_are_two_sessions_with_a_warning(read):
    validated = read(sessions="date,minutes,specialty\n" + "2027-01-11,240,ENT\n" * 2)
    assert list_ids(validated) == ["ENT-2027-01-11", "ENT-2-2027-01-11"]
    assert "counts as another session: row 3" in validated.warnings[0]


def test_labels_for_the_parts_of_a_day_are_no_ids(read):
    rows = "2027-01-11,T1,Matin,240,ENT\n2027-01-11,T1,Soir,200,ENT\n2027-01-11,T2,Matin,240,ENT\n"
    assert list_ids(read(sessions=f"date,room,Session,minutes,specialty\n{rows}")) == [
        "T1-Matin-2027-01-11",
        "T1-Soir-2027-01-11",
        "T2-Matin-2027-01-11",
    ]
    with pytest.raises(InputError, match="another row has the same session_id"):
        read(sessions=f"date,room,session_id,minutes,specialty\n{rows}")
