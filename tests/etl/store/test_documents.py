"""Documents are stored as differences, and come back whole."""

import json
from datetime import date
from random import Random

import pytest
from sqlalchemy import text

from theatreplan.etl.database import Database
from theatreplan.etl.store import documents, retention, runs, schema


@pytest.fixture
def connection(new_database):
    with Database(new_database(), "The store").transaction() as opened:
        schema.migrate(opened)
        yield opened


def begin_run(connection, today):
    flags = {"accept_shrink": False, "from_scratch": False, "triggered_by": "test", "settings": {}}
    return runs.begin(connection, horizon_start=date(2027, 3, 1), horizon_days=14, today=today, **flags)


def test_a_document_costs_only_what_changed_and_outlives_the_run_that_made_its_base(connection):
    cases = [Random(number).randbytes(16).hex() for number in range(5000)]
    first, second = json.dumps(cases).encode(), json.dumps([*cases[20:], "Müller"], ensure_ascii=False).encode()
    early, late = begin_run(connection, date(2027, 2, 22)), begin_run(connection, date(2027, 4, 1))
    documents.write(connection, early, "snapshot", first)
    documents.write(connection, late, "snapshot", second)
    assert connection.scalar(text("SELECT max(length(difference)) FROM theatreplan.run_document")) < 500
    assert documents.read(connection, early, "snapshot") == first

    assert retention.purge(connection, date(2027, 3, 20)) == [early]
    assert documents.read(connection, early, "snapshot") is None
    assert documents.read(connection, late, "snapshot") == second


@pytest.mark.parametrize("damage", ["UPDATE {}run_document SET difference = 'x'", "DELETE FROM {}base_document"])
def test_a_damaged_document_is_never_read_as_something_else(connection, damage):
    run_id = begin_run(connection, date(2027, 2, 22))
    documents.write(connection, run_id, "snapshot", json.dumps(list(range(500))).encode())
    connection.execute(text(damage.format("theatreplan.")))
    assert documents.read(connection, run_id, "snapshot") is None


def test_no_copy_of_the_theatre_log_stays(connection):
    run_id = begin_run(connection, date(2027, 2, 22))
    documents.write(connection, run_id, "log", Random(0).randbytes(5000))
    runs.discard(connection, run_id, "log")
    assert connection.scalar(text("SELECT sum(length(packed)) FROM theatreplan.base_document")) < 50
