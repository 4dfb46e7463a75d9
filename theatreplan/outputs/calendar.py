"""The sessions as an iCalendar file. It holds no patient data, so it may go to phones."""

from datetime import UTC, date, datetime, timedelta
from uuid import NAMESPACE_OID, uuid5

from icalendar import Calendar, Event

from theatreplan.plan import Plan, SessionUse
from theatreplan.words import counted


def sessions_calendar(plan: Plan) -> bytes:
    calendar = Calendar()
    calendar.add("prodid", "-//theatreplan//sessions//EN")
    calendar.add("version", "2.0")
    now = datetime.now(UTC)
    for session in plan.sessions:
        start, end = _span(plan, session)
        event = Event()
        # The same session keeps its id from version to version, so that importing again updates it.
        event.add("uid", str(uuid5(NAMESPACE_OID, f"theatreplan {session.date} {session.session_id}")))
        event.add("dtstamp", now)
        event.add("dtstart", start)
        event.add("dtend", end)
        event.add("summary", f"{session.specialty}: {counted(session.cases, 'case')}")
        event.add("location", session.room)
        event.add(
            "description",
            f"Session {session.session_id}: {session.booked_minutes} of {session.minutes} minutes booked.",
        )
        calendar.add_component(event)
    return bytes(calendar.to_ical())


def _span(plan: Plan, session: SessionUse) -> tuple[date, date]:
    """All day without a start time, and in the reader's local time unless the hospital's zone is set."""
    if session.start_time is None:
        return session.date, session.date + timedelta(days=1)
    start, service = datetime.combine(session.date, session.start_time), plan.snapshot.settings.service
    if service.time_zone:
        start = start.replace(tzinfo=service.zone).astimezone(UTC)
    return start, start + timedelta(minutes=session.minutes)
