"""The sessions as an iCalendar file (RFC 5545). It holds no patient data, so it may go to phones."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from uuid import NAMESPACE_OID, uuid5

from icalendar import Calendar, Event, vText

from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import SessionRow
from theatreplan.words import format_count

CALENDAR = "sessions.ics"
_PRODUCT = "-//theatreplan//sessions//EN"
_ORIGIN = "x-theatreplan-origin"
"""A property that tells one hospital's calendars from another's. Each calendar takes it from the one before."""
_FIRST_RELEASES_ORIGIN = "theatreplan"
_CONTENT_FIELDS = ("dtstart", "dtend", "summary", "location", "description", "status")


class _Text(vText):
    """Text on one line, without control characters. The library's own type turns `\\N` into a line break."""

    def __new__(cls, text: str) -> "_Text":
        return super().__new__(cls, re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text))

    def to_ical(self) -> bytes:
        return re.sub(r"[\\;,]", r"\\\g<0>", str(self)).encode()


def build_calendar(plan: Plan, previous: Path | None = None) -> bytes:
    """Return a calendar that updates the `previous` one.

    A changed event gets a higher SEQUENCE, and the event of a removed session is cancelled.
    """
    if old_calendar := _read_calendar(previous):
        origin = str(old_calendar.get(_ORIGIN, _FIRST_RELEASES_ORIGIN))
        old_events = _index_by_uid(event for event in map(Event, old_calendar.walk("VEVENT")) if _concerns(event, plan))
    else:
        origin = _make_origin(plan)
        old_events = _index_by_uid(_infer_old_events(plan, origin))
    events = _index_by_uid(_build_session_event(plan, origin, session) for session in plan.sessions)
    events |= {uid: _cancel_event(event) for uid, event in old_events.items() if uid not in events}
    now = datetime.now(UTC)
    calendar = Calendar()
    calendar.add("prodid", _PRODUCT)
    calendar.add("version", "2.0")
    calendar.add(_ORIGIN, origin)
    for uid, event in events.items():
        event.add("sequence", _choose_sequence(event, old_events.get(uid), is_replan=plan.changes is not None))
        event.add("dtstamp", now)
        calendar.add_component(event)
    return bytes(calendar.to_ical())


def _make_origin(plan: Plan) -> str:
    """Return a hash of the rooms, and of the bookings before the plan's changes.

    Two hospitals can share their session ids, but not these. A first replan that lacks the previous file still
    finds that file's origin.
    """
    sessions = {row.case_id: row.session_id for row in plan.booked}
    sessions |= {change.case_id: change.old_session for change in plan.changes or ()}
    bookings = sorted(booking for booking in sessions.items() if booking[1])
    return str(uuid5(NAMESPACE_OID, repr((sorted({session.room for session in plan.sessions}), bookings))))


def _choose_sequence(event: Event, old: Event | None, *, is_replan: bool) -> int:
    """Return the event's revision number. In a replan, the reader may have a revision 0 that is not known here."""
    if old is None:
        return 1 if is_replan else 0
    sequence = int(old.get("sequence", 0))
    return sequence if _list_content(old) == _list_content(event) else sequence + 1


def _build_session_event(plan: Plan, origin: str, session: SessionRow) -> Event:
    event = _build_event(origin, session.session_id, session.date, *_find_start_and_end(plan, session))
    event.add("summary", _Text(f"{session.specialty}: {format_count(session.cases, 'case')}"))
    event.add("location", _Text(session.place))
    booked = f"{session.booked_minutes} of {session.minutes} minutes booked"
    event.add("description", _Text(f"Session {session.session_id}: {booked}."))
    return event


def _build_event(origin: str, session_id: str, day: date, start: date, end: date) -> Event:
    event = Event()
    event.add("uid", str(uuid5(NAMESPACE_OID, f"{origin} {day} {session_id}")))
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
    return start, start + timedelta(minutes=session.minutes + session.break_minutes)


def _cancel_event(old: Event) -> Event:
    kept = {name: old[name] for name in ("uid", *_CONTENT_FIELDS) if name in old}
    texts = {name: _Text(value) for name, value in kept.items() if isinstance(value, str)}
    return Event(kept | texts | {"status": "CANCELLED"})


def _list_content(event: Event) -> list[str]:
    return [str(event.decoded(name) if name.startswith("dt") else event.get(name, "")) for name in _CONTENT_FIELDS]


def _index_by_uid(events: Iterable[Event]) -> dict[str, Event]:
    return {str(event["uid"]): event for event in events}


def _concerns(event: Event, plan: Plan) -> bool:
    """Return whether an event is whole, and on a day of the plan's horizon."""
    start = getattr(event.get("dtstart"), "dt", None)
    if not (isinstance(start, date) and "uid" in event and "dtend" in event):
        return False
    if isinstance(start, datetime):
        start = (start.astimezone(plan.snapshot.settings.service.zone) if start.tzinfo else start).date()
    return 0 <= (start - plan.problem.start).days < plan.problem.days


def _read_calendar(path: Path | None) -> Calendar | None:
    """Return a file's calendar, or None if it is missing, damaged or from another program."""
    with suppress(OSError, ValueError):
        if path and (calendar := Calendar.from_ical(path.read_bytes())).get("prodid") == _PRODUCT:
            return calendar
    return None


def _infer_old_events(plan: Plan, origin: str) -> Iterator[Event]:
    """Yield an event for each session that lost a booking. Without the previous file, no others are known."""
    for change in plan.changes or ():
        day = change.old_date
        if day and 0 <= (day - plan.problem.start).days < plan.problem.days:
            event = _build_event(origin, change.old_session, day, day, day + timedelta(days=1))
            event.add("summary", _Text(f"Session {change.old_session}"))
            yield event
