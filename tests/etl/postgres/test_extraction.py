"""Queries against a real Postgres, with the types that hospitals' tables have."""

from datetime import date
from time import monotonic

import pytest

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.database import Database
from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.postgres.extraction import extract
from theatreplan.etl.postgres.reference import load_reference
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log

TODAY = date(2027, 1, 4)
CASE = {
    "case_id": "'a'",
    "specialty": "'ENT'",
    "expected_minutes": "60",
    "stay_days": "1",
    "bed_unit": "'ward'",
    "priority": "'A'",
    "earliest_date": "DATE '2026-12-20'",
}
SESSION = {"session_id": "'s'", "date": "DATE '2027-01-11'", "minutes": "240", "specialty": "'ENT'"}


def select(columns, **changes):
    return "SELECT " + ", ".join(f"{value} AS {name}" for name, value in (columns | changes).items())


def run(source, statement):
    with source.transaction() as connection:
        connection.exec_driver_sql(statement)


@pytest.fixture(scope="module")
def shared(new_database):
    made = Database(new_database(), "the hospital")
    run(made, "CREATE TYPE craft AS ENUM ('ENT', 'Head, neck'); CREATE DOMAIN class AS char(4)")
    run(made, "DO $$ BEGIN EXECUTE 'ALTER DATABASE ' || current_database() || ' SET IntervalStyle = iso_8601'; END $$")
    return made


@pytest.fixture
def source(shared, snapshot):
    run(shared, "DROP SCHEMA IF EXISTS hospital CASCADE")
    load_reference(shared, read_folder(snapshot()))
    return shared


@pytest.fixture
def queried(source, snapshot):
    def answer(service="", more="", **queries):
        folder = snapshot(f'[service]\nqueries = "."\ntime_zone = "Europe/Rome"\n{service}\n{more}')
        for name, query in queries.items():
            (folder / f"{name}.sql").write_text(query)
        return validate(extract(source, read_folder(folder).settings, TODAY))

    return answer


def test_each_type_gives_its_value(queried):
    cases = select(
        CASE,
        case_id="7.00::numeric",
        specialty="'ENT'::craft",
        expected_minutes="INTERVAL '1 hour 30 minutes'",
        stay_days="INTERVAL '3 days'",
        priority="'A'::class",
        earliest_date="TIMESTAMPTZ '2026-12-19 23:30Z'",
        due_date="DATE 'infinity'",
        surgeon="ARRAY['Li']",
        procedure="to_jsonb('Grommets'::text)",
        pinned_session="'{}'::text[]",
        photo="'\\xff00'::bytea",
    )
    sessions = select(
        SESSION, specialty="ARRAY['ENT', 'Head, neck']::craft[]", start_time="TIMETZ '07:00Z'", fixed="true"
    )
    found = queried(waiting_list=f"{cases} UNION ALL {cases}", sessions=sessions)
    assert {name: value for name, value in found.cases[0].items() if value is not None} == {
        "case_id": "7",
        "specialty": "ENT",
        "procedure": "Grommets",
        "expected_minutes": 90,
        "stay_days": 3,
        "bed_unit": "ward",
        "priority": "A",
        "earliest_date": "2026-12-20",
        "surgeon": "Li",
    }
    assert [found.sessions[0][name] for name in ("specialties", "start_time", "fixed")] == [
        ["ENT", "Head, neck"],
        480,
        True,
    ]
    assert found.copies == 1


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("case_id", "'SECRET'::bytea", "column case_id: is of type bytea"),
        ("surgeon", "ARRAY['SECRET', 'Li']", "row 1, column surgeon: holds several values"),
        ("specialty", "'{ENT,ENT}'::craft[]", "holds several values"),
        ("procedure", """'{"SECRET": 1}'::jsonb""", "holds several values"),
        ("unavailable_from", "daterange('2027-01-01', '2027-01-09')", "is of type daterange"),
        ("due_date", "DATE '20270-01-01'", "cannot be represented"),
    ],
)
def test_a_type_that_has_no_one_value_is_a_clear_error(queried, column, value, problem):
    with pytest.raises(InputError, match=problem) as error:
        queried(waiting_list=select(CASE, **{column: value}))
    assert "SECRET" not in str(error.value)


