"""Connections, locks and waits, on a real Postgres and through a real PgBouncer."""

import signal
from contextlib import contextmanager
from urllib.parse import quote as quote_url

import pytest
from sqlalchemy import make_url, text

from tests.support.pgbouncer import start_pgbouncer
from theatreplan.etl.database import Database, LockBusyError, lock_transaction, quote
from theatreplan.etl.database_url import parse_url
from theatreplan.etl.errors import InputError, ServiceError


@pytest.fixture(scope="module")
def url(new_database):
    return new_database()


@pytest.fixture(params=["direct", "pgbouncer"])
def either_url(request, url):
    if request.param == "direct":
        yield url
    else:
        with start_pgbouncer(url, pool_size=3) as (_, pooled):
            yield pooled


def ask(database, query):
    with database.transaction() as connection:
        result = connection.execute(text(query))
        return result.scalar() if result.returns_rows else None


def make_database_with(new_database, *settings):
    url = new_database()
    for setting in settings:
        ask(Database(url, "The store"), f"ALTER DATABASE {make_url(url).database} SET {setting}")
    return Database(url, "The store")


@contextmanager
def ctrl_c_soon():
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize("name", ["Phone no", "Età", 'a"; DROP TABLE b; --', "time: :start", "100% \\ 🙂", "a::b\n"])
def test_a_quoted_name_comes_back_as_it_was(url, name):
    with Database(url, "The store").transaction() as connection:
        result = connection.execute(text(f"SELECT :value AS {quote(name)}"), {"value": 1})
        assert list(result.keys()) == [name]


def test_a_lock_excludes_others_until_its_own_block_ends_and_no_longer(either_url):
    one, other = Database(either_url, "The store"), Database(either_url, "The store")
    with one.lock("outer"):
        with one.lock("inner"):
            ask(one, "SELECT 1")
            with pytest.raises(LockBusyError, match="'inner'"), other.lock("inner", seconds=0.1):
                pass
        with other.lock("inner", seconds=0), pytest.raises(LockBusyError), other.lock("outer", seconds=0):
            pass
    with other.lock("outer", seconds=0):
        pass
    held = "SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database"
    assert ask(one, f"{held} WHERE locktype = 'advisory' AND datname = current_database()") == 0


def test_a_servers_idle_time_outs_do_not_release_a_lock(new_database):
    store = make_database_with(new_database, "idle_session_timeout = 500", "idle_in_transaction_session_timeout = 500")
    with store.lock("run"):
        ask(store, "SELECT pg_sleep(0.7)")
        assert not ask(store, "SELECT pg_try_advisory_xact_lock(hashtext('theatreplan run'))")


def test_nothing_is_committed_once_a_lock_is_lost(url):
    store, administrator = Database(url, "The store"), Database(url, "The store")
    holders = "pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory' AND datname = current_database()"
    with pytest.raises(ServiceError, match="held this process's locks"), store.lock("run"):
        ask(administrator, f"SELECT pg_terminate_backend(pid, 60000) FROM {holders}")
        ask(store, "CREATE TABLE written ()")
    assert ask(store, "SELECT to_regclass('written')") is None


def test_a_wait_for_a_lock_ends_on_a_signal(either_url):
    one, other = Database(either_url, "The store"), Database(either_url, "The store")
    with one.lock("publish"):
        with ctrl_c_soon(), other.lock("publish"):
            pass
        with ctrl_c_soon(), other.transaction() as connection:
            lock_transaction(connection, "publish")


def test_a_wait_for_a_frozen_pooler_ends_on_a_signal_and_at_its_limit(url, monkeypatch):
    with start_pgbouncer(url, pool_size=2) as (pooler, pooled):
        store = Database(pooled, "The store")
        with pytest.raises(ServiceError, match="silent for"), store.transaction():
            pooler.send_signal(signal.SIGSTOP)
            with ctrl_c_soon():
                ask(store, "SELECT 1")
            monkeypatch.setattr("theatreplan.etl.driver.ANSWER_SECONDS", 0.1)


def test_the_isolation_level_is_ours_whatever_the_servers_default(new_database):
    store = make_database_with(new_database, "default_transaction_isolation = serializable")
    with store.transaction(isolation_level="REPEATABLE READ") as connection:
        assert connection.scalar(text("SHOW transaction_isolation")) == "repeatable read"
    assert ask(store, "SHOW transaction_isolation") == "read committed"


def test_a_read_only_store_is_worth_a_retry_but_a_query_that_writes_is_a_mistake(new_database):
    store = make_database_with(new_database, "default_transaction_read_only = on")
    with pytest.raises(ServiceError, match="is read-only"):
        ask(store, "CREATE TABLE written ()")
    with pytest.raises(InputError, match="read-only"), store.transaction(postgresql_readonly=True) as connection:
        connection.execute(text("CREATE TABLE written ()"))


def test_of_two_hosts_the_one_that_answers_is_used(url, closed_port):
    parts = make_url(url)
    hosts = f"127.0.0.1:{closed_port},{quote_url(parts.query['host'], safe='')}:5432"
    store = Database(f"postgresql://theatreplan@{hosts}/{parts.database}", "The store", primary=True)
    assert ask(store, "SELECT current_database()") == parts.database
    with store.transaction() as connection:
        assert "target_session_attrs=read-write" in connection.connection.dsn


def test_a_url_with_several_hosts_keeps_its_other_parts():
    url = parse_url("postgres://me:a,b%40@one,[::1]:6432/db?sslmode=require", "The store")
    assert (url.username, url.password, url.database) == ("me", "a,b@", "db")
    assert dict(url.query) == {"host": "one,::1", "port": "5432,6432", "sslmode": "require"}


@pytest.mark.parametrize("bad", ["me:hunter2@one:1,two:x/db", "me:hunter2@one,/db", "me:x@hunter2@one/db"])
def test_a_bad_url_is_refused_and_not_quoted(bad):
    with pytest.raises(InputError, match="no valid Postgres URL") as raised:
        parse_url(f"postgresql://{bad}", "The store")
    assert "hunter2" not in str(raised.value)


def test_the_url_chooses_the_client_encoding(url):
    assert ask(Database(url, "The store"), "SHOW client_encoding") == "UTF8"
    assert ask(Database(f"{url}&client_encoding=latin1", "The store"), "SHOW client_encoding") == "LATIN1"
