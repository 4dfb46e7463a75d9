"""A hospital's own queries against a real Postgres: their settings, their limits, and what may hide rows."""

from time import monotonic

import pytest

from tests.support.queries import CASE, SESSION, make_extractor, run, select, select_cases
from theatreplan.etl import limits
from theatreplan.etl.database import Database
from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log

UNFIT = '[columns.waiting_list]\nunavailable_to = "Unfit until"'


def test_the_time_limit_is_for_the_whole_query(queried):
    """Each batch of rows is well within the limit."""
    slow = (
        select(CASE, case_id="n", pause="pg_sleep(0.3 * (n % 10000 = 1)::int)::text")
        + " FROM generate_series(1, 50000) n"
    )
    with pytest.raises(ServiceError, match=r"waiting_list\.sql did not answer.*query_seconds"):
        queried("query_seconds = 0.8", waiting_list=slow)


def test_a_timeout_has_its_remedy_when_the_servers_clock_runs_faster_than_ours(queried, monkeypatch):
    monkeypatch.setattr("theatreplan.etl.postgres.cursor.monotonic", lambda: monotonic() / 2)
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


@pytest.mark.parametrize("column", ["unfit_until", "unavailable_to"])
def test_columns_applies_unless_the_query_has_renamed_the_column_itself(queried, column):
    found = queried(more=UNFIT, waiting_list=select_cases(column, "DATE '2027-03-01'"))
    assert (found.cases[0]["unavailable_to"], found.warnings) == ("2027-03-01", [])


def test_a_column_of_the_settings_that_the_query_lacks_gets_a_warning(queried):
    assert "unavailable_to is not read: [columns.waiting_list] calls it Unfit until" in queried(more=UNFIT).warnings[0]


def test_a_pin_to_a_later_session_holds_though_the_query_returns_only_the_days_asked_for(extracted, queried):
    sessions = """
        SELECT 's' || n AS session_id, DATE '2027-01-11' + n AS date, 240 AS minutes, 'ENT' AS specialty
        FROM generate_series(0, 70, 7) n WHERE DATE '2027-01-11' + n BETWEEN :horizon_start AND :horizon_end
    """
    queries = {"sessions": sessions, "waiting_list": select_cases("pinned_session", "'s21'", "'s22'")}
    assert extracted(**queries).tables["sessions"].list_cells("session_id") == ["s0", "s21"]
    assert [case["pinned_session"] for case in queried(**queries).cases] == ["s21"]


def test_an_inpatient_without_a_unit_is_left_out_with_a_warning(queried):
    found = queried(inpatients="SELECT unnest(ARRAY['ward', NULL]) AS bed_unit")
    assert (len(found.inpatients), found.warnings) == (
        1,
        ["inpatients.sql: rejected for bed_unit, and left out: row 2"],
    )


@pytest.mark.parametrize(("days", "warnings"), [("0, 0, 0", 1), ("0, 0, 1", 0)])
def test_stays_that_all_end_on_the_day_of_the_load_get_a_warning(queried, days, warnings):
    found = queried(inpatients=f"SELECT 'ward' AS bed_unit, :today + unnest(ARRAY[{days}]) AS expected_discharge")
    assert ["the wards count as empty from tomorrow" in warning for warning in found.warnings] == [True] * warnings


@pytest.mark.parametrize(
    ("column", "values", "sign"),
    [("state", "'done', 'Cancelled: Ms X is ill'", "Cancelled in row 2"), ("eseguito", "false, true", "2 values")],
)
def test_a_logs_unused_column_that_tells_of_cancellations_gets_a_warning(extracted, column, values, sign):
    log = validate_log(
        extracted(theatre_log=f"SELECT 1 AS case_id, :today AS date, unnest(ARRAY[{values}]) AS {column}")
    )
    assert f"{column} ({sign}). Without outcome, every row counts as done" in log.warnings[0]


def test_a_querys_unused_column_is_named_until_it_is_ignored(extracted, queried):
    query = select_cases("vivo", "'sim'", "'sim'", "'sim'", "'nao'")
    (warning,) = queried(waiting_list=query).warnings
    assert "waiting_list.sql: an unused column may say which rows count: vivo (2 values)" in warning
    assert queried("", '[ignore]\nwaiting_list = ["vivo"]', waiting_list=query).warnings == []
    assert "nao" not in repr(extracted(waiting_list=query))


def test_a_query_that_leaves_the_filtering_to_us_is_refused(queried, monkeypatch):
    monkeypatch.setattr(limits, "FILTERED_ROWS", 100)
    query = f"{select(CASE, case_id='n', open='n = 1')} FROM generate_series(1, 50000) n"
    with pytest.raises(InputError, match=r"limit of 100 rows that \[filter\] leaves out.* WHERE"):
        queried("", "[filter.waiting_list]\nopen = true", waiting_list=query)


def test_a_repeating_timetable_and_its_closures_can_be_queries(queried):
    sessions = "SELECT 's' AS session_id, ARRAY[1, 2, 4] AS weekday, 240 AS minutes, 'ENT' AS specialty"
    found = queried(sessions=sessions, closures="SELECT :horizon_start + 1 AS date")
    assert [session["session_id"] for session in found.sessions] == ["s-2027-01-11", "s-2027-01-14"]


@pytest.mark.parametrize("relation", ["lying", "lying_view"])
def test_row_security_is_named_until_it_is_accepted(url, database, snapshot, relation):
    role = f"reader_of_{relation}"
    run(
        database,
        f"""
        DROP TABLE IF EXISTS lying CASCADE; CREATE TABLE lying AS SELECT 'ward' AS bed_unit;
        ALTER TABLE lying ENABLE ROW LEVEL SECURITY; CREATE ROLE {role} LOGIN; GRANT SELECT ON lying TO {role};
        CREATE VIEW lying_view AS SELECT * FROM lying; ALTER VIEW lying_view OWNER TO {role}
        """,
    )
    extract = make_extractor(Database(url.replace("theatreplan@", f"{role}@"), "The hospital"), snapshot)
    query = f"SELECT * FROM {relation}"
    with pytest.raises(InputError, match=r'inpatients.sql: row-level security.*"lying".*accept_row_security'):
        extract('accept_row_security = ["beds"]', inpatients=query)
    run(database, "CREATE POLICY everyone ON lying USING (true)")
    assert len(extract('accept_row_security = ["inpatients"]', inpatients=query).tables["inpatients"].rows) == 1


def test_a_horizon_without_sessions_is_valid_only_if_that_is_accepted(extracted):
    raw = extracted(sessions=f"{select(SESSION)} WHERE false")
    assert validate(raw, allow_no_sessions=True).sessions == []
    with pytest.raises(InputError, match=r"has no session.*--accept-shrink"):
        validate(raw)
