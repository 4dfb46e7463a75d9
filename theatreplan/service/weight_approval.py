"""Asks the named approvers about a set of weights, and records their answer. No answer means no."""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from theatreplan.etl.errors import input_error
from theatreplan.etl.settings.planning import Weights
from theatreplan.etl.settings.section import validate_section
from theatreplan.etl.store import approvals, weight_requests
from theatreplan.etl.store.weight_requests import RequestStatus, WeightRequest
from theatreplan.outputs.weights.approval import describe_request, render_question
from theatreplan.service.context import Service
from theatreplan.service.links import APPROVAL_DAG

log = logging.getLogger(__name__)


class Question(NamedTuple):
    """What Airflow shows the approvers."""

    body: str
    """In Markdown."""
    approvers: list[str]
    answer_by: datetime


class Answer(NamedTuple):
    """What Airflow reports. If the time ran out, there is no user."""

    approves: bool
    user_id: str | None
    user_name: str | None
    at: datetime
    note: str = ""


def find_request_to_ask(service: Service, report: str) -> int | None:
    """Return the id of the request that a monthly report has made, if approvers are named and not yet asked."""
    with service.store.transaction() as connection:
        request = weight_requests.find(connection, "proposed_by", report)
    return request.id if request and request.status == "proposed" and service.settings.service.approvers else None


def open_request(
    service: Service,
    dag_run: str,
    *,
    request_id: int | None = None,
    weights: Sequence[float] | None = None,
    reason: str = "",
) -> Question | None:
    """Return the question for a run of the DAG. None if its request has ended, so that nobody is asked twice.

    The run asks about `weights`, or else the request with this id, or else the latest recommendation.
    A retry asks the same people, with the same deadline.
    """
    settings = service.settings.service
    with service.store.transaction() as connection:
        approvals.lock(connection)
        if weight_requests.find(connection, "dag_run", dag_run) is None:
            if not settings.approvers:
                raise input_error(
                    "[service] approvers", "is not set", "Name the Airflow users who may approve weights."
                )
            chosen = _choose_request(connection, dag_run, request_id, weights, reason)
            weight_requests.start_asking(connection, chosen.id, dag_run, settings.approvers, settings.approval_days)
        request = _get_request(connection, dag_run)
        in_force = approvals.find_latest(connection)
    links = service.environment.links
    address = f" The question is at {links.to_approval(request.id)}" if links and request.status == "asked" else ""
    log.info("Request %d: %s%s", request.id, describe_request(request, settings.zone), address)
    if request.status != "asked" or request.answer_by is None:
        return None
    return Question(render_question(request, in_force, settings.zone), request.approvers, request.answer_by)


def record_answer(service: Service, dag_run: str, answer: Answer) -> None:
    """Record the answer, and put the weights in force if it approves them. Only the first answer counts.

    Raise InputError if an approval has no effect, so that the engineers hear of it.
    """
    with service.store.transaction() as connection:
        approvals.lock(connection)
        request = _get_request(connection, dag_run)
        if request.answered_at is None:
            _close_request(connection, request, answer)
            request = _get_request(connection, dag_run)
    outcome = describe_request(request, service.settings.service.zone)
    log.info("Request %d: %s", request.id, outcome)
    if answer.approves and request.status != "approved":
        remedy = f"{outcome} If the weights are still wanted, trigger {APPROVAL_DAG} with them."
        raise input_error(f"Request {request.id}", "was approved, but the weights have not changed", remedy)


def _choose_request(
    connection: Connection, dag_run: str, request_id: int | None, weights: Sequence[float] | None, reason: str
) -> WeightRequest:
    if weights:
        if request_id is not None or len(weights) != len(Weights.model_fields):
            raise input_error("weights", "cannot be used as given", "Give four numbers, and leave `request` empty.")
        goals = validate_section(Weights, dict(zip(Weights.model_fields, weights, strict=True)), "weights").goals()
        reason = f"An engineer has proposed these weights. theatreplan has not tested them. {_clean(reason)}".strip()
        return weight_requests.propose(connection, f"{APPROVAL_DAG} {dag_run}", goals, reason)
    if request_id is None:
        request = next(iter(weight_requests.list_latest(connection, 1)), None)
    else:
        request = weight_requests.find(connection, "id", request_id)
    if request is None or request.status != "proposed":
        remedy = "To ask about a set of your own, trigger the DAG with `weights`."
        raise input_error(APPROVAL_DAG, "has no recommended set that is still to be asked about", remedy)
    return request


def _get_request(connection: Connection, dag_run: str) -> WeightRequest:
    request = weight_requests.find(connection, "dag_run", dag_run)
    assert request is not None
    return request


def _close_request(connection: Connection, request: WeightRequest, answer: Answer) -> None:
    status = _judge_answer(connection, request, answer)
    if status == "unanswered":
        weight_requests.close(connection, request.id, status)
        return
    person = answer.user_id if answer.user_name in (None, answer.user_id) else f"{answer.user_name} ({answer.user_id})"
    note = _clean(answer.note)
    approval_id = None
    if status == "approved":
        full_note = f"In Airflow, request {request.id}. {note}".strip()
        approval_id = approvals.approve(connection, request.weights, str(person), full_note).id
    weight_requests.close(
        connection, request.id, status, answered_by=person, answered_at=answer.at, note=note, approval_id=approval_id
    )


def _judge_answer(connection: Connection, request: WeightRequest, answer: Answer) -> RequestStatus:
    """Return how the answer ends the request. The user is checked again: Airflow can be set to let anyone answer."""
    if answer.user_id not in request.approvers or request.answer_by is None or answer.at > request.answer_by:
        return "unanswered"
    if not answer.approves:
        return "rejected"
    in_force = approvals.find_latest(connection)
    return "approved" if request.replaces == (in_force.id if in_force else None) else "outdated"


def _clean(text: str) -> str:
    """Return what a person typed as one line, without control characters."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
