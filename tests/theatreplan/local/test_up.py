"""One real Airflow, as `theatreplan up` starts it, with its scheduler and supervisor, and a real browser.

Airflow starts only once, so each test goes on from where the one before it ended. The last test stops it.
"""

import json
import os
import random
import re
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

from tests.support.browser import Browser
from tests.support.mail_server import MailServer, text_of
from tests.support.service import Hospital
from theatreplan.service.embedded_postgres import embedded_postgres
from theatreplan.service.environment import Environment
from theatreplan.service.links import PAGES_PATH, Links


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
        self.url = f"http://127.0.0.1:{port}"
        self.passwords = json.loads((home / "airflow/passwords.json").read_text())
        self.token = ""
        self.token = self.call("POST", "/auth/token", username="admin", password=self.passwords["admin"])[
            "access_token"
        ]

    def call(self, method, path, *, logged_in=True, **body):
        headers = {"Content-Type": "application/json"}
        if logged_in and self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        content = json.dumps(body).encode() if body else None
        request = Request(self.url + path, content, headers, method=method)
        return json.load(build_opener(ProxyHandler({})).open(request))

    def sql(self, statement):
        with embedded_postgres(Environment(home=self.home)) as url:
            return Hospital(url.format(database="theatreplan"), self.home).sql(statement)

    def trigger(self, dag_id, **conf):
        return self.call("POST", f"/api/v2/dags/{dag_id}/dagRuns", logical_date=None, conf=conf)["dag_run_id"]

    def run_task(self, dag_id, task_id):
        """Trigger a DAG, and return the state and the try with which this task's first try ends."""
        return self.wait_for_task(dag_id, self.trigger(dag_id), task_id)

    def wait_for_task(self, dag_id, run_id, task_id):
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
        '\napprovers = ["ana", "ben"]\n[targets]\nor_use = 1\nbed_use = 1\nsurgeries = 4\n'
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


@pytest.fixture(scope="module")
def browser():
    with Browser.open_or_skip() as opened:
        yield opened


def test_it_listens_on_loopback_behind_a_login(airflow):
    assert "Airflow is at" in airflow.greeting
    assert airflow.passwords["admin"] not in airflow.greeting
    with pytest.raises(HTTPError, match="401"):
        airflow.call("GET", "/api/v2/dags", logged_in=False)
    family = {child.pid for child in psutil.Process(airflow.process.pid).children(recursive=True)}
    connections = [connection for connection in psutil.net_connections() if connection.pid in family]
    assert {connection.laddr.ip for connection in connections if connection.status == "LISTEN"} == {"127.0.0.1"}


def test_every_route_of_the_pages_needs_a_login(airflow):
    from theatreplan.web.app import build_app
    from theatreplan.web.site import Site

    routes = build_app(Site("", Environment), lambda: None).routes
    assert routes
    for route in routes:
        path = PAGES_PATH + re.sub(r"{.*?}", "1", route.path)
        for method in route.methods:  # a mounted application has none, and would not be guarded
            with pytest.raises(HTTPError, match="401"):
                airflow.call(method, path, logged_in=False)
    for path in ("/docs", "/openapi.json"):
        with pytest.raises(HTTPError, match="404"):
            airflow.call("GET", PAGES_PATH + path, logged_in=False)


def test_a_slow_mail_server_neither_loses_an_alert_nor_has_bad_input_retried(airflow):
    airflow.mail_server.delay = 600
    assert airflow.run_task("fortnightly_schedule", "extract") == ("failed", 1)
    assert wait_for(lambda: airflow.sql("SELECT status FROM theatreplan.mail_status")) == [("pending",)]

    airflow.mail_server.delay = 0
    airflow.call("PATCH", "/api/v2/dags/mail_delivery", is_paused=False)
    assert airflow.run_task("mail_delivery", "send") == ("success", 1)
    [alert] = airflow.mail_server.messages
    assert "no approved weights" in text_of(alert)


