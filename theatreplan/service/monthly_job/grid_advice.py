"""The advice as a step of the monthly analysis. It only ever writes a document for the mail, and never the grid."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from sqlalchemy import Connection

from theatreplan.analytics.replay.demand import can_be_fitted
from theatreplan.analytics.replay.trial import Runner
from theatreplan.analytics.replay.year import FIRST_DAY, Year
from theatreplan.etl.errors import InputError
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import runs
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.service.context import Service
from theatreplan.workflows.advise import advice_for
from theatreplan.workflows.replay import Hospital

TOO_LITTLE = "There is no advice on the grid yet: the stored lists are too few and too short to tell the demand."
FAILED = "There is no advice on the grid this time, because it could not be worked out. The job's log says why."


def prepare(
    service: Service, lists: Mapping[int, Snapshot], year: Year, triggered_by: str, runner: Callable[[str], Runner]
) -> None:
    """Store it with the latest of these lists, which `year` begins with."""
    first, *_ = snapshots = list(lists.values())
    hospital = Hospital(snapshots[-1], year)
    if year.arrivals is not None:  # they go round and round, and only one round is evidence
        days = (year.first.start - first.settings.start).days
        seen = tuple(it for it in year.arrivals if it.listed_day < FIRST_DAY + days)
        hospital = hospital._replace(year=replace(year, arrivals=seen))
    if hospital.year.arrivals or can_be_fitted(year.listed):
        most = service.settings.service.advice_max_changes
        report = advice_for(hospital, runner, max_changes=most, source="The stored lists show")
        advice = MailedAdvice(triggered_by, report.content, report.html())
    else:
        advice = MailedAdvice(triggered_by, excuse=TOO_LITTLE)
    with service.store.transaction() as connection:
        runs.save(connection, list(lists)[-1], "advice", advice)


def prepared(connection: Connection, run_ids: list[int], triggered_by: str) -> MailedAdvice:
    """An earlier month's advice is never passed off as this one's."""
    for run_id in reversed(run_ids):
        try:
            if (found := runs.load(connection, run_id, "advice", MailedAdvice)).triggered_by == triggered_by:
                return found
        except InputError:
            continue
    return MailedAdvice(triggered_by, excuse=FAILED)
