"""### Weight analytics

Plans the latest stored waiting lists again under many weight sets, and mails management how often each
target is met. The mail also has advice on the grid. It recommends; it never changes the weights or the grid.

Each list is a mapped task, so any executor spreads them. A list that was swept before is not solved again,
and one that cannot be read is named in the report and left out. Any failed task can simply be cleared.
"""

from datetime import timedelta
from typing import Any

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.sdk import CronTriggerTimetable, dag, task

from theatreplan.dags.wiring import DEFAULT_ARGS, dag_options, with_service
from theatreplan.service.environment import Environment

SERVICE = Environment().settings().service
# With no list yet the mapped tasks are skipped, and the report must still say so.
TASK_DEFAULTS = DEFAULT_ARGS | {"trigger_rule": "none_failed", "execution_timeout": timedelta(minutes=30)}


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
        from theatreplan.service.monthly_job import analysis

        return with_service(analysis.select_runs)

    @task
    def sweep(run: int, finer: list[int]) -> None:
        from theatreplan.service.monthly_job import analysis

        with_service(lambda service: analysis.sweep_lists(service, [run], finer))

    @task
    def analyse(runs: list[int]) -> list[int]:
        from theatreplan.service.monthly_job import analysis

        return with_service(lambda service: analysis.choose_finer_sets(service, runs))

    @task(execution_timeout=timedelta(hours=4), retries=1)
    def advise(runs: list[int], dag_run: Any = None) -> None:
        from theatreplan.service.monthly_job import analysis

        with_service(lambda service: analysis.prepare_advice(service, runs, dag_run.run_id))

    @task
    def store(runs: list[int], finer: list[int], dag_run: Any = None) -> None:
        from theatreplan.service.monthly_job import report

        with_service(lambda service: report.store_report(service, runs, finer, dag_run.run_id))

    @task
    def mail() -> None:
        from theatreplan.service.mail.delivery import deliver_pending

        with_service(deliver_pending)

    runs: Any = select()
    finer: Any = analyse(runs)
    stored: Any = store(runs, finer)
    sweep.partial(finer=[]).expand(run=runs) >> finer
    sweep.override(task_id="refine").partial(finer=finer).expand(run=runs) >> stored >> mail()
    advise(runs) >> EmptyOperator(task_id="with_or_without_advice", trigger_rule="all_done") >> stored


weight_analytics()
