"""The fortnightly calendar as an Airflow timetable. The package's entry point registers the plugin."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Any, ClassVar

import pendulum
from airflow.plugins_manager import AirflowPlugin
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction, Timetable

from theatreplan.service.fortnights import Fortnights


class FortnightlyTimetable(Timetable):
    """Airflow's own `timedelta(days=14)` drifts at daylight saving, and forgets its anchor without catch-up."""

    def __init__(self, fortnights: Fortnights) -> None:
        self.fortnights = it = fortnights
        self.description = f"At {it.run_at:%H:%M} {it.time_zone}, {it.lead_days} days before each horizon"

    @property
    def summary(self) -> str:
        return f"Every {self.fortnights.days} days"

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        last = last_automated_data_interval.end if last_automated_data_interval else None
        firings = [] if restriction.earliest is None else [self.fortnights.first_firing(restriction.earliest)]
        if restriction.catchup and (last or firings):
            firings += [self.fortnights.first_firing(last + timedelta.resolution)] if last else []
        else:
            firings.append(self.fortnights.next_firing(last, datetime.now(UTC)))
        if restriction.latest is not None and max(firings) > restriction.latest:
            return None
        return DagRunInfo.exact(pendulum.instance(max(firings)))

    def infer_manual_data_interval(self, *, run_after: pendulum.DateTime) -> DataInterval:
        return DataInterval.exact(run_after)

    def serialize(self) -> dict[str, Any]:
        it = self.fortnights
        return vars(it) | {"anchor": it.anchor.isoformat(), "run_at": it.run_at.isoformat()}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> "FortnightlyTimetable":
        moments: dict[str, Any] = {
            "anchor": date.fromisoformat(data["anchor"]),
            "run_at": time.fromisoformat(data["run_at"]),
        }
        return cls(Fortnights(**data | moments))


class Plugin(AirflowPlugin):
    name = "theatreplan"
    timetables: ClassVar[list[type[Timetable]]] = [FortnightlyTimetable]  # type: ignore[misc]
