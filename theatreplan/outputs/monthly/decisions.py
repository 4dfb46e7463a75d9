"""What management is asked to decide."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from theatreplan.outputs.advice.advice_words import round_gain
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.outputs.weights.weight_words import format_approve_command
from theatreplan.words import format_count

MAX_DECISIONS = 3


class ApprovalRequest(NamedTuple):
    """Who is asked in Airflow about the recommended weights."""

    approvers: Sequence[str]
    days: int
    url: str
    """Empty if Airflow's address is not known."""


class Decision(NamedTuple):
    """One thing to decide, and what speaks for it."""

    question: str
    evidence: str
    command: str = ""
    """What an engineer runs if the answer is yes."""
    request: ApprovalRequest | None = None
    """If it is given, the answer is given in Airflow, and no command is needed."""


def list_decisions(
    stranded: int,
    rebook_days: int,
    weights: AcceptanceReport | None,
    advice: dict[str, Any] | None,
    request: ApprovalRequest | None = None,
) -> list[Decision]:
    """Return the most pressing decisions: about patients who wait now, then free changes, then those that cost money.

    `stranded` is the number of cancelled patients who are past `rebook_days` with no new date.
    """
    decisions = []
    if stranded:
        question = f"Make room for {format_count(stranded, 'cancelled patient')}?"
        evidence = f"They have waited over {rebook_days} days since, and have no date."
        decisions.append(Decision(question, evidence))
    if weights and weights.recommended:
        command = format_approve_command(weights.recommended.candidate.weights)
        decisions.append(Decision("Approve other weights?", weights.reason, command, request))
    if advice:
        decisions += _list_capacity_decisions(advice)
    return decisions[:MAX_DECISIONS]


def _list_capacity_decisions(advice: dict[str, Any]) -> Iterator[Decision]:
    if advice["changes"]:
        yield Decision("Change the timetable of sessions?", advice["summary"][0])
    for addition in advice["additions"]:
        if addition["clear"]:
            gain = f"about {round_gain(addition['patients'])} more patients {advice['span']} are treated on time"
            on_top = ", on top of the new timetable" if advice["changes"] else ""
            yield Decision(f"{addition['title']}?", f"In a simulation, {gain}{on_top}.")
