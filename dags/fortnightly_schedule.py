"""### Fortnightly schedule

Reads the hospital's waiting list, grid and beds, and publishes a checked schedule in the view
`theatreplan.published_schedule`. Tasks pass on only a run id; `theatreplan runs` shows that run.

**To run it by hand**, trigger it. `start` is the horizon's first day; without it, the next horizon is planned.
A horizon that is already published is *replanned*: its bookings are kept wherever they can be.

**If a task fails**, the last good schedule stands, and a mail names the cause.

| Failure | What to do |
|---|---|
| Bad data, or no approved weights (no retries) | Mend it, and trigger a **new** run: this one keeps its data. |
| A list that has shrunk sharply | If that is right, trigger again with `accept_shrink`. |
| A database that does not answer | It is retried three times. After that, clear the task. |
| Mail that is not sent | No task fails for it. See `theatreplan mail list`. |
"""

from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from airflow.sdk import Param, dag, task
from airflow.sdk.exceptions import AirflowSkipException

from theatreplan.dags.timetable import FortnightlyTimetable
from theatreplan.dags.wiring import PUBLISHED_SCHEDULE, dag_options, with_service
from theatreplan.service.environment import Environment
from theatreplan.service.fortnights import Fortnights

if TYPE_CHECKING:
    from theatreplan.service.schedule_job.runner import Request

SETTINGS = Environment().settings()
FORTNIGHTS = Fortnights.of(SETTINGS)


def request(params: Any, dag_run: Any) -> "Request":
    from theatreplan.service.schedule_job.runner import Request

    given = params["start"] and date.fromisoformat(params["start"])
    return Request(
        start=given or FORTNIGHTS.start_for(dag_run.run_after, scheduled=dag_run.run_type == "scheduled"),
        triggered_by=dag_run.run_id,
        from_scratch=params["from_scratch"],
        accept_shrink=params["accept_shrink"],
        policy=params["policy"],
    )


@dag(
    schedule=FortnightlyTimetable(FORTNIGHTS),
    dagrun_timeout=timedelta(hours=6),
    doc_md=__doc__,
    params={
        "start": Param(None, type=["null", "string"], format="date", description="The horizon's first day."),
        "from_scratch": Param(False, type="boolean", description="Give up the published bookings, and plan afresh."),
        "accept_shrink": Param(False, type="boolean", description="Go on although the extract has shrunk sharply."),
        "policy": Param(
            None, enum=[None, "patients", "paper"], type=["null", "string"], description="In place of the settings'."
        ),
    },
    **dag_options(),
)
def fortnightly_schedule() -> None:
    @task
    def extract(params: Any = None, dag_run: Any = None) -> int:
        from theatreplan.service.schedule_job import runner

        return with_service(lambda service: runner.extract(service, request(params, dag_run)))

    @task
    def step(name: str, run: int) -> None:
        from theatreplan.service.schedule_job import runner

        with_service(lambda service: runner.step(service, run, name))

    solve_time = timedelta(minutes=15, seconds=SETTINGS.service.time_limit)

    @task(outlets=[PUBLISHED_SCHEDULE], execution_timeout=2 * solve_time)
    def publish(run: int, params: Any = None, dag_run: Any = None) -> None:
        from theatreplan.service.schedule_job import runner

        if with_service(lambda service: runner.publish(service, run, request(params, dag_run))).status != "published":
            raise AirflowSkipException("The published schedule stands.")  # so the Asset announces only real changes

    run: Any = extract()
    (
        step.override(task_id="validate")("validate", run)
        >> step.override(task_id="group")("group", run)
        >> step.override(task_id="solve", execution_timeout=solve_time)("solve", run)
        >> step.override(task_id="check")("check", run)
        >> publish(run)
        >> step.override(task_id="notify", trigger_rule="none_failed")("notify", run)
    )


fortnightly_schedule()
