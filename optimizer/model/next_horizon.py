"""Which protected patients cannot safely wait for the next horizon, if the grid repeats."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Beds, Case, Problem, UnitDay

RUN_ON_DAYS = 7
"""This horizon's stays could fill a ward for so many days of the next. Longer ones are too few to do so."""


def cannot_wait(problem: Problem) -> set[str]:
    """Return the protected cases that are due in this horizon, or could not be on time in the next.

    The next horizon is filled on paper. First come the due cases that do not fit now, and the cases that are not
    ready yet. The others follow from the latest due date back, so those left over are the ones due soonest.
    """
    due = sorted(
        (case for case in problem.cases if case.protected and case.due_day < problem.days),
        key=lambda case: (case.due_day, case.id),
    )
    later = sorted(
        (case for case in problem.cases if case.protected and case.due_day >= problem.days and not case.pinned_session),
        key=lambda case: (case.earliest_day < problem.days, -case.due_day, case.id),
    )
    found = {case.id for case in due}
    if not later:
        return found
    left_over = _left_over(problem, due)
    spare = SpareCapacity(_next_problem(problem, [*left_over, *later]), {})
    for case in (spare.problem.case[case.id] for case in left_over):
        spare.book_first_fit(case, spare.open_to(case))
    for case in later:
        if not _book_on_time(spare, spare.problem.case[case.id]) and case.earliest_day < problem.days:
            found.add(case.id)
    return found


def _left_over(problem: Problem, due: list[Case]) -> list[Case]:
    """Return the due cases that find no place now, if each takes the first that is free."""
    waiting = [case for case in due if not case.pinned_session]
    pinned = (case for case in problem.cases if case.pinned_session)
    spare = SpareCapacity(replace(problem, cases=(*waiting, *pinned)), {})
    return [case for case in waiting if spare.book_first_fit(case, spare.open_to(case)) is None]


def _book_on_time(spare: SpareCapacity, case: Case) -> bool:
    """Book the case as late as its due date allows. One that is due after this horizon too takes nobody's room."""
    sessions = [session for session in spare.open_to(case) if spare.problem.sessions[session].day <= case.due_day]
    if case.due_day >= spare.problem.days:
        return any(spare.fits(case, session) for session in sessions)
    return spare.book_first_fit(case, reversed(sessions)) is not None


def _next_problem(problem: Problem, cases: Iterable[Case]) -> Problem:
    """Return the next horizon, with these cases. The sessions and the surgeons' limits repeat."""
    days = problem.days
    shifted = tuple(
        replace(
            case,
            earliest_day=case.earliest_day - days,
            due_day=case.due_day - days,
            away=case.away and (case.away[0] - days, case.away[1] - days),
            busy=tuple(day - days for day in case.busy),
            own_beds=(),
        )
        for case in cases
    )
    reach = range(-max(case.preop_days for case in shifted), days + max(case.stay_days for case in shifted))
    return replace(
        problem,
        cases=shifted,
        beds=problem.beds and _next_beds(problem, reach),
        frozen_days=0,
        first_admission=None,
        first_surgery=0,
    )


def _next_beds(problem: Problem, reach: range) -> dict[UnitDay, Beds]:
    """Return the next horizon's beds. One counts as free only if no booking of this horizon could take it."""
    table, days, beds = problem.beds or {}, problem.days, {}
    last_operating_day = max((session.day for session in problem.sessions), default=0)
    running_on = _stays_that_could_run_on(problem)
    for unit in sorted({unit for unit, _ in table}):
        most_staying = len(problem.cases)
        for day in range(min(last_operating_day, days + reach.start), days + reach.stop):
            listed = table.get((unit, day)) or table.get((unit, day % days), Beds(0, 0))
            free = max(0, listed.beds - listed.occupied)
            # A stay needs a bed on each of its days, so none runs through a closed weekend.
            most_staying = min(most_staying, free) if day > last_operating_day else free
            beds[unit, day - days] = Beds(listed.beds, listed.occupied + min(most_staying, running_on[unit, day]))
    return beds


def _stays_that_could_run_on(problem: Problem) -> Counter[UnitDay]:
    """Count the cases that would be in each unit on each day, if all took their specialty's last session."""
    by_day = sorted(problem.sessions, key=lambda session: session.day)
    last_day = {specialty: session.day for session in by_day for specialty in session.specialties}
    stays = Counter(
        (last_day[case.specialty], case.icu_days, case.stay_days, case.bed_unit)
        for case in problem.cases
        if case.specialty in last_day and case.earliest_day <= last_day[case.specialty]
        if not (case.protected and case.due_day >= problem.days)  # these are the ones that would wait
    )
    counts: Counter[UnitDay] = Counter()
    for (operated, icu_days, stay_days, unit), count in stays.items():
        for offset in range(min(stay_days, problem.days + RUN_ON_DAYS - operated)):
            counts[problem.icu_unit if offset < icu_days else unit, operated + offset] += count
    return counts
