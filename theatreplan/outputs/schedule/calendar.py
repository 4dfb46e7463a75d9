"""The sessions as an iCalendar file (RFC 5545). It holds no patient data, so it may go to phones."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from uuid import NAMESPACE_OID, uuid5

from icalendar import Calendar, Event

from theatreplan.plan.plan import Plan, SessionRow
from theatreplan.words import counted

CALENDAR = "sessions.ics"
_PRODUCT = "-//theatreplan//sessions//EN"
_CONTENT = ("dtstart", "dtend", "summary", "location", "description", "status")


def sessions_calendar(plan: Plan, previous: Path | None = None) -> bytes:
    """It updates the `previous` one: a changed event has a higher SEQUENCE, a dropped one is cancelled."""
    before = _events_in(previous) or {str(it["uid"]): it for it in _as_the_changes_tell(plan)}
    events = {str(event["uid"]): event for event in (_event(plan, session) for session in plan.sessions)}
    events |= {uid: _cancelled(event) for uid, event in before.items() if uid not in events}
    calendar, now = Calendar(), datetime.now(UTC)
    calendar.add("prodid", _PRODUCT)
    calendar.add("version", "2.0")
    for uid, event in events.items():
        old = before.get(uid)
        sequence = old.get("sequence", 0) + (_content(old) != _content(event)) if old else plan.changes is not None
        event.add("sequence", int(sequence))
        event.add("dtstamp", now)
        calendar.add_component(event)
    return bytes(calendar.to_ical())


def _event(plan: Plan, session: SessionRow) -> Event:
    event = _new_event(session.session_id, session.date, *_span(plan, session))
    event.add("summary", f"{session.specialty}: {counted(session.cases, 'case')}")
    event.add("location", session.room)
    booked = f"{session.booked_minutes} of {session.minutes} minutes booked"
    event.add("description", f"Session {session.session_id}: {booked}.")
    return event


def _new_event(session_id: str, day: date, start: date, end: date) -> Event:
    event = Event()
    event.add("uid", str(uuid5(NAMESPACE_OID, f"theatreplan {day} {session_id}")))
    event.add("dtstart", start)
    event.add("dtend", end)
    return event


def _span(plan: Plan, session: SessionRow) -> tuple[date, date]:
    """All day without a start time, and in the reader's local time unless the hospital's zone is set."""
    if session.start_time is None:
        return session.date, session.date + timedelta(days=1)
    start, service = datetime.combine(session.date, session.start_time), plan.snapshot.settings.service
    if service.time_zone:
        start = start.replace(tzinfo=service.zone).astimezone(UTC)
    return start, start + timedelta(minutes=session.minutes)


def _cancelled(old: Event) -> Event:
    return Event({name: old[name] for name in ("uid", *_CONTENT) if name in old} | {"status": "CANCELLED"})


def _content(event: Event) -> list[str]:
    return [str(event.decoded(name) if name.startswith("dt") else event.get(name, "")) for name in _CONTENT]


def _events_in(path: Path | None) -> dict[str, Event]:
    """None of a file that is missing, damaged or not ours."""
    with suppress(OSError, ValueError):
        if path and (calendar := Calendar.from_ical(path.read_bytes())).get("prodid") == _PRODUCT:
            events = (Event(it) for it in calendar.walk("VEVENT"))
            return {str(it["uid"]): it for it in events if all(name in it for name in ("uid", "dtstart", "dtend"))}
    return {}


def _as_the_changes_tell(plan: Plan) -> Iterator[Event]:
    """Without the previous file, its sessions are known only by the bookings that they lost."""
    for change in plan.changes or ():
        if change.old_date and 0 <= (change.old_date - plan.problem.start).days < plan.problem.days:
            event = _new_event(change.old_session, change.old_date, change.old_date, change.old_date + timedelta(1))
            event.add("summary", f"Session {change.old_session}")
            yield event
