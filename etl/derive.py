"""Build the optimizer's problem from a validated snapshot.

This derives each case's earliest day, due day, slot length, bucket and weight.
The paper calls the first three EPD, LDD and ST.
"""

from collections import Counter
from datetime import date
from math import ceil

from theatreplan.etl import limits
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record, Snapshot
from theatreplan.optimizer.forecast.census import forecast_wards
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Beds, Case, Problem, Session, classify_due_day
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.wards import WardModel, WardState


def build_problem(snapshot: Snapshot) -> Problem:
    """Return the snapshot's problem. Raise InputError if it is too large.

    Cases and sessions are sorted, so that the order of the rows cannot change the schedule.
    """
    settings = snapshot.settings
    model = settings.model
    cases = sorted((build_case(record, settings) for record in snapshot.cases), key=lambda case: case.id)
    sessions = [_build_session(record, settings) for record in snapshot.sessions]
    sessions.sort(key=lambda session: (session.day, session.room, session.start_minute or 0, session.id))
    _enforce_size_limit(snapshot.name, cases, sessions)
    beds = None if snapshot.beds is None else _build_beds(snapshot.beds, settings)
    wards = snapshot.wards or WardState(WardModel(stay_sd_share=settings.risk.stay_sd_share))
    problem = Problem(
        start=settings.start,
        days=settings.horizon.days,
        cases=tuple(cases),
        sessions=tuple(sessions),
        beds=beds,
        wards=forecast_wards(wards, beds, settings.start, settings.horizon.days, cases),
        targets=settings.targets.goals(),
        weights=settings.weights.goals(),
        slot_minutes=model.slot_minutes,
        turnover_minutes=model.turnover_minutes,
        or_utilisation=model.or_utilisation,
        bed_utilisation=model.bed_utilisation,
        icu_unit=snapshot.icu_unit,
        max_overrun=settings.risk.max_overrun,
        cancellation_cost=settings.risk.cancellation_cost,
        first_held_day=max(0, (settings.as_of - settings.start).days + settings.service.release_days + 1),
        surgeon_minutes=_build_surgeon_limits(snapshot.surgeons, settings),
    )
    return apply_preset(problem, settings.preset)


def _build_session(record: Record, settings: Settings) -> Session:
    specialties = record.get("specialties") or []
    return Session(
        id=record["session_id"],
        day=_parse_day(record["date"], settings),
        specialty=record["specialty"],
        minutes=record["minutes"],
        room=record["room"] or "",
        start_minute=record["start_time"],
        surgeon=record["surgeon"] or "",
        shared_by=() if specialties == [record["specialty"]] else tuple(specialties),
        reserved_minutes=record.get("reserved_minutes") or 0,
    )


def _build_beds(records: list[Record], settings: Settings) -> dict[tuple[str, int], Beds]:
    return {(row["bed_unit"], _parse_day(row["date"], settings)): Beds(row["beds"], row["occupied"]) for row in records}


def _build_surgeon_limits(records: list[Record], settings: Settings) -> dict[tuple[str, int], int]:
    minutes = [((row["surgeon"], _parse_day(row["date"], settings)), row["max_minutes"]) for row in records]
    return dict(sorted(minutes))


def _enforce_size_limit(source: str, cases: list[Case], sessions: list[Session]) -> None:
    session_counts = Counter(specialty for session in sessions for specialty in session.specialties)
    kinds = {
        (case.specialty, case.group, case.icu_days, case.surgeon, case.absences, max(0, case.earliest_day))
        for case in cases
    }
    choices = sum(session_counts[specialty] for specialty, *_ in kinds)
    remedy = "Use a larger slot_minutes, or a shorter horizon."
    limits.enforce(source, choices, limits.CHOICES, "pairs of a kind of case and a session", remedy)


def _parse_day(text: str, settings: Settings) -> int:
    """Return an ISO date as a day of the horizon. The first day is 0."""
    return (date.fromisoformat(text) - settings.start).days


def _find_days_away(record: CaseRow, settings: Settings) -> tuple[int, int] | None:
    """Return the first and the last day on which the patient is unavailable, if there are any."""
    if not record["unavailable_from"] and not record["unavailable_to"]:
        return None
    first = record["unavailable_from"] or str(date.min)
    last = record["unavailable_to"] or str(date.max)
    return _parse_day(first, settings), _parse_day(last, settings)


def _find_likely_minutes(record: CaseRow, settings: Settings) -> Spread:
    """Return how long a case is likely to take. Under the preset `paper`, the mean is always the booked figure."""
    if "likely_minutes" in record and settings.preset != "paper":
        return Spread(record["likely_minutes"], record["likely_sd"])
    minutes, sd = record["expected_minutes"], record["minutes_sd"]
    return Spread(minutes, settings.default_sd_share * minutes if sd is None else sd)


def build_case(record: CaseRow, settings: Settings) -> Case:
    """Return the optimizer's case for a row. A case without a class gets the class of the lowest weight.

    Only the service, which knows a patient's past, adds `busy`, `own_beds` and `rebook_by` to a row.
    """
    model = settings.model
    classes = settings.priorities
    priority = record["priority"] or min(classes, key=lambda name: (classes[name].weight, -classes[name].days))
    earliest = _parse_day(record["earliest_date"], settings) if record["earliest_date"] else 0
    due = _parse_day(record["due_date"], settings) if record["due_date"] else earliest + classes[priority].days
    due_bucket = classify_due_day(due, settings.horizon.days)
    minutes = record["expected_minutes"]
    slots = ceil(round((minutes + model.turnover_minutes) / model.slot_minutes, 9))
    likely = _find_likely_minutes(record, settings)
    stay_days = record["stay_days"] or 0
    return Case(
        id=record["case_id"],
        specialty=record["specialty"],
        minutes=model.slot_minutes * slots,
        expected_minutes=minutes,
        minutes_sd=likely.sd,
        extra_minutes=likely.mean - minutes,
        procedure=record["procedure"] or "",
        priority=priority,
        bucket=due_bucket,
        weight=classes[priority].weight * getattr(settings.buckets, due_bucket),
        class_weight=classes[priority].weight,
        class_days=classes[priority].days,
        protected=record["priority"] in settings.protected_classes,
        earliest_day=earliest,
        due_day=due,
        waited_days=-earliest if record["earliest_date"] else None,
        stay_days=stay_days,
        preop_days=record["preop_days"] or 0,
        icu_days=min(record["icu_days"] or 0, stay_days),
        bed_unit=record["bed_unit"] or "",
        surgeon=record["surgeon"] or "",
        absences=tuple(filter(None, [_find_days_away(record, settings)])),
        pinned_session=record["pinned_session"] or "",
        patient=record.get("patient_id") or "",
        busy=tuple(_parse_day(day, settings) for day in record.get("busy", ())),
        own_beds=tuple((unit, _parse_day(day, settings)) for unit, day in record.get("own_beds", ())),
        rebook_by=_parse_day(record["rebook_by"], settings) if record.get("rebook_by") else None,
        short_notice=record.get("short_notice") is not False,
    )
