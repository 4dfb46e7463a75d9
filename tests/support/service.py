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
    """Yield a folder that the Postgres user can enter. Under root, it cannot enter pytest's own."""
    with tempfile.TemporaryDirectory(prefix="theatreplan tests ", dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        yield Path(folder)


@pytest.fixture(scope="session")
def new_database(reachable):
    """Yield a function that creates an empty database and returns its URL."""
    with embedded_postgres(Environment(home=reachable / "server")) as url:
        server = create_engine(url.format(database="postgres"), isolation_level="AUTOCOMMIT", poolclass=NullPool)
        with server.connect() as connection:  # no test cuts the power
            connection.exec_driver_sql("ALTER SYSTEM SET fsync = off")
            connection.exec_driver_sql("SELECT pg_reload_conf()")

        def create():
            name = f"test_{uuid4().hex}"
            with server.connect() as connection:
                connection.exec_driver_sql(f"CREATE DATABASE {name}")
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
        self.url = url
        self.home = home
        self.engine = create_engine(url, poolclass=NullPool)
        today = date.today()
        self.first = today + timedelta(days=14 - today.weekday())
        self.second = self.first + timedelta(days=14)

    def sql(self, statement, **values):
        with self.engine.begin() as connection:
            result = connection.execute(text(statement), values)
            return [tuple(row) for row in result] if result.returns_rows else None

    def fill(self):
        """Replace the tables' rows by twelve cases, eight sessions and a ward of two beds."""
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
        """Return the session of each case in a horizon's current version."""
        query = "SELECT case_id, session_id FROM theatreplan.published_schedule WHERE horizon_start = :start"
        return dict(self.sql(query, start=start or self.first))


@pytest.fixture
def hospital(new_database, mail_server, cli, snapshot, monkeypatch, tmp_path):
    """Return a filled hospital, with the service set up and its weights approved."""
    new_hospital = Hospital(new_database(), tmp_path / "home")
    variables = {
        "HOME": new_hospital.home,
        "DATABASE_URL": new_hospital.url.replace("+psycopg2", ""),
        "REPORT_TO": "board@example.org",
    }
    for name, value in (variables | {"SMTP_URL": f"smtp://127.0.0.1:{mail_server.port}"}).items():
        monkeypatch.setenv(f"THEATREPLAN_{name}", str(value))
    new_hospital.home.mkdir()
    (new_hospital.home / "hospital.toml").write_text("[targets]\nor_use = 1\nbed_use = 1\nsurgeries = 4\n")
    for command in (
        ("db", "init"),
        ("db", "load", snapshot()),
        ("weights", "approve", 1, 1, 1, 1, "--by", "the board"),
    ):
        assert cli(*command).status == 0
    new_hospital.fill()
    return new_hospital


@pytest.fixture
def run(cli, hospital):
    """Return a function that calls `theatreplan run`, by default for the first horizon."""
    return lambda *arguments, start=hospital.first: cli("run", "--start", start, *arguments)
