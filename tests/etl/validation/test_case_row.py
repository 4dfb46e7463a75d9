"""CaseRow's keys are those of the declared tables, so that the type checker sees what a row really holds."""

from tests.support.snapshots import cases_table
from theatreplan.etl.case_row import CaseFields
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.tables import ARRIVALS, WAITING_LIST
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.snapshot_validator import validate

ADDED_LATER = {
    "absences",
    "booked_ward",
    "other_units",
    "features",
    "likely_minutes",
    "likely_sd",
    "busy",
    "own_beds",
    "vacates",
    "rebook_by",
    "estimate",
}


def test_the_keys_are_the_declared_columns_and_those_that_later_steps_add():
    assert set(CaseFields.__annotations__) == {*WAITING_LIST.names, *ARRIVALS.names, *ADDED_LATER}


def test_every_required_key_is_a_column_of_both_tables():
    assert CaseFields.__required_keys__ <= set(WAITING_LIST.names) & set(ARRIVALS.names)


def test_a_validated_row_has_a_key_for_each_column_even_if_the_file_lacks_it(snapshot):
    raw = read_folder(snapshot(arrivals=cases_table("new,ENT,60,1,ward,A,2027-02-01")), also=("arrivals",))
    validated = validate(raw)
    assert set(validated.cases[0]) == set(WAITING_LIST.names)
    assert set(validate_arrivals(raw, validated).records[0]) == set(ARRIVALS.names)
