"""When the fortnightly job runs, and for which horizon.

It counts days, so neither a clock change nor a year with 53 weeks shifts the calendar.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from theatreplan.etl.settings import Settings

DEFAULT_ANCHOR = date(2027, 1, 11)
GRACE = timedelta(hours=12)
"""How long after its time the very first run may still start."""


@dataclass(frozen=True)
class Fortnights:
    """The calendar of horizons. Airflow stores these fields by name."""

    anchor: date
    """The first day of any one horizon."""
    days: int
    """The length of a horizon."""
    lead_days: int
    """How many days before a horizon's start its run takes place."""
    run_at: time
    time_zone: str

    @classmethod
    def of(cls, settings: Settings) -> "Fortnights":
        """Return the calendar that the settings describe."""
        service = settings.service
        anchor = service.anchor or settings.horizon.start or DEFAULT_ANCHOR
        return cls(anchor, settings.horizon.days, service.lead_days, service.run_at, service.zone.key)

    def find_next_start(self, day: date) -> date:
        """Return the start of the first horizon that starts on this day or later."""
        return day + timedelta(days=(self.anchor - day).days % self.days)

    def find_run_time(self, start: date) -> datetime:
        """Return the time of the run for the horizon from `start`, in UTC.

        If a clock change skips that time, the run is an hour later. If it repeats it, the first one counts.
        """
        day = start - timedelta(days=self.lead_days)
        return datetime.combine(day, self.run_at, ZoneInfo(self.time_zone)).astimezone(UTC)

    def find_due_start(self, moment: datetime) -> date:
        """Return the start of the latest horizon whose run time is at or before this moment."""
        start = self.find_next_start(moment.date() + timedelta(days=self.lead_days + 2))
        while self.find_run_time(start) > moment:
            start -= timedelta(days=self.days)
        return start

    def find_start_for_run(self, moment: datetime, *, scheduled: bool) -> date:
        """Return the start of the horizon that a run plans. A run started by hand plans the next one."""
        if scheduled:
            return self.find_due_start(moment)
        return self.find_next_start(moment.astimezone(ZoneInfo(self.time_zone)).date())

    def find_first_run_time(self, moment: datetime) -> datetime:
        """Return the first run time at or after this moment."""
        start = self.find_due_start(moment)
        if self.find_run_time(start) != moment:
            start += timedelta(days=self.days)
        return self.find_run_time(start)

    def find_next_run_time(self, last_run: datetime | None, now: datetime) -> datetime:
        """Return the time of the next run. It is in the past if a run was missed.

        After an outage, only the latest missed run is made up. If there has been no run yet, none is
        made up, except within `GRACE`.
        """
        latest_due = self.find_run_time(self.find_due_start(now))
        if latest_due > (last_run or now - GRACE):
            return latest_due
        last_start = self.find_due_start(max(now, last_run or now))
        return self.find_run_time(last_start + timedelta(days=self.days))
