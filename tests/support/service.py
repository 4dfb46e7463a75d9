"""Fixtures for whatever needs Postgres or a mail server."""

import socket
import tempfile
from datetime import date, timedelta
from pathlib import Path
from uuid import uuid4

import pytest
from sqlalchemy import NullPool, create_engine, text

from tests.support.mail_server import MailServer
from theatreplan.service.embedded_postgres import embedded_postgres
from theatreplan.service.environment import Environment


@pytest.fixture(scope="session")
def reachable():
    """pytest's own folders are private, so under root the server's user could not enter them."""
    with tempfile.TemporaryDirectory(prefix="theatreplan tests ", dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        yield Path(folder)


@pytest.fixture(scope="session")
def new_database(reachable):
    with embedded_postgres(Environment(home=reachable / "server")) as url:
        server = create_engine(url.format(database="postgres"), isolation_level="AUTOCOMMIT", poolclass=NullPool)
        with server.connect() as it:  # no test cuts the power
            it.exec_driver_sql("ALTER SYSTEM SET fsync = off")
            it.exec_driver_sql("SELECT pg_reload_conf()")

        def create():
            name = f"test_{uuid4().hex}"
            with server.connect() as it:
                it.exec_driver_sql(f"CREATE DATABASE {name}")
            return url.format(database=name)

        yield create


@pytest.fixture
def mail_server():
    with MailServer() as server:
        yield server


@pytest.fixture
def closed_port():
    """Return a port that refuses connections. It stays bound, so that no other test's server can take it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class Hospital:
    """The reference schema, with a one-hour session on each Monday and Friday of two fortnights to come."""

    def __init__(self, url, home):
        self.url, self.home = url, home
        self.engine = create_engine(url, poolclass=NullPool)
        today = date.today()
        self.first = today + timedelta(days=14 - today.weekday())
        self.second = self.first + timedelta(days=14)

    def sql(self, statement, **values):
        with self.engine.begin() as connection:
            result = connection.execute(text(statement), values)
            return [tuple(row) for row in result] if result.returns_rows else None

    def fill(self):
        self.sql(
            """DELETE FROM hospital.waiting_list; DELETE FROM hospital.sessions; DELETE FROM hospital.bed_capacity"""
        )
        self.sql(
            """
            INSERT INTO hospital.waiting_list
                (case_id, specialty, expected_minutes, stay_days, bed_unit, priority, earliest_date)
            SELECT 'c' || n, 'ENT', 60, 4, 'ward', 'A', :first - 30 - n FROM generate_series(1, 12) n;
            INSERT INTO hospital.sessions (session_id, date, minutes, specialty, room, start_time)
            SELECT 's' || n, :first + n, 60, 'ENT', 'OR1', '08:00' FROM generate_series(0, 27) n WHERE n % 7 IN (0, 4);
            INSERT INTO hospital.bed_capacity SELECT 'ward', :first + n, 2, 0 FROM generate_series(0, 40) n
            """,
            first=self.first,
        )

    def published(self, start=None):
        query = "SELECT case_id, session_id FROM theatreplan.published_schedule WHERE horizon_start = :start"
        return dict(self.sql(query, start=start or self.first))


@pytest.fixture
def hospital(new_database, mail_server, cli, snapshot, monkeypatch, tmp_path):
    made = Hospital(new_database(), tmp_path / "home")
    variables = {"HOME": made.home, "DATABASE_URL": made.url.replace("+psycopg2", ""), "REPORT_TO": "board@example.org"}
    for name, value in (variables | {"SMTP_URL": f"smtp://127.0.0.1:{mail_server.port}"}).items():
        monkeypatch.setenv(f"THEATREPLAN_{name}", str(value))
    made.home.mkdir()
    (made.home / "hospital.toml").write_text("[targets]\nor_use = 1\nbed_use = 1\nsurgeries = 4\n")
    for command in (
        ("db", "init"),
        ("db", "load", snapshot()),
        ("weights", "approve", 1, 1, 1, 1, "--by", "the board"),
    ):
        assert cli(*command).status == 0
    made.fill()
    return made


@pytest.fixture
def run(cli, hospital):
    return lambda *arguments, start=hospital.first: cli("run", "--start", start, *arguments)
