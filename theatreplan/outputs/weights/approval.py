"""A request for approval in words: the question for the approvers, and what became of it."""

import re
from datetime import datetime, tzinfo

from theatreplan.etl.store.approvals import Approval
from theatreplan.etl.store.weight_requests import WeightRequest
from theatreplan.outputs.common.pages import render_template


def render_question(request: WeightRequest, in_force: Approval | None, zone: tzinfo) -> str:
    """Return the text above the approvers' buttons, in Markdown."""
    deadline = _format_moment(request.answer_by, zone)
    return render_template(
        "approval_question.txt", request=request, in_force=in_force, deadline=deadline, escape=_escape_markdown
    )


def describe_request(request: WeightRequest, zone: tzinfo) -> str:
    """Return a sentence on where a request stands."""
    approvers = " or ".join(request.approvers)
    answer = f"{request.answered_by} on {_format_moment(request.answered_at, zone)}"
    return {
        "proposed": "Recommended. Nobody has been asked in Airflow.",
        "asked": f"Waiting for {approvers} to answer, until {_format_moment(request.answer_by, zone)}.",
        "approved": f"Approved by {answer}.",
        "rejected": f"Rejected by {answer}.",
        "unanswered": f"No answer from {approvers} in time, which means no.",
        "outdated": "Not put in force, because other weights were approved in the meantime.",
    }[request.status]


def _format_moment(moment: datetime | None, zone: tzinfo) -> str:
    if moment is None:
        return ""
    local = moment.astimezone(zone)
    return f"{local.day} {local:%B %Y at %H:%M}"


def _escape_markdown(text: str) -> str:
    """Return text with a backslash before each punctuation mark, so that Markdown reads none of them."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text)
