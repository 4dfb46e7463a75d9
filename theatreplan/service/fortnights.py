"""When the job fires, and for which horizon. Days are counted, so clock changes and week 53 shift nothing."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from theatreplan.etl.settings import Settings

DEFAULT_ANCHOR = date(2027, 1, 11)
GRACE = timedelta(hours=12)
"""How long after its time the very first run may still start."""


@dataclass(frozen=True)
class Fortnights:
    anchor: date
    """The first day of any one horizon."""
    days: int
    lead_days: int
    run_at: time
    time_zone: str

    @classmethod
    def of(cls, settings: Settings) -> "Fortnights":
        service = settings.service
        anchor = service.anchor or settings.horizon.start or DEFAULT_ANCHOR
        return cls(anchor, settings.horizon.days, service.lead_days, service.run_at, service.zone.key)

    def next_start(self, day: date) -> date:
        """The first horizon that starts on this day or later."""
        return day + timedelta(days=(self.anchor - day).days % self.days)

    def fires_at(self, start: date) -> datetime:
        """A time that a clock change skips comes an hour later; one that it repeats, the first time."""
        day = start - timedelta(days=self.lead_days)
        return datetime.combine(day, self.run_at, ZoneInfo(self.time_zone)).astimezone(UTC)

    def start_due(self, moment: datetime) -> date:
        """The horizon of the last firing at or before this moment."""
        start = self.next_start(moment.date() + timedelta(days=self.lead_days + 2))
        while self.fires_at(start) > moment:
            start -= timedelta(days=self.days)
        return start

    def start_for(self, moment: datetime, *, scheduled: bool) -> date:
        """The horizon of a run: a scheduled one's own, and for one triggered by hand, the next to start."""
        return (
            self.start_due(moment) if scheduled else self.next_start(moment.astimezone(ZoneInfo(self.time_zone)).date())
        )

    def first_firing(self, moment: datetime) -> datetime:
        """At or after this moment."""
        due = self.start_due(moment)
        return self.fires_at(due if self.fires_at(due) == moment else due + timedelta(days=self.days))

    def next_firing(self, last: datetime | None, now: datetime) -> datetime:
        """After an outage, only the latest missed firing is made up. Switching on makes up none."""
        due = self.start_due(now)
        missed = self.fires_at(due) > (now - GRACE if last is None else last)
        return self.fires_at(due if missed else self.start_due(max(now, last or now)) + timedelta(days=self.days))
