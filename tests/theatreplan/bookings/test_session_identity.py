"""A session is known by what it is, and its bookings follow it to a new id."""

from datetime import date

import pytest

from tests.support.days import NO_CAUTION, day
from theatreplan.bookings.session_identity import find_renamed_sessions

NEW_IDS = "UPDATE hospital.sessions SET session_id = 'new-' || session_id"
SHIFTED_IDS = "UPDATE hospital.sessions SET session_id = 's' || (substr(session_id, 2)::integer + 1)"


@pytest.fixture
def published(days):
    days.configure(NO_CAUTION)
    days.add_sessions(120, s1=0, s2=2, s3=4, s4=7)
    days.add_cases(*"abcdefg")
    days.add_cases("pinned", pinned_session="s3")
    days.run(-7)
    days.take_mail()
    return days


def read_places(days):
    return days.sql("SELECT case_id, date, room, start_time FROM theatreplan.published_schedule ORDER BY 1")


@pytest.mark.parametrize("renaming", [NEW_IDS, SHIFTED_IDS], ids=["new ids", "shifted ids"])
def test_other_ids_for_the_same_sessions_move_nobody_and_mail_nobody(published, renaming):
    published.remove_cases(*(case for case, session in published.read_bookings().items() if session == "s1"))
    published.run_nightly(0)
    places = read_places(published)
    history = published.sql("SELECT * FROM theatreplan.booking_history ORDER BY line")

    published.sql(renaming)  # the pin still has the old id
    for today in (1, 2):
        published.run_nightly(today)
        assert read_places(published) == places
    assert published.sql("SELECT * FROM theatreplan.booking_history ORDER BY line") == history
    assert published.take_mail() == []
    for view in ("published_schedule", "bookings"):
        joined = f"SELECT FROM theatreplan.{view} JOIN hospital.sessions USING (session_id, date, room)"
        assert len(published.sql(joined)) == len(places)


def test_a_closed_session_is_not_mistaken_for_the_one_that_has_taken_its_id(published):
    closed = {case for case, session in published.read_bookings().items() if session == "s2"}
    published.remove_sessions("s2")
    published.sql(SHIFTED_IDS)
    published.run_nightly(-6)
    assert published.read_changes() == dict.fromkeys(closed, "dropped")
    assert {published.read_history(case, "date, status")[0] for case in closed} == {(day(2), "cancelled")}


def test_a_pin_whose_old_id_has_shifted_into_the_horizon_before_moves_nobody(days):
    days.add_sessions(120, s1=11, s2=14)
    days.add_cases("first")
    days.add_cases("pinned", pinned_session="s2")
    days.run(-7)
    days.run(7, start=14)
    days.sql(SHIFTED_IDS)
    days.run_nightly(8)
    days.run_nightly(9)
    assert days.read_history("pinned", "session_id, date") == [("s3", day(14))]


def make_sessions(**surgeons):
    alike = {"date": "2027-03-01", "room": None, "start_time": None, "specialty": "ENT", "minutes": 240}
    return [alike | {"session_id": name, "surgeon": surgeon} for name, surgeon in surgeons.items()]


@pytest.mark.parametrize(
    ("before", "now", "new_ids"),
    [
        ({"a": None, "b": None}, {"b": None, "a": None}, {}),
        ({"a": None, "b": None}, {"b": None}, {}),
        ({"s9": None, "s10": None}, {"t2": None, "t1": None}, {"s9": "t1", "s10": "t2"}),
        ({"s1": "Li", "s2": "Roy"}, {"s2": "Li", "s3": "Roy"}, {"s1": "s2", "s2": "s3"}),
        ({"a": "Li"}, {"a": "Roy"}, {}),
    ],
    ids=["the same ids", "one is closed", "new ids, in order", "shifted, with surgeons", "another surgeon"],
)
def test_sessions_that_are_alike_go_by_id(before, now, new_ids):
    renamed = find_renamed_sessions(make_sessions(**before), make_sessions(**now), date(2027, 3, 1))
    assert {session.old_id: session.new_id for session in renamed} == new_ids
