"""Words that are no names, and what no room or surgeon can do."""

import pytest

from tests.support.snapshots import cases_table, checked
from theatreplan.etl.errors import InputError

GOOD = "ENT,60,1,ward,A,2026-12-20"


def surgeons_of(snapshot, *cells, **tables):
    table = cases_table(*(f"c{at},{GOOD},{cell}" for at, cell in enumerate(cells)), more=",surgeon")
    found = checked(snapshot(waiting_list=table, **tables))
    return [case["surgeon"] for case in found.cases], found


@pytest.mark.parametrize(
    "cell", ["POOLED LIST", "ENT pool", "(any)", "Next available", "Unallocated", "t.b.c.", "TBA", "n/a", "-", "?"]
)
def test_a_placeholder_is_any_surgeon(snapshot, cell):
    names, found = surgeons_of(snapshot, cell, "Okafor")
    assert names == [None, "Okafor"]
    assert f"waiting_list.csv: {cell} in surgeon is read as any surgeon" in found.notes


def test_flags_are_no_names_but_short_surnames_are(snapshot):
    assert surgeons_of(snapshot, "TRUE", "false", "Okafor")[0] == [None, None, "Okafor"]
    assert surgeons_of(snapshot, "Y", "N")[0] == [None, None]
    assert surgeons_of(snapshot, "Na", "No", "Dr Pool", "Poole", "0")[0] == ["Na", "No", "Dr Pool", "Poole", "0"]
    assert surgeons_of(snapshot, "Pool", surgeons="surgeon,date,max_minutes\nPool,2027-01-11,0\n")[0] == ["Pool"]


def test_placeholders_pin_nothing_and_make_no_two_cases_one_person(snapshot):
    table = cases_table(f"a,{GOOD},None,unknown", f"b,{GOOD},-,000000", more=",pinned_session,patient_id")
    assert [(it["pinned_session"], it["patient_id"]) for it in checked(snapshot(waiting_list=table)).cases] == [
        (None, None)
    ] * 2


def grid(*rows):
    lines = (f"s{at},2027-01-12,ENT,{row}\n" for at, row in enumerate(rows))
    return "session_id,date,specialty,room,start_time,minutes,surgeon\n" + "".join(lines)


def test_a_room_has_24_hours_a_day(snapshot):
    with pytest.raises(InputError, match="room Blue has 1,500 minutes of sessions on 2027-01-12"):
        checked(snapshot(sessions=grid("Blue,08:00,720,", "blue,,780,")))
    possible = grid("Blue,00:00,1200,", "Blue,20:00,720,", "Red,,720,", "Red,,720,", "TBC,,900,", "TBC,,900,")
    assert len(checked(snapshot(sessions=possible)).sessions) == 6


def test_a_surgeon_with_two_sessions_at_once_is_pointed_out(snapshot):
    rows = (
        "1,08:00,240,Li",
        "2,11:00,240,LI",
        "3,08:00,240,Roy",
        "4,12:00,240,Roy",
        "5,08:00,60,TBC",
        "6,08:00,60,TBC",
    )
    assert [it for it in checked(snapshot(sessions=grid(*rows))).warnings if it.startswith("sessions")] == [
        "sessions.csv: surgeon Li has two sessions at once on 2027-01-12: row 3"
    ]


def test_a_surgeon_whom_the_grid_spells_otherwise_is_pointed_out(snapshot):
    _, found = surgeons_of(snapshot, "Li", "Mr Li", sessions=grid("1,08:00,240,Li"))
    assert found.warnings == ["waiting_list.csv: no session in the horizon is open to the surgeon of row 3"]
