"""The fortnightly calendar as an Airflow timetable. The package's entry point registers the plugin."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Any, ClassVar

import pendulum
from airflow.plugins_manager import AirflowPlugin
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction, Timetable

from theatreplan.service.fortnights import Fortnights


class FortnightlyTimetable(Timetable):
    """Starts a run at a fixed local time before each horizon. Airflow stores this class's path, so keep it.

    Airflow's own `timedelta(days=14)` drifts at daylight saving, and forgets its anchor without catch-up.
    """

    def __init__(self, fortnights: Fortnights) -> None:
        self.fortnights = fortnights
        self.description = (
            f"At {fortnights.run_at:%H:%M} {fortnights.time_zone}, {fortnights.lead_days} days before each horizon"
        )

    @property
    def summary(self) -> str:
        return f"Every {self.fortnights.days} days"

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        """Return the next run that Airflow's restriction allows, or None if there is none."""
        last_run = last_automated_data_interval.end if last_automated_data_interval else None
        lower_bounds = []
        if restriction.earliest is not None:
            lower_bounds.append(self.fortnights.find_first_run_time(restriction.earliest))
        if restriction.catchup and last_run:
            lower_bounds.append(self.fortnights.find_first_run_time(last_run + timedelta.resolution))
        if not (restriction.catchup and lower_bounds):
            lower_bounds.append(self.fortnights.find_next_run_time(last_run, datetime.now(UTC)))
        run_time = max(lower_bounds)
        if restriction.latest is not None and run_time > restriction.latest:
            return None
        return DagRunInfo.exact(pendulum.instance(run_time))

    def infer_manual_data_interval(self, *, run_after: pendulum.DateTime) -> DataInterval:
        return DataInterval.exact(run_after)

    def serialize(self) -> dict[str, Any]:
        as_text = {"anchor": self.fortnights.anchor.isoformat(), "run_at": self.fortnights.run_at.isoformat()}
        return vars(self.fortnights) | as_text

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> "FortnightlyTimetable":
        parsed: dict[str, Any] = {
            "anchor": date.fromisoformat(data["anchor"]),
            "run_at": time.fromisoformat(data["run_at"]),
        }
        return cls(Fortnights(**data | parsed))


class Plugin(AirflowPlugin):
    """Registers the timetable with Airflow."""

    name = "theatreplan"
    timetables: ClassVar[list[type[Timetable]]] = [FortnightlyTimetable]  # type: ignore[misc]
