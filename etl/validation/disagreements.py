"""Name the figures that disagree with each other. Each may be right by itself, so each gets a warning."""

from collections.abc import Iterator
from datetime import date, timedelta

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Snapshot, format_rows
from theatreplan.etl.tables import WAITING_LIST
from theatreplan.etl.validation.theatre_log import DONE, TheatreLog

_SLACK_DAYS = 7
"""A due date may be this much later than its class allows, as when the days are counted from another date."""


def compare_due_dates_with_classes(cases: CleanTable, settings: Settings) -> Iterator[str]:
    """Yield a warning if a due date lets a case wait that its class makes due in this horizon.

    A hospital often exports one target for everybody, such as 18 weeks, beside the clinical class.
    """
    last_day = settings.start + timedelta(settings.horizon.days - 1)
    rows = []
    for number, case in cases.records.items():
        if case["due_date"] and case["earliest_date"] and (priority := settings.priorities.get(case["priority"])):
            by_class = date.fromisoformat(case["earliest_date"]) + timedelta(priority.days)
            if by_class <= last_day and date.fromisoformat(case["due_date"]) > by_class + timedelta(_SLACK_DAYS):
                rows.append(number)
    if rows:
        header = cases.raw.headers.get("due_date", "due_date")
        yield (
            f"{header} is later than the priority allows, and is the due date that counts, in {format_rows(rows)}; "
            "give the earlier of the two dates, or list the column under [ignore] to go by the class"
        )


def compare_list_with_log(snapshot: Snapshot, log: TheatreLog) -> Iterator[str]:
    """Yield a warning for the waiting cases that the theatre log has as done.

    This is for files. The service has a ledger, and does not book such a case again.
    """
    done_on = {record["case_id"]: record["date"] for record in log.records if record["outcome"] == DONE}
    rows = [
        snapshot.case_rows[case["case_id"]]
        for case in snapshot.cases
        if (case["earliest_date"] or "0") <= done_on.get(case["case_id"], "") < str(snapshot.settings.start)
    ]
    if rows:
        yield (
            f"{WAITING_LIST.name}: the theatre log has the case_id as done, and it is planned all the same: "
            f"{format_rows(rows)}; take it off the list, or correct the log"
        )
