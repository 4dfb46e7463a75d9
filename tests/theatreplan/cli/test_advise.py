import json
from dataclasses import replace
from datetime import date, timedelta

import pytest
from openpyxl import Workbook

from tests.support.snapshots import cases_table, log_table, read_csv
from theatreplan.analytics.capacity.grid import Change, apply_changes
from theatreplan.etl.files.folder import read_folder
from theatreplan.outputs.advice.proposed_folder import OriginalSnapshot
from theatreplan.outputs.common.pages import load_environment
from theatreplan.outputs.emails.messages import build_schedule_email
from theatreplan.workflows.replay import load_year

QUICK = ("--fortnights", 8, "--seeds", 3, "--jobs", 1)
SESSIONS = """\
session_id,date,room,start_time,minutes,specialty,fixed
mon,2027-01-11,OR1,08:00,300,<b>ENT,
tue,2027-01-12,OR1,14:00,300,Eyes,
wed,2027-01-13,OR1,08:00,300,Eyes,yes
"""


def mostly_ent_arrivals(weeks=9):
    days = [date(2027, 1, 5) + timedelta(days=day) for day in range(7 * weeks)]
    rows = [
        f"secret{index}-{n},<b>ENT,60,0,,A,{day},{day + timedelta(days=14)}"
        for index, day in enumerate(days)
        for n in range(1 + (index % 7 == 0))
    ]
    return cases_table(
        *rows, *(f"eye{index},Eyes,60,0,,C,{day}," for index, day in enumerate(days[::7])), more=",due_date"
    )


def test_the_advice_is_written_and_its_proposal_is_a_snapshot(cli, snapshot, tmp_path):
    folder = snapshot(
        sessions=SESSIONS,
        arrivals=mostly_ent_arrivals(),
        waiting_list=cases_table("secret,<b>ENT,60,1,ward,A,2027-01-01"),
    )
    out = tmp_path / "out"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    outcome = cli("advise", folder, "--out", out, *QUICK)
    assert outcome.status == 0, outcome.text
    assert "testing it on fresh arrivals, 100%" in outcome.text
    advice = json.loads((out / "advice.json").read_text())
    assert advice["summary"][0].startswith("Give Tuesday afternoon in OR1 from Eyes to <b>ENT: about ")
    assert 0 < advice["gain"]["interval"][0] <= advice["gain"]["patients"] <= advice["gain"]["interval"][1]
    assert advice["gain"]["patients"] == pytest.approx(advice["before"]["late"] - advice["after"]["late"], abs=0.2)
    assert [spare["session_id"] for spare in advice["give_back"]] == ["tue"]

    rows = read_csv(folder / "sessions.csv")
    assert read_csv(out / "proposed/sessions.csv") == [rows[0], rows[1] | {"specialty": "<b>ENT"}, rows[2]]
    assert cli("validate", out / "proposed").status == 0
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    capacity = {row["name"]: row for row in read_csv(out / "capacity.csv")}
    assert [capacity[name]["binds"] for name in ("<b>ENT", "Eyes", "ward")] == ["theatre time", "neither", "neither"]
    for name in ("report.html", "advice.json", "capacity.csv"):
        assert "secret" not in (out / name).read_text(), name
    page = (out / "report.html").read_text()
    assert "<b>ENT" not in page
    assert page.count('class="changed"') == 2
    for is_clear, expected in ((True, "8 more patients on time"), (False, "No clear gain (95% interval: −33 to 50)")):
        addition = {"patients": 8, "interval": [-33, 50], "clear": is_clear}
        assert expected in load_environment().get_template("advice_words.txt").module.gain_of(addition, advice)


@pytest.mark.parametrize("tables", [{}, {"waiting_list": cases_table(), "beds": None}, {"arrivals": cases_table()}])
def test_a_hospital_with_little_or_nothing_to_go_by_keeps_its_grid(cli, snapshot, tmp_path, tables):
    folder = snapshot(**tables)
    assert cli("advise", folder, "--out", tmp_path, *QUICK, "--fortnights", 2, "--policy", "paper").status == 0
    advice = json.loads((tmp_path / "advice.json").read_text())
    assert (advice["verdict"], advice["policy"], advice["arrivals"]) == ("keep", "paper", "estimated")
    assert "Keep the grid" in (tmp_path / "report.html").read_text()
    assert read_csv(tmp_path / "proposed/sessions.csv") == read_csv(folder / "sessions.csv")


