"""The tasks of the monthly job, in order. They hand over through the store, and pass on only numbers.

`finer` holds the numbers of the weight sets that are swept beyond the first level. The report needs none of
these tasks: it goes out without whatever has failed or is late, and says so.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from theatreplan.analytics.weights.space import REFINED_LEVEL, build_weight_sets
from theatreplan.etl.store import sweeps
from theatreplan.failures import describe_error
from theatreplan.service.context import Service
from theatreplan.service.mail import delivery
from theatreplan.service.monthly_job import grid_advice, stored_lists, weight_analysis
from theatreplan.service.monthly_job.replays import LateError, Worker
from theatreplan.service.monthly_job.report import store_report
from theatreplan.words import format_count
from theatreplan.workflows.parallel import choose_workers
from theatreplan.workflows.progress import Show, show_nothing
from theatreplan.workflows.sweep import Sweeper, choose_refinement

log = logging.getLogger(__name__)
MAX_WORKERS = 8
"""A batch has no more replays than this, so further workers would only wait."""


def run_monthly_job(service: Service, triggered_by: str, jobs: int, show: Show = show_nothing) -> Path:
    """Run all the tasks in this process, and return the report's folder."""
    worker = Worker(datetime.now(UTC) + timedelta(minutes=service.settings.service.analytics_minutes), jobs, show)
    run_ids = stored_lists.select_runs(service)
    finer: list[int] = []
    with _go_on_after_failure("a part of the analysis of the weights"):
        sweep_lists(service, run_ids, [], worker)
        finer = choose_finer_sets(service, run_ids)
        sweep_lists(service, run_ids, finer, worker)
        replay_weights(service, run_ids, finer, worker)
    with _go_on_after_failure("advice on the grid"):
        prepare_advice(service, run_ids, triggered_by, worker)
    folder = store_report(service, run_ids, finer, triggered_by)
    delivery.deliver_pending(service)
    return folder


def list_workers(service: Service, run_ids: list[int]) -> list[int]:
    """Return a number for each task that is to share the replays. Without a list there is nothing to replay."""
    count = service.settings.service.analytics_workers or min(choose_workers(), MAX_WORKERS)
    workers = list(range(count)) if run_ids else []
    log.info("The replays are shared among %s.", format_count(len(workers), "task"))
    return workers


def sweep_lists(service: Service, run_ids: list[int], finer: list[int], worker: Worker) -> None:
    """Solve the runs' lists under the first level's weight sets, the finer sets and the approved weights."""
    if not run_ids:
        return
    lists = stored_lists.load_lists(service, run_ids)
    problems = {str(run_id): stored.problem for run_id, stored in lists.items()}
    sweeper = Sweeper(sweeps.StoreCache(service.store), worker.jobs, show=worker.show, check_time=worker.check_time)
    weight_sets = stored_lists.list_weight_sets(finer)
    with _stop_when_due("The sweep"):
        sweeper.sweep_lists(problems, weight_sets, stored_lists.load_approved_weights(service))
        log.info("Swept %s under %d sets of weights.", format_count(len(problems), "list"), len(weight_sets))


def choose_finer_sets(service: Service, run_ids: list[int]) -> list[int]:
    """Return the numbers of the finer weight sets that are most likely to meet the hardest goal."""
    swept = stored_lists.load_swept_lists(service, stored_lists.load_lists(service, run_ids))
    if not swept:
        log.info("No list has been swept, so there are no finer sets.")
        return []
    first_level = build_weight_sets(1)
    chosen = choose_refinement(swept.values(), first_level).select(build_weight_sets(REFINED_LEVEL))
    finer = sorted(chosen.keys() - first_level.keys())
    log.info("Chose %s from %s.", format_count(len(finer), "finer set"), format_count(len(swept), "swept list"))
    return finer


def replay_weights(service: Service, run_ids: list[int], finer: list[int], worker: Worker) -> None:
    """Replay the best weight sets beside the approved weights, and store the results for the report."""
    with _stop_when_due("The replay of the best weight sets"):
        checks = weight_analysis.StoredSweep.load(service, run_ids, finer).replay_best_sets(worker)
        log.info("Replayed %s beside the approved weights.", format_count(len(checks), "set"))


def prepare_advice(service: Service, run_ids: list[int], triggered_by: str, worker: Worker) -> None:
    """Store advice on the grid for the report."""
    if not service.settings.service.advice:
        log.info("Nothing to do, because [service] advice is off.")
        return
    grid_advice.store_advice(service, run_ids, triggered_by, worker)
    with service.store.transaction() as connection:
        log.info("%s", grid_advice.load_advice(connection, run_ids, triggered_by).excuse or "The advice is stored.")


@contextmanager
def _stop_when_due(work: str) -> Iterator[None]:
    try:
        yield
    except LateError:
        log.warning("%s has stopped, because the report is due. See [service] analytics_minutes.", work)


@contextmanager
def _go_on_after_failure(part: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("The report goes out without %s: %s", part, describe_error(error))
