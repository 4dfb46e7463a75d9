"""The monthly job's advice on the grid. It stores a document for the mail, and never changes the grid."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from sqlalchemy import Connection

from theatreplan.analytics.replay.arrival_rates import can_be_fitted
from theatreplan.analytics.replay.arrivals import repeat_past_arrivals
from theatreplan.analytics.replay.trial import Runner
from theatreplan.analytics.replay.year import Year
from theatreplan.etl.errors import InputError
from theatreplan.etl.store import runs
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.service.context import Service
from theatreplan.service.monthly_job.stored_lists import StoredList, build_year_from
from theatreplan.workflows.advise import build_advice
from theatreplan.workflows.replay import Hospital

TOO_LITTLE = "There is no advice on the grid yet: the stored lists are too few and too short to tell the demand."
FAILED = "There is no advice on the grid this time, because it could not be worked out. The job's log says why."


def store_advice(
    service: Service, lists: Mapping[int, StoredList], triggered_by: str, make_runner: Callable[[str], Runner]
) -> None:
    """Work out advice for the year that begins with the latest list, and store it with that list's run."""
    latest_run_id = list(lists)[-1]
    year = _build_observed_year(service, list(lists.values()))
    if year.arrivals or can_be_fitted(year.listed):
        report = build_advice(
            Hospital(lists[latest_run_id].snapshot, year),
            make_runner,
            max_changes=service.settings.service.advice_max_changes,
            source="The stored lists show",
        )
        advice = MailedAdvice(triggered_by, report.content, report.render_html())
    else:
        advice = MailedAdvice(triggered_by, excuse=TOO_LITTLE)
    with service.store.transaction() as connection:
        runs.save(connection, latest_run_id, "advice", advice)


def load_advice(connection: Connection, run_ids: list[int], triggered_by: str) -> MailedAdvice:
    """Return the advice that this job stored, or a note that it failed. An earlier job's advice is never used."""
    for run_id in reversed(run_ids):
        try:
            advice = runs.load(connection, run_id, "advice", MailedAdvice)
        except InputError:
            continue
        if advice.triggered_by == triggered_by:
            return advice
    return MailedAdvice(triggered_by, excuse=FAILED)


def _build_observed_year(service: Service, lists: list[StoredList]) -> Year:
    """Return the year that begins with the last list, with the arrivals that the lists show, once each."""
    year = repeat_past_arrivals(build_year_from(service, lists[-1]), [stored.problem for stored in lists])
    if year.arrivals is None:
        return year
    # The past arrivals were repeated to fill the year, but the repeats are not evidence of demand.
    observed_days = (year.first.start - lists[0].snapshot.settings.start).days
    observed = tuple(arrival for arrival in year.arrivals if arrival.listed_day < year.first_day + observed_days)
    return replace(year, arrivals=observed)
