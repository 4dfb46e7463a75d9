"""The two operators that get a set of weights approved. Their work is in service/weight_approval.py."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from airflow.providers.standard.operators.hitl import ApprovalOperator
from airflow.providers.standard.operators.trigger_dagrun import TriggerDagRunOperator
from airflow.sdk.exceptions import AirflowSkipException

from theatreplan.dags.alerts import StepError
from theatreplan.dags.wiring import with_service

PAUSES = (5, 15, 60, 120, 240)
"""The seconds between the tries to record an answer. A retry of the whole task would ask the question again."""


class StartApproval(TriggerDagRunOperator):
    """Starts the DAG that asks the approvers, if this DAG run's report recommends a set."""

    def execute(self, context: Any) -> None:
        from theatreplan.service.weight_approval import find_request_to_ask

        request_id = with_service(lambda service: find_request_to_ask(service, context["run_id"]))
        if request_id is None:
            raise AirflowSkipException("No set is recommended, or [service] approvers is not set.")
        self.trigger_run_id = f"request_{request_id}"
        self.conf = {"request": request_id}
        self.log.info("Starting %s for request %d.", self.trigger_dag_id, request_id)
        super().execute(context)


class AskApprovers(ApprovalOperator):
    """Asks the question, and records the answer.

    One task does both. Between two tasks, the answer would lie in XCom, which other users can edit.
    """

    def execute(self, context: Any) -> None:
        from theatreplan.service.weight_approval import open_request

        params = context["params"]
        asked = {"request_id": params["request"], "weights": params["weights"], "reason": params["reason"] or ""}
        question = with_service(lambda service: open_request(service, context["run_id"], **asked))
        if question is None:
            raise AirflowSkipException("This request has already ended.")
        self.body = question.body
        self.assigned_users = [{"id": name, "name": name} for name in question.approvers]
        self.response_timeout = max(question.answer_by - datetime.now(UTC), timedelta(seconds=1))
        super().execute(context)

    def execute_complete(self, context: Any, event: dict[str, Any]) -> None:
        from theatreplan.service.weight_approval import Answer, record_answer

        response = super().execute_complete(context, event)
        user = response["responded_by_user"] or {}
        answer = Answer(
            approves=response["chosen_options"] == [self.APPROVE],
            user_id=user.get("id"),
            user_name=user.get("name"),
            at=response["responded_at"],
            note=response["params_input"].get("note") or "",
        )
        record = partial(record_answer, dag_run=context["run_id"], answer=answer)
        for pause in PAUSES:
            try:
                return with_service(record)
            except StepError as error:
                self.log.warning("The answer is not recorded yet. %s", error)
                time.sleep(pause)
        return with_service(record)
