"""The steps from a snapshot to advice, shared by the command `advise` and the monthly job."""

from dataclasses import replace
from math import ceil
from pathlib import Path

from theatreplan.analytics.capacity.advice import advise
from theatreplan.analytics.replay.arrivals import count_table_days, trim_arrivals
from theatreplan.analytics.replay.cycle import widen_to_cycle
from theatreplan.analytics.replay.paired import WORK_BUDGET, MakeRunner, shorten_year
from theatreplan.analytics.replay.year import Year
from theatreplan.etl.derive import build_problem, build_sessions
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Preset
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.solve import solve
from theatreplan.outputs.advice.proposed_folder import OriginalSnapshot
from theatreplan.outputs.advice.report import AdviceReport
from theatreplan.plan.spare_sessions import SpareSessionSummary, find_fixed_sessions, summarise_spare_sessions
from theatreplan.words import format_count
from theatreplan.workflows.replay import Hospital, build_hospital
from theatreplan.workflows.replay_notes import FROM_ARRIVALS_TABLE, describe_demand

YEAR_DAYS = 364


def load_hospital(folder: Path, fortnights: int | None, policy: Preset | None) -> tuple[Hospital, OriginalSnapshot]:
    """Read a snapshot folder, for replays of `fortnights` horizons or else of a year.

    Also return the folder as it was written, from which the proposed folder is made.
    """
    raw = read_folder(folder, also=("arrivals", "theatre_log"))
    horizons = fortnights or ceil(YEAR_DAYS / raw.settings.horizon.days)
    hospital = build_hospital(replace(raw, settings=raw.settings.with_preset(policy)), horizons)
    return hospital, OriginalSnapshot.of(folder, raw)


def find_spare_sessions(snapshot: Snapshot) -> list[SpareSessionSummary]:
    """Return the sessions that can be given back, from a quick schedule of the snapshot's own horizon."""
    problem = build_problem(snapshot).as_of(snapshot.as_of)
    result = solve(problem, Options(threads=1, quick=True))
    return summarise_spare_sessions(snapshot, problem, result.schedule)


def build_advice(
    hospital: Hospital,
    make_runner: MakeRunner,
    *,
    max_changes: int = 6,
    seeds: int = 6,
    work_budget: float | None = WORK_BUDGET,
    spare: list[SpareSessionSummary] | None = None,
    source: str = FROM_ARRIVALS_TABLE,
) -> AdviceReport:
    """Look for a better grid under the policy in the hospital's settings, and return the report.

    Fewer horizons are replayed if the list is too long for `work_budget`. With None, all of them are.
    """
    snapshot = hospital.snapshot
    year = trim_arrivals(hospital.year) if work_budget is None else shorten_year(hospital.year, work_budget)
    demand = _describe_replayed_demand(hospital.year, year, source)
    usual = _use_usual_grid(Hospital(snapshot, year))
    advice = advise(
        usual.year,
        snapshot.settings.preset,
        make_runner,
        fixed=find_fixed_sessions(usual.snapshot),
        max_changes=max_changes,
        seeds=seeds,
        horizon_days=year.first.days,
    )
    if snapshot.timetable:
        demand += " The grid is the usual one: closures, and sessions that do not repeat, are left out."
    return AdviceReport(snapshot, advice, spare, demand, max_changes)


def _use_usual_grid(hospital: Hospital) -> Hospital:
    """Return the hospital with whole cycles of its timetable as its grid, and no exception to it."""
    snapshot, year = hospital
    if snapshot.timetable is None:
        return hospital
    usual = snapshot.timetable.keep_usual()
    records = usual.list_sessions(usual.start, usual.cycle_days)
    year = widen_to_cycle(year, build_sessions(snapshot, records, usual.start), usual.cycle_days)
    year = replace(year, table_order=tuple(usual.list_ids(usual.cycle_days)))
    return Hospital(replace(snapshot, sessions=records), trim_arrivals(year))


def _describe_replayed_demand(given: Year, replayed: Year, source: str) -> str:
    """Say where the arrivals come from, and how the replayed year differs from the given one."""
    sentences = [describe_demand(replayed, source)]
    if replayed.arrivals is not None:
        sentences.append("Each replayed year is resampled from them.")
        if (days := count_table_days(replayed)) < replayed.end - 14:
            sentences.append(f"They cover {format_count(days // 7, 'week')}, which are repeated.")
    elif given.arrivals is not None:
        sentences.insert(0, "None of the known arrivals falls in this period.")
    if listed_early := len(replayed.listed) - len(given.listed):
        rows = format_count(listed_early, "row")
        sentences.append(f"Listed before the first plan, and so counted as waiting: {rows} of that table.")
    if replayed.fortnights < given.fortnights:
        weeks = format_count(replayed.end // 7, "week")
        sentences.append(f"With a list of this length, only {weeks} were replayed, to save time.")
    return " ".join(sentences)
