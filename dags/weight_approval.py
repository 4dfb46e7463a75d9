"""### Weight approval

Asks the Airflow users in `[service] approvers` to approve a set of weights, and records who answered. The first
answer decides. No answer within `approval_days` means no. An approved set is used from the next run on.

`weight_analytics` starts it when it recommends a set, and its mail links to the question.

**To run it by hand**, trigger it. Without parameters, it asks about the latest recommendation. With `weights`, it asks
about your own set. No mail is sent: the task's log has the link for the approvers.
"""

from datetime import timedelta

from airflow.sdk import Param, dag

from theatreplan.dags.approval_operators import AskApprovers
from theatreplan.dags.wiring import dag_options
from theatreplan.service.links import APPROVAL_TASK

LONGEST_WAIT = timedelta(days=28)
"""The upper limit of `approval_days`. The task takes its own wait from the request."""


@dag(
    schedule=None,
    is_paused_upon_creation=False,  # the monthly mail's link must lead somewhere
    dagrun_timeout=LONGEST_WAIT + timedelta(days=1),
    doc_md=__doc__,
    params={
        "weights": Param(
            None,
            type=["null", "array"],
            items={"type": "number", "minimum": 0},
            description="For due dates, theatre use, bed use and operations, such as [0.4, 0.2, 0.2, 0.2].",
        ),
        "reason": Param(None, type=["null", "string"], description="Why you propose `weights`."),
        "request": Param(None, type=["null", "integer"], description="A request in `theatreplan weights list`."),
    },
    **dag_options(max_active_runs=16),  # a question that waits for days must not hold up the next
)
def weight_approval() -> None:
    AskApprovers(
        task_id=APPROVAL_TASK,
        subject="Approve new weights for the operating schedule?",
        defaults=AskApprovers.REJECT,
        response_timeout=LONGEST_WAIT,
        retry_delay=timedelta(seconds=15),
        params={"note": Param(None, type=["null", "string"], title="Note", description="Why, or in which meeting.")},
    )


weight_approval()
