"""The steps from a theatre log to estimates for the waiting cases."""

from pathlib import Path

from theatreplan.estimates.log_study import LogStudy
from theatreplan.etl.errors import input_error
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.snapshot import RawSnapshot
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log
from theatreplan.workflows.progress import Show


def estimate_from_folder(folder: Path, show: Show) -> LogStudy:
    """Learn from the theatre log in a snapshot folder."""
    raw = read_folder(folder, also=("theatre_log",), needs_sessions=False)
    return _learn_from_log(raw, folder, "Add theatre_log.csv", show)


def estimate_from_extract(raw: RawSnapshot, show: Show) -> LogStudy:
    """Learn from the theatre log in an extract of the hospital's database."""
    remedy = "Fill hospital.theatre_log, or add the query theatre_log.sql"
    return _learn_from_log(raw, "The hospital's database", remedy, show)


def _learn_from_log(raw: RawSnapshot, source: Path | str, remedy: str, show: Show) -> LogStudy:
    log = validate_log(raw)
    if log is None:
        raise input_error(source, "has no theatre log", f"{remedy}, with the past cases.")
    snapshot = validate(raw, estimated=True, allow_no_sessions=True)
    if "sessions" not in raw.tables:
        snapshot.notes.append("There is no sessions table, which the estimates do not need")
    show("learning")
    return LogStudy.of(snapshot, log)
