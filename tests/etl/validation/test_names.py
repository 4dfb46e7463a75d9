"""Words that are no names, and what no room or surgeon can do."""

import pytest

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.errors import InputError

GOOD = "ENT,60,1,ward,A,2026-12-20"


def read_surgeons(snapshot, *cells, **tables):
    table = cases_table(*(f"c{index},{GOOD},{cell}" for index, cell in enumerate(cells)), more=",surgeon")
    validated = validate_folder(snapshot(waiting_list=table, **tables))
    return [case["surgeon"] for case in validated.cases], validated


@pytest.mark.parametrize(
    "cell", ["POOLED LIST", "ENT pool", "(any)", "Next available", "Unallocated", "t.b.c.", "TBA", "n/a", "-", "?"]
)
def test_a_placeholder_is_any_surgeon(snapshot, cell):
    names, validated = read_surgeons(snapshot, cell, "Okafor")
    assert names == [None, "Okafor"]
    assert f"waiting_list.csv: {cell} in surgeon is read as any surgeon" in validated.notes


def test_flags_are_no_names_but_short_surnames_are(snapshot):
    assert read_surgeons(snapshot, "TRUE", "false", "Okafor")[0] == [None, None, "Okafor"]
    assert read_surgeons(snapshot, "Y", "N")[0] == [None, None]
    assert read_surgeons(snapshot, "Na", "No", "Dr Pool", "Poole", "0")[0] == ["Na", "No", "Dr Pool", "Poole", "0"]
    assert read_surgeons(snapshot, "Pool", surgeons="surgeon,date,max_minutes\nPool,2027-01-11,0\n")[0] == ["Pool"]


def test_placeholders_pin_nothing_and_make_no_two_cases_one_person(snapshot):
    table = cases_table(f"a,{GOOD},None,unknown", f"b,{GOOD},-,000000", more=",pinned_session,patient_id")
    assert [
        (case["pinned_session"], case["patient_id"]) for case in validate_folder(snapshot(waiting_list=table)).cases
    ] == [(None, None)] * 2


def build_grid(*rows):
    lines = (f"s{index},2027-01-12,ENT,{row}\n" for index, row in enumerate(rows))
    return "session_id,date,specialty,room,start_time,minutes,surgeon\n" + "".join(lines)


def test_a_room_has_24_hours_a_day(snapshot):
    with pytest.raises(InputError, match="room Blue has 1,500 minutes of sessions on 2027-01-12"):
        validate_folder(snapshot(sessions=build_grid("Blue,08:00,720,", "blue,,780,")))
    possible = build_grid("Blue,00:00,1200,", "Blue,20:00,720,", "Red,,720,", "Red,,720,", "TBC,,900,", "TBC,,900,")
    assert len(validate_folder(snapshot(sessions=possible)).sessions) == 6


def test_a_surgeon_with_two_sessions_at_once_is_pointed_out(snapshot):
    rows = (
        "1,08:00,240,Li",
        "2,11:00,240,LI",
        "3,08:00,240,Roy",
        "4,12:00,240,Roy",
        "5,08:00,60,TBC",
        "6,08:00,60,TBC",
    )
    assert [
        warning
        for warning in validate_folder(snapshot(sessions=build_grid(*rows))).warnings
        if warning.startswith("sessions")
    ] == ["sessions.csv: surgeon Li has two sessions at once on 2027-01-12: row 3"]


def test_a_surgeon_whom_the_grid_spells_otherwise_is_pointed_out(snapshot):
    _, validated = read_surgeons(snapshot, "Li", "Mr Li", sessions=build_grid("1,08:00,240,Li"))
    assert validated.warnings[0] == "waiting_list.csv: no session in the horizon is open to the surgeon of row 3"
