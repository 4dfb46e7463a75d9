"""A horizon's run, step by step. Steps hand over through the store, and pass on only the run's id.

Each step can be tried again. Only `publish` changes what the hospital sees.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from hashlib import sha256
from time import perf_counter

from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import ServiceError, input_error
from theatreplan.etl.postgres import extraction
from theatreplan.etl.settings.planning import Weights
from theatreplan.etl.snapshot import RawSnapshot, Snapshot
from theatreplan.etl.store import approvals, ledger, publications, runs
from theatreplan.failures import describe
from theatreplan.optimizer.problem import Preset
from theatreplan.service.context import Service
from theatreplan.service.mail import delivery
from theatreplan.service.schedule_job import office_files, solve, validate
from theatreplan.service.schedule_job.publish import OvertakenError, refuse_overlap
from theatreplan.service.schedule_job.publish import publish as publish_plan
from theatreplan.service.schedule_job.stored_plan import load_plan, store_rows
from theatreplan.service.schedule_job.validate import Extract

__all__ = ["STEPS", "Extract", "Request", "extract", "publish", "run_all", "step"]

log = logging.getLogger(__name__)
BETWEEN_STEPS = timedelta(hours=1)
"""A run whose next step has not begun by then is shown as abandoned, until it does."""


@dataclass(frozen=True, kw_only=True)
class Request:
    start: date
    triggered_by: str
    today: date | None = None
    time_limit: float | None = None
    from_scratch: bool = False
    """Ignore this horizon's published bookings. Otherwise a second run is a replan, and keeps them."""
    accept_shrink: bool = False
    policy: Preset | None = None
    nightly: bool = False
    """New admissions get `notice_days`, and a pin that cannot hold is reported and stops nothing."""


def run_all(service: Service, request: Request, starting: Callable[[str], None] = lambda _: None) -> runs.Run:
    """All steps in one process. It waits for another such run, and starts over if a DAG's run overtakes it."""
    starting("waiting for any other run")
    with service.store.lock("run"):
        with suppress(OvertakenError):
            return _run(service, request, starting)
        return _run(service, request, starting)


def publish(service: Service, run_id: int, request: Request) -> runs.Run:
    """The step `publish`, or a whole new run if another has overtaken this one, as happens after an outage."""
    try:
        return step(service, run_id, "publish")
    except OvertakenError:
        return run_all(service, request)


def extract(service: Service, request: Request) -> int:
    """Begin a run, and store the hospital's tables as they are now."""
    run_id = _begin(service, request)
    with _attending(service, run_id):
        _extract(service, run_id, request)
    return run_id


def step(service: Service, run_id: int, name: str) -> runs.Run:
    """Gives the run as it then stands. Once a run has ended well, only `notify` does anything."""
    with _attending(service, run_id):
        return _step(service, run_id, name)


def _run(service: Service, request: Request, starting: Callable[[str], None]) -> runs.Run:
    run_id = _begin(service, request)
    with _attending(service, run_id):
        starting("extract")
        _extract(service, run_id, request)
        for name in STEPS:
            starting(name)
            run = _step(service, run_id, name)
    return run


def _begin(service: Service, request: Request) -> int:
    settings = service.settings.starting(request.start)
    with service.store.transaction() as connection:
        run_id = runs.begin(
            connection,
            horizon_start=request.start,
            horizon_days=settings.horizon.days,
            today=request.today or service.today(),
            triggered_by=request.triggered_by,
            settings=settings.model_dump(mode="json"),
            accept_shrink=request.accept_shrink,
            from_scratch=request.from_scratch,
            nightly=request.nightly,
        )
        runs.expect(connection, run_id, timedelta(seconds=10))
    return run_id


