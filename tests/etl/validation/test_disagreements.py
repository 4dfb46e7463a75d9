"""Figures that disagree with each other are named, and tables that lack a usual column are read with a note."""

import pytest

from tests.support.snapshots import cases_table, log_table, validate_folder
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.theatre_log import validate_log
from theatreplan.workflows.schedule import load_folder

SHORT_LIST = "case_id,specialty,expected_minutes,stay_days"


def read_log(snapshot, text):
    return validate_log(read_folder(snapshot(theatre_log=text), also=["theatre_log"]))


def test_a_due_date_that_hides_an_urgent_class_is_named(snapshot):
    rows = ("a,ENT,60,0,,A,2026-12-01,2027-04-06", "b,ENT,60,0,,A,2026-12-01,2027-01-02", "c,ENT,60,0,,C,2026-12-01,")
    table = cases_table(*rows, more=",Deadline")
    (warning,) = validate_folder(snapshot(waiting_list=table)).warnings
    assert "Deadline is later than the priority allows, and is the due date that counts, in row 2;" in warning
    _, problem = load_folder(snapshot('[ignore]\nwaiting_list = ["Deadline"]', waiting_list=table))
    assert problem.case["a"].due_day < 0


def test_a_waiting_case_that_the_log_has_as_done_is_named(snapshot):
    log = "case_id,date,outcome\n007,2026-12-20,done\n7,2026-12-20,cancelled_by_patient\n8,2025-03-01,done\n"
    (warning,) = load_folder(snapshot(theatre_log=log))[0].warnings
    assert "has the case_id as done, and it is planned all the same: row 2;" in warning


def test_minutes_that_are_not_the_time_in_the_room_are_named(snapshot):
    (warning,) = read_log(snapshot, "date,in_time,out_time,actual_minutes\n2026-11-02,13:00,14:30,55\n").warnings
    assert "actual_minutes, which counts, is not the time from in_time to out_time" in warning


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("8:30,12:30", "1:30,5:30"), [(510, 240), (810, 240)]),
        (("08:00:00,01:00:00", "02:00:00,07:00:00"), [(480, 300), (840, 300)]),
        (("1.30,5.30",), [(810, 240)]),
        (("11h00,1h00",), [(660, 120)]),
        (("1:30 am,5:30 am", "8:00,12:00"), [(90, 240), (480, 240)]),
    ],
)
def test_a_twelve_hour_clock_gives_the_afternoon(snapshot, times, expected):
    rows = (f"s{index},2027-01-11,ENT; Urology,{cells}\n" for index, cells in enumerate(times))
    validated = validate_folder(snapshot(sessions="session_id,date,specialty,start,end\n" + "".join(rows)))
    assert [(session["start_time"], session["minutes"]) for session in validated.sessions] == expected
    assert validated.warnings == []


def test_a_break_is_on_the_same_clock(snapshot):
    grid = "date,specialty,start,end,break_start,break_minutes\n2027-01-11,ENT,8:30,5:30,1:00,45\n"
    (session,) = validate_folder(snapshot(sessions=grid)).sessions
    assert (session["end_time"], session["break_start"]) == (17 * 60 + 30, 13 * 60)


def test_a_session_at_night_beside_the_24_hour_clock_is_kept_and_named(snapshot):
    grid = "session_id,date,specialty,start,end\na,2027-01-11,ENT,1:30,5:30\nb,2027-01-11,Urology,13:00,17:00\n"
    validated = validate_folder(snapshot(sessions=grid))
    assert validated.sessions[0]["start_time"] == 90
    assert "start_time is at night in row 2" in validated.warnings[0]


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        (("11:30,1:20", "12:40,1:10", "5:30,7:00"), [110, 30, 90]),
        (("2026-11-02 11:30,2026-11-02 01:20",), [110]),
        (("23:30,1:20", "11:30,1:20"), [110, 830]),
    ],
)
def test_an_operation_over_noon_has_its_real_length(snapshot, times, minutes):
    log = read_log(snapshot, "date,in_time,out_time\n" + "".join(f"2026-11-02,{cells}\n" for cells in times))
    assert [record["actual_minutes"] for record in log.records] == minutes


@pytest.mark.parametrize(
    ("order", "cell"),
    [("dmy", "01122026"), ("dmy", "1122026"), ("mdy", "12012026"), ("dmy", "011226"), ("ymd", "261201")],
)
def test_a_date_without_separators_follows_the_date_order(snapshot, order, cell):
    folder = snapshot(f'[input]\ndate_order = "{order}"', waiting_list=cases_table(f"a,ENT,60,0,,A,{cell}"))
    assert validate_folder(folder).cases[0]["earliest_date"] == "2026-12-01"


def test_such_a_date_is_not_guessed(snapshot):
    with pytest.raises(InputError, match="may be day first or month first"):
        validate_folder(snapshot(waiting_list=cases_table("a,ENT,60,0,,A,01122026")))


def test_a_list_needs_no_classes_if_there_is_only_one(snapshot):
    table = f"{SHORT_LIST},earliest_date\na,ENT,60,0,2026-12-01\n"
    _, problem = load_folder(snapshot("[priorities]\nalle = { days = 50, weight = 1 }", waiting_list=table))
    assert (problem.case["a"].priority, problem.case["a"].due_day) == ("alle", 9)
    with pytest.raises(InputError, match="lacks the column priority"):
        validate_folder(snapshot(waiting_list=table))


def test_a_list_needs_no_dates_unless_an_unused_column_has_them(snapshot):
    validated, problem = load_folder(snapshot(waiting_list=f"{SHORT_LIST},priority\na,ENT,60,0,A\n"))
    assert (problem.case["a"].due_day, validated.warnings) == (30, [])
    assert "every wait counts from the horizon's first day" in validated.notes[0]
    with pytest.raises(InputError, match="lacks the column earliest_date"):
        validate_folder(snapshot(waiting_list=f"{SHORT_LIST},priority,Inscrito\na,ENT,60,0,A,15-12-2026\n"))


def test_a_log_needs_no_dates_unless_an_unused_column_has_them(snapshot):
    log = read_log(snapshot, "procedure,actual_minutes\nCystoscopy,25\n")
    assert (len(log.records), log.has_dates) == (1, False)
    with pytest.raises(InputError, match="lacks the column date"):
        read_log(snapshot, "procedure,actual_minutes,Päivä\nCystoscopy,25,15.11.2026\n")


def test_estimates_need_no_sessions(cli, snapshot, tmp_path):
    folder = snapshot(sessions=None, theatre_log=log_table(("Urology,Cystoscopy,30,0", 40), each=9))
    outcome = cli("estimate", folder, "--out", tmp_path / "out")
    assert outcome.status == 0
    assert "Warning" not in outcome.text
