"""The inpatients and the emergencies, and the day of the snapshot."""

from datetime import date, timedelta

import pytest

from tests.support.snapshots import beds_table, validate_folder
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.detect_tables import detect_tables
from theatreplan.workflows.schedule import load_folder

AS_OF = "[input]\nas_of = 2027-01-04\n"
EMERGENCIES = "bed_unit,admitted_on,discharged_on\n"
INPATIENTS = "bed_unit,admitted_on,expected_discharge,case_id\n"
TWO_A_DAY = EMERGENCIES + "".join(
    f"ward,{date(2027, 1, 4) - timedelta(days=day)},{date(2027, 1, 5) - timedelta(days=day)}\n" for day in range(60)
)
"""One comes each day, and stays for two."""


def test_a_snapshot_holds_the_emergencies_as_they_were_known_on_its_day(snapshot):
    rows = "Ward,2027-01-01,2027-01-04\nward,2027-01-04,2027-01-05\nward,2027-01-02,\nward,2027-01-05,2027-01-06\n"
    valid = validate_folder(snapshot(AS_OF, emergencies=EMERGENCIES + rows))
    assert [tuple(row.values()) for row in valid.emergencies] == [
        ("ward", "2027-01-01", "2027-01-04"),
        ("ward", "2027-01-04", None),
        ("ward", "2027-01-02", None),
    ]
    assert valid.warnings == []


def test_without_as_of_the_day_is_assumed_and_later_rows_get_a_warning(snapshot):
    valid = validate_folder(snapshot("[service]\nlead_days = 3\n", emergencies=EMERGENCIES + "ward,2027-01-09,\n"))
    assert (valid.as_of, valid.emergencies) == (date(2027, 1, 8), [])
    assert "taken to be of 2027-01-08" in valid.notes[-1]
    assert "after [input] as_of" in valid.warnings[0]


def test_an_absent_table_differs_from_an_empty_one(snapshot):
    absent = validate_folder(snapshot())
    empty = validate_folder(snapshot(emergencies=EMERGENCIES, inpatients=INPATIENTS))
    assert (absent.emergencies, absent.inpatients, empty.emergencies, empty.inpatients) == (None, None, [], [])


def test_two_rows_that_are_alike_are_two_people(snapshot):
    tables = {
        "emergencies": EMERGENCIES + "ward,2027-01-02,\n" * 2,
        "inpatients": INPATIENTS + "ward,2027-01-03,,\n" * 2,
    }
    valid = validate_folder(snapshot(AS_OF, **tables))
    assert (len(valid.emergencies), len(valid.inpatients)) == (2, 2)


def test_a_bad_emergency_is_left_out_and_an_inpatient_with_a_bad_date_keeps_the_bed(snapshot):
    emergencies = EMERGENCIES + "ward,2027-01-03,2027-01-01\nward,2027-01-01,2027-01-02\n"
    inpatients = INPATIENTS + "ward,2027-01-03,soon,c1\n,2027-01-03,2027-01-12,c2\n"
    valid = validate_folder(snapshot(AS_OF, emergencies=emergencies, inpatients=inpatients))
    assert len(valid.emergencies) == 1
    assert [(row["case_id"], row["expected_discharge"]) for row in valid.inpatients] == [("c1", None)]
    assert valid.warnings == [
        "inpatients.csv: expected_discharge is unreadable or out of range, and taken as unknown: row 2",
        "inpatients.csv: rejected for bed_unit, and left out: row 3",
        "emergencies.csv: rejected for admitted_on, and left out: row 2",
    ]


def test_many_inpatients_without_a_unit_stop_the_run(snapshot):
    with pytest.raises(InputError, match="6 of 6 rows are bad"):
        validate_folder(snapshot(AS_OF, inpatients=INPATIENTS + ",2027-01-03,2027-01-12,c\n" * 6))


def test_emergencies_need_a_column_of_discharges(snapshot):
    with pytest.raises(InputError, match="lacks the column discharged_on"):
        validate_folder(snapshot(AS_OF, emergencies="bed_unit,admitted_on,left\nward,2027-01-01,2027-01-02\n"))


@pytest.mark.parametrize(
    ("tables", "where"),
    [
        ({"beds": beds_table(occupied=(2,) * 7)}, "beds.occupied"),
        ({"beds": beds_table(occupied=(3, 3, 2, 2, 1, 1, 0))}, None),
        ({"inpatients": INPATIENTS + "ward,2027-01-04,2027-01-12,\n"}, "among the inpatients"),
        ({"inpatients": INPATIENTS + "ward,,2027-01-12,\n"}, "among the inpatients"),
        ({"inpatients": INPATIENTS + "ward,2027-01-04,2027-01-12,c1\nward,2027-01-03,2027-01-12,\n"}, None),
    ],
)
def test_emergencies_that_seem_to_count_twice_get_a_warning(snapshot, tables, where):
    warnings = validate_folder(snapshot(AS_OF, emergencies=TWO_A_DAY, **tables)).warnings
    assert [where in warning for warning in warnings] == ([True] if where else [])


def test_a_file_of_inpatients_is_counted_in_the_census(snapshot):
    inpatients = INPATIENTS + "ward,2027-01-03,2027-01-12,\nward,2027-01-02,,\n"
    valid, problem = load_folder(snapshot(AS_OF, inpatients=inpatients, beds=beds_table(occupied=(1,) * 7)))
    assert [problem.beds["ward", day].occupied for day in range(4)] == [3, 3, 2, 2]
    assert valid.warnings == ["1 of the inpatients have no expected discharge, and keep their beds throughout"]


def test_an_inpatient_who_is_admitted_later_takes_the_bed_from_then(snapshot):
    _, problem = load_folder(snapshot(AS_OF, inpatients=INPATIENTS + "ward,2027-01-12,2027-01-13,\n"))
    assert [problem.beds["ward", day].occupied for day in range(4)] == [0, 1, 1, 0]


def test_init_finds_both_tables_among_a_hospitals_exports(snapshot):
    folder = snapshot(
        **{
            "Non-elective spells": "Ward,Date admitted,Date of discharge\nward,2027-01-01,2027-01-02\n",
            "Current inpatients": "Ward,Admission date,EDD\nward,2027-01-01,2027-01-12\n",
        }
    )
    exports, _ = detect_tables(sorted(folder.glob("*.csv")))
    headers = {export.table.name: list(export.headers.items())[1:] for export in exports}
    assert dict(headers["emergencies"]) == {"admitted_on": "Date admitted", "discharged_on": "Date of discharge"}
    assert dict(headers["inpatients"]) == {"admitted_on": "Admission date", "expected_discharge": "EDD"}
