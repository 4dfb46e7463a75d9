"""A row of the waiting list once it is validated, with everything that later steps may add to it."""

from typing import Annotated, Any, Literal, NotRequired, TypeAlias, TypedDict

from pydantic import GetPydanticSchema


class CaseFields(TypedDict):
    """The keys of a case's row. docs/data-dictionary.md explains each column.

    A date is its ISO text, and None is an empty cell.
    """

    case_id: str
    specialty: str
    procedure: str | None
    expected_minutes: float
    """Empty only until the estimates have filled it in."""
    minutes_sd: float | None
    stay_days: int | None
    preop_days: int | None
    icu_days: int | None
    bed_unit: str | None
    """The first choice, if the cell names several."""
    priority: str | None
    earliest_date: str | None
    due_date: str | None
    surgeon: str | None
    unavailable_from: str | None
    unavailable_to: str | None
    pinned_session: str | None
    patient_id: NotRequired[str | None]
    """Rows that the first release stored do not have it."""
    days_waited: NotRequired[int | None]
    short_notice: NotRequired[bool | None]
    """None if the table has no such column. An empty cell is False."""
    booked_date: NotRequired[str | None]
    needs: NotRequired[str | None]
    list_position: NotRequired[Literal["first", "early", "last"] | None]
    other_units: NotRequired[list[str]]
    """The further choices of `bed_unit`, in order."""
    absences: NotRequired[list[list[str | None]]]
    """The first and last date of each absence, beside the one in the row's own two columns."""
    listed_date: NotRequired[str]
    """Only in the table of arrivals."""
    features: NotRequired[dict[str, str]]
    """The further columns that `[estimates] features` names."""
    likely_minutes: NotRequired[float]
    likely_sd: NotRequired[float]

    # The service works these out in each run.
    busy: NotRequired[list[str]]
    """The dates on which the patient is in hospital for something else."""
    own_beds: NotRequired[list[tuple[str, str]]]
    """Each unit and date on which the census already counts the patient."""
    vacates: NotRequired[list[tuple[str, str]]]
    """The beds that an inpatient would keep, but for a booking that takes them to another unit."""
    booked_ward: NotRequired[str]
    """The unit of the case's present booking."""
    rebook_by: NotRequired[str]
    """The date by which a case that the hospital cancelled should be operated on."""

    estimate: NotRequired[dict[str, Any]]
    """Only in the ledger: the estimate that the booking was made with."""


CaseRow: TypeAlias = Annotated[CaseFields, GetPydanticSchema(lambda _, build: build(dict[str, Any]))]
"""A row is stored and loaded as it is, so that rows from any release open whole."""


def list_units(case: CaseRow) -> list[str]:
    """Return the units that the case may go to, in order of preference. If it names none, that one is empty."""
    return [case["bed_unit"] or "", *case.get("other_units", ())]
