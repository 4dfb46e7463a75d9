"""The steps from a snapshot to advice, shared by `advise` and the analytics job."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import Any

from theatreplan.analytics.capacity.advice import advise
from theatreplan.analytics.capacity.demand import settled, table_days
from theatreplan.analytics.capacity.paired_replays import affordable_horizons
from theatreplan.analytics.replay.trial import Runner
from theatreplan.analytics.replay.year import Year
from theatreplan.etl.derive import build_problem
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.solve import solve
from theatreplan.outputs.advice.report import AdviceReport
from theatreplan.plan.spare_sessions import fixed_sessions, give_back
from theatreplan.words import counted
from theatreplan.workflows.replay import TABLE, Hospital, demand_in_words

YEAR_DAYS = 364


def horizons_in_a_year(settings: Settings) -> int:
    return ceil(YEAR_DAYS / settings.horizon.days)


def coming_spare(snapshot: Snapshot) -> list[dict[str, Any]]:
    """The sessions to give back, by a quick schedule of the snapshot's own horizon."""
    problem = build_problem(snapshot)
    return give_back(snapshot, problem, solve(problem, Options(threads=1, quick=True)).schedule)


def advice_for(
    hospital: Hospital,
    runner: Callable[[str], Runner],
    *,
    max_changes: int = 6,
    seeds: int = 6,
    may_shorten: bool = True,
    spare: list[dict[str, Any]] | None = None,
    source: str = TABLE,
) -> AdviceReport:
    """Under the policy of the hospital's settings. `runner` is told what each batch of replays is for."""
    snapshot, year = hospital.snapshot, settled(hospital.year)
    if may_shorten:
        year = settled(replace(year, fortnights=affordable_horizons(year)))
    fixed = fixed_sessions(snapshot)
    advice = advise(year, snapshot.settings.preset, runner, fixed=fixed, max_changes=max_changes, seeds=seeds)
    return AdviceReport(snapshot, advice, spare, _demand_in_words(hospital.year, year, source), max_changes)


def _demand_in_words(given: Year, year: Year, source: str) -> str:
    said = [demand_in_words(year, source)]
    if year.arrivals is not None:
        said.append("Each replayed year is resampled from them.")
        if (days := table_days(year)) < year.end - 14:
            said.append(f"They cover {counted(days // 7, 'week')}, which are repeated.")
    elif given.arrivals is not None:
        said.insert(0, "None of the known arrivals falls in this period.")
    if known := len(year.listed) - len(given.listed):
        said.append(f"Listed before the first plan, and so counted as waiting: {counted(known, 'row')} of that table.")
    if year.fortnights < given.fortnights:
        said.append(f"The list is or grows so long that only {counted(year.end // 7, 'week')} were replayed.")
    return " ".join(said)
