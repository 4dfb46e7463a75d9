import pytest

from theatreplan.etl.errors import InputError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.cancellation_causes import parse_cause
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log


def read_log(folder):
    return validate_log(read_folder(folder, also=("theatre_log",)))


def test_times_in_and_out_give_the_minutes(snapshot):
    table = """\
Encounter ID,Date,Service,Wheels In,Wheels Out
1,3/14/26,ENT,3/14/26 7:05,3/14/26 9:17
2,3/2/26,ent,3/2/26 11:30 PM,3/3/26 12:45 AM
3,3/2/26,ENT,23:30,00:10
"""
    validated = read_log(snapshot(theatre_log=table))
    assert [(record["date"], record["specialty"], record["actual_minutes"]) for record in validated.records] == [
        ("2026-03-14", "ENT", 132),
        ("2026-03-02", "ENT", 75),
        ("2026-03-02", "ENT", 40),
    ]


def test_a_bad_figure_is_cleared_and_only_a_row_without_a_day_or_an_outcome_is_rejected(snapshot):
    table = """\
case_id,date,outcome,actual_minutes
a,2026-03-02,Completed,9000
b,2026-03-02,DNA,0
b,2026-03-09,Cancelled by hospital,
c,,done,50
d,2026-03-02,perhaps,50
"""
    validated = read_log(snapshot(theatre_log=table))
    assert [(record["outcome"], record["actual_minutes"]) for record in validated.records] == [
        ("done", None),
        ("cancelled_by_patient", None),
        ("cancelled_by_hospital", None),
    ]
    assert [rejection.row for rejection in validated.rejected] == [5, 6]
    assert "taken as unknown: row 2" in validated.warnings[0]


def test_features_are_kept_for_the_log_and_the_list(snapshot):
    tables = {
        "theatre_log": "date,actual_minutes,Age\n2026-03-02,50,71\n",
        "waiting_list": "case_id,specialty,expected_minutes,due_date,age\na,ENT,60,2027-01-12,8\n",
    }
    raw = read_folder(snapshot('[estimates]\nfeatures = ["age"]', beds=None, **tables), also=("theatre_log",))
    assert validate_log(raw).records[0]["features"] == {"age": "71"}
    assert validate(raw).cases[0]["features"] == {"age": "8"}


def test_an_unreadable_log_stops_only_whoever_needs_it(snapshot):
    raw = read_folder(snapshot(theatre_log=""), also=("theatre_log",))
    assert len(validate(raw).cases) == 3
    with pytest.raises(InputError, match=r"theatre_log\.csv: is empty"):
        validate_log(raw)


def test_the_time_in_is_kept_in_the_hospitals_zone(snapshot):
    table = "date,in_time,out_time\n2026-07-02,2026-07-02T06:30Z,2026-07-02T07:30Z\n2026-07-02,09:10,10:00\n"
    validated = read_log(snapshot('[service]\ntime_zone = "Europe/Rome"', theatre_log=table))
    assert [record["in_time"] for record in validated.records] == [8 * 60 + 30, 9 * 60 + 10]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("no_bed", "no_bed"),
        ("HDU bed unavailable", "no_bed"),
        ("Ward full", "no_bed"),
        ("no_time", "no_time"),
        ("List overran", "no_time"),
        ("Lack of theatre time", "no_time"),
        ("Patient unfit", "clinical"),
        ("Clinical", "clinical"),
        ("Non-clinical", "other"),
        ("Surgeon unwell", "other"),
        ("Medical staff unavailable", "other"),
        ("Patient's choice", "patient"),
        ("Patient notes missing", "other"),
        ("letto non disponibile", "other"),
    ],
)
def test_a_cause_is_read_from_the_hospitals_words(words, cause):
    assert parse_cause(words) == cause


def test_a_cause_says_who_cancelled_only_where_the_outcome_does_not(snapshot):
    table = """\
date,outcome,Cancellation reason
2026-03-02,cancelled,DNA
2026-03-02,cancelled by hospital,DNA
2026-03-02,,no bed
"""
    validated = read_log(snapshot(theatre_log=table))
    assert [record["outcome"] for record in validated.records] == [
        "cancelled_by_patient",
        "cancelled_by_hospital",
        "done",
    ]
    assert "cancellation_cause is filled, but the outcome counts as done: row 4" in validated.warnings[0]
