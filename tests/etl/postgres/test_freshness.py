"""Tables that are reloaded during an extract, and a real streaming replica."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import NullPool, create_engine, make_url

from tests.support.queries import make_extractor, run
from theatreplan.etl.database import Database
from theatreplan.etl.errors import ServiceError
from theatreplan.etl.postgres import extraction, freshness
from theatreplan.service.embedded_postgres import embedded_postgres
from theatreplan.service.environment import Environment

FILL = "INSERT INTO {} SELECT 'ward' FROM generate_series(1, 3)"
RELOADS = {
    "truncate": f"TRUNCATE ward.beds; {FILL.format('ward.beds')}",
    "create again": f"DROP TABLE ward.beds; CREATE TABLE ward.beds (bed_unit text); {FILL.format('ward.beds')}",
    "swap": f"{FILL.format('ward.spare')}; ALTER TABLE ward.beds RENAME TO old; ALTER TABLE ward.spare RENAME TO beds",
}


def wait_until(database, condition):
    deadline = time.monotonic() + 60
    while not run(database, f"SELECT {condition}"):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def extract_during(reload, url, extracted):
    """Extract the inpatients, and commit a reload of their table as soon as the extract waits for it."""
    loader = Database(url, "The loader")
    run(loader, "DROP SCHEMA IF EXISTS ward CASCADE; CREATE SCHEMA ward")
    run(loader, "CREATE TABLE ward.beds AS SELECT 'ward' AS bed_unit; CREATE TABLE ward.spare (LIKE ward.beds)")
    with ThreadPoolExecutor(1) as pool, loader.transaction() as connection:
        connection.exec_driver_sql(reload)
        raw = pool.submit(extracted, inpatients="SELECT * FROM ward.beds")
        wait_until(loader, "EXISTS (SELECT FROM pg_locks WHERE NOT granted AND locktype = 'relation')")
    return raw.result()


@pytest.mark.parametrize("reload", RELOADS)
def test_a_table_that_is_reloaded_meanwhile_is_read_again(url, extracted, reload):
    assert len(extract_during(RELOADS[reload], url, extracted).tables["inpatients"].rows) == 3


def test_a_table_that_is_reloaded_at_every_attempt_is_named(url, extracted, monkeypatch):
    monkeypatch.setattr(extraction, "ATTEMPTS", 1)
    with pytest.raises(ServiceError, match=r"was being reloaded.*ward\.beds"):
        extract_during(RELOADS["truncate"], url, extracted)


def test_partitions_indexes_and_stored_views_are_not_taken_for_reloads(database, extracted):
    run(
        database,
        """
        CREATE TABLE parted (bed_unit text, remark text) PARTITION BY LIST (bed_unit);
        CREATE TABLE part PARTITION OF parted DEFAULT; CREATE INDEX ON parted (bed_unit);
        INSERT INTO parted SELECT 'ward', string_agg(md5(n::text), '') FROM generate_series(1, 999) n;
        CREATE MATERIALIZED VIEW stored AS TABLE parted
        """,
    )
    assert len(extracted(inpatients="TABLE parted UNION ALL TABLE stored").tables["inpatients"].rows) == 2


@pytest.fixture(scope="module")
def servers(reachable):
    """Yield a primary, the URL of its streaming replica, and that replica as a role without privileges."""
    homes = [Environment(home=reachable / name) for name in ("primary", "replica")]
    with embedded_postgres(homes[0]):
        pass
    subprocess.run(["cp", "-a", homes[0].home, homes[1].home], check=True)
    with embedded_postgres(homes[0]) as primary_url:
        primary = Database(primary_url.format(database="postgres"), "The primary")
        run(primary, "CREATE ROLE reader LOGIN; CREATE TABLE lying (bed_unit text); GRANT SELECT ON lying TO reader")
        data = homes[1].home / "postgres" / "data"
        (data / "standby.signal").touch()
        (data / "standby.signal").chmod(0o666)
        with (data / "postgresql.conf").open("a") as file:
            file.write(f"primary_conninfo = 'host={make_url(primary_url).query['host']} user=theatreplan'\n")
        with embedded_postgres(homes[1]) as replica_url:
            url = replica_url.format(database="postgres")
            yield primary, url, Database(url.replace("theatreplan@", "reader@"), "The hospital")


@pytest.fixture
def replica(servers, snapshot, monkeypatch):
    """Return a function that runs SQL on the replica, then admits a patient on the primary, and extracts."""
    primary, url, reader = servers
    owner = Database(url, "The replica")
    monkeypatch.setattr(freshness, "CATCH_UP_SECONDS", 0.2)

    def control(*statements):
        with create_engine(url, isolation_level="AUTOCOMMIT", poolclass=NullPool).connect() as connection:
            for statement in (*statements, "SELECT pg_reload_conf()", "SELECT pg_sleep(0.2)"):
                connection.exec_driver_sql(statement)

    def write(statement, until):
        run(primary, statement)
        if until:
            wait_until(owner, f"pg_last_wal_{until}_lsn() >= '{run(primary, 'SELECT pg_current_wal_flush_lsn()')}'")

    def extract_after(statement, until, service=""):
        control(statement)
        write("INSERT INTO lying VALUES ('ward')", until)
        return make_extractor(reader, snapshot)(service, inpatients="SELECT * FROM lying")

    control("ALTER SYSTEM RESET ALL", "SELECT pg_wal_replay_resume()")
    write("DELETE FROM lying; INSERT INTO lying VALUES ('ward')", "replay")
    return extract_after


def test_a_replica_that_has_applied_everything_is_current_however_old_its_last_change(replica):
    raw = replica("SELECT 1", "replay", "max_replica_lag_minutes = 0")
    assert (len(raw.tables["inpatients"].rows), raw.warnings) == (2, [])


def test_a_paused_replica_is_not_read(replica):
    with pytest.raises(ServiceError, match="The hospital is a replica whose replay is paused"):
        replica("SELECT pg_wal_replay_pause()", "receive")


@pytest.mark.parametrize(
    ("setting", "until", "cause"),
    [
        ("recovery_min_apply_delay = '1h'", "receive", "lags behind"),
        ("primary_conninfo = ''", None, "is not connected"),
    ],
)
def test_a_replica_that_is_behind_gets_a_warning_and_past_the_limit_is_not_read(replica, setting, until, cause):
    assert cause in replica(f"ALTER SYSTEM SET {setting}", until).warnings[0]
    with pytest.raises(ServiceError, match=f"{cause}.*max_replica_lag_minutes"):
        replica("SELECT 1", until, "max_replica_lag_minutes = 0")
