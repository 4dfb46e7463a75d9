"""Values that an export gives in another form: two times for a length, or a listing day for a date."""

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.cells.clock import DAY_MINUTES
from theatreplan.etl.cells.moments import minutes_between
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import row_list
from theatreplan.etl.tables import ARRIVALS, SESSIONS, THEATRE_LOG


def resolve_stand_ins(cleaned: CleanTable, options: Input) -> None:
    """Fill each empty cell for which another column stands in."""
    if cleaned.table is SESSIONS:
        _session_lengths(cleaned)
    if cleaned.table is THEATRE_LOG:
        _times_in_the_room(cleaned)
    if cleaned.table is ARRIVALS:
        _listing_days(cleaned)


def _session_lengths(grid: CleanTable) -> None:
    too_long = []
    for row, session in grid.records.items():
        if session["start_time"] is None or session["end_time"] is None:
            continue
        span = (session["end_time"] - session["start_time"]) % DAY_MINUTES
        if session["minutes"] is None:
            session["minutes"] = span or session["end_time"] - session["start_time"]
        elif session["minutes"] > span > 0:
            too_long.append(row)
    if too_long:
        grid.warnings.append(f"minutes, which counts, runs past end_time in {row_list(too_long)}")


def _times_in_the_room(log: CleanTable) -> None:
    for record in log.records.values():
        came, left = record.pop("in_time"), record.pop("out_time")
        if record["actual_minutes"] is None and came and left:
            record["actual_minutes"] = minutes_between(came, left)


def _listing_days(arrivals: CleanTable) -> None:
    for case in arrivals.records.values():
        case["listed_date"] = case["listed_date"] or case["earliest_date"]
        case["earliest_date"] = case["earliest_date"] or case["listed_date"]
