"""The measures of a month as rows of a table, and as sentences. docs/measures.md defines each."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from theatreplan.etl.store.measures import Measures
from theatreplan.words import format_count

UNKNOWN = "–"
MAX_CLASSES_IN_MAIL = 2
"""The mail has a row for this many of the protected classes. Its attachment has every class."""


class Measure(NamedTuple):
    """One row of a table of measures."""

    title: str
    format_cell: Callable[[Measures], str]
    is_in_mail: bool = False


def list_measures(months: Sequence[Measures], protected: Collection[str], rebook_days: int) -> dict[str, list[Measure]]:
    """Return the rows, under their headings. A row that none of these months can fill is left out."""
    classes = sorted({name for month in months for name in month.classes or ()})
    most_urgent = [name for name in classes if name in protected][:MAX_CLASSES_IN_MAIL]
    has_times = any(month.sessions_timed for month in months)
    sections = {
        "Patients": [
            Measure("Treated", lambda month: _format_number(month.treated), True),
            Measure("Treated on time", lambda month: _format_share(month.treated_on_time, month.treated), True),
            *(_make_class_measure(name, is_in_mail=name in most_urgent) for name in classes),
            Measure("Median wait, days", lambda month: _format_number(month.wait_median_days), True),
            Measure("9 in 10 within, days", lambda month: _format_number(month.wait_p90_days), True),
            Measure("Waiting list", lambda month: _format_number(month.waiting), True),
            Measure("Overdue on the list", lambda month: _format_number(month.overdue), True),
        ],
        "Cancellations": [
            Measure("Cancelled", lambda month: _format_number(month.cancelled), True),
            Measure("By the hospital", lambda month: _format_number(month.cancelled_by_hospital)),
            Measure("Cancelled on the day", lambda month: _format_number(month.cancelled_on_the_day), True),
            *(_make_cause_measure(cause) for cause in _CAUSES),
            Measure(f"{rebook_days}-day breaches", lambda month: _format_number(month.rebooking_missed), True),
            Measure("Of those covered", _format_rebooking),
            Measure(f"Still within the {rebook_days} days", lambda month: _format_number(month.rebooking_open)),
        ],
        "Theatres": [
            Measure("Capped utilisation", lambda month: _format_share(month.capped_utilisation), True),
            Measure("Uncapped utilisation", lambda month: _format_share(month.uncapped_utilisation), not has_times),
            Measure("Sessions", lambda month: _format_number(month.sessions)),
            Measure("With times in the log", lambda month: _format_number(month.sessions_timed)),
            Measure("Late starts", lambda month: _format_number(month.late_starts)),
            Measure("Mean minutes late", lambda month: _format_number(month.late_start_minutes)),
            Measure("Early finishes", lambda month: _format_number(month.early_finishes)),
            Measure("Mean minutes early", lambda month: _format_number(month.early_finish_minutes)),
            Measure("Overruns", lambda month: _format_number(month.overruns)),
            Measure("Mean minutes over", lambda month: _format_number(month.overrun_minutes)),
        ],
    }
    return {
        heading: [row for row in rows if any(row.format_cell(month) != UNKNOWN for month in months)]
        for heading, rows in sections.items()
    }


def describe_part(month: Measures, running: Collection[Measures]) -> str:
    """Return the words that warn that a month is not whole, such as "so far" or "from 16", or else ""."""
    if month in running:
        return "so far"
    return f"from {month.first_day.day}" if month.first_day and month.first_day > month.month else ""


def describe_totals(month: Measures) -> str:
    """Return text such as "412 treated, 91% on time, 26 cancelled"."""
    on_time = f", {_format_share(month.treated_on_time, month.treated)} on time" if month.treated else ""
    return f"{month.treated:,} treated{on_time}, {month.cancelled:,} cancelled"


def describe_causes(month: Measures) -> str:
    """Return a sentence on the causes of the month's cancellations on the day, or "" if there were none."""
    counts = sorted(((getattr(month, cause.field), cause.phrase) for cause in _CAUSES), key=lambda pair: -pair[0])
    parts = [f"{count:,} {phrase}" for count, phrase in counts if count]
    return f"Cancelled on the day in {month.month:%B}: {', '.join(parts)}." if parts else ""


def describe_sessions(month: Measures) -> str:
    """Return a sentence on how the month's sessions kept to time, or "" if that is not known."""
    if month.late_starts is None:
        return ""
    return (
        f"Of {format_count(month.sessions_timed, 'timed session')}, {month.late_starts:,} started late, "
        f"{month.early_finishes:,} finished early and {month.overruns:,} ran over."
    )


def describe_gaps(month: Measures) -> list[str]:
    """Return a sentence for each thing that the hospital's data cannot say about the month."""
    gaps = []
    if month.outcomes_awaited:
        gaps.append(f"The theatre log has not yet reached {format_count(month.outcomes_awaited, 'booking')}.")
    if month.outcomes_inferred:
        outcomes = format_count(month.outcomes_inferred, "outcome")
        gaps.append(f"No theatre log confirms {outcomes}.")
    if month.treated and month.wait_median_days is None:
        gaps.append("Waits are not known, as the list does not say when patients became ready.")
    if month.treated and not month.sessions_timed:
        gaps.append(
            "Capped utilisation, late starts and overruns are not known: the log or the timetable has no times of day."
        )
    return gaps


class _Cause(NamedTuple):
    field: str
    title: str
    phrase: str


_CAUSES = (
    _Cause("cancelled_no_bed", "On the day: no bed", "for lack of a bed"),
    _Cause("cancelled_no_time", "On the day: no time", "for lack of time"),
    _Cause("cancelled_clinical", "On the day: clinical", "for clinical reasons"),
    _Cause("cancelled_patient", "On the day: the patient", "by the patient"),
    _Cause("cancelled_other", "On the day: other", "for other causes"),
    _Cause("cancelled_unknown", "On the day: not recorded", "with no cause in the theatre log"),
)


def _make_cause_measure(cause: _Cause) -> Measure:
    return Measure(cause.title, lambda month: _format_number(getattr(month, cause.field)))


def _make_class_measure(name: str, *, is_in_mail: bool) -> Measure:
    def format_on_time(month: Measures) -> str:
        counts = (month.classes or {}).get(name)
        return _format_share(counts["treated_on_time"], counts["treated"]) if counts else UNKNOWN

    return Measure(f"Class {name} on time", format_on_time, is_in_mail)


def _format_rebooking(month: Measures) -> str:
    return _format_share(month.rebooking_missed, month.rebooking_met + month.rebooking_missed + month.rebooking_open)


def _format_number(number: float | None) -> str:
    return UNKNOWN if number is None else f"{number:,.0f}"


def _format_share(part: float | None, whole: float = 1) -> str:
    """Return a whole percentage. It is 100% only if nobody is missing, so that one late patient is not hidden."""
    if part is None or not whole:
        return UNKNOWN
    return "99%" if 0.99 < part / whole < 1 else f"{part / whole:.0%}"
