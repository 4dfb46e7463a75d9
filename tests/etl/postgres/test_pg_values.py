"""The types that hospitals' tables have, from a real Postgres."""

import pytest
from psycopg2 import connect

from tests.support.queries import CASE, SESSION, make_extractor, select, select_cases
from theatreplan.etl.database import Database
from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.snapshot_validator import validate

TYPED_CASE = CASE | {
    "case_id": "7::bigint",
    "specialty": "'ENT'::craft",
    "expected_minutes": "INTERVAL '1 hour 30 minutes'",
    "minutes_sd": "12.500::numeric",
    "stay_days": "INTERVAL '2 days 24 hours'",
    "priority": "'A'::class",
    "earliest_date": "TIMESTAMPTZ '2026-12-19 23:30Z'",
    "due_date": "DATE 'infinity'",
    "short_notice": "true",
    "photo": "'\\xff00'::bytea",
}


def test_each_type_gives_its_value(queried):
    changes = {
        "surgeon": "ARRAY['Müller']",
        "procedure": "to_jsonb('Grommets'::text)",
        "pinned_session": "'{}'::text[]",
    }
    cases = select(TYPED_CASE, case_id="7.00::numeric", **changes)
    sessions = select(
        SESSION, specialty="ARRAY['ENT', 'Head, neck']::craft[]", start_time="TIMETZ '07:00Z'", fixed="true"
    )
    found = queried(waiting_list=f"{cases} UNION ALL {cases}", sessions=sessions)
    assert {name: value for name, value in found.cases[0].items() if value is not None} == {
        "case_id": "7",
        "specialty": "ENT",
        "procedure": "Grommets",
        "expected_minutes": 90,
        "minutes_sd": 12.5,
        "stay_days": 3,
        "bed_unit": "ward",
        "priority": "A",
        "earliest_date": "2026-12-20",
        "surgeon": "Müller",
        "short_notice": True,
    }
    session = found.sessions[0]
    assert (session["specialties"], session["start_time"], session["fixed"]) == (["ENT", "Head, neck"], 480, True)
    assert found.copies == 1


def test_a_query_and_its_copy_in_a_file_give_the_same_cases(queried, url, snapshot):
    query = select(TYPED_CASE, unfit="TIMESTAMP 'infinity'", held="false")
    settings = '[columns.waiting_list]\nunavailable_to = "unfit"\n[filter.waiting_list]\nheld = false'
    folder = snapshot(f'[service]\ntime_zone = "Europe/Rome"\n{settings}')
    connection = connect(url.replace("+psycopg2", ""), options="-c IntervalStyle=postgres")
    with (folder / "waiting_list.csv").open("w") as file:
        connection.cursor().copy_expert(f"COPY ({query}) TO STDOUT WITH CSV HEADER", file)
    connection.close()
    assert validate(read_folder(folder)).cases == queried(more=settings, waiting_list=query).cases != []


@pytest.mark.parametrize("value", ["'SECRET'::bytea", "daterange('2027-01-01', '2027-01-09')"])
def test_a_type_that_cannot_be_read_is_a_clear_error(queried, value):
    with pytest.raises(InputError, match="column surgeon: is of type") as error:
        queried(waiting_list=select(CASE, surgeon=value))
    assert "SECRET" not in str(error.value)


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("surgeon", "ARRAY['Li']", "ARRAY['Li', 'Roy']"),
        ("procedure", "'1'::jsonb", """'{"a": 1}'::jsonb"""),
        ("due_date", "DATE '2027-03-01'", "DATE '20270-03-01'"),
        ("earliest_date", "now()", "TIMESTAMPTZ '0044-03-15 12:00 BC'"),
        ("stay_days", "INTERVAL '1 day'", "INTERVAL '36 hours'"),
        ("expected_minutes", "INTERVAL '30 min'", "INTERVAL '-30 min'"),
        ("expected_minutes", "INTERVAL '30 min'", "INTERVAL '178000000 years'"),
    ],
)
def test_a_wild_cell_costs_its_row_and_nothing_if_its_column_is_unused(queried, column, good, bad):
    found = queried(waiting_list=select_cases(column, good, bad))
    assert [(rejection.case_id, rejection.faults[0].column) for rejection in found.rejected] == [("1", column)]
    assert len(queried(waiting_list=select_cases("remark", good, bad)).cases) == 2


