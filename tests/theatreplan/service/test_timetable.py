"""The service with a repeating timetable, and a closure that comes after the schedule is published."""

from tests.support.days import day


def test_a_closure_moves_a_booking_and_a_pin_names_a_later_repeat(days):
    days.insert("sessions", session_id="s", weekday="Wed", minutes=60, specialty="ENT")
    days.add_cases("a")
    days.add_cases("pinned", pinned_session=f"s-{day(16)}")
    days.run(-7)
    assert days.read_bookings() == {"a": f"s-{day(2)}"}

    days.insert("closures", date=2, reason="Audit")
    days.run_nightly(-6)
    assert days.read_bookings() == {"a": f"s-{day(9)}"}
    days.run(7, start=14)
    assert days.read_bookings() == {"a": f"s-{day(9)}", "pinned": f"s-{day(16)}"}


def test_a_loaded_timetable_gives_the_sessions_that_its_files_give(days, snapshot):
    folder = snapshot(
        sessions="Day,Room,Start,End,Specialty\nMo-Di,OR1,8:00,12:00,ENT\nDo,OR1,1:00,5:00,Urology\n",
        closures=f"date,room\n{day(0)},OR1\n",
        beds=None,
        waiting_list="case_id,specialty,expected_minutes,priority\na,ENT,60,A\n",
    )
    assert days.cli("db", "load", folder).status == 0
    printed = days.run(-7)
    assert days.read_bookings() == {"a": f"OR1-0800-{day(1)}"}
    assert "every wait counts from the horizon's first day" in printed
