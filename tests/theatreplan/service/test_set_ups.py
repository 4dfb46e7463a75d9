"""The whole service on the servers that hospitals really have."""

import re
from pathlib import Path
from uuid import uuid4

import pytest
from sqlalchemy import NullPool, create_engine, make_url

from tests.support.pgbouncer import start_pgbouncer

DEPLOYMENT = Path(__file__).parents[3] / "docs/deployment.md"


@pytest.fixture
def reused_connections():
    """Open a connection for each transaction, as the service does."""


def test_it_runs_through_a_small_transaction_pool_on_a_server_with_strict_defaults(days, cli, monkeypatch):
    days.add_sessions(monday=0, tuesday=1)
    days.add_cases("a")
    name = days.engine.url.database
    days.sql(f"ALTER DATABASE {name} SET default_transaction_isolation = serializable")
    days.sql(f"ALTER DATABASE {name} SET idle_in_transaction_session_timeout = '1s'")
    with start_pgbouncer(days.url, pool_size=2) as (_, pooled):
        monkeypatch.setenv("THEATREPLAN_DATABASE_URL", pooled)
        assert cli("db", "init").status == 0
        days.run(-7)
        days.add_cases("b")
        days.run_nightly(-6)
        assert not days.sql("""
            SELECT FROM pg_locks JOIN pg_stat_activity USING (pid)
            WHERE locktype = 'advisory' AND datname = current_database()
        """)
    assert days.read_bookings().keys() == {"a", "b"}
    assert len(days.take_mail()) == 2


def test_the_documented_grants_are_enough_and_a_missing_one_is_named(days, new_database, cli, monkeypatch):
    days.add_sessions(monday=0)
    days.add_cases("a")
    store = create_engine(new_database(), poolclass=NullPool, isolation_level="AUTOCOMMIT")
    owner, reader = (f"role_{uuid4().hex}" for _ in range(2))
    grants = re.search(r"### Grants.*?```sql\n(.*?)```", DEPLOYMENT.read_text("utf-8"), re.DOTALL)[1]
    grants = grants.replace("theatreplan_reader", reader).replace("store_database", store.url.database)
    grants = re.sub(r"(ROLE|AUTHORIZATION|TO) theatreplan\b", rf"\1 {owner}", grants)
    _, for_store, _, for_hospital = re.split(r"(?m)^-- .*", grants)
    days.sql(f"{for_hospital} REVOKE TEMPORARY ON DATABASE {days.engine.url.database} FROM PUBLIC")
    for variable, url in {
        "DATABASE": store.url.set(username=owner),
        "SOURCE": days.engine.url.set(username=reader),
    }.items():
        monkeypatch.setenv(f"THEATREPLAN_{variable}_URL", url.render_as_string())

    with store.connect() as connection:
        connection.exec_driver_sql(f"REVOKE TEMPORARY ON DATABASE {store.url.database} FROM PUBLIC")
        connection.exec_driver_sql(re.sub("GRANT TEMPORARY.*", "", for_store))
        refusal = cli("db", "init")
        assert refusal.status == 2
        grant = re.search("GRANT TEMPORARY[^;]*", for_store)[0]
        assert grant in " ".join(refusal.text.split())
        connection.exec_driver_sql(grant)
        assert cli("db", "init").status == 0
        connection.exec_driver_sql(f"REVOKE TEMPORARY ON DATABASE {store.url.database} FROM {owner}")
    assert cli("weights", "approve", 1, 1, 1, 1, "--by", "the board").status == 0
    assert "is published" in days.run(-7)


def test_a_store_that_is_not_utf8_is_refused_with_the_cure(new_database, cli, monkeypatch):
    url = make_url(new_database())
    with create_engine(url, poolclass=NullPool, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {url.database}_ascii ENCODING 'SQL_ASCII' TEMPLATE template0")
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", url.set(database=f"{url.database}_ascii").render_as_string())
    for outcome in (cli("db", "init"), cli("doctor")):
        assert outcome.status == 2
        assert "encoding SQL_ASCII" in outcome.text
        assert "'UTF8'" in outcome.text


def test_a_read_only_store_is_exit_3_and_the_engineers_still_hear_of_it(days):
    days.sql(f"ALTER DATABASE {days.engine.url.database} SET default_transaction_read_only = on")
    days.run(-7, status=3)
    [alert] = days.take_mail()
    assert "is read-only" in alert
    assert "is read-only" in days.cli("doctor", "--freshness").text


def test_nothing_in_the_store_needs_md5_which_a_server_in_fips_mode_refuses(hospital):
    definitions = hospital.sql("""
        SELECT indexdef FROM pg_indexes WHERE schemaname = 'theatreplan'
        UNION ALL SELECT definition FROM pg_views WHERE schemaname = 'theatreplan'
    """)
    assert [definition for (definition,) in definitions if "md5" in definition] == []
