"""The servers that theatreplan starts itself."""

import json
import os
import random
import socket
import subprocess
import sys
from contextlib import suppress
from email import message_from_bytes, policy
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest
from sqlalchemy.exc import DataError

from theatreplan.service import embedded_postgres


def test_the_embedded_server_keeps_its_data_stops_and_loosens_no_permission(cli, reachable, monkeypatch):
    private = reachable / "private"
    private.mkdir(0o700)
    monkeypatch.setenv("THEATREPLAN_HOME", str(private / "home"))
    monkeypatch.setattr(embedded_postgres, "ROOT_CLUSTERS", reachable / "clusters")
    assert cli("weights", "approve", 1, 1, 1, 1, "--by", "the board").status == 0
    assert "the board" in cli("weights", "list").text
    assert not (private / "home/postgres/data/postmaster.pid").exists()
    assert private.stat().st_mode & 0o777 == 0o700


def test_the_embedded_servers_log_quotes_no_cell_of_a_failed_statement(hospital, reachable):
    hospital.sql("UPDATE hospital.waiting_list SET case_id = 'ZQXMARKER'")
    with pytest.raises(DataError, match="ZQXMARKER"):
        hospital.sql("SELECT case_id::integer FROM hospital.waiting_list")
    log = (reachable / "server/postgres/server.log").read_text()
    assert "ready to accept connections" in log
    assert "ZQXMARKER" not in log


def test_demo_leaves_a_checked_schedule_and_the_mail_and_ignores_the_real_database(
    cli, tmp_path, monkeypatch, closed_port
):
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", f"postgresql://127.0.0.1:{closed_port}/real")
    assert cli("demo", "--out", tmp_path).status == 0
    assert cli("check", tmp_path / "snapshot", tmp_path / "schedule/schedule.csv").status == 0
    mail = message_from_bytes((tmp_path / "acceptance-mail.eml").read_bytes(), policy=policy.default)
    assert [part.get_filename() for part in mail.iter_attachments()] == ["acceptance.xlsx"]
    text = mail.get_body(("plain",)).get_content()
    assert text.index("Treated on time") < text.index("Waiting list") < text.index("MEET EACH TARGET")
    assert "Sessions that ran over" in text


def find_free_port():
    """Return a free port below those that the system hands out, so that no other test gets it while Airflow starts."""
    for port in random.sample(range(20000, 30000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    pytest.fail("No port is free.")


def test_up_listens_on_loopback_behind_a_login_and_leaves_nothing_running(reachable):
    port = find_free_port()
    home = reachable / "up"
    opener = build_opener(ProxyHandler({}))
    command = [sys.executable, "-m", "theatreplan", "up", "--port", str(port)]
    with subprocess.Popen(
        command, env=os.environ | {"THEATREPLAN_HOME": str(home)}, stdout=subprocess.PIPE, text=True
    ) as up:
        try:
            greeting = up.stdout.readline()
            password = json.loads((home / "airflow/passwords.json").read_text())["admin"]
            assert "Airflow is at" in greeting
            assert password not in greeting
            with pytest.raises(HTTPError, match="401"):
                opener.open(f"http://127.0.0.1:{port}/api/v2/dags")
            login = json.dumps({"username": "admin", "password": password}).encode()
            request = Request(f"http://127.0.0.1:{port}/auth/token", login, {"Content-Type": "application/json"})
            assert opener.open(request).status == 201
            family = {child.pid: child for child in psutil.Process(up.pid).children(recursive=True)}
            connections = [connection for connection in psutil.net_connections() if connection.pid in family]
            listening = {connection.laddr.ip for connection in connections if connection.status == "LISTEN"}
            assert listening == {"127.0.0.1"}
        finally:
            up.terminate()
            up.stdout.read()
    assert up.returncode == 0
    assert not psutil.wait_procs(family.values(), timeout=30)[1]
    assert not (home / "postgres/data/postmaster.pid").exists()


def test_on_windows_the_demo_says_what_it_needs(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(embedded_postgres, "sys", SimpleNamespace(platform="win32"))
    outcome = cli("demo", "--out", tmp_path)
    assert outcome.status == 2
    assert "runs only on Linux and macOS. Use WSL" in outcome.text