def test_the_snapshot_is_never_replaced_by_its_own_proposal(cli, snapshot, tmp_path):
    folder = snapshot().rename(tmp_path / "proposed")
    outcome = cli("advise", folder, "--out", tmp_path)
    assert outcome.status == 2
    assert "Give --out another folder" in outcome.text


OWN_SETTINGS = """
[files]
waiting_list = "../export.xlsx"
sessions = "../export.xlsx"
[sheets]
waiting_list = "List"
sessions = "Grid"
[columns.sessions]
session_id = "Slot"
specialty = "Firm"
[units.sessions]
minutes = "hours"
[units.waiting_list]
expected_minutes = "hours"
[filter.sessions]
State = "Open"
[filter.waiting_list]
Status = "Waiting"
[input]
date_order = "mdy"
encoding = "cp1250"
[priorities]
A = {days = 20, weight = 3}
[buckets]
D3 = 1
[service]
anchor = 2027-01-11
"""


@pytest.mark.parametrize("first_id", ["007", "=1+1"])
def test_a_hospitals_own_files_headers_units_and_filters_are_carried_over(snapshot, tmp_path, first_id):
    book = Workbook()
    sheets = {
        "List": [
            ["case_id", "specialty", "procedure", "expected_minutes", "priority", "earliest_date", "Status", "pinned"],
            ["a", "Očné", "Lens", 1.5, "A", "01/02/2027", "Waiting", "later"],
            ["b", "ENT", "Tonsils", None, "A", "01/03/2027", "Waiting", None],
            ["c", "ENT", "Tonsils", 1, "A", "01/03/2027", "Removed", None],
        ],
        "Grid": [
            ["Slot", "date", "length", "Firm", "consultant", "State"],
            [first_id, "01/11/2027", 4.5, "ENT; Očné", "Ada", "Open"],
            ["two", "01/12/2027", 4, "ENT", "Bo", "Open"],
            ["shut", "01/13/2027", 4, "ENT", None, "Closed"],
            ["later", "02/01/2027", 4, "Očné", None, "Open"],
        ],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["Grid"]["A2"].data_type = "s"
    book.save(tmp_path / "export.xlsx")
    tables = {"arrivals": cases_table("n,ENT,60,0,,A,2027-01-12"), "theatre_log": log_table(("ENT,Tonsils,60,0", 75))}
    folder = snapshot(OWN_SETTINGS, waiting_list=None, sessions=None, beds=None, **tables)
    year = load_year(folder).year
    change = Change(year.first.session["two"], replace(year.first.session["two"], specialty="Očné", surgeon=""))

    OriginalSnapshot.of(folder, read_folder(folder, also=tuple(tables))).write(tmp_path / "proposed", [change])
    (tmp_path / "export.xlsx").unlink()
    assert load_year(tmp_path / "proposed").year == apply_changes(year, [change])
    assert (len(year.listed), len(year.arrivals), year.first.session[first_id].minutes) == (2, 1, 270)


def test_the_fortnightly_report_and_its_mail_say_what_to_give_back(cli, snapshot, tmp_path):
    waiting = cases_table(*(f"secret{index},<b>ENT,60,0,,A,2026-12-01" for index in range(20)))
    assert cli("schedule", snapshot(sessions=SESSIONS, waiting_list=waiting), "--out", tmp_path).status == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    [spare] = summary["give_back"]
    assert (spare["session_id"], spare["takers"][0]["patients"]) == ("tue", 4)
    email = build_schedule_email(summary)
    offer = "ENT (4 patients, 4 due) could use it"
    assert f"<b>{offer}" in email.get_body(("plain",)).get_content()
    for page in (email.get_body(("html",)).get_content(), (tmp_path / "report.html").read_text()):
        assert f"&lt;b&gt;{offer}" in page
    assert "secret" not in email.as_string()
