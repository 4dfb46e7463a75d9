"""The steps from a snapshot to a replayed year, shared by `replay`, the sweep and the advice."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from theatreplan.analytics.replay.events import EventRates, is_all_known
from theatreplan.analytics.replay.planners import POLICIES, ReplayPolicy
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Runner, Trial
from theatreplan.analytics.replay.year import Arrival, Timing, Year, list_planned_beds
from theatreplan.analytics.wards.emergencies import EmergencyStay
from theatreplan.estimates.apply import apply_estimates, validate_and_estimate
from theatreplan.estimates.wards import study_wards
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.derive import build_case, build_later_sessions, build_problem
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.snapshot import RawSnapshot, Record, Snapshot
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.future import Future, validate_future
from theatreplan.etl.validation.theatre_log import TheatreLog, validate_log
from theatreplan.optimizer.problem import Beds, Case, Preset, UnitDay
from theatreplan.optimizer.verify import check_pins
from theatreplan.optimizer.wards import Occupant, WardForecast
from theatreplan.words import format_count
from theatreplan.workflows.parallel import run_parallel
from theatreplan.workflows.progress import Show, show_nothing, start_counter
from theatreplan.workflows.replay_notes import check_year
from theatreplan.workflows.schedule import count_inpatients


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


def load_year(folder: Path, fortnights: int = 26, *, policy: Preset | None = None) -> Hospital:
    """Read a snapshot folder, with its arrivals and its theatre log. Only the year is built under `policy`."""
    raw = read_folder(folder, also=("arrivals", "theatre_log"))
    snapshot, year = build_hospital(replace(raw, settings=raw.settings.with_preset(policy)), fortnights)
    settings = snapshot.settings.model_copy(update={"policy": raw.settings.policy})
    findings = snapshot.findings + check_year(year, snapshot.timetable)
    return Hospital(replace(snapshot, settings=settings, findings=findings), year)


def build_hospital(raw: RawSnapshot, fortnights: int) -> Hospital:
    """Validate the snapshot, its arrivals and what really happens, fill in the estimates, and build the year."""
    snapshot = validate_and_estimate(raw)
    uses_estimates = "theatre_log" in raw.tables and raw.settings.estimates.use != "never"
    read_log = cache(partial(validate_log, raw))
    has_learnt_stays = snapshot.wards is not None and any(snapshot.wards.model.stays.values())
    past_stays = tuple(study_wards(snapshot, read_log()).history.stays) if has_learnt_stays else ()
    arrival_rows: list[CaseRow] | None = None
    if arrivals := validate_arrivals(raw, snapshot, estimated=uses_estimates):
        arrival_rows = arrivals.records
        findings = snapshot.findings + arrivals.warnings
        if uses_estimates and (log := read_log()):
            arrival_rows, warnings = _estimate_arrivals(snapshot, arrival_rows, log)
            findings += warnings
        snapshot = replace(snapshot, notes=snapshot.notes + arrivals.notes, findings=findings)
    future = validate_future(raw, snapshot)
    snapshot = count_inpatients(replace(snapshot, findings=snapshot.findings + future.warnings))
    check_pins(build_problem(snapshot))
    year = build_year(snapshot, arrival_rows, fortnights, future)
    return Hospital(snapshot, replace(year, past_stays=past_stays))


def build_year(
    snapshot: Snapshot,
    arrival_rows: Sequence[CaseRow] | None = None,
    fortnights: int = 26,
    future: Future | None = None,
) -> Year:
    """Return the year that begins with the snapshot's horizon. Without rows, the arrivals are unknown."""
    settings = snapshot.settings
    first = replace(build_problem(snapshot), later_sessions=build_later_sessions(snapshot, fortnights))
    order = [session["session_id"] for session in snapshot.sessions]
    if snapshot.timetable:
        order = snapshot.timetable.list_ids((fortnights + 1) * first.days)
    future = future or Future(emergencies=snapshot.emergencies)
    timing = Timing._make(getattr(settings.service, name) for name in Timing._fields)
    take_short_notice = {row["case_id"] for row in (*snapshot.cases, *(arrival_rows or ())) if row.get("short_notice")}
    units = {unit for unit, _ in first.beds or ()}

    def make_arrival(case: Case, listed_day: int) -> Arrival:
        return Arrival(case, listed_day, case.id in take_short_notice, *future.actuals.get(case.id, ()))

    arrivals = []
    for row in sorted(arrival_rows or (), key=lambda row: row["case_id"]):
        listed_day = (date.fromisoformat(row["listed_date"]) - first.start).days
        arrivals.append(make_arrival(build_case(row, settings), listed_day))
    pinned = tuple(case for case in first.cases if case.pinned_session)
    inpatients = tuple(person for person in first.wards.state.occupants if not person.emergency)
    return Year(
        first=replace(first, cases=pinned, beds=_remove_inpatients(first.beds, inpatients), wards=WardForecast()),
        listed=tuple(make_arrival(case, -timing.lead_days) for case in first.cases),
        bucket_weights=dict(settings.buckets),
        table_order=tuple(order),
        arrivals=None if arrival_rows is None else tuple(arrivals),
        fortnights=fortnights,
        timing=timing,
        ward_model=first.wards.state.model,
        inpatients=inpatients,
        emergencies=tuple(_read_emergency(row) for row in future.emergencies or () if row["bed_unit"] in units),
        as_of=(snapshot.as_of - first.start).days,
    )


