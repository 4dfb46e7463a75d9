"""Read what a schedule's folder says about the earlier plan.

A schedule file without its folder gives only its own sessions.
"""

from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from theatreplan.etl import limits
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.encoding import read_bytes
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.files.schedule_file import KEY_PREFIX
from theatreplan.etl.formulas import unescape_formulas
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record
from theatreplan.etl.tables import SCHEDULE, UNSCHEDULED, Table
from theatreplan.etl.validation.snapshot_validator import validate_table


class _Summary(BaseModel):
    removed_sessions: list[str] = []


def read_former_sessions(schedule: Path, settings: Settings) -> set[str]:
    """Return the schedule's sessions, and those that an earlier replan had already found removed."""
    rows = _read_rows(schedule, SCHEDULE, settings)
    sessions = {row["session_id"] for row in rows}
    sessions.update(
        unescape_formulas(row["session_key"]).removeprefix(KEY_PREFIX) for row in rows if row["session_key"]
    )
    with suppress(InputError, ValidationError):
        summary = read_bytes(schedule.with_name("summary.json"), limits.FILE_BYTES)
        sessions.update(_Summary.model_validate_json(summary).removed_sessions)
    return sessions


def read_cases_left_waiting(schedule: Path, settings: Settings) -> set[str]:
    """Return the cases of the unscheduled.csv beside the schedule."""
    rows = _read_rows(schedule.with_name("unscheduled.csv"), UNSCHEDULED, settings)
    return {unescape_formulas(row["case_id"]) for row in rows}


def _read_rows(path: Path, table: Table, settings: Settings) -> list[Record]:
    """Return no rows for a missing or faulty file. A faulty schedule is reported when its bookings are read."""
    try:
        return list(validate_table(read_table(path, table, settings), table, settings.input).records.values())
    except InputError:
        return []
