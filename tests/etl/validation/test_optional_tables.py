"""Surgeons, shared sessions, arrivals, and the columns that are carried along."""

import pytest

from tests.support.snapshots import SESSIONS, cases_table, validate_folder
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.snapshot_validator import validate

GOOD = "ENT,60,1,ward,A,2026-12-20"


@pytest.mark.parametrize(
    ("cell", "specialties"),
    [
        ("ent; Urology", ["ENT", "Urology"]),
        ("ENT / Urology", ["ENT", "Urology"]),
        ("Urology;Dental;", ["Urology", "Dental"]),
        ("Trauma & Orthopaedics", ["Trauma & Orthopaedics"]),
    ],
)
def test_a_session_may_be_shared(snapshot, cell, specialties):
    validated = validate_folder(snapshot(sessions=SESSIONS + f"fri,2027-01-15,OR1,08:00,240,{cell}\n"))
    assert validated.sessions[-1]["specialties"] == specialties


def test_a_specialty_of_that_very_name_is_not_split(snapshot):
    tables = {
        "sessions": SESSIONS.replace("ENT", "Head; Neck"),
        "waiting_list": cases_table(f"a,{GOOD}".replace("ENT", "head; neck")),
    }
    assert validate_folder(snapshot(**tables)).sessions[0]["specialties"] == ["Head; Neck"]


def test_a_session_is_fixed_only_if_its_cell_says_yes(snapshot):
    sessions = "session_id,date,minutes,specialty,fixed\na,2027-01-11,60,ENT,Yes\nb,2027-01-12,60,ENT,\n"
    assert [session["fixed"] for session in validate_folder(snapshot(sessions=sessions)).sessions] == [True, False]


def test_surgeons_limits_are_those_of_the_horizon_and_spelt_as_on_the_list(snapshot):
    tables = {
        "waiting_list": cases_table(f"a,{GOOD},Okafor", more=",surgeon"),
        "surgeons": "surgeon,date,max_minutes\nOKAFOR,2027-01-11,0\nOkafor,2027-03-01,90\nOkafr,2027-01-12,60\n",
    }
    validated = validate_folder(snapshot(**tables))
    assert validated.surgeons[0] == {"surgeon": "Okafor", "date": "2027-01-11", "max_minutes": 0}
    assert len(validated.surgeons) == 2
    assert validated.warnings == [
        "surgeons.csv: surgeon is not found in sessions or waiting_list, so the limit binds nobody: row 4"
    ]


def test_carried_columns_are_kept_apart(snapshot):
    table = cases_table(
        f"a,{GOOD},p1,Ada Quill,0771", "b,ENT,long,1,ward,A,,p1,Bo Quill,", more=",patient_id,Name,Phone"
    )
    validated = validate_folder(snapshot('[outputs]\ncarry = ["name", "phone"]', waiting_list=table))
    assert validated.carried == {"a": {"name": "Ada Quill", "phone": "0771"}, "b": {"name": "Bo Quill", "phone": ""}}
    assert validated.cases[0]["patient_id"] == "p1"
    assert "Quill" not in repr(
        [validated.cases, validated.rejected, validated.notes, validated.warnings, validated.checks]
    )
    with pytest.raises(InputError, match=r"column address: \[outputs\] carry names it"):
        validate_folder(snapshot('[outputs]\ncarry = ["address"]', waiting_list=table))


def test_a_pin_to_a_former_session_is_cleared_and_any_other_unknown_pin_rejected(snapshot):
    table = cases_table(f"a,{GOOD},gone", f"b,{GOOD},typo", f"c,{GOOD},mon", more=",pinned_session")
    validated = validate_folder(snapshot(waiting_list=table), former_sessions=["gone", "mon"])
    assert {case["case_id"]: case["pinned_session"] for case in validated.cases} == {"a": None, "c": "mon"}
    assert "has been removed are cleared: row 2" in validated.warnings[0]


def test_cells_that_estimates_will_fill_may_be_empty(snapshot):
    folder = snapshot(waiting_list=cases_table("a,ENT,,,ward,A,2026-12-20"))
    assert (len(validate_folder(folder).cases), len(validate_folder(folder, estimated=True).cases)) == (0, 1)


def test_arrivals_keep_the_rules_of_the_list_and_are_all_accounted_for(snapshot):
    rows = ("n1,ent,60,1,WARD,a,,2027-02-01",) * 2 + ("n2,ENT,60,1,attic,A,,2027-02-01", f"007,{GOOD},2027-02-01")
    folder = snapshot(arrivals=cases_table(*rows, more=",listed_date"))
    raw = read_folder(folder, also=("arrivals",))
    validated = validate_arrivals(raw, validate(raw))
    assert [(case["specialty"], case["bed_unit"], case["earliest_date"]) for case in validated.records] == [
        ("ENT", "ward", "2027-02-01")
    ]
    assert (validated.copies, [rejection.faults[0].column for rejection in validated.rejected]) == (
        1,
        ["bed_unit", "case_id"],
    )
    assert validate_arrivals(read_folder(folder), validate(raw)) is None
