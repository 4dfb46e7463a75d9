"""The DAGs on real Airflow, Postgres and SMTP."""

import io
import json
import os
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
from openpyxl import load_workbook
from sqlalchemy import NullPool, create_engine

from tests.support.mail_server import text_of

MARKER = "ZQXMARKER"


class Airflow:
    def __init__(self, home, url):
        self.home = home
        self.engine = create_engine(url, poolclass=NullPool)
        self.log = ""
        self.variables = {
            "AIRFLOW_HOME": str(home),
            "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": url,
            "AIRFLOW__CORE__DAGS_FOLDER": str(files("theatreplan.dags")),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        }
        self.run_python("-m", "airflow", "db", "migrate")

    def run_python(self, *arguments):
        done = subprocess.run(
            [sys.executable, *arguments], env=os.environ | self.variables, capture_output=True, text=True
        )
        self.log += done.stdout + done.stderr
        assert done.returncode == 0, self.log[-4000:]
        return done.stdout

    def run(self, *runs):
        printed = self.run_python(Path(__file__).parents[1] / "support/run_dags.py", json.dumps(runs))
        return json.loads(printed.splitlines()[-1])

    def read_rows(self, table):
        with self.engine.connect() as connection:
            return connection.exec_driver_sql(f"SELECT t::text FROM {table} t").scalars().all()

    def read_asset_events(self):
        with self.engine.connect() as connection:
            return connection.exec_driver_sql("SELECT extra FROM asset_event ORDER BY id").scalars().all()


@pytest.fixture(scope="module")
def airflow(tmp_path_factory, new_database):
    return Airflow(tmp_path_factory.mktemp("airflow"), new_database())


def make_schedule_run(start):
    return "fortnightly_schedule", {"start": str(start)}


def test_two_fortnights_and_their_analysis_leak_no_patient(airflow, hospital, mail_server):
    hospital.sql("UPDATE hospital.waiting_list SET case_id = :marker || case_id, procedure = :marker", marker=MARKER)
    hospital.sql("UPDATE hospital.waiting_list SET priority = :marker WHERE case_id LIKE '%c1'", marker=MARKER)
    hospital.sql("UPDATE hospital.bed_capacity SET beds = 1 WHERE date = :day", day=hospital.second)
    hospital.sql("ALTER TABLE hospital.waiting_list ADD phone text DEFAULT 'ZQXPHONE'")
    with (hospital.home / "hospital.toml").open("a") as file:
        file.write('[outputs]\ncarry = ["phone"]\n')
    assets = len(airflow.read_rows("asset_event"))
    runs = airflow.run(
        make_schedule_run(hospital.first),
        make_schedule_run(hospital.second),
        make_schedule_run(hospital.second),
        ("weight_analytics", {}),
    )

    assert [state for state, _ in runs] == ["success"] * 4
    first, second = hospital.published(), hospital.published(hospital.second)
    assert not first.keys() & second.keys()
    # The first fortnight's last stay holds the only bed on the second one's first day.
    assert "s11" in first.values()
    assert sorted(second.values()) == ["s18", "s21", "s25"]
    events = airflow.read_asset_events()[assets:]
    assert [(event["horizon_start"], event["version"], event["operations"]) for event in events] == [
        (str(hospital.first), 1, len(first)),
        (str(hospital.second), 1, len(second)),
    ]
    assert (events[0]["rows_read"], events[0]["rejected"]) == (12, 1)
    for step in ("extract", "validate", "group", "solve", "check", "publish", "notify"):
        assert f"Run 1, {step}: " in airflow.log
    assert [task for task, _, _ in runs[3][1]].count("sweep") == 2

    *announcements, report = mail_server.messages
    assert len(announcements) == 2
    assert "of 2 fortnights" in text_of(report)
    assert "no advice on the grid yet" in text_of(report)
    assert "The sets that no other beats" in text_of(report)
    *_, attachment = report.iter_attachments()
    cells = [
        cell for sheet in load_workbook(io.BytesIO(attachment.get_content())) for row in sheet.values for cell in row
    ]

    assert hospital.sql("SELECT value FROM theatreplan.rejected WHERE run_id = 1") == [(MARKER,)]
    seen = [airflow.log, *map(text_of, mail_server.messages), *map(str, cells)]
    seen += [path.read_text() for path in airflow.home.rglob("*.log")]
    seen += [
        row
        for table in ("xcom", "log", "rendered_task_instance_fields", "asset_event")
        for row in airflow.read_rows(table)
    ]
    seen += [
        str(hospital.sql(f"SELECT * FROM theatreplan.{table}")) for table in ("run", "run_validation", "sweep_pool")
    ]
    assert airflow.read_rows("xcom")
    files = [path for path in hospital.home.glob("reports/**/*.*") if path.suffix != ".xlsx"]
    office_files = [path for path in files if path.parent.name == "v1" and path.suffix in (".csv", ".html")]
    seen += [path.read_text("utf-8") for path in files if path not in office_files]
    assert {"sessions.ics", "analysis.json", "cells.csv"} <= {path.name for path in files}
    assert all("ZQXPHONE" in path.read_text("utf-8") for path in office_files)
    assert "ZQX" not in "".join(seen)


