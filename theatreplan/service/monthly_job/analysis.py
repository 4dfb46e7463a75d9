"""The monthly weight analysis, step by step. Steps hand over through the store, and pass on only numbers."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from itertools import count
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection

from theatreplan.analytics.replay.demand import with_past_arrivals
from theatreplan.analytics.replay.trial import Runner
from theatreplan.analytics.replay.year import Year
from theatreplan.analytics.weights.acceptance import Analysis
from theatreplan.analytics.weights.correlation import Refinement
from theatreplan.analytics.weights.recommendation import shortlist
from theatreplan.analytics.weights.replay_check import check_in_replays
from theatreplan.analytics.weights.space import REFINED_LEVEL, weight_sets
from theatreplan.analytics.weights.sweep import Pool
from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import InputError
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import approvals, outbox, runs, sweeps, totals
from theatreplan.failures import describe
from theatreplan.optimizer.problem import Goals, Problem
from theatreplan.outputs.emails.messages import acceptance_email, notice_email
from theatreplan.outputs.weights.files import analysis_json, write_sweep
from theatreplan.outputs.weights.report import AcceptanceReport, Earlier
from theatreplan.outputs.weights.track_record import TrackRecord
from theatreplan.service.context import Service
from theatreplan.service.mail import delivery
from theatreplan.service.monthly_job import grid_advice
from theatreplan.words import counted
from theatreplan.workflows.replay import Replayer, year_of
from theatreplan.workflows.sweep import Sweeper

log = logging.getLogger(__name__)
RECENT_HORIZONS = 13


class _List(NamedTuple):
    """A stored waiting list, as the service would plan it today."""

    snapshot: Snapshot
    problem: Problem


def select(service: Service) -> list[int]:
    """The runs whose snapshots are to be swept."""
    with service.store.transaction() as connection:
        return sweeps.latest_lists(connection, service.settings.service.analytics_lists)


def sweep(
    service: Service, run_ids: list[int], finer: list[int], jobs: int = 1, show: Callable[[str], None] = lambda _: None
) -> None:
    """Under the first level's weight sets, the approved set, and the finer sets with these numbers."""
    if run_ids:
        problems = {str(run_id): it.problem for run_id, it in _lists(service, run_ids).items()}
        sets, counter = _sets(finer), count()

        def done() -> None:
            show(f"sweeping {len(sets)} weight sets ({next(counter)} of {counted(len(problems), 'list')})")

        done()
        Sweeper(sweeps.StoreShelf(service.store), jobs, done=done).sweep(problems, [*sets.values(), _approved(service)])


def analyse(service: Service, run_ids: list[int]) -> list[int]:
    """The numbers of the finer weight sets that promise most for the hardest goal."""
    pools = _pools(service, _lists(service, run_ids), [])
    chosen = _rule(pools).select(weight_sets(REFINED_LEVEL)) if pools else {}
    return sorted(chosen.keys() - weight_sets(1).keys())


def advise(
    service: Service, run_ids: list[int], triggered_by: str, runner: Callable[[str], Runner] = lambda _: Replayer()
) -> None:
    """Leave advice on the grid for the report, which goes out without it if this fails."""
    if service.settings.service.advice and (lists := _lists(service, run_ids)):
        snapshots = {run_id: it.snapshot for run_id, it in lists.items()}
        grid_advice.prepare(service, snapshots, _year_after(service, list(lists.values())), triggered_by, runner)