@pytest.mark.parametrize(
    ("others", "is_away"), [("'-infinity'", True), ("'1900-01-01'", True), ("NULL", True), ("'infinity'", False)]
)
def test_infinity_is_away_for_good_where_other_rows_say_none_in_another_way(queried, others, is_away):
    cases = build_problem(queried(waiting_list=select_cases("unavailable_to", others, "DATE 'infinity'"))).cases
    assert [case.is_away(366) for case in cases] == [False, is_away]


def test_a_wait_in_months_is_refused_and_one_in_days_is_exact(queried):
    def wait(interval):
        return queried(waiting_list=select(CASE, earliest_date="NULL", days_waited=interval)).cases[0]["earliest_date"]

    assert wait(":today - TIMESTAMP '2026-02-05'") == "2026-02-05"
    with pytest.raises(InputError, match=r"days_waited: counts months.*subtract the dates"):
        wait("age(:today, DATE '2026-02-05')")


@pytest.mark.parametrize("false", ['"f"', "false", '"FALSE"'])
def test_a_filter_matches_a_boolean_however_it_is_spelt(queried, false):
    cases = select_cases("held", "false", "NULL", "true")
    found = queried(more=f'[filter.waiting_list]\nheld = [{false}, ""]', waiting_list=cases)
    assert ([case["case_id"] for case in found.cases], found.warnings) == (["0", "1"], [])


def test_a_filters_value_that_matches_no_row_gets_a_warning(queried):
    found = queried(more='[filter.waiting_list]\nheld = ["no", ""]', waiting_list=select_cases("held", "false", "NULL"))
    assert 'keeps "no" in held, which matches no row' in found.warnings[0]


@pytest.mark.parametrize("zone", ["America/Chicago", "Asia/Tokyo"])
def test_days_held_as_midnight_utc_are_those_days_even_the_horizons_first(queried, zone):
    sessions = """
        SELECT n AS session_id, day AS date, 240 AS minutes, 'ENT' AS specialty
        FROM generate_series(0, 3) n, LATERAL (SELECT TIMESTAMPTZ '2027-01-10 00:00Z' + n * INTERVAL '24 h' AS day) d
        WHERE day BETWEEN :horizon_start AND :horizon_end
    """
    found = queried(zone=zone, sessions=sessions)
    assert sorted(session["date"] for session in found.sessions) == ["2027-01-11", "2027-01-12", "2027-01-13"]


def test_a_session_that_starts_at_midnight_utc_is_on_the_hospitals_day(queried):
    start = "TIMESTAMPTZ '2027-01-13 00:00Z'"
    session = queried(zone="America/Los_Angeles", sessions=select(SESSION, date=start, start_time=start)).sessions[0]
    assert (session["date"], session["start_time"]) == ("2027-01-12", 16 * 60)


def test_a_cast_of_a_timestamp_without_zone_gets_a_warning_whose_cure_works(queried):
    def read(start):
        table = " FROM (SELECT TIMESTAMP '2027-01-11 21:00' AS starts_at) AS block"
        return queried(zone="Australia/Sydney", sessions=select(SESSION, date=start, start_time=start) + table)

    assert "as in starts_at AT TIME ZONE 'UTC'" in read("starts_at::timestamptz").warnings[0]
    cured = read("starts_at AT TIME ZONE 'UTC'")
    assert (cured.sessions[0]["date"], cured.sessions[0]["start_time"], cured.warnings) == ("2027-01-12", 8 * 60, [])


def test_a_sql_ascii_database_is_read_in_the_encoding_that_the_url_names(url, snapshot):
    url = url.replace("+psycopg2", "")
    server = connect(url)
    server.autocommit = True
    server.cursor().execute("CREATE DATABASE ascii_source ENCODING 'SQL_ASCII' TEMPLATE template0")
    server.close()
    url = "/ascii_source?".join([url.rpartition("/test_")[0], url.partition("?")[2]])

    def read(options):
        query = select(CASE, surgeon=r"E'M\xfcller'")
        return validate(make_extractor(Database(url + options, "The hospital"), snapshot)(waiting_list=query))

    assert read("&client_encoding=latin1").cases[0]["surgeon"] == "Müller"
    with pytest.raises(InputError, match="client_encoding=win1252"):
        read("")
