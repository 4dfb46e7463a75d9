"""What the pages say. Their login, and how they look inside Airflow, are tested in tests/theatreplan/local."""

import re
from datetime import UTC, date, datetime
from html import unescape

import pytest

from tests.support.days import day
from theatreplan.service.context import open_service
from theatreplan.service.environment import Environment
from theatreplan.service.weight_approval import open_request
from theatreplan.web.agenda import build_agenda

pytest.importorskip("fastapi", reason="It comes with Airflow.")


@pytest.fixture
def pages():
    """Return a client of the pages, as they are served under the path /airflow to a user who is logged in."""
    from starlette.testclient import TestClient

    from theatreplan.web.app import build_app
    from theatreplan.web.site import Site

    return TestClient(build_app(Site("/airflow", Environment), lambda: None))


def read(pages, path, status=200):
    """Return a page's text."""
    response = pages.get(path)
    assert response.status_code == status, response.text[-600:]
    return " ".join(unescape(re.sub(r"<style>.*</style>|<[^>]+>", " ", response.text, flags=re.DOTALL)).split())


def test_a_good_a_held_and_a_failed_run_each_say_what_happened_and_name_no_patient(days, pages):
    days.configure("[service]\nmax_changed = 0")
    days.set_beds("<script>", 0)
    days.sql("UPDATE hospital.bed_capacity SET held = 1 WHERE bed_unit = '<script>'")
    days.add_sessions(one=1, two=2, three=3)
    days.add_cases("ZQX1", "ZQX2", "ZQX3", procedure="ZQX", patient_id=None)
    days.add_cases("ZQX4", priority="ZQX")
    days.run(-7)
    days.remove_sessions("three")
    days.run_nightly(-6, status=2)
    days.remove_cases("eye1", "eye2", "eye3", "eye4", "ZQX4")
    days.run_nightly(-5, status=2)

    good, held, failed, overview = (read(pages, path) for path in ("/runs/1", "/runs/2", "/runs/3", "/"))
    assert "Published version 1. It is the current version." in good
    assert "3 booked, 4 still waiting, 1 rejected" in good
    assert re.search(r"waiting_list: priority is [\w ]+ failed 8 1", good)
    assert "Unit <script> has more patients than beds" in good
    assert re.search(r"sent management Operating", good)
    assert "The replan was held for a person to decide. Version 1, from run 1 , is the current one." in held
    assert "What would change, and why Change Likely cause 1 dropped The session is no longer there" in held
    assert "sent engineers theatreplan: the replan of the horizon" in held
    assert "The task validate failed, and nothing was published." in failed
    assert "waiting_list 3 8 -5 (-62%)" in failed
    assert "solve not run" in failed
    assert f"The last run for the horizon from {day(0)} has failed. Open run 3" in overview

    sources = "".join(pages.get(path).text for path in ("/", "/runs", "/runs/1", "/runs/2", "/runs/3"))
    assert "ZQX" not in sources
    assert "<script" not in sources
    assert {link.startswith("/airflow/theatreplan/") for link in re.findall(r'href="([^"]*)"', sources)} == {True}

    days.cli("purge", "--today", day(900))
    assert "1 dropped The session is no longer there" in read(pages, "/runs/2")


def test_a_dag_runs_tab_opens_on_the_run_that_needs_a_look(days, pages):
    days.add_sessions(one=1, two=15)
    days.add_cases("a", "b")
    days.run(-7)
    days.run(7, start=14)
    days.remove_sessions("two")
    days.run_nightly(8, status=2)
    days.sql("UPDATE theatreplan.run SET triggered_by = 'manual/1+2' WHERE nightly")

    tab = read(pages, "/runs/nightly_replan/manual%2F1%2B2")
    assert "Run 4: failed" in tab
    assert f"This DAG run also has: run 3 for {day(0)}" in tab
    assert "No run" in read(pages, "/runs/fortnightly_schedule/manual%2F1%2B2")
    assert "has not queued its report" in read(pages, "/runs/weight_analytics/any")
    assert "Not a DAG of theatreplan" in read(pages, "/runs/payroll/any")


def test_an_approver_gets_no_buttons_once_other_weights_are_in_force(hospital, pages, cli):
    (hospital.home / "hospital.toml").write_text('[service]\napprovers = ["ana"]')
    with open_service() as service:
        open_request(service, "manual/1", weights=[7, 1, 1, 1])
    assert "Due dates 25% 70%" in read(pages, "/weight_approval/1")
    api = "/airflow/api/v2/dags/weight_approval/dagRuns/manual%2F1/taskInstances/ask/-1/hitlDetails"
    assert api in pages.get("/weight_approval/1").text
    cli("weights", "approve", 1, 2, 1, 1, "--by", "the board")
    assert "other weights were approved in the meantime" in read(pages, "/weight_approval/1")
    assert "<button" not in pages.get("/weight_approval/1").text


def test_a_page_that_cannot_be_shown_says_why(hospital, pages, monkeypatch, closed_port):
    assert "There has been no run yet" in read(pages, "/")
    for path in ("/runs/1", "/runs/x", "/runs/99999999999", "/runs/nightly_replan/%00", "/docs"):
        assert "There is no" in read(pages, path, 404)
    (hospital.home / "hospital.toml").write_text("[service]\nnightly_cron = 5")
    assert "The settings cannot be read" in read(pages, "/")
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", f"postgresql://me:hunter2@127.0.0.1:{closed_port}/store")
    text = read(pages, "/", 503)
    assert "did not answer" in text
    assert "hunter2" not in text


def test_what_is_due_next_is_in_the_hospitals_time_zone(hospital):
    settings = '[service]\ntime_zone = "Europe/Rome"\nanchor = 2027-04-05\nanalytics_cron = "@quarterly"'
    (hospital.home / "hospital.toml").write_text(settings)
    with open_service() as service:
        jobs = build_agenda(service, datetime(2027, 3, 27, 21, 30, tzinfo=UTC)).jobs
    assert [(job.dag_id, f"{job.at.astimezone(UTC):%m-%d %H:%M}") for job in jobs] == [
        ("nightly_replan", "03-28 20:00"),
        ("fortnightly_schedule", "03-29 04:00"),
        ("weight_analytics", "03-31 22:00"),
    ]
    assert str(date(2027, 4, 5)) in jobs[1].work