def report(
    service: Service, run_ids: list[int], finer: list[int], triggered_by: str, run: Runner | None = None
) -> Path | None:
    """Store the report and queue its mail, once for each `triggered_by`. Gives its folder, if there was a list."""
    lists = _lists(service, run_ids)
    pools = _pools(service, lists, finer)
    key, folder, current = f"acceptance-{triggered_by}", None, _approved(service)
    rivals = shortlist(list(pools.values()), _sets(finer), current) if pools else []
    swept = [lists[run_id] for run_id in pools]
    auditions = check_in_replays(_year_after(service, swept), current, rivals, run or Replayer()) if rivals else []
    with service.store.transaction() as connection:
        names = {run_id: str(runs.get(connection, run_id).horizon_start) for run_id in run_ids}
        left_out = [f"the list of {names[it]}, which could not be read or solved." for it in run_ids if it not in pools]
        if not pools:
            text = "No fortnight's waiting list can be used yet. The first report follows the first published schedule."
            letter = notice_email(
                "Theatre targets: nothing to report yet", text, *(f"Left out: {it}" for it in left_out)
            )
        else:
            last = sweeps.last_report(connection, triggered_by)
            found = AcceptanceReport(
                Analysis.of(list(pools.values()), _sets(finer)),
                {names[run_id]: pool for run_id, pool in pools.items()},
                current=current,
                approved=True,
                refinement=_rule(pools) if finer else None,
                earlier=last
                and Earlier(last.created_at.date(), len(last.run_ids), Goals(*last.weights), Goals(*last.rates)),
                left_out=left_out,
                track_record=_track_record(connection, service.today()),
                auditions=auditions,
                advice=grid_advice.prepared(connection, run_ids, triggered_by)
                if service.settings.service.advice
                else None,
            )
            assert found.current and found.current_rates
            table = [
                {"c": c, "weights": it, "rates": found.analysis.rates[c]} for c, it in found.analysis.weights.items()
            ]
            sweeps.add_report(
                connection, triggered_by, list(pools), found.current, found.current_rates, table, analysis_json(found)
            )
            letter, folder = (
                acceptance_email(found),
                service.environment.folder("reports") / f"acceptance-{service.today()}",
            )
            write_sweep(found, folder, keep_schedules=False)
        outbox.enqueue(connection, key, "management", letter)
    return folder


def run_all(
    service: Service, triggered_by: str, jobs: int, show: Callable[[str], None] = lambda _: None
) -> Path | None:
    run_ids = select(service)
    sweep(service, run_ids, [], jobs, show)
    finer = analyse(service, run_ids)
    sweep(service, run_ids, finer, jobs, show)

    def replayer(purpose: str) -> Runner:
        return Replayer(jobs, lambda done, total: show(f"{purpose} ({done} of {total} horizons)"))

    try:
        advise(service, run_ids, triggered_by, replayer)
    except Exception as error:
        log.warning("The report goes out without advice on the grid: %s", describe(error))
    folder = report(service, run_ids, finer, triggered_by, replayer("replaying the best sets"))
    delivery.deliver(service)
    return folder


def _year_after(service: Service, lists: list[_List]) -> Year:
    """From the latest of these lists on, under today's policy and weights, with the arrivals that the lists show."""
    year = year_of(lists[-1].snapshot, fortnights=service.settings.service.analytics_fortnights)
    year = replace(year, first=replace(year.first, weights=_approved(service)))
    return with_past_arrivals(year, [it.problem for it in lists])


def _track_record(connection: Connection, today: date) -> TrackRecord:
    trend = totals.waiting_list_trend(connection)[-RECENT_HORIZONS:]
    planned = TrackRecord.planned([it._asdict() for it in trend], [it.waiting for it in trend])
    done = totals.treated(connection, trend[0].horizon_start, today)
    if not done.cases:
        return planned
    outcomes, since = totals.plan_outcomes(connection)[-RECENT_HORIZONS:], trend[0].horizon_start
    basis = f"since {since.day} {since:%B %Y}"
    return replace(planned, on_time=done.on_time, operations=done.cases, basis=basis, outcomes=outcomes)


def _sets(finer: list[int]) -> dict[int, Goals]:
    return weight_sets(1) | {
        number: weights for number, weights in weight_sets(REFINED_LEVEL).items() if number in finer
    }


def _approved(service: Service) -> Goals:
    with service.store.transaction() as connection:
        return approvals.latest(connection).weights


def _rule(pools: dict[int, Pool]) -> Refinement:
    return Analysis.of(list(pools.values()), weight_sets(1)).refinement()


def _lists(service: Service, run_ids: list[int]) -> dict[int, _List]:
    """Those that can be read."""
    lists, now = {}, service.settings
    with service.store.transaction() as connection:
        for run_id in run_ids:
            try:
                stored = runs.load(connection, run_id, "snapshot", Snapshot)
                settings = stored.settings.under(now.preset).model_copy(update={"risk": now.risk})
                snapshot = replace(stored, settings=settings)
                lists[run_id] = _List(snapshot, build_problem(snapshot))
            except (InputError, LookupError, TypeError, ValueError) as error:
                log.warning("The list of run %d is left out: %s", run_id, describe(error))
    return lists


def _pools(service: Service, lists: dict[int, _List], finer: list[int]) -> dict[int, Pool]:
    """Of the lists whose sweep is complete."""
    sweeper, wanted = Sweeper(sweeps.StoreShelf(service.store)), list(_sets(finer).values())
    pools = {run_id: sweeper.saved(it.problem) for run_id, it in lists.items()}
    return {run_id: pool for run_id, pool in pools.items() if pool.covers(wanted)}
