"""What went wrong, in words that are safe for a log or a mail."""

import traceback
from pathlib import Path

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.optimizer.result import NoScheduleError, PinConflictError

BAD_INPUT = (InputError, PinConflictError)
"""Trying again cannot help."""
UNAVAILABLE = (NoScheduleError, ServiceError)
MOST_LINES = 40


def describe(error: BaseException) -> str:
    """Any other exception's message may quote a case, so only its type and its place are given."""
    if isinstance(error, BAD_INPUT + UNAVAILABLE):
        lines = str(error).splitlines()
        return "\n".join(lines[:MOST_LINES] + [f"… and {len(lines) - MOST_LINES} more."] * (len(lines) > MOST_LINES))
    frames = traceback.extract_tb(error.__traceback__)[-4:]
    return f"{type(error).__name__} at {' > '.join(f'{Path(frame.filename).name}:{frame.lineno}' for frame in frames)}"
