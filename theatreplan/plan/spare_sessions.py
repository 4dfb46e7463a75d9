"""The sessions that a specialty could give back, as totals. The advice and a schedule's summary both list them."""

from datetime import time
from typing import TypedDict

from theatreplan.analytics.capacity.give_back import SpareSession, Taker, find_spare_sessions
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Problem, Schedule, Session
from theatreplan.words import format_count, format_day

_REASONS = {
    "no_patients": "has nobody else ready for it",
    "no_beds": "has patients waiting, but no bed for them",
    "no_fit": "has nobody else who fits",
}


class SessionSummary(TypedDict):
    """A session, as the JSON files name it."""

    session_id: str
    date: str
    room: str
    start_time: str | None
    minutes: int
    when: str
    """Its name for a reader: the day, time and room. The id is added if the time or the room is not known."""


class TakerSummary(TypedDict):
    """A specialty that could use a spare session. `Taker` explains the fields."""

    specialty: str
    patients: int
    due: int
    minutes: int


class SpareSessionSummary(SessionSummary):
    """A session that its specialty cannot fill. `SpareSession` explains the fields."""

    specialty: str
    booked: int
    moved: int
    free_minutes: int
    reason: str
    takers: list[TakerSummary]
    detail: str
    """The same facts in sentences."""


def find_fixed_sessions(snapshot: Snapshot) -> set[str]:
    """Return the ids of the sessions that the hospital has marked as `fixed`."""
    return {record["session_id"] for record in snapshot.sessions if record.get("fixed")}


def summarise_spare_sessions(snapshot: Snapshot, problem: Problem, schedule: Schedule) -> list[SpareSessionSummary]:
    """Return the sessions to give back, in date order."""
    return [
        {
            **summarise_session(problem, spare.session),
            "specialty": spare.session.specialty,
            "booked": spare.booked,
            "moved": spare.moved,
            "free_minutes": spare.free_minutes,
            "reason": spare.reason,
            "takers": [_summarise_taker(taker) for taker in spare.takers],
            "detail": _describe_spare_session(spare),
        }
        for spare in find_spare_sessions(problem, schedule, find_fixed_sessions(snapshot))
    ]


def summarise_session(problem: Problem, session: Session) -> SessionSummary:
    date = problem.date_of(session.day)
    start_time = None if session.start_minute is None else f"{time(*divmod(session.start_minute, 60)):%H:%M}"
    name_parts = [format_day(date), start_time, session.room]
    if not (start_time and session.room):
        name_parts.append(session.id)
    return {
        "session_id": session.id,
        "date": str(date),
        "room": session.room,
        "start_time": start_time,
        "minutes": session.minutes,
        "when": ", ".join(filter(None, name_parts)),
    }


def _summarise_taker(taker: Taker) -> TakerSummary:
    return {"specialty": taker.specialty, "patients": taker.patients, "due": taker.due, "minutes": taker.minutes}


def _describe_spare_session(spare: SpareSession) -> str:
    sentences = [f"{spare.session.specialty} {_REASONS[spare.reason]}."]
    if spare.moved:
        sentences.append(f"Its {format_count(spare.moved, 'booking')} would fit into its other sessions.")
    elif spare.free_minutes < spare.session.minutes:
        sentences.append(f"{spare.free_minutes} of its {spare.session.minutes} minutes are free.")
    takers = " or ".join(map(_describe_taker, spare.takers)) or "No other specialty"
    sentences.append(f"{takers} could use it.")
    return " ".join(sentences)


def _describe_taker(taker: Taker) -> str:
    due = f", {taker.due} due" if taker.due else ""
    return f"{taker.specialty} ({format_count(taker.patients, 'patient')}{due})"
