"""From a validated snapshot to the problem: EPD, LDD, ST, buckets and weights."""

from collections import Counter
from datetime import date
from math import ceil

from theatreplan.etl import limits
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Beds, Case, Problem, Session, bucket


def build_problem(snapshot: Snapshot) -> Problem:
    """Cases and sessions are sorted, so that the order of the rows cannot change the schedule."""
    settings, model = snapshot.settings, snapshot.settings.model
    cases = sorted((case_of(record, settings) for record in snapshot.cases), key=lambda case: case.id)
    sessions = [
        Session(
            id=record["session_id"],
            day=_day(record["date"], settings),
            specialty=record["specialty"],
            minutes=record["minutes"],
            room=record["room"] or "",
            start_minute=record["start_time"],
            surgeon=record["surgeon"] or "",
            shared_by=tuple(shared)
            if (shared := record.get("specialties")) != [record["specialty"]] and shared
            else (),
        )
        for record in snapshot.sessions
    ]
    sessions.sort(key=lambda session: (session.day, session.room, session.start_minute or 0, session.id))
    beds = {
        (it["bed_unit"], _day(it["date"], settings)): Beds(it["beds"], it["occupied"]) for it in snapshot.beds or ()
    }

    per_specialty = Counter(specialty for session in sessions for specialty in session.specialties)
    kinds = {(it.specialty, it.group, it.icu_days, it.surgeon, it.away, max(0, it.earliest_day)) for it in cases}
    choices = sum(per_specialty[kind[0]] for kind in kinds)
    remedy = "Use a larger slot_minutes, or a shorter horizon."
    limits.enforce(snapshot.name, choices, limits.CHOICES, "pairs of a kind of case and a session", remedy)
    problem = Problem(
        start=settings.start,
        days=settings.horizon.days,
        cases=tuple(cases),
        sessions=tuple(sessions),
        beds=None if snapshot.beds is None else beds,
        targets=settings.targets.goals(),
        weights=settings.weights.goals(),
        slot_minutes=model.slot_minutes,
        turnover_minutes=model.turnover_minutes,
        or_utilisation=model.or_utilisation,
        bed_utilisation=model.bed_utilisation,
        icu_unit=snapshot.icu_unit,
        max_overrun=settings.risk.max_overrun,
        surgeon_minutes=dict(
            sorted(((it["surgeon"], _day(it["date"], settings)), it["max_minutes"]) for it in snapshot.surgeons)
        ),
    )
    return apply_preset(problem, settings.preset)


def _day(text: str, settings: Settings) -> int:
    return (date.fromisoformat(text) - settings.start).days


def case_of(record: CaseRow, settings: Settings) -> Case:
    """Only the service, which knows a patient's past, adds `busy`, `own_beds` and `rebook_by` to a record."""
    model, classes = settings.model, settings.priorities
    priority = record["priority"] or min(classes, key=lambda name: (classes[name].weight, -classes[name].days))
    earliest = _day(record["earliest_date"], settings) if record["earliest_date"] else 0
    due = _day(record["due_date"], settings) if record["due_date"] else earliest + classes[priority].days
    its_bucket = bucket(due, settings.horizon.days)
    minutes = record["expected_minutes"]
    away = None
    if record["unavailable_from"] or record["unavailable_to"]:
        first, last = record["unavailable_from"] or str(date.min), record["unavailable_to"] or str(date.max)
        away = _day(first, settings), _day(last, settings)
    return Case(
        id=record["case_id"],
        specialty=record["specialty"],
        minutes=model.slot_minutes * ceil(round((minutes + model.turnover_minutes) / model.slot_minutes, 9)),
        expected_minutes=minutes,
        minutes_sd=model.default_sd_share * minutes if record["minutes_sd"] is None else record["minutes_sd"],
        procedure=record["procedure"] or "",
        priority=priority,
        bucket=its_bucket,
        weight=classes[priority].weight * getattr(settings.buckets, its_bucket),
        class_weight=classes[priority].weight,
        class_days=classes[priority].days,
        protected=record["priority"] in settings.protected_classes,
        earliest_day=earliest,
        due_day=due,
        waited_days=-earliest if record["earliest_date"] else None,
        stay_days=record["stay_days"] or 0,
        stay_sd=settings.risk.stay_sd_share * max(0, (record["stay_days"] or 0) - 1),
        preop_days=record["preop_days"] or 0,
        icu_days=min(record["icu_days"] or 0, record["stay_days"] or 0),
        bed_unit=record["bed_unit"] or "",
        surgeon=record["surgeon"] or "",
        away=away,
        pinned_session=record["pinned_session"] or "",
        patient=record.get("patient_id") or "",
        busy=tuple(_day(day, settings) for day in record.get("busy", ())),
        own_beds=tuple((unit, _day(day, settings)) for unit, day in record.get("own_beds", ())),
        rebook_by=_day(record["rebook_by"], settings) if record.get("rebook_by") else None,
    )
