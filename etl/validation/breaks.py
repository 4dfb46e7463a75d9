"""Check each session's break. It lies inside the session, so `minutes` includes it."""

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.derive import find_break_offset
from theatreplan.etl.snapshot import Record, format_rows


def check_breaks(grid: CleanTable) -> None:
    """Add a fault for each break that does not fit its session. One that lies wholly outside is cleared."""
    faulty = {fault.row for fault in grid.faults}
    outside = []
    for row, session in grid.records.items():
        if row in faulty or not session["minutes"]:
            continue
        if session["break_minutes"] is None and session["break_start"] is not None:
            grid.add_fault(row, "break_minutes", "is empty, though break_start is given", "Give the break's length.")
        if not session["break_minutes"]:
            continue
        _add_break_to_net_minutes(session)
        begins = find_break_offset(session)
        if session["minutes"] <= begins <= DAY_MINUTES - session["break_minutes"]:
            session["break_start"] = session["break_minutes"] = None
            outside.append(row)
        elif session["break_minutes"] >= session["minutes"]:
            grid.add_fault(row, "break_minutes", "leaves the session no time", "Shorten the break.")
        elif begins + session["break_minutes"] > session["minutes"]:
            remedy = "Correct the break, or the session's times."
            grid.add_fault(row, "break_start", "puts a part of the break outside the session", remedy)
    if outside:
        grid.warnings.append(f"a break that lies outside its session is ignored: {format_rows(outside)}")
    with_break = [session for session in grid.records.values() if session["break_minutes"]]
    if any(session["end_time"] is None for session in with_break):
        grid.notes.append("minutes is read as the whole session, its break included")
    if any(session["break_start"] is None and session["start_time"] is not None for session in with_break):
        grid.notes.append("a break without a break_start is put in the middle of its session")


def _add_break_to_net_minutes(session: Record) -> None:
    """Add the break to `minutes` if the session's times show that it was left out."""
    if session["start_time"] is not None and session["end_time"] is not None:
        span = (session["end_time"] - session["start_time"]) % DAY_MINUTES
        if session["minutes"] + session["break_minutes"] == span:
            session["minutes"] = span
