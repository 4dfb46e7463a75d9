"""The commands evaluate the rules directly, and the service with Great Expectations. They never differ."""

import subprocess
import sys
from pathlib import Path
from tempfile import mkdtemp

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.snapshots import SESSIONS, beds_table, cases_table, write_snapshot
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.snapshot_validator import ValidationFailedError, validate

DAYS = ["2026-12-20", "2027-01-12", "", "1979-12-31", "1980-01-01", "2199-12-30"]
CASE = {
    "case_id": ["a", "b", "c", "7", "007", "NaN", ""],
    "specialty": ["ENT", "None", ""],
    "expected_minutes": ["60", "62.5", "1440", "1440.5", "0", "-1", "", "long"],
    "stay_days": ["1", "0", "365", "366", ""],
    "icu_days": ["", "0", "2"],
    "bed_unit": ["ward", "attic", "1", ""],
    "priority": ["A", "Z", "1", ""],
    "earliest_date": DAYS,
    "due_date": DAYS,
    "pinned_session": ["", "mon", "MON"],
}
FURTHER_SESSIONS = ["", "", "", "mon,2027-01-12,,,60,ENT\n", "x,2027-01-12,,,1441,\n", ",,,,,ENT\n"]


def run_validation(raw, **options):
    try:
        return validate(raw, **options)
    except ValidationFailedError as error:
        return error.faults, error.checks


@settings(max_examples=12)
@given(
    st.lists(st.tuples(*map(st.sampled_from, CASE.values())), max_size=25),
    st.sets(st.sampled_from(list(CASE)), max_size=1),
    st.sampled_from(FURTHER_SESSIONS),
    st.sampled_from([3, 3, 0, 10_001]),
    st.booleans(),
)
def test_both_find_the_same_faults(tmp_path, rows, lost, session, beds, estimated):
    header = [f"x{index}" if name in lost else name for index, name in enumerate(CASE)]
    tables = {
        "waiting_list": "\n".join(map(",".join, [header, *rows])),
        "sessions": SESSIONS + session,
        "beds": beds_table((beds, 3)),
    }
    raw = read_folder(write_snapshot(Path(mkdtemp(dir=tmp_path)), "[input]\nmax_rejected_share = 1", **tables))
    assert run_validation(raw, estimated=estimated) == run_validation(raw, estimated=estimated, great_expectations=True)


def test_validate_check_and_explain_import_nothing_slow(snapshot, tmp_path):
    folder, file = (
        snapshot(waiting_list=cases_table(*(f"{case_id},ENT,240,0,,A,2026-12-17" for case_id in "ab"))),
        "schedule.csv",
    )
    (tmp_path / file).write_text("case_id,session_id\na,mon\n")
    explain = ["explain", folder, file, "b", "--today", "2027-01-04"]
    for arguments in (["validate", folder], ["check", folder, file], explain):
        command = [sys.executable, "-X", "importtime", "-m", "theatreplan", *arguments]
        report = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path).stderr
        imported = {line.split("|")[-1].strip() for line in report.splitlines()}
        assert "pydantic" in imported
        assert not imported & {"great_expectations", "pandas", "scipy", "numba", "pyomo", "sqlalchemy", "matplotlib"}
