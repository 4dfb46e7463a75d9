"""The fortnightly job, step by step. Steps hand over through the store, and pass on only the run's id.

Each step can be tried again. Only `publish` changes what the hospital sees.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from time import perf_counter

from sqlalchemy import Connection

from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import Fault, InputError, ServiceError
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.hospital import extraction
from theatreplan.etl.hospital.census import Published, with_census
from theatreplan.etl.settings.planning import Weights
from theatreplan.etl.snapshot import Check, RawSnapshot, Snapshot
from theatreplan.etl.store import approvals, publications, runs
from theatreplan.etl.tables import INPATIENTS
from theatreplan.etl.validation import rules
from theatreplan.failures import describe
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.replan import Action
from theatreplan.planning import make_plan
from theatreplan.service import mail, publishing
from theatreplan.service.context import Service
from theatreplan.service.solution import Solution, stored_plan

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Request:
    start: date
    triggered_by: str
    today: date | None = None
    time_limit: float | None = None
    from_scratch: bool = False
    """Ignore this horizon's published bookings. Otherwise a second run is a replan, and keeps them."""
    accept_shrink: bool = False


@dataclass(frozen=True)
class Extract:
    raw: RawSnapshot
    published: list[Published]


def extract(service: Service, request: Request) -> int:
    """Begin a run, and store the hospital's tables as they are now."""
    settings, today = service.settings.starting(request.start), request.today or service.today()
    with service.store.transaction() as connection:
        run_id = runs.begin(
            connection,
            horizon_start=request.start,
            horizon_days=settings.horizon.days,
            today=today,
            triggered_by=request.triggered_by,
            settings=settings.model_dump(mode="json"),
            accept_shrink=request.accept_shrink,
            from_scratch=request.from_scratch,
        )
    with _recorded(service, run_id, "extract"):
        with service.store.transaction(isolation_level="REPEATABLE READ") as connection:
            approval = approvals.latest(connection)
            publishing.refuse_overlap(connection, runs.get(connection, run_id))
            based_on, published = (
                publications.newest_id(connection),
                publications.bookings(connection, request.start, today),
            )
        limit = settings.service.model_copy(update={"time_limit": request.time_limit or settings.service.time_limit})
        settings = settings.model_copy(update={"weights": Weights(**approval.weights._asdict()), "service": limit})
        raw = extraction.extract(service.source, settings, today)
        rows = {name: len(table.rows) for name, table in raw.tables.items()}
        with service.store.transaction() as connection:
            runs.save(connection, run_id, "extract", Extract(raw, published))
            runs.record(
                connection,
                run_id,
                approval_id=approval.id,
                based_on=based_on,
                extracted_rows=rows,
                settings=settings.model_dump(mode="json"),
                from_scratch=request.from_scratch or not any(it.horizon_start == request.start for it in published),
            )
        log.info("Run %d, horizon from %s, with approval %d. Rows read: %s", run_id, request.start, approval.id, rows)
    return run_id


def _validate(service: Service, run: runs.Run) -> None:
    def record(connection: Connection, checks: list[Check]) -> None:
        names = ("table_name", "rule", "rows_checked", "rows_failed")
        runs.replace_rows(connection, "validation_check", run.id, (dict(zip(names, it, strict=True)) for it in checks))

    with service.store.transaction() as connection:
        extracted, last = runs.load(connection, run.id, "extract", Extract), runs.last_finished(connection)
    raw = extracted.raw
    faults = list(_shrinkage(run, last, raw.settings.service.max_shrink))
    try:
        lying = rules.validated_table(raw.tables["inpatients"], INPATIENTS, raw.settings.input, great_expectations=True)
        inpatients = list(lying.records.values())
    except InputError as error:
        faults += error.faults
    try:
        snapshot = rules.validate(replace(raw, faults=faults), great_expectations=True)
    except rules.ValidationFailedError as error:
        with service.store.transaction() as connection:
            record(connection, list(error.checks))
        raise
    snapshot = with_census(snapshot, inpatients, extracted.published, run.today)
    with service.store.transaction() as connection:
        record(connection, snapshot.checks)
        runs.save(connection, run.id, "snapshot", snapshot)
    for warning in snapshot.warnings:
        log.warning("%s.", warning)


def _shrinkage(run: runs.Run, last: runs.Run | None, max_shrink: float) -> Iterator[Fault]:
    """A feed that has broken looks like a hospital with nobody waiting."""
    if not run.extracted_rows["waiting_list"]:
        yield Fault(source="waiting_list.sql", problem="returned no rows", remedy="Check the query and its source.")
    elif last and not run.accept_shrink:
        for name in ("waiting_list", "sessions", "beds"):
            now, before = run.extracted_rows.get(name, 0), last.extracted_rows.get(name, 0)
            # The beds reach as far ahead as the hospital has entered them, so only their vanishing counts.
            if now < (min(before, 1) if name == "beds" else before * (1 - max_shrink)):
                remedy = "If that is right, run again with --accept-shrink (in Airflow: accept_shrink)."
                yield Fault(source=f"{name}.sql", problem=f"returned {now} rows, down from {before}", remedy=remedy)


