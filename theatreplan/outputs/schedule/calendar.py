"""The sessions as an iCalendar file (RFC 5545). It holds no patient data, so it may go to phones."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from uuid import NAMESPACE_OID, uuid5

from icalendar import Calendar, Event

from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import SessionRow
from theatreplan.words import format_count

CALENDAR = "sessions.ics"
_PRODUCT = "-//theatreplan//sessions//EN"
_CONTENT_FIELDS = ("dtstart", "dtend", "summary", "location", "description", "status")


def build_calendar(plan: Plan, previous: Path | None = None) -> bytes:
    """Return a calendar that updates the `previous` one.

    A changed event gets a higher SEQUENCE, and the event of a removed session is cancelled.
    """
    old_events = _read_events(previous) or _index_by_uid(_infer_old_events(plan))
    events = _index_by_uid(_build_session_event(plan, session) for session in plan.sessions)
    events |= {uid: _cancel_event(event) for uid, event in old_events.items() if uid not in events}
    now = datetime.now(UTC)
    calendar = Calendar()
    calendar.add("prodid", _PRODUCT)
    calendar.add("version", "2.0")
    for uid, event in events.items():
        event.add("sequence", _choose_sequence(event, old_events.get(uid), is_replan=plan.changes is not None))
        event.add("dtstamp", now)
        calendar.add_component(event)
    return bytes(calendar.to_ical())


def _choose_sequence(event: Event, old: Event | None, *, is_replan: bool) -> int:
    """Return the event's revision number. In a replan, the reader may have a revision 0 that is not known here."""
    if old is None:
        return 1 if is_replan else 0
    sequence = int(old.get("sequence", 0))
    return sequence if _list_content(old) == _list_content(event) else sequence + 1


def _build_session_event(plan: Plan, session: SessionRow) -> Event:
    event = _build_event(session.session_id, session.date, *_find_start_and_end(plan, session))
    event.add("summary", f"{session.specialty}: {format_count(session.cases, 'case')}")
    event.add("location", session.room)
    booked = f"{session.booked_minutes} of {session.minutes} minutes booked"
    event.add("description", f"Session {session.session_id}: {booked}.")
    return event


def _build_event(session_id: str, day: date, start: date, end: date) -> Event:
    event = Event()
    event.add("uid", str(uuid5(NAMESPACE_OID, f"theatreplan {day} {session_id}")))
    event.add("dtstart", start)
    event.add("dtend", end)
    return event


def _find_start_and_end(plan: Plan, session: SessionRow) -> tuple[date, date]:
    """Return the session's times, or its whole day if it has no start time.

    The times are in the reader's local time, unless the hospital's time zone is set.
    """
    if session.start_time is None:
        return session.date, session.date + timedelta(days=1)
    start = datetime.combine(session.date, session.start_time)
    service = plan.snapshot.settings.service
    if service.time_zone:
        start = start.replace(tzinfo=service.zone).astimezone(UTC)
    return start, start + timedelta(minutes=session.minutes)


def _cancel_event(old: Event) -> Event:
    return Event({name: old[name] for name in ("uid", *_CONTENT_FIELDS) if name in old} | {"status": "CANCELLED"})


def _list_content(event: Event) -> list[str]:
    return [str(event.decoded(name) if name.startswith("dt") else event.get(name, "")) for name in _CONTENT_FIELDS]


def _index_by_uid(events: Iterable[Event]) -> dict[str, Event]:
    return {str(event["uid"]): event for event in events}


def _is_complete(event: Event) -> bool:
    return all(name in event for name in ("uid", "dtstart", "dtend"))


def _read_events(path: Path | None) -> dict[str, Event]:
    """Return a file's events by uid. There are none if it is missing, damaged or from another program."""
    with suppress(OSError, ValueError):
        if path and (calendar := Calendar.from_ical(path.read_bytes())).get("prodid") == _PRODUCT:
            events = map(Event, calendar.walk("VEVENT"))
            return _index_by_uid(event for event in events if _is_complete(event))
    return {}


def _infer_old_events(plan: Plan) -> Iterator[Event]:
    """Yield an event for each session that lost a booking. Without the previous file, no others are known."""
    for change in plan.changes or ():
        day = change.old_date
        if day and 0 <= (day - plan.problem.start).days < plan.problem.days:
            event = _build_event(change.old_session, day, day, day + timedelta(days=1))
            event.add("summary", f"Session {change.old_session}")
            yield event