def _extract(service: Service, run_id: int, request: Request) -> None:
    with _recorded(service, run_id, "extract"):
        with service.store.transaction(isolation_level="REPEATABLE READ") as connection:
            run, approval = runs.get(connection, run_id), approvals.latest(connection)
            if run.too_late and not run.nightly:
                remedy = "The past is not planned again. Give the start of a horizon that is still open."
                raise input_error(f"The horizon from {run.horizon_start}", f"ended before {run.today}", remedy)
            refuse_overlap(connection, run)
            basis = {"based_on": publications.newest_id(connection), "ledger_mark": ledger.mark(connection)}
            is_first = publications.current(connection, run.horizon_start) is None
        weights = Weights(**approval.weights._asdict())
        settings = (
            service.settings.starting(run.horizon_start).under(request.policy).model_copy(update={"weights": weights})
        )
        raw = extraction.extract(service.source, settings, run.today)
        fingerprint, rows = _fingerprint(raw, run), {name: len(table.rows) for name, table in raw.tables.items()}
        limit = settings.service.model_copy(update={"time_limit": request.time_limit or settings.service.time_limit})
        raw = replace(raw, settings=settings.model_copy(update={"service": limit}))
        with service.store.transaction() as connection:
            validate.save_extract(connection, run_id, raw)
            runs.record(
                connection,
                run_id,
                approval_id=approval.id,
                extracted_rows=rows,
                fingerprint=fingerprint,
                settings=raw.settings.model_dump(mode="json"),
                from_scratch=request.from_scratch or is_first,
                **basis,
            )
        log.info("Run %d, horizon from %s, with approval %d. Rows read: %s", run_id, request.start, approval.id, rows)


def _fingerprint(raw: RawSnapshot, run: runs.Run) -> str:
    return sha256(repr((raw, run.today, run.nightly)).encode()).hexdigest()


def _group(service: Service, run: runs.Run) -> None:
    """Derive groups and buckets. If nothing has happened since the horizon's last good run, the run ends here."""
    with service.store.transaction() as connection:
        problem = build_problem(runs.load(connection, run.id, "snapshot", Snapshot))
        sizes = Counter((case.group, case.bucket) for case in problem.cases)
        rows = ({"surgery_group": group, "bucket": bucket, "cases": cases} for (group, bucket), cases in sizes.items())
        runs.replace_rows(connection, "surgery_group", run.id, rows)
        log.info("%d cases in %d surgery groups.", len(problem.cases), len({group for group, _ in sizes}))
        last = runs.last_finished(connection, run.horizon_start)
        if last and last.inputs == run.inputs and (last.from_scratch or not run.from_scratch):
            runs.set_status(connection, run.id, "unchanged")
            runs.record(connection, run.id, from_scratch=last.from_scratch)
            log.info("The inputs are those of run %d, so the published schedule stands.", last.id)


def _check(service: Service, run: runs.Run) -> None:
    """Put the stored schedule through the checker, and only then write it as rows."""
    with service.store.transaction() as connection:
        store_rows(connection, run.id, load_plan(connection, run))


def _notify(service: Service, run: runs.Run) -> None:
    """The files come first, since the mail sends the office to them."""
    with service.store.transaction() as connection:
        if run.finished:
            runs.discard(connection, run.id, "log")
        starts = publications.open_horizons(connection, run.today)
    try:
        for start in starts:
            is_stale = run.status == "published" or (start == run.horizon_start and run.summary is not None)
            office_files.write_report(service, start, unless_there=not is_stale)
    finally:
        delivery.deliver(service)
    # A day after the horizon's end may be a mistyped year, which must not purge anything early.
    office_files.purge(service, min(run.today, service.today()) if run.too_late else run.today)


STEPS: dict[str, Callable[[Service, runs.Run], None]] = {
    "validate": validate.validate,
    "group": _group,
    "solve": solve.solve,
    "check": _check,
    "publish": publish_plan,
    "notify": _notify,
}
_PLANNING = ("group", "solve", "check")


def _step(service: Service, run_id: int, name: str) -> runs.Run:
    with service.store.transaction() as connection:
        if name != "notify":
            runs.set_status(connection, run_id, "running")
        run = runs.get(connection, run_id)
    if name != "notify" and (run.finished or (run.too_late and name in _PLANNING)):
        return run
    with _recorded(service, run_id, name):
        STEPS[name](service, run)
    with service.store.transaction() as connection:
        return runs.get(connection, run_id)


@contextmanager
def _attending(service: Service, run_id: int) -> Iterator[None]:
    """If this process dies, the lock goes with it, and the run shows as abandoned."""
    with service.store.lock(runs.lock_name(run_id)):
        with service.store.transaction() as connection:
            runs.expect(connection, run_id, None)
        yield
        with service.store.transaction() as connection:
            runs.expect(connection, run_id, BETWEEN_STEPS)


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
