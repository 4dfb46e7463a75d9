"""The events of sessions.ics keep their identity, and their text."""

import re
from uuid import NAMESPACE_OID, uuid5

import pytest
from icalendar import Calendar

from tests.support.snapshots import SESSIONS, WAITING_LIST


@pytest.fixture
def schedule(cli, snapshot, tmp_path):
    """Return a function that schedules into a folder, and returns the calendar's events by uid."""

    def run(out, **tables):
        assert cli("schedule", snapshot(**tables), "--out", tmp_path / out).status == 0
        calendar = Calendar.from_ical((tmp_path / out / "sessions.ics").read_bytes())
        return {str(event["uid"]): event for event in calendar.walk("VEVENT")}

    return run


def test_sites_with_the_same_session_ids_share_no_event(schedule):
    north = schedule("north")
    assert north.keys() == schedule("north again").keys()
    assert not north.keys() & schedule("other rooms", sessions=SESSIONS.replace("OR1", "South 1")).keys()
    assert not north.keys() & schedule("other patients", waiting_list=WAITING_LIST.replace("007", "008")).keys()


def test_a_new_schedule_in_the_same_folder_counts_up_and_leaves_other_fortnights_alone(schedule, tmp_path):
    monday, thursday = schedule("out")
    path = tmp_path / "out/sessions.ics"
    path.write_bytes(path.read_bytes().replace(b"20270114", b"20261231").replace(thursday.encode(), b"earlier"))
    events = schedule("out", sessions=SESSIONS.replace("01-11,OR1", "01-11,OR2"))
    assert {uid: event["sequence"] for uid, event in events.items()} == {monday: 1, thursday: 0}


def test_a_calendar_of_an_earlier_release_keeps_its_uids(schedule, tmp_path):
    schedule("out")
    path = tmp_path / "out/sessions.ics"
    path.write_bytes(re.sub(rb"X-THEATREPLAN-ORIGIN.*\n", b"", path.read_bytes()))
    assert "status" not in schedule("out")[str(uuid5(NAMESPACE_OID, "theatreplan 2027-01-11 mon"))]


def test_a_backslash_stays_and_a_control_character_goes(schedule, tmp_path):
    for _ in range(2):
        events = schedule("out", sessions=SESSIONS.replace("OR1", "Wing\\North;\x07A\\n"))
        assert b"LOCATION:Wing\\\\North\\; A\\\\n\r\n" in (tmp_path / "out/sessions.ics").read_bytes()
        assert [event["sequence"] for event in events.values()] == [0, 0]
