"""The steps from a snapshot to a replayed year, shared by `replay`, the sweep and the advice."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from theatreplan.analytics.replay.arrival_rates import can_be_fitted, estimate_daily_rates
from theatreplan.analytics.replay.events import EventRates, is_all_known
from theatreplan.analytics.replay.planners import POLICIES, ReplayPolicy
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Trial
from theatreplan.analytics.replay.year import Arrival, Timing, Year
from theatreplan.analytics.wards.emergencies import EmergencyStay
from theatreplan.estimates.apply import Spreads, apply_estimates, estimate_spreads, validate_and_estimate
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.derive import build_case, build_problem
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.snapshot import RawSnapshot, Record, Snapshot
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.future import Actual, Future, validate_future
from theatreplan.etl.validation.theatre_log import TheatreLog, validate_log
from theatreplan.optimizer.problem import Case, Preset
from theatreplan.optimizer.verify import check_pins
from theatreplan.optimizer.wards import WardForecast
from theatreplan.words import format_count
from theatreplan.workflows.parallel import run_parallel
from theatreplan.workflows.progress import Show, show_nothing, start_counter
from theatreplan.workflows.schedule import count_inpatients

FROM_ARRIVALS_TABLE = "The hospital's table gives"
"""The usual start of the sentence that says where the arrivals come from."""
_UNKNOWN = Actual(None, None)


class Hospital(NamedTuple):
    """A snapshot, and the year that can be replayed from it."""

    snapshot: Snapshot
    """It also has the notes and warnings about the arrivals."""
    year: Year


@dataclass(frozen=True)
class Replayer:
    """Runs trials on `jobs` cores, and returns their results in the order given."""

    jobs: int = 1
    show: Show = show_nothing
    activity: str = "replaying"
    """What the line of progress calls this batch of trials."""

    def __call__(self, trials: list[Trial]) -> list[ReplayResult]:
        horizons = sum(trial.year.fortnights for trial in trials)
        count_horizon = start_counter(self.show, self.activity, horizons, "horizons")
        jobs = {index: trial.run for index, trial in enumerate(trials)}
        with closing(run_parallel(jobs, self.jobs, count_horizon)) as finished:
            results = dict(finished)
        return [results[index] for index in jobs]


def load_year(folder: Path, fortnights: int = 26, *, policy: Preset | None = None, vary: bool = True) -> Hospital:
    """Read a snapshot folder, with its arrivals and its theatre log. For `vary`, see `build_hospital`."""
    raw = read_folder(folder, also=("arrivals", "theatre_log"))
    raw = replace(raw, settings=raw.settings.with_preset(policy))
    snapshot, year = build_hospital(raw, fortnights, vary=vary)
    findings = snapshot.findings + _check_end_of_arrivals(year)
    return Hospital(replace(snapshot, findings=findings), year)


def build_hospital(raw: RawSnapshot, fortnights: int, *, vary: bool = True) -> Hospital:
    """Validate the snapshot and its arrivals, fill in their estimates, and build the year.

    With `vary`, each case gets the spread of minutes that the theatre log expects, unless its real minutes are given.
    """
    snapshot = validate_and_estimate(raw)
    has_log = "theatre_log" in raw.tables
    uses_estimates = has_log and raw.settings.estimates.use != "never"
    arrivals = validate_arrivals(raw, snapshot, estimated=uses_estimates)
    needs_log = vary or (arrivals is not None and uses_estimates)
    log = validate_log(raw) if has_log and needs_log else None

    arrival_rows: list[CaseRow] | None = None
    if arrivals:
        arrival_rows = arrivals.records
        findings = snapshot.findings + arrivals.warnings
        if log:
            arrival_rows, warnings = _estimate_arrivals(snapshot, arrival_rows, log)
            findings += warnings
        snapshot = replace(snapshot, notes=snapshot.notes + arrivals.notes, findings=findings)

    case_spreads = None
    future = validate_future(raw, snapshot)
    snapshot = replace(snapshot, findings=snapshot.findings + future.warnings)
    rows = snapshot.cases + (arrival_rows or [])
    if log and vary and (unknown := [row for row in rows if not future.actuals.get(row["case_id"], _UNKNOWN).minutes]):
        case_spreads = estimate_spreads(replace(snapshot, cases=unknown), log)

    # The replay follows the inpatients one by one, so its year has the beds table without them.
    counted = count_inpatients(snapshot)
    year = build_year(replace(counted, beds=snapshot.beds), arrival_rows, fortnights, case_spreads, future)
    problem = build_problem(counted)
    check_pins(problem)
    inpatients = tuple(person for person in problem.wards.state.occupants if not person.emergency)
    return Hospital(counted, replace(year, inpatients=inpatients))


def build_year(
    snapshot: Snapshot,
    arrival_rows: Sequence[CaseRow] | None = None,
    fortnights: int = 26,
    case_spreads: Mapping[str, Spreads] | None = None,
    future: Future | None = None,
) -> Year:
    """Return the year that begins with the snapshot's horizon. Without rows, the arrivals are unknown."""
    settings = snapshot.settings
    first = build_problem(snapshot)
    spreads_by_case = case_spreads or {}

    future = future or Future(emergencies=snapshot.emergencies)
    timing = Timing._make(getattr(settings.service, name) for name in Timing._fields)
    take_short_notice = {row["case_id"] for row in (*snapshot.cases, *(arrival_rows or ())) if row.get("short_notice")}

    def make_arrival(case: Case, listed_day: int) -> Arrival:
        time = spreads_by_case[case.id].minutes if case.id in spreads_by_case else None
        return Arrival(case, listed_day, time, case.id in take_short_notice, *future.actuals.get(case.id, _UNKNOWN))

    arrivals = []
    for row in sorted(arrival_rows or (), key=lambda row: row["case_id"]):
        listed_day = (date.fromisoformat(row["listed_date"]) - first.start).days
        arrivals.append(make_arrival(build_case(row, settings), listed_day))
    return Year(
        first=replace(first, cases=tuple(case for case in first.cases if case.pinned_session), wards=WardForecast()),
        listed=tuple(make_arrival(case, -timing.lead_days) for case in first.cases),
        bucket_weights=dict(settings.buckets),
        table_order=tuple(session["session_id"] for session in snapshot.sessions),
        arrivals=None if arrival_rows is None else tuple(arrivals),
        fortnights=fortnights,
        timing=timing,
        ward_model=first.wards.state.model,
        emergencies=tuple(map(_read_emergency, future.emergencies or ())),
        as_of=(snapshot.as_of - first.start).days,
    )


