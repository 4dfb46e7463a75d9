"""The tasks of the monthly job, in order. They hand over through the store, and pass on only numbers.

`finer` holds the numbers of the weight sets that are swept beyond the first level.
"""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from theatreplan.analytics.replay.trial import Runner
from theatreplan.analytics.weights.space import REFINED_LEVEL, build_weight_sets
from theatreplan.etl.store import sweeps
from theatreplan.failures import describe_error
from theatreplan.service.context import Service
from theatreplan.service.mail import delivery
from theatreplan.service.monthly_job import grid_advice, stored_lists
from theatreplan.service.monthly_job.report import store_report
from theatreplan.workflows.progress import Show, show_nothing
from theatreplan.workflows.replay import Replayer
from theatreplan.workflows.sweep import Sweeper, choose_refinement

log = logging.getLogger(__name__)


def run_monthly_job(service: Service, triggered_by: str, jobs: int, show: Show = show_nothing) -> Path | None:
    """Run all the tasks in this process. Return the report's folder, or None if there was no list."""
    run_ids = select_runs(service)
    sweep_lists(service, run_ids, [], jobs, show)
    finer = choose_finer_sets(service, run_ids)
    sweep_lists(service, run_ids, finer, jobs, show)
    make_runner = partial(Replayer, jobs, show)
    try:
        prepare_advice(service, run_ids, triggered_by, make_runner)
    except Exception as error:
        log.warning("The report goes out without advice on the grid: %s", describe_error(error))
    folder = store_report(service, run_ids, finer, triggered_by, make_runner("replaying the best sets"))
    delivery.deliver_pending(service)
    return folder


def select_runs(service: Service) -> list[int]:
    """Return the ids of the runs whose waiting lists are to be swept."""
    with service.store.transaction() as connection:
        return sweeps.latest_lists(connection, service.settings.service.analytics_lists)


def sweep_lists(
    service: Service, run_ids: list[int], finer: list[int], jobs: int = 1, show: Show = show_nothing
) -> None:
    """Solve the runs' lists under the first level's weight sets, the finer sets and the approved weights."""
    if not run_ids:
        return
    lists = stored_lists.load_lists(service, run_ids)
    problems = {str(run_id): stored.problem for run_id, stored in lists.items()}
    sweeper = Sweeper(sweeps.StoreCache(service.store), jobs, show=show)
    sweeper.sweep_lists(problems, stored_lists.list_weight_sets(finer), stored_lists.load_approved_weights(service))


def choose_finer_sets(service: Service, run_ids: list[int]) -> list[int]:
    """Return the numbers of the finer weight sets that are most likely to meet the hardest goal."""
    swept = stored_lists.load_swept_lists(service, stored_lists.load_lists(service, run_ids), [])
    if not swept:
        return []
    first_level = build_weight_sets(1)
    chosen = choose_refinement(swept.values(), first_level).select(build_weight_sets(REFINED_LEVEL))
    return sorted(chosen.keys() - first_level.keys())


def prepare_advice(
    service: Service,
    run_ids: list[int],
    triggered_by: str,
    make_runner: Callable[[str], Runner] = lambda _: Replayer(),
) -> None:
    """Store advice on the grid for the report. If this task fails, the report goes out without it."""
    if service.settings.service.advice and (lists := stored_lists.load_lists(service, run_ids)):
        grid_advice.store_advice(service, lists, triggered_by, make_runner)
