"""The steps from a snapshot to a replayed year, shared by `replay`, the sweep and the advice."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from theatreplan.analytics.replay.demand import can_be_fitted, daily_rates
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Trial
from theatreplan.analytics.replay.year import LEAD_DAYS, Arrival, Year
from theatreplan.estimates.apply import Spreads, estimated_snapshot, spreads, with_estimates
from theatreplan.etl.derive import build_problem, case_of
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.snapshot import RawSnapshot, Record, Snapshot
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.theatre_log import validate_log
from theatreplan.optimizer.problem import Case, Preset
from theatreplan.optimizer.verify import check_pins
from theatreplan.words import counted
from theatreplan.workflows.parallel import run_parallel

TABLE = "The hospital's table gives"


class Hospital(NamedTuple):
    snapshot: Snapshot
    """With the notes and warnings of its arrivals too."""
    year: Year


def load_year(folder: Path, fortnights: int = 26, *, policy: Preset | None = None, vary: bool = False) -> Hospital:
    """With `vary`, each case gets the spreads that the folder's theatre log expects."""
    raw = read_folder(folder, also=("arrivals", "theatre_log"))
    snapshot, year = hospital_of(replace(raw, settings=raw.settings.under(policy)), fortnights, vary=vary)
    return Hospital(replace(snapshot, findings=snapshot.findings + _ends_early(year)), year)


def hospital_of(raw: RawSnapshot, fortnights: int, *, vary: bool = False) -> Hospital:
    snapshot = estimated_snapshot(raw)
    estimated = "theatre_log" in raw.tables and raw.settings.estimates.use != "never"
    arrivals = validate_arrivals(raw, snapshot, estimated=estimated)
    log = validate_log(raw) if "theatre_log" in raw.tables and (vary or (arrivals and estimated)) else None
    coming = None
    if arrivals:
        coming, said = arrivals.records, {"notes": arrivals.notes, "findings": arrivals.warnings}
        if log:
            filled = with_estimates(replace(snapshot, cases=coming, rejected=[], findings=[]), log).snapshot
            coming, said["findings"] = filled.cases, arrivals.warnings + _lost(len(coming) - len(filled.cases))
        snapshot = replace(
            snapshot, notes=snapshot.notes + said["notes"], findings=snapshot.findings + said["findings"]
        )
    truth = spreads(replace(snapshot, cases=snapshot.cases + (coming or [])), log) if log and vary else {}
    year = year_of(snapshot, coming, fortnights, truth)
    check_pins(year.first)
    return Hospital(snapshot, year)


def year_of(
    snapshot: Snapshot,
    arrivals: Sequence[Record] | None = None,
    fortnights: int = 26,
    truth: Mapping[str, Spreads] | None = None,
) -> Year:
    settings, first = snapshot.settings, build_problem(snapshot)

    def arrival(case: Case, day: int) -> Arrival:
        return Arrival(case, day, *(truth or {}).get(case.id, ()))

    coming = (
        arrival(case_of(record, settings), (date.fromisoformat(record["listed_date"]) - first.start).days)
        for record in sorted(arrivals or (), key=lambda record: record["case_id"])
    )
    return Year(
        first=replace(first, cases=tuple(case for case in first.cases if case.pinned_session)),
        listed=tuple(arrival(case, -LEAD_DAYS) for case in first.cases),
        bucket_weights=dict(settings.buckets),
        table_order=tuple(record["session_id"] for record in snapshot.sessions),
        arrivals=None if arrivals is None else tuple(coming),
        fortnights=fortnights,
        rebook_days=settings.service.rebook_days,
    )


def demand_in_words(year: Year, source: str = TABLE) -> str:
    """Where the arrivals come from, and what was assumed."""
    if year.arrivals is not None:
        count = sum(it.listed_day < year.end for it in year.arrivals)
        return f"{source} {counted(count, 'arrival')}."
    weekly = f"About {7 * daily_rates(year.listed).sum():,.0f} arrivals a week were estimated from the list itself."
    how = (
        "A list holds too many of those who wait long, so each kind of patient was divided by its mean wait."
        if can_be_fitted(year.listed)
        else "Too few waits are known, so each patient is taken to wait half of the time allowed: a rough guess."
    )
    return f"{weekly} {how} That assumes a list that is neither growing nor shrinking, and no seasons."


@dataclass(frozen=True)
class Replayer:
    """A `Runner` on several cores."""

    jobs: int = 1
    show: Callable[[int, int], None] = lambda *_: None
    """Called with the horizons planned so far, and their number."""

    def __call__(self, trials: list[Trial]) -> list[ReplayResult]:
        total = sum(trial.year.fortnights for trial in trials)
        done = iter(range(total + 1))

        def step() -> None:
            self.show(next(done), total)

        step()
        with closing(run_parallel({at: trial.run for at, trial in enumerate(trials)}, self.jobs, step)) as ended:
            outcomes = {at: outcome() for at, outcome in ended}
        return [outcomes[at] for at in range(len(trials))]


def _lost(count: int) -> list[str]:
    return [f"arrivals: {counted(count, 'row')} left out, for which the theatre log has no estimate"] * bool(count)


def _ends_early(year: Year) -> list[str]:
    last = max((it.listed_day for it in year.arrivals or ()), default=-LEAD_DAYS)
    if year.arrivals is None or last >= year.end - 2 * (year.first.days + LEAD_DAYS):
        return []
    return [f"The arrivals end on {year.first.date_of(last)}, well before the replay does, which flatters every policy"]
