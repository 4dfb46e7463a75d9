"""One real Airflow, as `theatreplan up` starts it, with its scheduler and supervisor. The last test stops it."""

import json
import os
import random
import socket
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date, timedelta
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest

from tests.support.mail_server import MailServer, text_of
from tests.support.service import Hospital
from theatreplan.service.embedded_postgres import embedded_postgres
from theatreplan.service.environment import Environment


def find_free_port():
    """Return a free port below those that the system hands out, so that no other test gets it while Airflow starts."""
    for port in random.sample(range(20000, 30000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    pytest.fail("No port is free.")


def wait_for(find):
    deadline = time.monotonic() + 300
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(1)
    return found


class RunningAirflow:
    def __init__(self, process, port, home, mail_server):
        self.process, self.port, self.home, self.mail_server = process, port, home, mail_server
        self.greeting = process.stdout.readline()
        self.password = json.loads((home / "airflow/passwords.json").read_text())["admin"]
        self.token = ""
        self.token = self.call("POST", "/auth/token", username="admin", password=self.password)["access_token"]

    def call(self, method, path, *, logged_in=True, **body):
        headers = {"Content-Type": "application/json"}
        if logged_in and self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        content = json.dumps(body).encode() if body else None
        request = Request(f"http://127.0.0.1:{self.port}{path}", content, headers, method=method)
        return json.load(build_opener(ProxyHandler({})).open(request))

    def sql(self, statement):
        with embedded_postgres(Environment(home=self.home)) as url:
            return Hospital(url.format(database="theatreplan"), self.home).sql(statement)

    def run_task(self, dag_id, task_id):
        """Trigger a DAG, and return the state and the try with which this task's first try ends."""
        run_id = self.call("POST", f"/api/v2/dags/{dag_id}/dagRuns", logical_date=None)["dag_run_id"]

        def find_end():
            task = self.call("GET", f"/api/v2/dags/{dag_id}/dagRuns/{run_id}/taskInstances/{task_id}")
            return task["state"] not in (None, "scheduled", "queued", "running") and (task["state"], task["try_number"])

        return wait_for(find_end)


@pytest.fixture(scope="module")
def airflow(reachable):
    """Yield an Airflow on an empty store. Its only timetable that can be due is that of `mail_delivery`."""
    port, home = find_free_port(), reachable / "up"
    in_a_week = date.today() + timedelta(days=7)
    never_now = f"0 0 {in_a_week.day} {in_a_week.month} *"
    config = reachable / "up.toml"
    config.write_text(
        f'[service]\nanchor = {in_a_week}\nlead_days = 0\nnightly_cron = "{never_now}"\nanalytics_cron = "{never_now}"'
    )
    with MailServer() as mail_server:
        variables = {"HOME": home, "SMTP_URL": f"smtp://127.0.0.1:{mail_server.port}", "REPORT_TO": "a@example.org"}
        with subprocess.Popen(
            [sys.executable, "-m", "theatreplan", "up", "--port", str(port), "--config", config],
            env=os.environ | {f"THEATREPLAN_{name}": str(value) for name, value in variables.items()},
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                running = RunningAirflow(process, port, home, mail_server)
                wait_for(lambda: running.call("GET", "/api/v2/dags")["total_entries"] == 5)
                running.call("PATCH", "/api/v2/dags/mail_delivery", is_paused=True)
                yield running
            finally:
                process.terminate()
                process.stdout.read()


def test_it_listens_on_loopback_behind_a_login(airflow):
    assert "Airflow is at" in airflow.greeting
    assert airflow.password not in airflow.greeting
    with pytest.raises(HTTPError, match="401"):
        airflow.call("GET", "/api/v2/dags", logged_in=False)
    family = {child.pid for child in psutil.Process(airflow.process.pid).children(recursive=True)}
    connections = [connection for connection in psutil.net_connections() if connection.pid in family]
    assert {connection.laddr.ip for connection in connections if connection.status == "LISTEN"} == {"127.0.0.1"}


def test_a_slow_mail_server_neither_loses_an_alert_nor_has_bad_input_retried(airflow):
    airflow.mail_server.delay = 600
    assert airflow.run_task("fortnightly_schedule", "extract") == ("failed", 1)
    assert wait_for(lambda: airflow.sql("SELECT status FROM theatreplan.mail_status")) == [("pending",)]

    airflow.mail_server.delay = 0
    airflow.call("PATCH", "/api/v2/dags/mail_delivery", is_paused=False)
    assert airflow.run_task("mail_delivery", "send") == ("success", 1)
    [alert] = airflow.mail_server.messages
    assert "no approved weights" in text_of(alert)


def test_an_alert_gets_out_when_the_store_cannot_be_used(airflow):
    airflow.sql("UPDATE theatreplan.alembic_version SET version_num = '9999'")
    assert airflow.run_task("fortnightly_schedule", "extract") == ("failed", 1)
    wait_for(lambda: any("from a newer theatreplan" in text_of(mail) for mail in airflow.mail_server.messages))


def test_it_leaves_nothing_running(airflow):
    family = psutil.Process(airflow.process.pid).children(recursive=True)
    airflow.process.terminate()
    assert airflow.process.wait() == 0
    assert not psutil.wait_procs(family, timeout=30)[1]
    assert not (airflow.home / "postgres/data/postmaster.pid").exists()