def test_connections_are_enough_and_a_version_updates_the_asset_even_if_its_task_then_fails(
    airflow, hospital, run, mail_server, monkeypatch
):
    mail_server.reply = "451 later"
    run()
    mail_server.reply = "250 OK"
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id = 'c12'")
    url = hospital.engine.url
    store = {"conn_type": "postgres", "host": url.query["host"], "login": url.username, "schema": url.database}
    for name in ("DATABASE_URL", "SMTP_URL", "REPORT_TO"):
        monkeypatch.delenv(f"THEATREPLAN_{name}")
    monkeypatch.setenv("AIRFLOW_CONN_THEATREPLAN_STORE", json.dumps(store))
    monkeypatch.setenv("AIRFLOW_CONN_THEATREPLAN_SMTP", f"smtp://127.0.0.1:{mail_server.port}?report_to=b@example.org")
    assets = len(airflow.read_rows("asset_event"))
    # The new version's files cannot be written, so each try fails after the commit.
    (hospital.home / f"reports/{hospital.first}/v2").touch()
    (delivery, _), (night, tasks) = airflow.run(("mail_delivery", {}), ("nightly_replan", {}))

    assert (delivery, night) == ("success", "failed")
    assert ["replan", "failed", 2] in tasks
    [event] = airflow.read_asset_events()[assets:]
    assert (event["version"], event["changes"]["dropped"]) == (2, 1)
    assert set(hospital.published()) == {"c8", "c9", "c10", "c11"}
    sent = [(message["To"], message["Subject"].split()[0]) for message in mail_server.messages]
    assert sent[:2] == [("b@example.org", "Operating"), ("b@example.org", "Booking")]


def test_bad_data_fails_without_retries_and_no_lists_are_reported_plainly(airflow, hospital, mail_server):
    hospital.sql("UPDATE hospital.waiting_list SET priority = :marker", marker=MARKER)
    (state, tasks), (analytics, _), (night, night_tasks) = airflow.run(
        make_schedule_run(hospital.first), ("weight_analytics", {}), ("nightly_replan", {})
    )

    assert state == "failed"
    assert analytics == night == "success"
    assert {task_state for _, task_state, _ in night_tasks} == {"skipped"}
    assert ["validate", "failed", 1] in tasks
    failure, report = mail_server.messages
    assert "12 of 12 rows are bad" in text_of(failure)
    assert "nothing to report yet" in report["Subject"]
    assert MARKER not in text_of(failure) + airflow.log


def test_the_next_report_solves_nothing_again_shows_the_change_and_leaves_a_bad_list_out(
    hospital, run, cli, mail_server
):
    run()
    run(start=hospital.second)
    assert cli("report", "--jobs", 1).status == 0
    swept = hospital.sql("SELECT list_key, swept_at FROM theatreplan.sweep_pool ORDER BY 1")
    hospital.sql("UPDATE theatreplan.run_document SET content = '{}' WHERE run_id = 1")
    assert cli("report", "--jobs", 1).status == 0

    assert hospital.sql("SELECT list_key, swept_at FROM theatreplan.sweep_pool ORDER BY 1") == swept
    text = text_of(mail_server.messages[-1])
    assert f"Left out: the list of {hospital.first}" in text
    assert "Unchanged since the last report" in text
    assert len(hospital.sql("SELECT * FROM theatreplan.weight_approval")) == 1
