"""The reference schema: what `db load` puts into it comes out as the files gave it."""

import pytest

from tests.support.queries import TODAY, run
from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.postgres.extraction import extract
from theatreplan.etl.postgres.reference import load_reference
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log

NEWER_TABLES = {
    "waiting_list": cases_table("a,ENT,60,1,ward,A,2027-01-01,,77", more=",short_notice,actual_minutes")
    + "b,ENT,60,1,ward,A,2027-01-01,yes,88\n",
    "sessions": "session_id,date,minutes,specialty,reserved_minutes\nmon,2027-01-11,240,ENT,60\n",
    "surgeons": "surgeon,date,max_minutes\nLi,2027-01-11,0\n",
    "inpatients": "bed_unit,admitted_on,expected_discharge,procedure\nward,2027-01-08,2027-01-12,Hip\n",
    "emergencies": "bed_unit,admitted_on,discharged_on\nward,2027-01-02,2027-01-06\nward,2027-01-05,\n",
    "theatre_log": "date,expected_stay_days,actual_stay_days,bed_unit\n2026-03-02,2,5,ward\n",
}


@pytest.fixture
def source(database, snapshot):
    run(database, "DROP SCHEMA IF EXISTS hospital CASCADE")
    load_reference(database, read_folder(snapshot()))
    return database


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


def test_the_first_releases_schema_is_read_and_a_load_brings_it_up_to_date(source, snapshot):
    run(source, "DROP TABLE hospital.surgeons, hospital.theatre_log, hospital.emergencies")
    run(source, "ALTER TABLE hospital.waiting_list DROP patient_id, DROP short_notice")
    run(source, "ALTER TABLE hospital.sessions DROP end_time, DROP fixed, DROP reserved_minutes")
    run(source, "ALTER TABLE hospital.inpatients DROP patient_id, DROP admitted_on, DROP procedure")
    raw = read_folder(snapshot(f"[input]\nas_of = {TODAY}\n", **NEWER_TABLES), also=("theatre_log",))
    assert len(validate(extract(source, raw.settings, TODAY)).cases) == 3

    load_reference(source, raw)
    extracted = extract(source, raw.settings, TODAY)
    found, from_files = validate(extracted), validate(raw)
    for table in ("cases", "sessions", "surgeons", "inpatients", "emergencies"):
        assert getattr(found, table) == getattr(from_files, table) != []
    assert validate_log(extracted).records == validate_log(raw).records


def test_the_day_of_an_extract_is_today_and_a_column_that_nobody_fills_is_absent(source, snapshot):
    found = validate(extract(source, read_folder(snapshot("[input]\nas_of = 2026-01-01\n")).settings, TODAY))
    assert (found.as_of, found.knows_short_notice) == (TODAY, False)


def test_rows_from_the_reference_among_a_hospitals_own_are_noted(source, queried):
    assert any(note.startswith("beds.sql: the folder of queries has no such file") for note in queried(beds=None).notes)
