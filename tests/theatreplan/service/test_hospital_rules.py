"""A hospital's own rules in the service, from the reference schema to the ledger."""

from tests.support.days import day


def test_a_booked_date_is_followed_as_it_changes(days):
    days.add_sessions(mon=0, tue=1, later=15)
    days.add_cases("dated", priority="C", booked_date=day(1))
    days.add_cases("next", booked_date=day(15))
    days.add_cases("lost", booked_date=day(2))
    days.run(-7)
    assert days.read_bookings() == {"dated": "tue"}
    assert ("pin", "lost") in days.read_action_items()

    days.update("waiting_list", "dated", booked_date=day(0))
    days.update("waiting_list", "lost", booked_date=None)
    days.run_nightly(-6)
    assert days.read_bookings() == {"dated": "mon", "lost": "tue"}
    assert days.read_file("changes")["dated"]["why"].startswith(f"Its booked_date is {day(0)}.")

    days.remove_sessions("mon")
    days.add_sessions(wed=2)
    days.run_nightly(-5)
    days.run_nightly(-4)
    assert days.read_history("dated") == [("tue", "moved"), ("mon", "moved"), ("wed", "booked")]

    days.run(-4, start=14)
    assert days.read_bookings()["next"] == "later"


def test_a_new_absence_or_a_lost_offer_moves_a_booking(days):
    days.add_sessions(mon=0)
    days.update("sessions", "mon", offers="robot", site="North", max_cases=1, minutes=180, break_minutes=30)
    days.add_cases("robot", needs="robot; north", list_position="first")
    days.run(-7)
    assert days.read_file("schedule")["robot"]["site"] == "North"

    days.add_sessions(tue=1, wed=2)
    days.update("sessions", "wed", offers="robot", site="North")
    days.insert("unavailability", case_id="robot", from_date=day(0), to_date=day(0))
    days.run_nightly(-6)
    assert days.read_bookings() == {"robot": "wed"}

    days.update("sessions", "wed", offers=None)
    days.run_nightly(-5)
    assert "does not offer all that the case needs" in days.read_file("changes")["robot"]["why"]


def test_a_patient_keeps_the_ward_that_they_were_told_until_it_has_no_bed(days):
    days.set_beds("short", 0)
    days.add_sessions(mon=0)
    days.add_cases("a", stay_days=2, bed_unit="short; ward")
    days.run(-7)
    assert days.read_history("a", "bed_unit") == [("ward",)]

    days.set_beds("short", 5)
    days.run_nightly(-6)
    assert days.read_history("a", "bed_unit") == [("ward",)]

    days.set_beds("ward", 0)
    days.run_nightly(-5)
    assert days.read_history("a", "bed_unit, status") == [("short", "booked")]
    assert "The ward is short and not ward." in days.read_file("changes")["a"]["why"]
