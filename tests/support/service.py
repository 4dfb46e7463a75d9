"""Fixtures for whatever needs Postgres or a mail server."""

import socket
import tempfile
from datetime import date, timedelta
from pathlib import Path
from uuid import uuid4

import pytest
from sqlalchemy import NullPool, create_engine, make_url, text

from tests.support.mail_server import MailServer
from theatreplan.etl import database
from theatreplan.etl.validation import gx_runner
from theatreplan.service.embedded_postgres import embedded_postgres
from theatreplan.service.environment import Environment

_SERVER_OPTIONS = ("fsync", "full_page_writes", "autovacuum")
"""These are turned off: no test cuts the power, and no database lives long."""


@pytest.fixture(scope="session")
def reachable():
    """Yield a folder that the Postgres user can enter. Under root, it cannot enter pytest's own."""
    with tempfile.TemporaryDirectory(prefix="theatreplan tests ", dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        yield Path(folder)


@pytest.fixture(scope="session")
def new_database(reachable):
    """Yield a function that creates a database and returns its URL. It is empty, or a copy of the one at a URL."""
    with embedded_postgres(Environment(home=reachable / "server")) as url:
        server = create_engine(url.format(database="postgres"), isolation_level="AUTOCOMMIT", poolclass=NullPool)
        with server.connect() as connection:
            for option in _SERVER_OPTIONS:
                connection.exec_driver_sql(f"ALTER SYSTEM SET {option} = off")
            connection.exec_driver_sql("SELECT pg_reload_conf()")

        def create(copy_of=None):
            name = f"test_{uuid4().hex}"
            template = make_url(copy_of).database if copy_of else "template1"
            with server.connect() as connection:
                connection.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
            return url.format(database=name)

        yield create


@pytest.fixture(scope="session")
def _templates():
    return {}


@pytest.fixture
def prepared_database(new_database, _templates):
    """Yield a function that gives a new database as `prepare(url)` leaves it. That is called once for each name."""
    copies = []

    def copy(name, prepare):
        if name not in _templates:
            prepare(url := new_database())
            _administer(url, "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = '{}'")
            _templates[name] = url
        copies.append(new_database(copy_of=_templates[name]))
        return copies[-1]

    yield copy
    for url in copies:  # it takes far longer once the files have reached the disk
        _administer(url, "DROP DATABASE {} WITH (FORCE)")


def _administer(url, statement):
    """Run a statement about the URL's database, from outside it."""
    url = make_url(url)
    server = create_engine(url.set(database="postgres"), isolation_level="AUTOCOMMIT", poolclass=NullPool)
    with server.connect() as connection:
        connection.exec_driver_sql(statement.format(url.database))


@pytest.fixture
def reused_connections(monkeypatch):
    """Keep connections open until the test ends. A new one for each transaction costs as much as all the rest of a run.

    A file whose tests are about the connections themselves overrides this fixture.
    """
    engines = {}

    def find_engine(url, poolclass, **options):
        key = make_url(url), repr(options)
        if key not in engines:
            engines[key] = create_engine(url, pool_use_lifo=True, **options)
        return engines[key]

    monkeypatch.setattr(database, "create_engine", find_engine)
    monkeypatch.setattr(Hospital, "create_engine", staticmethod(find_engine))
    yield
    for engine in engines.values():
        engine.dispose()


@pytest.fixture(scope="session")
def _remembered_expectations():
    """Let Great Expectations judge each table once. Most runs have the same tables, and each suite is slow to build."""
    run_suite, results = gx_runner._run_suite, {}

    def run_suite_once(columns, rows, expectations):
        key = repr((columns, rows, [(type(rule), vars(rule)) for rule in expectations]))
        if key not in results:
            results[key] = run_suite(columns, rows, expectations)
        return results[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gx_runner, "_run_suite", run_suite_once)
        yield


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

    create_engine = staticmethod(create_engine)

    def __init__(self, url, home):
        self.url = url
        self.home = home
        self.engine = self.create_engine(url, poolclass=NullPool)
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
def hospital(
    prepared_database, reused_connections, _remembered_expectations, mail_server, cli, snapshot, monkeypatch, tmp_path
):
    """Return a filled hospital, with the service set up and its weights approved."""
    home = tmp_path / "home"
    home.mkdir()
    (home / "hospital.toml").write_text("[targets]\nor_use = 1\nbed_use = 1\nsurgeries = 4\n")
    variables = {"HOME": home, "REPORT_TO": "board@example.org", "SMTP_URL": f"smtp://127.0.0.1:{mail_server.port}"}
    for name, value in variables.items():
        monkeypatch.setenv(f"THEATREPLAN_{name}", str(value))

    def set_up(url):
        monkeypatch.setenv("THEATREPLAN_DATABASE_URL", url)
        assert cli("db", "init").status == 0
        assert cli("db", "load", snapshot()).status == 0
        assert cli("weights", "approve", 1, 1, 1, 1, "--by", "the board").status == 0

    new_hospital = Hospital(prepared_database("hospital", set_up), home)
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", new_hospital.url.replace("+psycopg2", ""))
    new_hospital.fill()
    return new_hospital


@pytest.fixture
def run(cli, hospital):
    """Return a function that calls `theatreplan run`, by default for the first horizon."""
    return lambda *arguments, start=hospital.first: cli("run", "--start", start, *arguments)