def test_an_alerts_link_leads_to_the_page_of_its_failed_run(airflow, browser):
    link = re.search(r"Open the run in Airflow: (\S+)", text_of(airflow.mail_server.messages[0]))[1]
    page = browser.log_in(link, "ana", airflow.passwords["ana"])
    text = browser.read_frame(page, "Run 1: failed")
    assert "The task extract failed, and nothing was published." in text
    assert "has no approved weights" in text
    assert re.search(r"sent engineers theatreplan: fortnightly_schedule, task extract, failed", text)


def test_a_good_run_has_a_tab_and_a_named_approver_rejects_and_approves(airflow, browser, cli, snapshot, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_HOME", str(airflow.home))
    assert (
        cli("db", "load", snapshot()).status == cli("weights", "approve", 1, 1, 1, 1, "--by", "the board").status == 0
    )
    with embedded_postgres(Environment(home=airflow.home)) as url:
        hospital = Hospital(url.format(database="theatreplan"), airflow.home)
        hospital.fill()
        hospital.sql("UPDATE hospital.waiting_list SET case_id = 'ZQX' || case_id")
    rejected = airflow.trigger("weight_approval", weights=[1, 7, 1, 1])
    approved = airflow.trigger("weight_approval", weights=[7, 1, 1, 1], reason="For the <b>winter</b>.")
    good = airflow.trigger("fortnightly_schedule", start=str(hospital.first))

    links, page = Links(airflow.url), browser.log_in(airflow.url, "ana", airflow.passwords["ana"])
    for dag_run in (rejected, approved):
        assert airflow.wait_for_task("weight_approval", dag_run, "ask") == ("awaiting_input", 1)
    with pytest.raises(HTTPError, match="403"):  # the admin is not among the approvers
        airflow.call("PATCH", Links("").to_answer_api(approved), chosen_options=["Approve"], params_input={})
    page.goto(f"{links.to_dag_run('weight_approval', rejected)}/tasks/ask/required_actions")  # Airflow's own form
    page.get_by_role("button", name="Reject").click()
    assert wait_for(lambda: airflow.sql("SELECT FROM theatreplan.weight_requests WHERE status = 'rejected'"))
    assert airflow.sql("SELECT count(*) FROM theatreplan.weight_approval") == [(1,)]

    [(request_id,)] = airflow.sql("SELECT id FROM theatreplan.weight_requests WHERE status = 'asked'")
    phone = browser.log_in(links.to_approval(request_id), "ben", airflow.passwords["ben"], width=375)
    phone.get_by_text("For the <b>winter</b>.").wait_for()
    assert phone.evaluate("document.documentElement.scrollWidth") == 375
    phone.get_by_label("note").fill("Minute 4.")
    phone.get_by_role("button", name="Approve").click()
    phone.get_by_text("Airflow has your answer").wait_for()
    [approval] = wait_for(lambda: airflow.sql("SELECT * FROM theatreplan.weight_approval WHERE id = 2"))
    assert (approval[1], approval[5]) == (0.7, "ben")
    assert approval[7].endswith("Minute 4.")

    assert airflow.wait_for_task("fortnightly_schedule", good, "notify") == ("success", 1)
    page.goto(links.to_dag_run("fortnightly_schedule", good))
    page.locator("a[href$='/plugin/theatreplan-run']").click()
    text = browser.read_frame(page, "Run 2: published")
    for part in ("Published version 1.", "waiting_list 12", "rules passed", "Operations met 4", "sent management"):
        assert part in text
    assert "ZQX" not in page.frames[-1].content()
    [event] = airflow.call("GET", "/api/v2/assets/events")["asset_events"]
    assert (event["extra"]["version"], event["extra"]["operations"]) == (1, 4)

    page.locator("a[href$='/plugin/theatreplan']").click()
    text = browser.read_frame(page, "Overview")
    assert "Approved by ben" in text
    assert "Rejected by ana" in text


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
