"""Finds the protected patients who cannot safely wait for the next horizon."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Beds, Case, Problem, UnitDay

RUN_ON_DAYS = 7
"""This horizon's stays could fill a ward for this many days of the next. Longer stays are too rare to fill it."""


def find_cases_that_cannot_wait(problem: Problem) -> set[str]:
    """Return the ids of the protected cases that are due in this horizon, or could not be on time in the next.

    This makes a trial schedule of the next horizon. It first books the due cases that do not fit now, and the
    cases that are not ready yet. The others follow, latest due date first, so those left over are due soonest.
    """
    protected = [case for case in problem.cases if case.protected]
    due = [case for case in protected if case.due_day < problem.days]
    due.sort(key=lambda case: (case.due_day, case.id))
    later = [case for case in protected if case.due_day >= problem.days and not case.is_promised]
    later.sort(key=lambda case: (case.earliest_day < problem.days, -case.due_day, case.id))
    case_ids = {case.id for case in due}
    if not later:
        return case_ids
    left_over = _find_left_over(problem, due)
    spare = SpareCapacity(_build_next_problem(problem, [*left_over, *later]), {})
    for case in left_over:
        shifted = spare.problem.case[case.id]
        spare.book_first_fit(shifted, spare.list_open_sessions(shifted))
    for case in later:
        on_time_later = _book_on_time(spare, spare.problem.case[case.id])
        if not on_time_later and case.earliest_day < problem.days:
            case_ids.add(case.id)
    return case_ids


def _find_left_over(problem: Problem, due: list[Case]) -> list[Case]:
    """Return the due cases that find no place now, if each takes the first that is free."""
    waiting = [case for case in due if not case.pinned_session]
    pinned = (case for case in problem.cases if case.pinned_session)
    spare = SpareCapacity(replace(problem, cases=(*waiting, *pinned)), {})
    return [case for case in waiting if spare.book_first_fit(case, spare.list_open_sessions(case)) is None]


def _book_on_time(spare: SpareCapacity, case: Case) -> bool:
    """Book the case as late as its due date allows, and return whether it fits.

    A case that is due after the next horizon is only tested, so it takes nobody's room.
    """
    sessions = [
        session for session in spare.list_open_sessions(case) if spare.problem.sessions[session].day <= case.due_day
    ]
    if case.due_day >= spare.problem.days:
        return any(spare.fits(case, session) for session in sessions)
    return spare.book_first_fit(case, reversed(sessions)) is not None


def _build_next_problem(problem: Problem, cases: Iterable[Case]) -> Problem:
    """Return the next horizon, with these cases. Without a timetable, the sessions repeat. Surgeons' limits do."""
    days = problem.days
    shifted = tuple(replace(case.shifted(days), own_beds=()) for case in cases)
    days_needed = range(-max(case.preop_days for case in shifted), days + max(case.stay_days for case in shifted))
    return replace(
        problem,
        cases=shifted,
        sessions=problem.get_sessions(1),
        beds=problem.beds and _build_next_beds(problem, days_needed),
        frozen_days=0,
        first_admission=None,
        first_usual_admission=None,
        first_held_day=0,
        first_surgery=0,
    )


def _build_next_beds(problem: Problem, days_needed: range) -> dict[UnitDay, Beds]:
    """Return the next horizon's beds. A bed counts as free only if no booking of this horizon could take it."""
    table = problem.beds or {}
    days = problem.days
    beds = {}
    last_operating_day = max((session.day for session in problem.sessions), default=0)
    running_on = _count_stays_that_could_run_on(problem)
    for unit in sorted({unit for unit, _ in table}):
        most_staying = len(problem.cases)
        for day in range(min(last_operating_day, days + days_needed.start), days + days_needed.stop):
            listed = table.get((unit, day)) or table.get((unit, day % days), Beds(0, 0))
            free = max(0, listed.beds - listed.occupied)
            # A stay needs a bed on each of its days, so none runs through a closed weekend.
            most_staying = min(most_staying, free) if day > last_operating_day else free
            beds[unit, day - days] = Beds(listed.beds, listed.occupied + min(most_staying, running_on[unit, day]))
    return beds


def _count_stays_that_could_run_on(problem: Problem) -> Counter[UnitDay]:
    """Count the cases that would be in each unit on each day, if all took their specialty's last session."""
    by_day = sorted(problem.sessions, key=lambda session: session.day)
    last_day = {specialty: session.day for session in by_day for specialty in session.specialties}
    stays: Counter[tuple[int, int, int, str]] = Counter()
    for case in problem.cases:
        can_be_booked = case.specialty in last_day and case.earliest_day <= last_day[case.specialty]
        would_wait = case.protected and case.due_day >= problem.days
        if can_be_booked and not would_wait:
            stays[last_day[case.specialty], case.icu_days, case.stay_days, case.bed_unit] += 1
    counts: Counter[UnitDay] = Counter()
    for (surgery_day, icu_days, stay_days, unit), count in stays.items():
        for offset in range(min(stay_days, problem.days + RUN_ON_DAYS - surgery_day)):
            counts[problem.icu_unit if offset < icu_days else unit, surgery_day + offset] += count
    return counts
