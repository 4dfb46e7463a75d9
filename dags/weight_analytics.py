"""### Weight analytics

Sends management the monthly report: what happened to patients, how often each target is met, and advice on the grid.
It recommends; it never changes the weights or the grid.

- `sweep` and `refine` plan the latest stored waiting lists again under many weight sets, with a task for each list.
- `replay` tests the best sets in simulated years, and `advise` tests other grids. Each is mapped over
  `[service] analytics_workers` tasks, which share out the replays through the store.
- `store` writes the report from whatever is ready. It names any part that has failed, or was not ready within
  `[service] analytics_minutes`.
- `start_approval` starts the DAG `weight_approval`, if the report recommends a set and approvers are named.

Every finished sweep and replay is stored, so a retry repeats none of them. Any failed task can simply be cleared.
"""

import logging
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.sdk import CronTriggerTimetable, dag, task

from theatreplan.dags.approval_operators import StartApproval
from theatreplan.dags.wiring import DEFAULT_ARGS, dag_options, with_service
from theatreplan.service.environment import Environment
from theatreplan.service.links import APPROVAL_DAG

if TYPE_CHECKING:
    from theatreplan.service.monthly_job.replays import Worker

log = logging.getLogger(__name__)
SERVICE = Environment().settings().service
# With no list yet the mapped tasks are skipped, and the report must still say so.
TASK_DEFAULTS = DEFAULT_ARGS | {"trigger_rule": "none_failed", "execution_timeout": timedelta(minutes=30)}
WORKING_TIME = timedelta(minutes=SERVICE.analytics_minutes)
# These tasks stop by themselves when the report is due, so their time-out only catches one that hangs.
REPLAY_OPTIONS: dict[str, Any] = {"execution_timeout": WORKING_TIME + timedelta(minutes=30), "retries": 1}


def make_worker(dag_run: Any) -> "Worker":
    from theatreplan.service.monthly_job.replays import Worker

    return Worker(due_at=dag_run.start_date + WORKING_TIME)


def wait_for_any_end(task_id: str) -> EmptyOperator:
    """Return a task that succeeds once those before it have ended, whether or not they failed."""
    return EmptyOperator(task_id=task_id, trigger_rule="all_done")


@dag(
    schedule=CronTriggerTimetable(
        SERVICE.analytics_cron, timezone=SERVICE.zone.key, run_immediately=timedelta(hours=12)
    ),
    dagrun_timeout=timedelta(hours=24),
    doc_md=__doc__,
    **dag_options(default_args=TASK_DEFAULTS),
)
def weight_analytics() -> None:
    @task
    def select() -> list[int]:
        from theatreplan.service.monthly_job import stored_lists

        return with_service(stored_lists.select_runs)

    @task
    def count_workers(runs: list[int]) -> list[int]:
        from theatreplan.service.monthly_job import analysis

        return with_service(lambda service: analysis.list_workers(service, runs))

    @task
    def sweep(run: int, finer: list[int], dag_run: Any = None) -> None:
        from theatreplan.service.monthly_job import analysis

        with_service(lambda service: analysis.sweep_lists(service, [run], finer, make_worker(dag_run)))

    @task
    def analyse(runs: list[int]) -> list[int]:
        from theatreplan.service.monthly_job import analysis

        return with_service(lambda service: analysis.choose_finer_sets(service, runs))

    @task(**REPLAY_OPTIONS)
    def replay(worker: int, runs: list[int], finer: list[int], dag_run: Any = None) -> None:
        from theatreplan.service.monthly_job import analysis

        with_service(lambda service: analysis.replay_weights(service, runs, finer, make_worker(dag_run)))

    @task(**REPLAY_OPTIONS)
    def advise(worker: int, runs: list[int], dag_run: Any = None) -> None:
        from theatreplan.service.monthly_job import analysis

        with_service(lambda service: analysis.prepare_advice(service, runs, dag_run.run_id, make_worker(dag_run)))

    @task(trigger_rule="all_done")
    def store(runs: list[int] | None, finer: list[int] | None, dag_run: Any = None) -> None:
        from theatreplan.service.monthly_job import report

        with_service(lambda service: report.store_report(service, runs, finer or [], dag_run.run_id, in_airflow=True))

    @task
    def mail() -> None:
        from theatreplan.service.mail.delivery import deliver_pending, describe_results

        log.info("%s", describe_results(with_service(deliver_pending)))

    runs: Any = select()
    workers: Any = count_workers(runs)
    finer: Any = analyse(runs)
    stored: Any = store(runs, finer)
    replayed = replay.partial(runs=runs, finer=finer).expand(worker=workers)
    sweep.partial(finer=[]).expand(run=runs) >> wait_for_any_end("swept") >> finer
    sweep.override(task_id="refine").partial(finer=finer).expand(run=runs) >> wait_for_any_end("refined") >> replayed
    [replayed, advise.partial(runs=runs).expand(worker=workers)] >> stored
    stored >> [
        StartApproval(
            task_id="start_approval", trigger_dag_id=APPROVAL_DAG, logical_date=None, skip_when_already_exists=True
        ),
        mail(),
    ]


weight_analytics()
