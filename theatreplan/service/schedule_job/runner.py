"""Run the steps that plan a horizon, and record how each one ends.

The steps pass their results on through the store, so each needs only the run's id. Each can be
tried again. Only `publish` changes what the hospital sees.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial

from theatreplan.etl.store import runs
from theatreplan.service.context import Service
from theatreplan.service.schedule_job import check, extract, group, notify, publish, solve, validate
from theatreplan.service.schedule_job.horizon_settings import choose_settings
from theatreplan.service.schedule_job.request import Request
from theatreplan.service.schedule_job.step_record import do_and_record

__all__ = ["Request", "publish_or_start_again", "run_all", "run_step", "start_run"]

log = logging.getLogger(__name__)
STEPS: dict[str, Callable[[Service, runs.Run], str]] = {
    "validate": validate.validate_extract,
    "group": group.group_cases,
    "solve": solve.solve_horizon,
    "check": check.check_plan,
    "publish": publish.publish_plan,
    "notify": notify.notify_hospital,
}
"""The steps that follow `extract`, in order. Each returns one line that sums it up."""
_PLANNING_STEPS = ("group", "solve", "check")
"""A run after its horizon's end skips these, and only records what became of the bookings."""
_UNTIL_FIRST_STEP = timedelta(seconds=10)
_BETWEEN_STEPS = timedelta(hours=1)
"""A run whose next step has not begun by then is shown as abandoned, until the step begins."""


def run_all(service: Service, request: Request, on_step: Callable[[str], None] = lambda _: None) -> runs.Run:
    """Run all steps in this process, and call `on_step` with the name of each as it begins.

    Wait for any other such run first. Start again if a DAG's run publishes in the meantime.
    """
    on_step("waiting for any other run")
    with service.store.lock("run"):
        with suppress(publish.OvertakenError):
            return _run_once(service, request, on_step)
        return _run_once(service, request, on_step)


def start_run(service: Service, request: Request) -> int:
    """Create a run, do its step `extract`, and return its id."""
    run_id = _create_run(service, request)
    with _hold_run_lock(service, run_id):
        _do_extract(service, run_id, request)
    return run_id


def run_step(service: Service, run_id: int, name: str) -> runs.Run:
    """Do one of the `STEPS`, and return the run as it is afterwards."""
    with _hold_run_lock(service, run_id):
        return _do_step(service, run_id, name)


def publish_or_start_again(service: Service, run_id: int, request: Request) -> runs.Run:
    """Do the step `publish`, or a whole new run if another has published since this one began.

    That happens after an outage, when several DAGs start at once.
    """
    try:
        return run_step(service, run_id, "publish")
    except publish.OvertakenError:
        return run_all(service, request)


def _run_once(service: Service, request: Request, on_step: Callable[[str], None]) -> runs.Run:
    run_id = _create_run(service, request)
    with _hold_run_lock(service, run_id):
        on_step("extract")
        _do_extract(service, run_id, request)
        for name in STEPS:
            on_step(name)
            run = _do_step(service, run_id, name)
    return run


def _create_run(service: Service, request: Request) -> int:
    with service.store.transaction() as connection:
        settings, _ = choose_settings(connection, service.settings, request)
        run_id = runs.begin(
            connection,
            horizon_start=request.start,
            horizon_days=settings.horizon.days,
            today=request.today or service.today(),
            triggered_by=request.triggered_by,
            settings=settings.model_dump(mode="json"),
            accept_shrink=request.accept_shrink,
            accept_changes=request.accept_changes,
            from_scratch=request.from_scratch,
            nightly=request.nightly,
            scheduled=request.scheduled,
        )
        runs.expect_next_task(connection, run_id, _UNTIL_FIRST_STEP)
    return run_id


def _do_extract(service: Service, run_id: int, request: Request) -> None:
    do_and_record(service, run_id, "extract", partial(extract.extract_tables, service, run_id, request))


def _do_step(service: Service, run_id: int, name: str) -> runs.Run:
    with service.store.transaction() as connection:
        if name != "notify":
            runs.set_status(connection, run_id, "running")
        run = runs.get(connection, run_id)
    if not _is_step_needed(run, name):
        reason = "the horizon has ended" if run.status == "running" else f"the run has ended as {run.status}"
        log.info("Run %d, %s: Nothing to do, because %s.", run_id, name, reason)
        return run
    do_and_record(service, run_id, name, partial(STEPS[name], service, run))
    with service.store.transaction() as connection:
        return runs.get(connection, run_id)


def _is_step_needed(run: runs.Run, name: str) -> bool:
    if run.finished or run.status == "held":
        return name == "notify"
    return not (run.too_late and name in _PLANNING_STEPS)


@contextmanager
def _hold_run_lock(service: Service, run_id: int) -> Iterator[None]:
    """Show that a process is working on the run. If the process dies, the run shows as abandoned."""
    with service.store.lock(runs.lock_name(run_id)):
        with service.store.transaction() as connection:
            runs.expect_next_task(connection, run_id, None)
        yield
        with service.store.transaction() as connection:
            runs.expect_next_task(connection, run_id, _BETWEEN_STEPS)
