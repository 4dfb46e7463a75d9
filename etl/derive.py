"""Build the optimizer's problem from a validated snapshot.

This derives each case's earliest day, due day, slot length, bucket and weight.
The paper calls the first three EPD, LDD and ST.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from math import ceil

from theatreplan.etl import limits
from theatreplan.etl.case_row import CaseRow, list_units
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record, Snapshot
from theatreplan.optimizer.forecast.census import forecast_wards
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import (
    MINUTES_PER_DAY,
    NAME_SEPARATOR,
    Beds,
    Case,
    Problem,
    Session,
    classify_due_day,
    split_names,
)
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.wards import WardModel, WardState

_LONGEST_ABSENCE_DAYS = 3650
"""An absence that ends more than this after the horizon's start has no known end."""


def build_problem(snapshot: Snapshot) -> Problem:
    """Return the snapshot's problem. Raise InputError if it is too large.

    Cases and sessions are sorted, so that the order of the rows cannot change the schedule.
    """
    settings = snapshot.settings
    model = settings.model
    cases = sorted((build_case(record, settings) for record in snapshot.cases), key=lambda case: case.id)
    sessions = build_sessions(snapshot, snapshot.sessions, settings.start)
    _enforce_size_limit(snapshot.name, cases, sessions)
    beds = None if snapshot.beds is None else _build_beds(snapshot.beds, settings)
    wards = snapshot.wards or WardState(WardModel(stay_sd_share=settings.risk.stay_sd_share))
    problem = Problem(
        start=settings.start,
        days=settings.horizon.days,
        cases=tuple(cases),
        sessions=sessions,
        later_sessions=build_later_sessions(snapshot, 1),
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


def build_sessions(snapshot: Snapshot, records: list[Record], start: date) -> tuple[Session, ...]:
    """Return the optimizer's sessions for the horizon that begins on `start`, by day, room and time."""
    surgeon_minutes = _build_surgeon_limits(snapshot.surgeons, snapshot.settings)
    sessions = _name_rooms([_build_session(record, start, surgeon_minutes) for record in records])
    return tuple(
        sorted(sessions, key=lambda session: (session.day, session.room, session.start_minute or 0, session.id))
    )


def build_later_sessions(snapshot: Snapshot, horizons: int) -> tuple[tuple[Session, ...], ...]:
    """Return the sessions of so many following horizons, or nothing if the snapshot's own simply repeat."""
    if (timetable := snapshot.timetable) is None:
        return ()
    days = snapshot.settings.horizon.days
    starts = (timetable.start + timedelta(days * number) for number in range(1, horizons + 1))
    return tuple(build_sessions(snapshot, timetable.list_sessions(start, days), start) for start in starts)


def _build_session(record: Record, start: date, surgeon_minutes: Mapping[tuple[str, int], int]) -> Session:
    """Return the optimizer's session for a row. If some of its surgeons are on leave, it belongs to the others."""
    specialties = record.get("specialties") or []
    day = (date.fromisoformat(record["date"]) - start).days
    surgeons = split_names(record["surgeon"] or "")
    at_work = [name for name in surgeons if surgeon_minutes.get((name, day)) != 0]
    site = record.get("site") or ""
    break_minutes = record.get("break_minutes") or 0
    return Session(
        id=record["session_id"],
        day=day,
        specialty=record["specialty"],
        minutes=record["minutes"] - break_minutes,
        room=record["room"] or "",
        site=site,
        start_minute=record["start_time"],
        surgeon=NAME_SEPARATOR.join(at_work or surgeons),
        shared_by=() if specialties == [record["specialty"]] else tuple(specialties),
        reserved_minutes=record.get("reserved_minutes") or 0,
        offers=_list_tags(record.get("offers"), site),
        max_cases=record.get("max_cases"),
        break_offset=find_break_offset(record) if break_minutes else 0,
        break_minutes=break_minutes,
    )


def find_break_offset(session: Record) -> int:
    """Return the minutes from a session's start to its break. Without the two times, the break is in the middle."""
    if session["break_start"] is None or session["start_time"] is None:
        return int(max(0, session["minutes"] - session["break_minutes"]) // 2)
    return int((session["break_start"] - session["start_time"]) % MINUTES_PER_DAY)


def _name_rooms(sessions: list[Session]) -> list[Session]:
    """Return the sessions with the site added to each room whose name another site uses too: `Theatre 1 (North)`."""
    sites = Counter(room for room, _ in {(session.room, session.site) for session in sessions})
    return [
        replace(session, room=f"{session.room} ({session.site})")
        if session.room and session.site and sites[session.room] > 1
        else session
        for session in sessions
    ]


def _list_tags(*cells: str | None) -> tuple[str, ...]:
    return tuple(sorted({tag for cell in cells if cell for tag in split_names(cell)}))


def _build_beds(records: list[Record], settings: Settings) -> dict[tuple[str, int], Beds]:
    return {(row["bed_unit"], _parse_day(row["date"], settings)): Beds(row["beds"], row["occupied"]) for row in records}


def _build_surgeon_limits(records: list[Record], settings: Settings) -> dict[tuple[str, int], int]:
    minutes = [((row["surgeon"], _parse_day(row["date"], settings)), row["max_minutes"]) for row in records]
    return dict(sorted(minutes))


def _enforce_size_limit(source: str, cases: list[Case], sessions: tuple[Session, ...]) -> None:
    session_counts = Counter(specialty for session in sessions for specialty in session.specialties)
    kinds = {
        (case.specialty, case.group, case.icu_days, case.surgeon, case.needs, case.absences, max(0, case.earliest_day))
        for case in cases
    }
    choices = sum(session_counts[specialty] for specialty, *_ in kinds)
    remedy = "Use a larger slot_minutes, or a shorter horizon."
    limits.enforce(source, choices, limits.CHOICES, "pairs of a kind of case and a session", remedy)


def _parse_day(text: str, settings: Settings) -> int:
    """Return an ISO date as a day of the horizon. The first day is 0."""
    return (date.fromisoformat(text) - settings.start).days


def _list_absences(record: CaseRow, settings: Settings) -> tuple[tuple[int, int], ...]:
    """Return the first and the last day of each of the patient's absences, in order."""
    absences = set()
    for first, last in ([record["unavailable_from"], record["unavailable_to"]], *record.get("absences", ())):
        if first or last:
            absences.add((_parse_day(first or str(date.min), settings), _parse_day(last or str(date.max), settings)))
    return tuple(sorted(absences))


def _stop_the_clock(earliest: int, due: int, absences: tuple[tuple[int, int], ...], days: int) -> int:
    """Return the due day, later by each day away between the earliest day and it. No day counts twice.

    An absence that has no known end counts to the end of the horizon.
    """
    counted_until = earliest - 1
    for first, last in absences:
        if first <= due:
            last = days - 1 if last > _LONGEST_ABSENCE_DAYS else last
            due += max(0, last - max(first - 1, counted_until))
            counted_until = max(counted_until, last)
    return due


def _list_wards(record: CaseRow) -> tuple[str, ...]:
    """Return the case's units in order of preference. The one that its patient has been told comes first."""
    return tuple(sorted(list_units(record), key=lambda unit: unit != record.get("booked_ward")))


def _find_likely_minutes(record: CaseRow, settings: Settings) -> Spread:
    """Return how long a case is likely to take. Under the preset `paper`, the mean is always the booked figure."""
    if "likely_minutes" in record and settings.preset != "paper":
        return Spread(record["likely_minutes"], record["likely_sd"])
    minutes, sd = record["expected_minutes"], record["minutes_sd"]
    return Spread(minutes, settings.default_sd_share * minutes if sd is None else sd)


def build_case(record: CaseRow, settings: Settings) -> Case:
    """Return the optimizer's case for a row. A case without a class gets the class of the lowest weight.

    Only the service, which knows a patient's past, adds `busy`, `own_beds`, `booked_ward` and `rebook_by` to a row.
    """
    model = settings.model
    classes = settings.priorities
    priority = record["priority"] or min(classes, key=lambda name: (classes[name].weight, -classes[name].days))
    earliest = _parse_day(record["earliest_date"], settings) if record["earliest_date"] else 0
    absences = _list_absences(record, settings)
    due = earliest + classes[priority].days
    if record["due_date"]:
        due = _parse_day(record["due_date"], settings)
    elif model.absences_stop_clock:
        due = _stop_the_clock(earliest, due, absences, settings.horizon.days)
    wards = _list_wards(record)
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
        bed_unit=wards[0],
        wards=wards if len(wards) > 1 else (),
        surgeon=record["surgeon"] or "",
        needs=_list_tags(record.get("needs")),
        list_position=record.get("list_position"),
        absences=absences,
        booked_day=_parse_day(booked_date, settings) if (booked_date := record.get("booked_date")) else None,
        pinned_session=record["pinned_session"] or "",
        patient=record.get("patient_id") or "",
        busy=tuple(_parse_day(day, settings) for day in record.get("busy", ())),
        own_beds=tuple((unit, _parse_day(day, settings)) for unit, day in record.get("own_beds", ())),
        rebook_by=_parse_day(record["rebook_by"], settings) if record.get("rebook_by") else None,
        short_notice=record.get("short_notice") is not False,
    )
