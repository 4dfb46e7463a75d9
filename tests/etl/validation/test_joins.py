"""A key that is spelt in two ways is matched if only one match is possible. One that fails to join is named."""

import pytest

from tests.support.snapshots import beds_table, cases_table, validate_folder
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.theatre_log import validate_log

GOOD = "ENT,60,1,ward,A,2026-12-20"


def build_list(column, *cells):
    return cases_table(*(f"c{index},{GOOD},{cell}" for index, cell in enumerate(cells)), more=f",{column}")


def build_grid(*surgeons, session_id="s"):
    rows = (f"{session_id}{index},2027-01-1{index + 1},240,ENT,{name}\n" for index, name in enumerate(surgeons))
    return "session_id,date,minutes,specialty,surgeon\n" + "".join(rows)


def read_log(snapshot, column, *cells, **tables):
    log = f"date,actual_minutes,{column}\n" + "".join(f"2026-11-02,60,{cell}\n" for cell in cells)
    return validate_log(read_folder(snapshot(theatre_log=log, **tables), also=["theatre_log"]))


@pytest.mark.parametrize(
    ("in_grid", "in_list"),
    [
        ("417", "417.0"),
        ("417.0", "417"),
        ("C0417", "c417"),
        ("Núñez", "NUNEZ"),
        ("Sørensen", "Sorensen"),
        ("Παπαδάκης", "ΠΑΠΑΔΑΚΗΣ"),
        ("O'Neill-Roy", "ONeill Roy"),
    ],
)
def test_a_name_takes_the_only_spelling_that_it_can_be(snapshot, in_grid, in_list):
    validated = validate_folder(snapshot(sessions=build_grid(in_grid), waiting_list=build_list("surgeon", in_list)))
    assert (validated.cases[0]["surgeon"], validated.warnings) == (in_grid, [])
    assert "waiting_list.csv: surgeon is matched despite accents, punctuation or zeros" in validated.notes[0]


def test_a_name_that_could_be_two_is_left_alone_and_named(snapshot):
    tables = {"sessions": build_grid("Šimek", "Simék", ""), "waiting_list": build_list("surgeon", "Simek")}
    validated = validate_folder(snapshot(**tables))
    assert validated.cases[0]["surgeon"] == "Simek"
    assert any("surgeon is almost, but not quite, one in" in warning for warning in validated.warnings)


def test_classes_units_pins_and_patients_are_matched_in_the_same_way(snapshot):
    rows = ("a,ENT,60,1,Salle-02,1.0,2026-12-20,70.0,55", 'b,ENT,60,1,salle 2,"2,0",2026-12-20,,55.00')
    folder = snapshot(
        '[priorities]\npreset = "australia"',
        waiting_list=cases_table(*rows, more=",pinned_session,patient_id"),
        sessions=build_grid("", session_id="7"),
        beds=beds_table().replace("ward", "Salle 2"),
    )
    columns = ("bed_unit", "priority", "pinned_session", "patient_id")
    assert [[case[name] for name in columns] for case in validate_folder(folder).cases] == [
        ["Salle 2", "1", "70", "55"],
        ["Salle 2", "2", None, "55"],
    ]


def test_codes_that_differ_in_their_decimals_stay_apart(snapshot):
    folder = snapshot(
        waiting_list="case_id,specialty,procedure,due_date\n"
        + "".join(f"{code},ENT,{code},2027-01-20\n" for code in ("81", "81.0", "81.5", "81.05", "81.50")),
        procedures="procedure,expected_minutes\n81,30\n81.0,60\n81.5,90\n81.05,120\n81.50,150\n",
        beds=None,
    )
    assert [case["expected_minutes"] for case in validate_folder(folder).cases] == [30, 60, 90, 120, 150]


def test_two_case_ids_that_differ_in_a_last_zero_stay_two_and_are_named(snapshot):
    validated = validate_folder(snapshot(waiting_list=cases_table(*(f"{name},{GOOD}" for name in ("5", "05", "5.0")))))
    assert len(validated.cases) == 3
    assert validated.warnings[0].endswith("and are kept apart: rows 2, 4")


def test_the_logs_case_is_never_taken_for_one_that_differs_in_its_first_zeros(snapshot):
    log = read_log(snapshot, "case_id", "8.0", "0008", "99")
    assert [record["case_id"] for record in log.records] == ["8", "0008", "99"]
    assert log.warnings == [
        "theatre_log.csv: case_id is almost, but not quite, one in waiting_list, so it is taken for another case: row 3"
    ]


def test_the_log_follows_the_spelling_of_the_procedures_table_as_the_list_does(snapshot):
    tables = {"waiting_list": build_list("procedure", "5100.0"), "procedures": "procedure,preop_days\n5100,1\n"}
    assert validate_folder(snapshot(**tables)).cases[0]["preop_days"] == 1
    assert read_log(snapshot, "procedure", "05100", **tables).records[0]["procedure"] == "5100"


@pytest.mark.parametrize("column", ["specialty", "procedure", "bed_unit"])
def test_a_column_of_which_nothing_joins_is_named(snapshot, column):
    (warning,) = read_log(snapshot, column, "X1", "X2").warnings
    assert f"no {column} is found in" in warning


def test_names_that_only_one_table_has_are_usual(snapshot):
    assert read_log(snapshot, "procedure", "Cystoscopy", "Appendicectomy").warnings == []
    tables = {"sessions": build_grid("Li", ""), "waiting_list": build_list("surgeon", "Li", "Roy")}
    assert validate_folder(snapshot(**tables)).warnings == []


@pytest.mark.parametrize("name", ["Dr Ana Ruiz", '"Ruiz, Ana"', "Ruiz"])
def test_a_surgeon_with_a_title_or_in_another_order_is_named(snapshot, name):
    tables = {"sessions": build_grid("Ana Ruiz", "Li", ""), "waiting_list": build_list("surgeon", "Li", name)}
    (warning,) = validate_folder(snapshot(**tables)).warnings
    assert warning.endswith("the case goes only to sessions without a surgeon: row 3")