@pytest.mark.parametrize("change", [{"stay_days": "INTERVAL '36 hours'"}, {"expected_minutes": "INTERVAL '-30 min'"}])
def test_an_interval_that_is_no_stay_or_duration_rejects_its_row(queried, change):
    assert [rejection.faults[0].column for rejection in queried(waiting_list=select(CASE, **change)).rejected] == [
        *change
    ]


def test_the_time_limit_is_for_the_whole_query(queried):
    """Each batch of rows is well within the limit."""
    slow = (
        select(CASE, case_id="n", pause="pg_sleep(0.3 * (n % 10000 = 1)::int)::text")
        + " FROM generate_series(1, 50000) n"
    )
    with pytest.raises(ServiceError, match=r"waiting_list\.sql did not answer.*query_seconds"):
        queried("query_seconds = 0.8", waiting_list=slow)


def test_a_timeout_has_its_remedy_when_the_servers_clock_runs_faster_than_ours(queried, monkeypatch):
    monkeypatch.setattr("theatreplan.etl.postgres.extraction.monotonic", lambda: monotonic() / 2)
    with pytest.raises(ServiceError, match=r"waiting_list\.sql did not answer.*query_seconds"):
        queried("query_seconds = 0.3", waiting_list=select(CASE, pause="pg_sleep(600)::text"))


def test_a_query_that_someone_cancels_is_not_called_too_slow(queried):
    cancelled = select(CASE, cancel="pg_cancel_backend(pg_backend_pid())", pause="pg_sleep(600)::text")
    with pytest.raises(ServiceError, match=r"waiting_list\.sql did not answer") as error:
        queried("query_seconds = 600", waiting_list=cancelled)
    assert "query_seconds" not in str(error.value)


def test_an_own_query_has_units_a_filter_and_days_waited_until_today(queried):
    columns = CASE | {"expected_minutes": "1.5", "earliest_date": "NULL::date", "days_waited": "4"}
    query = f"""{select(columns, state="'open'")} UNION ALL {select(columns, state="'shut'")}"""
    settings = '[units.waiting_list]\nexpected_minutes = "hours"\n[filter.waiting_list]\nstate = "open"'
    found = queried(more=settings, waiting_list=query)
    assert (found.cases[0]["expected_minutes"], found.cases[0]["earliest_date"], found.filtered) == (
        90,
        "2026-12-31",
        1,
    )


def test_a_loaded_folder_reads_as_its_files_do_under_the_same_settings(source, snapshot):
    rows = (
        "a,ENT,1.5,1,ward,A,,Open,Ada,20",
        "b,ENT,2,1,ward,A,,Shut,Bo,3",
        "c,ENT,1,0,,A,,Open,L,3",
        "c,ENT,1,0,,A,,Open,R,3",
    )
    folder = snapshot(
        '[units.waiting_list]\nexpected_minutes = "hours"\nstay_days = "nights"\n[input]\nas_of = 2027-01-01\n'
        '[filter.waiting_list]\nState = "Open"\n[outputs]\ncarry = [\'Name "%s"\']',
        waiting_list=cases_table(*rows, more=',State,Name "%s",days_waited'),
        surgeons="surgeon,date,max_minutes\nLi,2027-01-11,0\n",
        theatre_log="date,in_time,out_time\n2026-03-02,08:00,09:10\n",
    )
    raw = read_folder(folder, also=("theatre_log",))
    load_reference(source, raw)
    extracted = extract(source, raw.settings, TODAY)
    found, from_files = validate(extracted), validate_folder(folder)
    assert (found.cases, found.surgeons, found.carried) == (from_files.cases, from_files.surgeons, from_files.carried)
    assert (len(found.rejected), validate_log(extracted).records) == (2, validate_log(raw).records)


def test_a_schema_without_the_optional_tables_is_read_and_a_load_adds_them(source, queried, snapshot):
    run(source, "DROP TABLE hospital.surgeons, hospital.theatre_log")
    for table, column in (("waiting_list", "patient_id"), ("sessions", "end_time"), ("sessions", "fixed")):
        run(source, f"ALTER TABLE hospital.{table} DROP COLUMN {column}")
    assert len(queried().cases) == 3
    load_reference(source, read_folder(snapshot(surgeons="surgeon,date,max_minutes\nLi,2027-01-11,0\n")))
    assert len(queried().surgeons) == 1
