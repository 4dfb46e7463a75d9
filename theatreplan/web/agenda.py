"""What the service is due to do next, and what it should have done already."""

from datetime import UTC, datetime
from typing import NamedTuple

from croniter import croniter

from theatreplan.etl.errors import InputError
from theatreplan.etl.settings import Settings
from theatreplan.service import links
from theatreplan.service.context import Service
from theatreplan.service.fortnights import Fortnights
from theatreplan.service.freshness import find_lapses


class DueJob(NamedTuple):
    """The next run of one DAG."""

    at: datetime
    dag_id: str
    work: str


class Agenda(NamedTuple):
    """The jobs to come, the earliest first, and a text for each thing that is overdue or wrong."""

    jobs: list[DueJob]
    problems: list[str]
    has_settings_file: bool


def build_agenda(service: Service, now: datetime | None = None) -> Agenda:
    """Return what the settings make due. Whether a DAG is paused is known only to Airflow."""
    now = now or datetime.now(UTC)
    try:
        jobs = _list_due_jobs(service.settings, now)
    except InputError as error:
        return Agenda([], [f"The settings cannot be read. {error}"], has_settings_file=True)
    problems = [lapse.text for lapse in find_lapses(service, now)]
    return Agenda(jobs, problems, service.environment.find_settings_file() is not None)


def _list_due_jobs(settings: Settings, now: datetime) -> list[DueJob]:
    fortnights = Fortnights.of(settings)
    run_time = fortnights.find_first_run_time(now)
    local_now = now.astimezone(settings.service.zone)

    def find_next(cron: str) -> datetime:
        expression = "0 0 1 */3 *" if cron == "@quarterly" else cron  # only Airflow knows that name
        moment: datetime = croniter(expression, local_now).get_next(datetime)
        return moment

    return sorted(
        [
            DueJob(run_time, links.FORTNIGHTLY_DAG, f"Plans the horizon from {fortnights.find_due_start(run_time)}"),
            DueJob(find_next(settings.service.nightly_cron), links.NIGHTLY_DAG, "Replans the open horizons"),
            DueJob(find_next(settings.service.analytics_cron), links.MONTHLY_DAG, "Reports to management"),
        ]
    )
