"""Which files are queries, and what their text may hold."""

import pytest

from tests.support.queries import CASE, select
from theatreplan.etl.errors import InputError

LEAVE = "SELECT 'Li' AS surgeon, :horizon_start AS date, 0 AS max_minutes"


def test_a_waiting_list_and_sessions_are_enough(queried):
    found = queried(waiting_list=select(CASE, stay_days="0", bed_unit="NULL"), beds=None)
    assert (len(found.cases), found.beds, found.inpatients, found.emergencies) == (1, None, None, None)


@pytest.mark.parametrize(("name", "problem"), [("sessions", "has no sessions.sql"), ("beds", "beds.sql: is missing")])
def test_a_query_that_is_needed_is_asked_for(queried, name, problem):
    with pytest.raises(InputError, match=problem):
        queried(**{name: None})


@pytest.mark.parametrize("name", ["surgeons.SQL", "Surgeons.sql.txt"])
def test_a_file_is_read_however_windows_names_it(queried, name):
    assert len(queried(**{name: LEAVE}).surgeons) == 1


def test_another_file_of_a_tables_name_is_named(queried):
    assert queried(**{"surgeons.pgsql": LEAVE, "README.md": "Ours"}).warnings == [
        "surgeons.pgsql in the folder of queries is not read; if it is a query, name it surgeons.sql"
    ]


@pytest.mark.parametrize(
    ("name", "problem"), [("surgeon.SQL", "Did you mean surgeons.sql"), ("beds.sql.txt", "a second query for beds")]
)
def test_a_file_whose_table_is_in_doubt_is_refused(queried, name, problem):
    with pytest.raises(InputError, match=problem):
        queried(**{name: LEAVE})


@pytest.mark.parametrize(
    ("query", "problem"),
    [(f"{select(CASE)};\n\n{select(CASE)};", "the second starts on line 3"), ("-- to do\n;", "holds no query")],
)
def test_a_file_must_hold_one_statement(queried, query, problem):
    with pytest.raises(InputError, match=problem):
        queried(waiting_list=query)


@pytest.mark.parametrize(
    ("sql", "text"),
    [
        ("'a;b :today 5%'", "a;b :today 5%"),
        (r"E'it\'s;'", "it's;"),
        (r"'c:\'", "c:\\"),
        ("$x$ $$; $x$", "$$;"),
        ("/* one; /* two; */ it's */ 'a' -- b; 'c\n", "a"),
        ('(SELECT 1 AS "a;b")', "1"),
        (":'today'::text", "2027-01-04"),
    ],
)
def test_quotes_and_comments_hide_semicolons_and_parameters(queried, sql, text):
    assert queried(waiting_list=select(CASE, procedure=sql) + ";; -- as of :today").cases[0]["procedure"] == text
