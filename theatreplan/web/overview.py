"""The overview of the service, and the list of all its runs."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from typing import NamedTuple

from sqlalchemy import Connection, RowMapping

from theatreplan.etl.store import action_items, approvals, outbox, publications, runs, weight_requests
from theatreplan.outputs.emails.action_item_lines import describe_action_items
from theatreplan.outputs.weights.approval import describe_request
from theatreplan.service.context import Service
from theatreplan.web.agenda import build_agenda
from theatreplan.web.site import Page, find_zone

LATEST = 10
RUNS_ON_A_PAGE = 100


class Problem(NamedTuple):
    """Something that needs an engineer."""

    text: str
    run_id: int | None = None


class OpenHorizon(NamedTuple):
    """A published horizon that has not ended."""

    first_day: date
    last_day: date
    version: publications.Publication
    operations: int | None


def build_overview(service: Service) -> Page:
    """Return the page that says whether all is well, what is published, and what is due next."""
    agenda = build_agenda(service)
    today = datetime.now(UTC).astimezone(find_zone(service)).date()
    with service.store.transaction(isolation_level="REPEATABLE READ") as connection:
        last_runs = runs.read_last_of_each_horizon(connection, today)
        values = {
            "problems": [*map(Problem, agenda.problems), *_find_problems(connection, last_runs)],
            "agenda": agenda,
            "horizons": list(_list_open_horizons(connection, today)),
            "last_runs": {row["horizon_start"]: row for row in last_runs},
            "action_items": describe_action_items(action_items.read_open(connection)),
            "runs": runs.overview(connection, LATEST),
            "mails": outbox.overview(connection, LATEST),
            "in_force": approvals.find_latest(connection),
            "requests": weight_requests.list_latest(connection, 5),
        }
    return Page("overview.html", values | {"describe_request": describe_request})


def build_run_list(service: Service, before: int | None) -> Page:
    """Return one page of runs, the newest first. `before` is the last id of the page before."""
    with service.store.transaction() as connection:
        rows = runs.overview(connection, RUNS_ON_A_PAGE + 1, before=before)
    return Page("runs.html", {"runs": rows[:RUNS_ON_A_PAGE], "has_more": len(rows) > RUNS_ON_A_PAGE})


def _list_open_horizons(connection: Connection, today: date) -> Iterator[OpenHorizon]:
    for first_day, last_day in publications.open_horizons(connection, today).items():
        version = publications.current(connection, first_day)
        assert version is not None
        summary = runs.get(connection, version.run_id).summary
        yield OpenHorizon(first_day, last_day, version, summary.get("operations", summary["rows"]["scheduled"]))


def _find_problems(connection: Connection, last_runs: Sequence[RowMapping]) -> Iterator[Problem]:
    for row in last_runs:
        state = {"failed": "has failed", "held": "is held", "abandoned": "was abandoned"}.get(row["status"])
        if row["finished_at"] and row["has_failed_task"] and not state:
            state = "has a task that failed"
        if state:
            yield Problem(f"The last run for the horizon from {row['horizon_start']} {state}.", row["run_id"])
    if approvals.find_latest(connection) is None:
        yield Problem("No weights are approved, so no run can plan. Run `theatreplan weights approve`.")
    for subject in outbox.list_recent_failures(connection):
        yield Problem(f"In the last 24 hours: {subject.removeprefix('theatreplan: ')}.")
    if unsent := outbox.count_unsent(connection):
        counts = ", ".join(f"{count} {status}" for status, count in unsent.items())
        yield Problem(f"Some mail has not gone out: {counts}. See `theatreplan mail list`.")
