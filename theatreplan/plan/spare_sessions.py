"""Sessions to give back, as plain totals: the same for the advice and for the fortnightly report and its mail."""

from datetime import time
from typing import Any

from theatreplan.analytics.capacity.give_back import SpareSession, sessions_to_give_back
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Problem, Schedule, Session
from theatreplan.words import counted, day

REASONS = {
    "no_patients": "has nobody else ready for it",
    "no_beds": "has patients waiting, but no bed for them",
    "no_fit": "has nobody else who fits",
}


def fixed_sessions(snapshot: Snapshot) -> set[str]:
    return {record["session_id"] for record in snapshot.sessions if record.get("fixed")}


def give_back(snapshot: Snapshot, problem: Problem, schedule: Schedule) -> list[dict[str, Any]]:
    return [
        {
            **described(problem, it.session),
            "specialty": it.session.specialty,
            "booked": it.booked,
            "moved": it.moved,
            "free_minutes": it.free_minutes,
            "reason": it.reason,
            "takers": [taker._asdict() for taker in it.takers],
            "detail": _detail(it),
        }
        for it in sessions_to_give_back(problem, schedule, fixed_sessions(snapshot))
    ]


def described(problem: Problem, session: Session) -> dict[str, Any]:
    """`when` names it for a reader: by its id, if neither a room nor a time would."""
    date, start = problem.date_of(session.day), session.start_minute
    clock = None if start is None else f"{time(*divmod(start, 60)):%H:%M}"
    where = (clock, session.room) if clock and session.room else (clock, session.room, session.id)
    return {
        "session_id": session.id,
        "date": str(date),
        "room": session.room,
        "start_time": clock,
        "minutes": session.minutes,
        "when": ", ".join(filter(None, (day(date), *where))),
    }


def _detail(it: SpareSession) -> str:
    said = [f"{it.session.specialty} {REASONS[it.reason]}."]
    if it.moved:
        said.append(f"Its {counted(it.moved, 'booking')} would fit into its other sessions.")
    elif it.free_minutes < it.session.minutes:
        said.append(f"{it.free_minutes} of its {it.session.minutes} minutes are free.")
    offers = [
        f"{taker.specialty} ({counted(taker.patients, 'patient')}{f', {taker.due} due' * bool(taker.due)})"
        for taker in it.takers
    ]
    return " ".join([*said, f"{' or '.join(offers)} could use it." if offers else "No other specialty could use it."])
