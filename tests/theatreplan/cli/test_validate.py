"""`validate`, and its page on how the files were understood."""

import re
from html import unescape

import pytest

from tests.support.snapshots import cases_table

EXPORT = """\
Case no;Speciality;Duration (hrs);LOS;Ward;Urgency;Ready date;Name;Estado
<b>1</b>;ENT;1,5;2;Ward;a;05/11/2026;Ada Quill;VIGENTE
2;ent;0,75;0;;B;25/11/2026;Bo Quill;VIGENTE
3;ENT;long;0;;B;25/11/2026;Cy Quill;VIGENTE
4;Urology;2;0;;C;26/11/2026;Di Quill;FALLECIDO
"""
WEEKLY = "weekday,room,start,end,specialty\nMon; Tue,OR1,1:30,5:30,ENT\n"


@pytest.fixture
def validate(cli, tmp_path):
    def run(folder):
        outcome = cli("validate", folder, "--out", tmp_path / "out")
        html = (tmp_path / "out/report.html").read_text("utf-8")
        return outcome, " ".join(unescape(re.sub(r"<[^>]*>", " ", html.partition("<body>")[2])).split())

    return run


def test_the_page_shows_cells_counts_the_calendar_and_what_was_left_out(validate, snapshot):
    outcome, page = validate(snapshot(waiting_list=EXPORT, sessions=WEEKLY, closures="date\n2027-01-12\n"))
    assert outcome.status == 0
    for shown in (
        "Duration (hrs) expected_minutes row 3 0,75 → 45 min row 4 long → cannot be read",
        "05/11/2026 → Thu 5 Nov 2026",
        "2 → 2 days, 1 night",
        "ENT 1 1 0 2 1 67 68 1 Urology 0 0 1 1 0 46 120 none",
        "OR1 ENT 13:30–17:30 Closed ENT",
        "4 rows: 3 cases, 1 rejected",
        "row 4, column expected_minutes: is not a duration (found 'long')",
        "VIGENTE in 3 rows, FALLECIDO in 1 row",
        'waiting_list = ["Estado"]',
        "<b>1</b>",
    ):
        assert shown in page
    assert "Quill" not in page


def test_the_page_is_written_for_files_that_are_not_valid(validate, snapshot):
    outcome, page = validate(snapshot(waiting_list=EXPORT.replace("Urgency", "Prioridad")))
    assert outcome.status == 2
    assert "Prioridad (3 values)" in outcome.text
    for shown in ("No schedule can be made", "lacks the column priority", "Ready date earliest_date row 2 05/11/2026"):
        assert shown in page


def test_the_page_is_written_for_settings_that_cannot_be_read(validate, snapshot):
    outcome, page = validate(snapshot("[ignore]\nwaitinglist = []"))
    assert outcome.status == 2
    assert "Did you mean waiting_list?" in page


def test_a_list_without_a_good_row_is_not_valid(cli, snapshot):
    outcome = cli("validate", snapshot(waiting_list=cases_table("a,ENT,60,0,,Dringend,2026-12-20")))
    assert outcome.status == 2
    assert "has no good row" in outcome.text
    assert "is not a known class (found 'Dringend')" in outcome.text


def test_the_starter_gives_no_warning(cli, validate, tmp_path):
    cli("init", tmp_path / "starter")
    outcome, page = validate(tmp_path / "starter")
    assert "Warning" not in outcome.text
    assert "The files are valid" in page
