"""Read the estimates that a schedule was made with.

They are kept beside the schedule, so that a longer theatre log does not move its bookings.
"""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from theatreplan.etl import limits
from theatreplan.etl.errors import input_error
from theatreplan.etl.files.encoding import read_bytes
from theatreplan.etl.snapshot import Record

ESTIMATES_FILE = "estimates_used.json"


class _StoredEstimate(BaseModel):
    """One case's estimate. The defaults are never read: a column that was not estimated stays absent."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    expected_minutes: float = Field(1, ge=1, le=1440)
    minutes_sd: float = Field(0, ge=0)
    stay_days: int = Field(0, ge=0, le=365)
    likely_minutes: float = Field(1, ge=1)
    likely_sd: float = Field(0, ge=0)
    basis: str = ""
    given: dict[str, str | int | float | None] = {}


def read_estimates_beside(schedule: Path) -> dict[str, Record] | None:
    """Return the estimates by booked case id, or None if the schedule's folder has no such file."""
    path = schedule.parent / ESTIMATES_FILE
    if not path.is_file():
        return None
    try:
        estimates = TypeAdapter(dict[str, _StoredEstimate]).validate_json(read_bytes(path, limits.FILE_BYTES))
    except ValidationError:
        raise input_error(
            path, "is not as it was written", "Restore it, or remove it to take today's estimates."
        ) from None
    return {case_id: estimate.model_dump(exclude_unset=True) for case_id, estimate in estimates.items()}
