"""### Fortnightly schedule

Reads the hospital's waiting list, grid and beds, and publishes a checked schedule in the view
`theatreplan.published_schedule`. Tasks pass on only a run id; `theatreplan runs` shows that run.

**To run it by hand**, trigger it. `start` is the horizon's first day; without it, the next horizon is planned.
A horizon that is already published is *replanned*: its bookings are kept wherever they can be.

**If a task fails**, the last published schedule stays in use, and a mail names the cause.

| Failure | What to do |
|---|---|
| Bad data, or no approved weights (no retries) | Fix it, and trigger a **new** run: this one keeps its data. |
| A list that has shrunk sharply | If that is right, trigger again with `accept_shrink`. |
| A database that does not answer | It is retried three times. After that, clear the task. |
| Mail that is not sent | No task fails for it. See `theatreplan mail list`. |
"""

from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from airflow.sdk import Param, dag, task

from theatreplan.dags.timetable import FortnightlyTimetable
from theatreplan.dags.wiring import (
    PUBLISHED_SCHEDULE,
    dag_options,
    fill_asset_event,
    skip_unless_published,
    with_service,
)
from theatreplan.service.environment import Environment
from theatreplan.service.fortnights import Fortnights
from theatreplan.service.links import FORTNIGHTLY_DAG

if TYPE_CHECKING:
    from theatreplan.service.schedule_job.runner import Request

SETTINGS = Environment().settings()
FORTNIGHTS = Fortnights.of(SETTINGS)


def make_request(params: Any, dag_run: Any) -> "Request":
    """Return the request that a DAG run and its parameters describe."""
    from theatreplan.service.schedule_job.runner import Request

    scheduled = dag_run.run_type == "scheduled"
    if params["start"]:
        start = date.fromisoformat(params["start"])
    else:
        start = FORTNIGHTS.find_start_for_run(dag_run.run_after, scheduled=scheduled)
    return Request(
        start=start,
        triggered_by=dag_run.run_id,
        from_scratch=params["from_scratch"],
        accept_shrink=params["accept_shrink"],
        accept_changes=params["accept_changes"],
        policy=params["policy"],
        scheduled=scheduled,
    )


@dag(
    schedule=FortnightlyTimetable(FORTNIGHTS),
    dagrun_timeout=timedelta(hours=6),
    doc_md=__doc__,
    params={
        "start": Param(None, type=["null", "string"], format="date", description="The horizon's first day."),
        "from_scratch": Param(False, type="boolean", description="Give up the published bookings, and plan afresh."),
        "accept_shrink": Param(False, type="boolean", description="Go on although the extract has shrunk sharply."),
        "accept_changes": Param(False, type="boolean", description="Do not warn of a replan that changes much."),
        "policy": Param(
            None,
            enum=[None, "patients", "paper"],
            type=["null", "string"],
            description="Overrides the settings' policy.",
        ),
    },
    **dag_options(),
)
def fortnightly_schedule() -> None:
    """Wire the seven tasks. The work of each is in the file of its name, in service/schedule_job/."""

    @task
    def extract(params: Any = None, dag_run: Any = None) -> int:
        from theatreplan.service.schedule_job import runner

        return with_service(lambda service: runner.start_run(service, make_request(params, dag_run)))

    @task
    def step(name: str, run: int) -> None:
        from theatreplan.service.schedule_job import runner

        with_service(lambda service: runner.run_step(service, run, name))

    solve_time = timedelta(minutes=15, seconds=SETTINGS.service.time_limit)

    @task(outlets=[PUBLISHED_SCHEDULE], execution_timeout=2 * solve_time)
    def publish(run: int, params: Any = None, dag_run: Any = None, outlet_events: Any = None) -> None:
        from theatreplan.service.schedule_job import runner

        with_service(lambda service: runner.publish_or_start_again(service, run, make_request(params, dag_run)))
        fill_asset_event(outlet_events, skip_unless_published(FORTNIGHTLY_DAG, dag_run))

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