def _read_emergency(row: Record) -> EmergencyStay:
    last_day = date.fromisoformat(row["discharged_on"]) if row["discharged_on"] else None
    return EmergencyStay(row["bed_unit"], date.fromisoformat(row["admitted_on"]), last_day)


def choose_policies(snapshot: Snapshot, requested: Collection[str] | None) -> list[ReplayPolicy]:
    """Return the requested policies in their usual order, or else all that are worth a replay."""
    if requested:
        return [name for name in POLICIES if name in requested]
    if snapshot.settings.protected_classes:
        return list(POLICIES)
    return [name for name in POLICIES if name != "urgent-first"]  # it would repeat due-date-first


def depends_on_seed(year: Year, rates: EventRates) -> bool:
    """Return whether a replay draws anything at random: the arrivals, or events."""
    draws_minutes_or_stays = rates.vary and not is_all_known(year)
    return year.arrivals is None or draws_minutes_or_stays or bool(rates.withdrawals or rates.cancellations)


def describe_demand(year: Year, source: str = FROM_ARRIVALS_TABLE) -> str:
    """Say where the arrivals come from, and what was assumed."""
    if year.arrivals is not None:
        count = sum(arrival.listed_day < year.end for arrival in year.arrivals)
        return f"{source} {format_count(count, 'arrival')}."
    weekly = (
        f"About {7 * estimate_daily_rates(year.listed).sum():,.0f} arrivals a week were estimated from the list itself."
    )
    method = (
        "A list holds too many of those who wait long, so each kind of patient was divided by its mean wait."
        if can_be_fitted(year.listed)
        else "Too few waits are known, so each patient is taken to wait half of the time allowed: a rough guess."
    )
    return f"{weekly} {method} That assumes a list that is neither growing nor shrinking, and no seasons."


def _estimate_arrivals(snapshot: Snapshot, rows: list[CaseRow], log: TheatreLog) -> tuple[list[CaseRow], list[str]]:
    """Return the rows with their estimates filled in, and a warning if some had to be left out."""
    arrivals_only = replace(snapshot, cases=rows, rejected=[], findings=[])
    estimated_rows = apply_estimates(arrivals_only, log).snapshot.cases
    warnings = []
    if lost := len(rows) - len(estimated_rows):
        warnings.append(f"arrivals: {format_count(lost, 'row')} left out, for which the theatre log has no estimate")
    return estimated_rows, warnings


def _check_end_of_arrivals(year: Year) -> list[str]:
    """Return a warning if the table of arrivals ends long before the year does."""
    if year.arrivals is None:
        return []
    last_day = max((arrival.listed_day for arrival in year.arrivals), default=-year.timing.lead_days)
    if last_day >= year.end - 2 * (year.first.days + year.timing.lead_days):
        return []
    return [
        f"The arrivals end on {year.first.date_of(last_day)}, well before the replay does, "
        "which makes every policy look better than it is"
    ]
