"""The page of one run. It is built from the run's totals alone, and never opens a table or document of patients."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, cast

from theatreplan.bookings.change_counts import ChangeCount
from theatreplan.etl.snapshot import Check
from theatreplan.etl.store import approvals, outbox, publications, run_steps, runs
from theatreplan.plan.breaches import describe_breaches
from theatreplan.plan.cancellations import describe_cancellations
from theatreplan.plan.summary import Summary
from theatreplan.plan.summary_lines import describe_goals, describe_patients, describe_search
from theatreplan.service.context import Service
from theatreplan.service.schedule_job import STEP_NAMES
from theatreplan.web.agenda import build_agenda
from theatreplan.web.row_counts import choose_baseline, compare_row_counts
from theatreplan.web.site import Page, make_message

EARLIER_RUNS = 20
"""A run's rows and timings are compared with so many successful runs before it."""


class TaskLine(NamedTuple):
    """One of a run's seven tasks."""

    name: str
    step: run_steps.Step | None
    """None if the task has not ended."""
    state: str
    usual_seconds: float | None


def build_run_page(service: Service, run_id: int, siblings: Sequence[runs.Run] = ()) -> Page:
    """Return the page of a run in any state, and from any release. `siblings` are all the runs of its DAG run."""
    with service.store.transaction(isolation_level="REPEATABLE READ") as connection:
        found = runs.overview(connection, 1, run_id)
        if not found:
            return make_message(f"There is no run {run_id}", "The list of runs has all that there are.", 404)
        run, facts = runs.get(connection, run_id), found[0]
        earlier = runs.list_successful_before(connection, run_id, EARLIER_RUNS)
        steps = run_steps.read(connection, run_id)
        usual_seconds = run_steps.read_median_seconds(connection, [other.id for other in earlier])
        values = {
            "run": run,
            "facts": facts,
            "siblings": siblings,
            "current": publications.current(connection, run.horizon_start),
            "approval": next((one for one in approvals.history(connection) if one.id == facts["approval_id"]), None),
            "tasks": _list_tasks(steps, facts["status"], facts["error"] or "", usual_seconds),
            "warnings": _list_warnings(run, steps),
            "row_counts": compare_row_counts(run, earlier),
            "baseline": choose_baseline(run, earlier),
            "checks": _group_checks(run_steps.read_checks(connection, run_id)),
            "changes": _list_changes(run, runs.read_change_causes(connection, run_id)),
            "mails": outbox.read_about_run(connection, run_id),
        }
    return Page("run.html", values | {"plan": _describe_plan(run), "agenda": build_agenda(service)})


def _list_tasks(
    steps: Sequence[run_steps.Step], status: str, error: str, usual_seconds: Mapping[str, float]
) -> list[TaskLine]:
    """Return a line for each task. One that has not ended was skipped if a later one has, or else is still to come."""
    by_name = {step.name: step for step in steps}
    last_ended = max((STEP_NAMES.index(name) for name in by_name if name in STEP_NAMES), default=-1)
    lines = []
    for position, name in enumerate(STEP_NAMES):
        if step := by_name.get(name):
            state = "failed" if step.failed else "done"
        elif error.startswith(f"{name}: "):
            state = "failed"  # in an earlier release, which stored only the tasks that succeeded
        elif position < last_ended:
            state = "not needed"
        else:
            state = "to come" if status == "running" else "not run"
        lines.append(TaskLine(name, step, state, usual_seconds.get(name)))
    return lines


def _list_warnings(run: runs.Run, steps: Sequence[run_steps.Step]) -> list[str]:
    """Return each warning once. An earlier release stored only those of the summary."""
    logged = [warning for step in steps for warning in step.warnings]
    texts = (*logged, *(run.summary or {}).get("warnings", ()))
    return list(dict.fromkeys(f"{text.removesuffix('.')}." for text in texts))


def _group_checks(checks: Sequence[Check]) -> dict[str, list[Check]]:
    """Return the rules by table, with those that failed first."""
    ordered = sorted(checks, key=lambda check: (check.table != "waiting_list", check.table, -check.failed, check.rule))
    return {table: list(rules) for table, rules in groupby(ordered, lambda check: check.table)}


def _list_changes(run: runs.Run, causes: list[list[Any]] | None) -> list[ChangeCount]:
    if causes is not None:
        return [ChangeCount(*cause) for cause in causes]
    counts = (run.summary or {}).get("changes", {})
    return [ChangeCount(action, "see the view published_changes", count) for action, count in counts.items()]


def _describe_plan(run: runs.Run) -> dict[str, Any] | None:
    """Return the run's schedule in words, if it has made one. The first release's summaries have fewer parts."""
    if not run.summary:
        return None
    summary = cast(Summary, run.summary)
    expected = summary.get("expected_cancellations")
    return {
        "summary": summary,
        "patients": describe_patients(summary["patients"]) if "patients" in summary else [],
        "cautions": [
            *describe_breaches(summary, with_needs=False),
            *([describe_cancellations(expected)] if expected else []),
        ],
        "goals": describe_goals(summary["goals"]),
        "search": describe_search(summary),
    }
