"""Compare the dates that the hospital has given its patients with the sessions and the pins."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.snapshot import Record, format_rows


def check_booked_dates(
    cases: CleanTable,
    sessions: Sequence[Record],
    session_dates: Mapping[str, str | None],
    horizon: Collection[str],
    today: str,
) -> None:
    """Clear each `booked_date` that a pin replaces or that has passed, and warn of those that cannot be kept."""
    days = {(specialty, session["date"]) for session in sessions for specialty in session["specialties"]}
    rows_by_warning = defaultdict(list)
    for row, case in cases.records.items():
        if not (day := case["booked_date"]):
            continue
        if case["pinned_session"]:
            case["booked_date"] = None
            if session_dates.get(case["pinned_session"]) != day:
                rows_by_warning["is not the day of pinned_session, which counts"].append(row)
        elif day < today:
            case["booked_date"] = None
            rows_by_warning[f"is before {today}, so it has passed, and the case may get another date"].append(row)
        elif day in horizon and (case["specialty"], day) not in days:
            rows_by_warning["is a day without a session of the specialty, so the case cannot be booked then"].append(
                row
            )
    cases.warnings += [f"booked_date {warning}: {format_rows(rows)}" for warning, rows in rows_by_warning.items()]
