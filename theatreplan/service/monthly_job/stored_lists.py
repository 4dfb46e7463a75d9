"""Loads what the monthly job's tasks work on: past waiting lists, their sweeps and the weights."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from theatreplan.analytics.replay.paired import add_observed_arrivals
from theatreplan.analytics.replay.year import Year
from theatreplan.analytics.weights.space import REFINED_LEVEL, build_weight_sets
from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import InputError
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import approvals, runs, sweeps
from theatreplan.failures import describe_error
from theatreplan.optimizer.problem import Goals, Problem
from theatreplan.service.context import Service
from theatreplan.workflows.replay import build_year
from theatreplan.workflows.sweep import Sweeper, SweptList

log = logging.getLogger(__name__)
WORK_BUDGET = 18
"""What one of the job's replays may cost. It is less than a command allows, so that the job ends within minutes."""


class StoredList(NamedTuple):
    """A past run's waiting list, under today's policy and risk settings."""

    snapshot: Snapshot
    problem: Problem


def select_runs(service: Service) -> list[int]:
    """Return the ids of the runs whose waiting lists are to be swept."""
    with service.store.transaction() as connection:
        run_ids = sweeps.latest_lists(connection, service.settings.service.analytics_lists)
    log.info("Selected the waiting lists of these runs: %s.", ", ".join(map(str, run_ids)) or "none")
    return run_ids


def load_lists(service: Service, run_ids: list[int]) -> dict[int, StoredList]:
    """Return each run's waiting list. One that cannot be read is logged and left out."""
    lists = {}
    current = service.settings
    with service.store.transaction() as connection:
        for run_id in run_ids:
            try:
                stored = runs.load(connection, run_id, "snapshot", Snapshot)
                settings = stored.settings.with_preset(current.preset).model_copy(update={"risk": current.risk})
                snapshot = replace(stored, settings=settings)
                lists[run_id] = StoredList(snapshot, build_problem(snapshot))
            except (InputError, LookupError, TypeError, ValueError) as error:
                log.warning("The list of run %d is left out: %s", run_id, describe_error(error))
    return lists


def load_swept_lists(service: Service, lists: Mapping[int, StoredList]) -> dict[int, SweptList]:
    """Return the lists whose sweep is complete for the first level of weight sets."""
    sweeper = Sweeper(sweeps.StoreCache(service.store))
    weights = list(build_weight_sets(1).values())
    swept = {}
    for run_id, stored in lists.items():
        pool = sweeper.load_pool(stored.problem)
        if pool.covers(weights):
            swept[run_id] = SweptList(stored.problem, pool)
    return swept


def list_weight_sets(finer: list[int]) -> dict[int, Goals]:
    """Return the first level's weight sets, and the finer sets with these numbers."""
    finer_sets = {number: weights for number, weights in build_weight_sets(REFINED_LEVEL).items() if number in finer}
    return build_weight_sets(1) | finer_sets


def load_approved_weights(service: Service) -> Goals:
    with service.store.transaction() as connection:
        return approvals.latest(connection).weights


def build_observed_year(service: Service, lists: Mapping[int, StoredList]) -> Year:
    """Return the year that begins with the last list, under the approved weights, with the arrivals of all the lists.

    The weights and the advice are both tested on it, so they share their assumptions and some of their replays.
    """
    year = build_year(list(lists.values())[-1].snapshot, fortnights=service.settings.service.analytics_fortnights)
    year = replace(year, first=replace(year.first, weights=load_approved_weights(service)))
    return add_observed_arrivals(year, [stored.problem for stored in lists.values()])