def _group(service: Service, run: runs.Run) -> None:
    """Derive groups and buckets. If the problem is the one already published, the run ends here."""
    with service.store.transaction() as connection:
        problem = build_problem(runs.load(connection, run.id, "snapshot", Snapshot)).as_of(run.today)
        sizes = Counter((case.group, case.bucket) for case in problem.cases)
        rows = ({"surgery_group": group, "bucket": bucket, "cases": cases} for (group, bucket), cases in sizes.items())
        runs.replace_rows(connection, "surgery_group", run.id, rows)
        runs.record(connection, run.id, fingerprint=problem.fingerprint())
        publishing.end_if_repeated(connection, runs.get(connection, run.id))
    log.info("%d cases in %d surgery groups.", len(problem.cases), len({group for group, _ in sizes}))


def _solve(service: Service, run: runs.Run) -> None:
    with service.store.transaction() as connection:
        snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
        published = runs.load(connection, run.id, "extract", Extract).published
    problem = build_problem(snapshot).as_of(run.today)
    ours = [it for it in published if it.horizon_start == run.horizon_start]
    if run.from_scratch:  # even then, days gone by stand, and so does a patient who has been admitted
        ours = [it for it in ours if problem.frozen_days and it.admission_date <= run.today]
    previous = [Booking(it.case_id, it.session_id, it.start_minute) for it in ours] or None
    plan = make_plan(snapshot, problem, Options(time_limit=snapshot.settings.service.time_limit), previous)
    with service.store.transaction() as connection:
        runs.save(connection, run.id, "solution", Solution.of(plan))
    log.info("Solved: %s, objective %.4f, gap %.4f.", plan.result.status, plan.result.objective, plan.result.gap)


def _check(service: Service, run: runs.Run) -> None:
    """Put the stored schedule through the checker, and only then write it as rows."""
    with service.store.transaction() as connection:
        plan = stored_plan(connection, run)
        booked = [row._asdict() for row in plan.booked]
        if done := {change.case_id for change in plan.changes or () if change.action is Action.DONE}:
            before = publications.current(connection, run.horizon_start)
            booked += (
                [row for row in publications.rows_of(connection, before.run_id) if row["case_id"] in done]
                if before
                else []
            )
        runs.replace_rows(connection, "booking", run.id, booked)
        runs.replace_rows(connection, "unscheduled", run.id, (row._asdict() for row in plan.waiting))
        runs.replace_rows(connection, "rejected", run.id, (row._asdict() for row in plan.rejected))
        runs.replace_rows(connection, "booking_change", run.id, (row._asdict() for row in plan.changes or ()))
        runs.record(connection, run.id, summary=plan.summary)


def _notify(service: Service, run: runs.Run) -> None:
    mail.deliver(service)
    publishing.write_report(service, run.horizon_start)
    publishing.purge(service)


STEPS: dict[str, Callable[[Service, runs.Run], None]] = {
    "validate": _validate,
    "group": _group,
    "solve": _solve,
    "check": _check,
    "publish": publishing.publish,
    "notify": _notify,
}


def step(service: Service, run_id: int, name: str) -> runs.Run:
    """Gives the run as it then stands. Once a run has ended well, only `notify` does anything."""
    with service.store.transaction() as connection:
        runs.set_status(connection, run_id, "running")
        run = runs.get(connection, run_id)
    if name == "notify" or not run.finished:
        with _recorded(service, run_id, name):
            STEPS[name](service, run)
    with service.store.transaction() as connection:
        return runs.get(connection, run_id)


def run_all(service: Service, request: Request, starting: Callable[[str], None] = lambda _: None) -> runs.Run:
    """All steps in one process. A second run waits for the first."""
    starting("waiting for any other run")
    with service.store.lock("run"):
        starting("extract")
        run_id = extract(service, request)
        for name in STEPS:
            starting(name)
            run = step(service, run_id, name)
    return run


@contextmanager
def _recorded(service: Service, run_id: int, name: str) -> Iterator[None]:
    started = perf_counter()
    try:
        yield
    except BaseException as error:
        with suppress(ServiceError), service.store.transaction() as connection:
            runs.set_status(connection, run_id, "failed", f"{name}: {describe(error)}")
        raise
    with service.store.transaction() as connection:
        runs.record_step(connection, run_id, name, perf_counter() - started)
