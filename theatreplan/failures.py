"""Describes errors in words that are safe for a log or a mail."""

import traceback
from pathlib import Path

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.optimizer.result import NoScheduleError, PinConflictError

BAD_INPUT = (InputError, PinConflictError)
"""Errors that a retry cannot fix: a person must change the data or the settings."""
UNAVAILABLE = (NoScheduleError, ServiceError)
"""Errors that mean that no schedule was found, or that a server did not answer."""
MAX_LINES = 40
MAX_FRAMES = 4


def describe_error(error: BaseException) -> str:
    """Describe an error without patient data.

    theatreplan's own errors give their message. Any other message may quote a case, so any other
    error gives only its type and where it was raised.
    """
    if isinstance(error, BAD_INPUT + UNAVAILABLE):
        lines = str(error).splitlines()
        if len(lines) > MAX_LINES:
            lines = [*lines[:MAX_LINES], f"… and {len(lines) - MAX_LINES} more."]
        return "\n".join(lines)
    frames = traceback.extract_tb(error.__traceback__)[-MAX_FRAMES:]
    places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames)
    return f"{type(error).__name__} at {places}"


def note_run(error: BaseException, run_id: int) -> None:
    """Note on an error which run it has ended, so that its alert can link to the run."""
    vars(error)["theatreplan_run"] = run_id


def get_run(error: BaseException) -> int | None:
    """Return the run that an error has ended. None if no run had begun."""
    return vars(error).get("theatreplan_run")