def _remove_inpatients(
    beds: Mapping[UnitDay, Beds] | None, inpatients: Sequence[Occupant]
) -> Mapping[UnitDay, Beds] | None:
    """Return the beds table without these people, whom the replay follows one by one."""
    taken = Counter(bed for person in inpatients for bed in list_planned_beds(person))
    return beds and {bed: Beds(row.beds, max(0, row.occupied - taken[bed])) for bed, row in beds.items()}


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


def replay_with_costs(
    run: Runner, trials: list[Trial], costs: Collection[float]
) -> tuple[list[ReplayResult], dict[float, list[ReplayResult]]]:
    """Run the trials, and the policy `patients` with the same seeds under each cost of a cancellation.

    Return the trials' results, and the others by cost. If any cost is given, the hospital's own is among them.
    """
    year, seeds = trials[0].year, sorted({trial.seed for trial in trials})
    own_cost = year.first.cancellation_cost
    batch = {(trial.policy, own_cost, trial.seed): trial for trial in trials}
    all_costs = {*costs, own_cost} if costs else set()
    for cost, seed in product(sorted(all_costs), seeds):
        variant = replace(year, first=replace(year.first, cancellation_cost=cost))
        batch.setdefault(("patients", cost, seed), replace(trials[0], year=variant, policy="patients", seed=seed))
    results = dict(zip(batch, run(list(batch.values())), strict=True))
    by_cost = {cost: [results["patients", cost, seed] for seed in seeds] for cost in all_costs}
    return list(results.values())[: len(trials)], by_cost


def depends_on_seed(year: Year, rates: EventRates) -> bool:
    """Return whether a replay draws anything at random: the arrivals, or events."""
    draws_minutes_or_stays = rates.vary and not is_all_known(year)
    return year.arrivals is None or draws_minutes_or_stays or bool(rates.withdrawals or rates.cancellations)


def _estimate_arrivals(snapshot: Snapshot, rows: list[CaseRow], log: TheatreLog) -> tuple[list[CaseRow], list[str]]:
    """Return the rows with their estimates filled in, and a warning if some had to be left out."""
    arrivals_only = replace(snapshot, cases=rows, rejected=[], findings=[])
    estimated_rows = apply_estimates(arrivals_only, log).snapshot.cases
    warnings = []
    if lost := len(rows) - len(estimated_rows):
        warnings.append(f"arrivals: {format_count(lost, 'row')} left out, for which the theatre log has no estimate")
    return estimated_rows, warnings
