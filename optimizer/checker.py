"""Test any schedule against the rules, and measure its goals.

The checker works on named cases and imports nothing but the problem. So a mistake in the model or the
search cannot also be a mistake here.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from math import erf, exp, fsum, hypot, log1p, sqrt
from typing import NamedTuple, TypeAlias

from theatreplan.optimizer.checker_cancellations import count_cancellations
from theatreplan.optimizer.problem import (
    BED_GIVE,
    GOALS,
    MINUTES_PER_DAY,
    Beds,
    Case,
    Goal,
    Goals,
    Problem,
    Session,
    UnitDay,
)

ROUNDING = 1e-9
"""A goal that misses its target by less than this has met it."""


@dataclass(frozen=True)
class Violation:
    """A broken rule. `message` names no patient, so it may be logged. `cases` must not be logged."""

    rule: str
    message: str
    cases: tuple[str, ...]


@dataclass(frozen=True)
class Score:
    """A schedule's goal values against their targets."""

    values: Goals
    targets: Goals
    off: frozenset[Goal] = frozenset()
    """Goals with nothing to measure, such as `bed_use` without a beds table. Their value is 0."""
    harm: float | None = None
    """The due-date goal of the preset `patients`, whose target is 0. None under `paper`."""
    idle: float | None = None
    """The part of `or_use` that lies below the planned fullness. None unless the risk is limited."""
    cancellations: float | None = None
    """The part of `harm` that comes from expected cancellations. None if they are not weighed."""
    empty_beds: float | None = None
    """The part of `bed_use` that lies below the planned fullness. None unless cancellations are weighed."""

    def reported_value(self, goal: Goal) -> float | None:
        """Return the value as outputs give it: None if the goal is off, and a count as a whole number."""
        if goal in self.off:
            return None
        value = self.values.of(goal)
        return round(value) if goal == "surgeries" else value

    def shortfall(self, goal: Goal) -> float:
        """Return how far the goal is from being met, as a share of its target.

        If the target is 0, the miss is counted in operations or in percentage points.
        """
        value = self.values.of(goal)
        target = self.targets.of(goal)
        if goal == "surgeries":
            miss = target - value
            scale = target or 1.0
        else:
            miss = value - target
            scale = target or 0.01
        return miss / scale if miss > ROUNDING else 0.0

    def met(self, goal: Goal) -> bool:
        """Return whether the goal reaches its target."""
        return self.shortfall(goal) == 0

    def objective(self, weights: Goals) -> float:
        """Return the paper's objective: the sum of each goal's weight times its shortfall (equation 4.25)."""
        return fsum(weights.of(goal) * self.shortfall(goal) for goal in GOALS)

    def cost(self, weights: Goals) -> float:
        """Return what the solver minimises.

        This is the paper's objective, except that `harm` replaces `due_dates`, `idle` replaces `or_use` and
        `empty_beds` replaces `bed_use`, where they are set.
        """
        one_sided = {"or_use": self.idle, "bed_use": self.empty_beds}
        replaced = {goal: value for goal, value in one_sided.items() if value is not None}
        score = replace(self, values=self.values._replace(**replaced))
        if self.harm is None:
            return score.objective(weights)
        other_weights = weights._replace(due_dates=0, bed_use=weights.bed_use / BED_GIVE)
        return weights.due_dates * self.harm + score.objective(other_weights)


@dataclass(frozen=True)
class Verdict:
    """The rules that a schedule breaks, its score, and the minutes and beds that it books."""

    violations: tuple[Violation, ...]
    score: Score
    booked_minutes: Mapping[str, int]
    """By session id, for every session."""
    booked_beds: Mapping[UnitDay, int]
    """The beds booked on top of the census. A unit-day that no booked case needs is absent."""


def check(problem: Problem, bookings: Iterable[tuple[str, str]], starts: Mapping[str, int] | None = None) -> Verdict:
    """Test (case id, session id) bookings against every rule, and score them.

    `starts` has each case's minutes from the start of its session. The rules about times need it.
    """
    pairs = list(bookings)
    usage = _Usage(problem, pairs)
    audit = _Audit(problem, pairs, usage, starts or {})
    rules = (
        audit.known_ids,
        audit.booked_once,
        audit.specialty,
        audit.surgeon,
        audit.needs,
        audit.earliest_date,
        audit.availability,
        audit.pinned_session,
        audit.booked_date,
        audit.protected_first,
        audit.frozen_days,
        audit.session_capacity,
        audit.max_cases,
        audit.reserved_minutes,
        audit.bed_unit,
        audit.bed_capacity,
        audit.notice,
        audit.patient,
        audit.surgeon_minutes,
        audit.start_times,
        audit.session_break,
        audit.list_position,
        audit.surgeon_overlap,
        audit.overrun_risk,
    )
    violations = tuple(Violation(rule.__name__, message, cases) for rule in rules for message, cases in rule())
    beds = {unit_day: len(cases) for unit_day, cases in usage.in_bed.items()}
    return Verdict(violations, _compute_score(problem, usage), usage.minutes, beds)


class _Usage:
    """What the bookings use of the sessions and the beds."""

    def __init__(self, problem: Problem, pairs: list[tuple[str, str]]) -> None:
        self.bookings = [
            (problem.case[case_id], problem.session[session_id])
            for case_id, session_id in pairs
            if case_id in problem.case and session_id in problem.session
        ]
        """The bookings whose case and session both exist."""
        self.day_of = {case.id: session.day for case, session in self.bookings}
        self.minutes = dict.fromkeys(problem.session, 0)
        self.in_session: dict[str, list[str]] = defaultdict(list)
        self.in_bed: dict[UnitDay, list[str]] = defaultdict(list)
        for case, session in self.bookings:
            self.minutes[session.id] += case.minutes
            self.in_session[session.id].append(case.id)
            for unit_day in _list_bed_days(problem, case, session):
                self.in_bed[unit_day].append(case.id)


def _list_bed_days(problem: Problem, case: Case, session: Session) -> Iterator[UnitDay]:
    """Yield each unit-day on which this booking takes a bed."""
    if problem.beds is None:
        return
    for day in range(session.day - case.preop_days, session.day + case.stay_days):
        is_intensive = session.day <= day < session.day + case.icu_days
        unit = problem.icu_unit if is_intensive else case.bed_unit
        if (unit, day) not in case.own_beds:
            yield unit, day


_Findings: TypeAlias = Iterator[tuple[str, tuple[str, ...]]]
"""For each time that a rule is broken: a message, and the ids of the cases concerned."""


class _Span(NamedTuple):
    """When an operation starts and ends, in minutes."""

    start: int
    end: int
    case_id: str


class _Audit:
    """One method for each rule. A method's name is the rule's name in the outputs, so it must not change."""

    def __init__(
        self, problem: Problem, pairs: list[tuple[str, str]], usage: _Usage, starts: Mapping[str, int]
    ) -> None:
        self.problem = problem
        self.pairs = pairs
        self.usage = usage
        self.history = {
            case.id
            for case, session in usage.bookings
            if session.day < problem.frozen_days and case.pinned_session == session.id
        }
        """The cases that are pinned to a day gone by. Most rules no longer apply to them."""
        self.upcoming = [(case, session) for case, session in usage.bookings if case.id not in self.history]
        self.timed = [(case, session, starts[case.id]) for case, session in self.upcoming if case.id in starts]
        self.lists: dict[str, list[_Span]] = defaultdict(list)
        """The times in each session. One that has too many minutes is left to `session_capacity`."""
        for case, session, start in self.timed:
            if usage.minutes[session.id] <= session.minutes:
                self.lists[session.id].append(_Span(start, start + case.minutes, case.id))

    def known_ids(self) -> _Findings:
        """Report a booking whose case or session does not exist."""
        for case_id, session_id in self.pairs:
            if case_id not in self.problem.case:
                yield "the case is not among the waiting list's valid rows", (case_id,)
            elif session_id not in self.problem.session:
                yield f"there is no session {session_id} in the horizon", (case_id,)

    def booked_once(self) -> _Findings:
        """Report a case that is booked more than once."""
        for case_id, times in Counter(case_id for case_id, _ in self.pairs).items():
            if times > 1:
                yield f"booked {times} times", (case_id,)

    def specialty(self) -> _Findings:
        """Report a case in another specialty's session."""
        for case, session in self.upcoming:
            if case.specialty not in session.specialties:
                yield f"session {session.id} belongs to another specialty, {session.specialty}", (case.id,)

    def surgeon(self) -> _Findings:
        """Report a case in another surgeon's session."""
        for case, session in self.upcoming:
            if case.surgeon and session.surgeon and not set(case.surgeons) & set(session.surgeons):
                yield f"session {session.id} belongs to another surgeon", (case.id,)

    def needs(self) -> _Findings:
        """Report a case in a session that does not offer all that it needs."""
        for case, session in self.upcoming:
            if not all(tag in session.offers for tag in case.needs):
                yield f"session {session.id} does not offer all that the case needs", (case.id,)

    def earliest_date(self) -> _Findings:
        """Report a case that is booked before its earliest date."""
        for case, session in self.upcoming:
            if session.day < case.earliest_day:
                yield f"session {session.id} is before the case's earliest date", (case.id,)

    def availability(self) -> _Findings:
        """Report a case that is booked while the patient is away."""
        for case, session in self.upcoming:
            if case.is_away(session.day):
                yield f"the patient is away on the day of session {session.id}", (case.id,)

    def pinned_session(self) -> _Findings:
        """Report a pinned case that is not in its session. If that is outside the horizon, it must not be booked."""
        session_of = dict(self.pairs)
        for case in self.problem.cases:
            pin = case.pinned_session
            expected = pin if pin in self.problem.session else None
            if pin and session_of.get(case.id) != expected:
                yield f"pinned to session {pin}, and not booked there", (case.id,)

    def booked_date(self) -> _Findings:
        """Report a case that is not on the day that the hospital gave it.

        If its specialty has no session to come on that day, it must not be booked.
        """
        problem = self.problem
        for case in problem.cases:
            if case.booked_day is None or case.pinned_session:
                continue
            day = self.usage.day_of.get(case.id)
            on_day = (session for session in problem.sessions if session.day == case.booked_day >= problem.frozen_days)
            is_missing = day is None and any(case.specialty in session.specialties for session in on_day)
            if is_missing or day not in (None, case.booked_day):
                yield "the case has a booked_date, and is not booked on that day", (case.id,)

    def protected_first(self) -> _Findings:
        """Report a protected patient who is not booked by the last day that was secured for them."""
        for case in self.problem.cases:
            if case.secured and self.usage.day_of.get(case.id, self.problem.days) > case.secured.last_day:
                when = self.problem.date_of(case.secured.last_day)
                yield f"a protected patient can have a place by {when}, and has none", (case.id,)

    def frozen_days(self) -> _Findings:
        """Report a new booking whose operation or admission is on a day gone by."""
        for case, session in self.upcoming:
            # A pinned patient may have been admitted already.
            first_day = session.day if case.is_promised or case.own_beds else session.day - case.preop_days
            if self.problem.frozen_days and first_day < self.problem.frozen_days:
                yield f"session {session.id}, or the admission for it, is on a day gone by", (case.id,)

    def session_capacity(self) -> _Findings:
        """Report a session in which more minutes are booked than it has."""
        for session_id, case_ids in self.usage.in_session.items():
            booked = self.usage.minutes[session_id]
            minutes = self.problem.session[session_id].minutes
            if booked > minutes and not self.history.issuperset(case_ids):
                yield f"session {session_id} has {minutes} minutes, and {booked} are booked", tuple(case_ids)

    def max_cases(self) -> _Findings:
        """Report a session that has more cases than it may take."""
        for session_id, case_ids in self.usage.in_session.items():
            limit = self.problem.session[session_id].max_cases
            if limit is not None and len(case_ids) > limit and not self.history.issuperset(case_ids):
                yield f"session {session_id} has {len(case_ids)} cases, and max_cases is {limit}", tuple(case_ids)

    def reserved_minutes(self) -> _Findings:
        """Report a session whose reserved minutes go to patients who are not protected, unless all are pinned.

        They also hold the last of its `max_cases`.
        """
        for session_id, case_ids in self.usage.in_session.items():
            session = self.problem.session[session_id]
            others = [case for case in map(self.problem.case.__getitem__, case_ids) if not case.protected]
            held = self.problem.held_minutes(session)
            takes_held = sum(case.minutes for case in others) > session.minutes - held
            if (
                held
                and (takes_held or len(others) == session.max_cases)
                and not all(case.is_promised for case in others)
            ):
                message = f"session {session_id} holds {held} minutes for protected patients, and others take some"
                yield message, tuple(case.id for case in others)

    def bed_unit(self) -> _Findings:
        """Report a case that may go to several wards, and is given another."""
        for case, session in self.upcoming:
            if case.wards and case.bed_unit not in case.wards:
                yield f"a case of session {session.id} is in a ward that its bed_unit does not name", (case.id,)

    def bed_capacity(self) -> _Findings:
        """Report a unit-day on which more beds are booked than are free."""
        table = self.problem.beds or {}
        for (unit, day), case_ids in sorted(self.usage.in_bed.items()):
            # A unit-day that is not in the table is closed inside the horizon, and unlimited outside it.
            listed = table.get((unit, day), Beds(0, 0) if 0 <= day < self.problem.days else None)
            gone_by = self.problem.frozen_days > 0 and day < self.problem.frozen_days
            if listed is None or gone_by or self.history.issuperset(case_ids):
                continue
            free = max(0, listed.beds - listed.occupied)
            if len(case_ids) > free:
                when = self.problem.date_of(day)
                yield f"unit {unit} has {free} free beds on {when}, and {len(case_ids)} are booked", tuple(case_ids)

    def notice(self) -> _Findings:
        """Report a case that is not pinned, and whose admission or operation comes too soon to tell the patient."""
        for case, session in self.upcoming:
            if case.is_promised:
                continue
            notices = [self.problem.first_admission]
            if case.needs_usual_notice:
                notices.append(self.problem.first_usual_admission)
            first_admission = max((day for day in notices if day is not None), default=None)
            admission = session.day if case.own_beds else session.day - case.preop_days
            if first_admission is not None and admission < first_admission:
                when = self.problem.date_of(first_admission)
                yield f"session {session.id} needs an admission before {when}", (case.id,)
            elif session.day < self.problem.first_surgery:
                yield f"session {session.id} is no longer on offer", (case.id,)

    def patient(self) -> _Findings:
        """Report a patient who would be in hospital for two things on one day."""
        stays_by_patient = defaultdict(list)
        for case, session in self.usage.bookings:
            days = set(range(session.day - case.preop_days, session.day + case.stay_days)) | {session.day}
            if days.intersection(case.busy) and not case.is_promised:
                yield f"around session {session.id}, the patient is in hospital for something else", (case.id,)
            if case.patient:
                stays_by_patient[case.patient].append((case.id, days))
        for stays in stays_by_patient.values():
            for (one, days), (other, other_days) in combinations(stays, 2):
                shared_days = days & other_days
                if one != other and shared_days and not self.history.issuperset((one, other)):
                    when = self.problem.date_of(min(shared_days))
                    yield f"one patient is in hospital for two cases on {when}", (one, other)

    def surgeon_minutes(self) -> _Findings:
        """Report a surgeon who is booked for more minutes than their limit for the day."""
        lists = defaultdict(list)
        for case, session in self.upcoming:
            for surgeon in case.surgeons or session.surgeons:
                lists[surgeon, session.day].append(case)
        for (surgeon, day), cases in lists.items():
            booked = sum(case.minutes for case in cases)
            limit = self.problem.surgeon_minutes.get((surgeon, day))
            if limit is not None and booked > limit:
                when = self.problem.date_of(day)
                message = f"surgeon {surgeon} has {limit} minutes on {when}, and {booked} are booked"
                yield message, tuple(case.id for case in cases)

    def start_times(self) -> _Findings:
        """Report a case whose time lies outside its session, or overlaps another case of the session."""
        for session_id, spans in self.lists.items():
            for span in spans:
                if span.start < 0 or span.end > self.problem.session[session_id].length:
                    yield f"its time lies outside session {session_id}", (span.case_id,)
            for _, case_ids in _find_overlaps(spans):
                yield f"two cases have the same time in session {session_id}", case_ids

    def session_break(self) -> _Findings:
        """Report a case that starts in its session's break, or that runs through it and leaves no time for it."""
        for session_id, spans in self.lists.items():
            session = self.problem.session[session_id]
            if not session.break_minutes:
                continue
            through = (span.end for span in spans if span.start < session.break_offset < span.end)
            begins = max(through, default=session.break_offset)
            ends = begins + session.break_minutes
            for span in spans:
                if begins <= span.start < ends or (span.end == begins and ends > session.length):
                    yield f"it takes some of the break of session {session_id}", (span.case_id,)

    def list_position(self) -> _Findings:
        """Report a case that is not first, early or last, as it must be.

        An early case may follow only those that are first or early, or that need intensive care. Cases that are
        all pinned may share the first place, or the last.
        """
        if not self.problem.list_positions:
            return
        for session_id, spans in self.lists.items():
            cases = [self.problem.case[span.case_id] for span in sorted(spans)]
            for before, after in combinations((case for case in cases if not case.is_done), 2):
                if before.list_position == after.list_position and before.pinned_session and after.pinned_session:
                    continue
                if after.list_position == "first":
                    yield f"a case that must be first in session {session_id} is not", (after.id, before.id)
                elif before.list_position == "last":
                    yield f"a case that must be last in session {session_id} is not", (before.id, after.id)
                elif after.list_position == "early" and not before.list_position and not before.icu_days:
                    yield f"a case that must be early in session {session_id} is not", (after.id, before.id)

    def surgeon_overlap(self) -> _Findings:
        """Report a surgeon who would be in two sessions at once."""
        spans_by_surgeon = defaultdict(list)
        for case, session, offset in self.timed:
            if session.start_minute is None:
                continue
            start = MINUTES_PER_DAY * session.day + session.start_minute + offset
            for surgeon in case.surgeons or session.surgeons:
                spans_by_surgeon[surgeon].append(_Span(start, start + case.minutes, case.id))
        session_of = dict(self.pairs)
        for surgeon, spans in spans_by_surgeon.items():
            for minute, (one, other) in _find_overlaps(spans):
                if session_of[one] != session_of[other]:
                    where = f"sessions {session_of[one]} and {session_of[other]}"
                    when = self.problem.date_of(minute // MINUTES_PER_DAY)
                    yield f"surgeon {surgeon} is in {where} at once, on {when}", (one, other)

    def overrun_risk(self) -> _Findings:
        """Report a session that is too likely to run over, unless all of its cases are pinned."""
        problem = self.problem
        if problem.max_overrun is None:
            return
        for session_id, case_ids in self.usage.in_session.items():
            cases = [problem.case[case_id] for case_id in case_ids]
            if all(case.is_promised for case in cases):
                continue
            minutes = problem.session[session_id].minutes - problem.turnover_minutes * (len(cases) - 1)
            chance = _chance_of_outlasting(cases, minutes)
            if chance > problem.max_overrun:
                yield f"session {session_id} has a chance of {chance:.1%} of running over", tuple(case_ids)


def _find_overlaps(spans: Iterable[_Span]) -> Iterator[tuple[int, tuple[str, str]]]:
    """Yield the minute at which each overlap begins, with the ids of its two cases."""
    for earlier, later in combinations(sorted(spans), 2):
        if later.start < earlier.end and earlier.case_id != later.case_id:
            yield later.start, (earlier.case_id, later.case_id)


def _chance_of_outlasting(cases: list[Case], minutes: float) -> float:
    """Return the chance that the cases together take longer than `minutes`.

    The times are independent and lognormal. Each is put on a grid, counted from the least that it can be, and
    they are added by Fourier transform. A time is assumed to lie within 7 standard deviations of its logarithm.
    """
    import numpy as np

    minutes -= fsum(case.expected_minutes for case in cases if not case.minutes_sd)
    lognormals = [_fit_lognormal(case) for case in cases if case.minutes_sd]
    least = fsum(median * exp(-7 * sigma) for median, sigma in lognormals)
    most = fsum(median * exp(7 * sigma) for median, sigma in lognormals)
    if not least <= minutes < most:
        return 1.0 if minutes < least else 0.0

    total_sd = hypot(*(case.minutes_sd for case in cases))
    step = min(total_sd, (minutes - least) / 5 + 1e-6) / 50
    edges = step * (np.arange(int((minutes - least) / step) + 3) - 0.5)
    size = 1 << (len(edges) * len(lognormals)).bit_length()
    transform = np.ones(size // 2 + 1, complex)
    for median, sigma in lognormals:
        z_scores = np.log(np.maximum(edges / median + exp(-7 * sigma), 1e-300)) / sigma
        chances = np.diff([erf(z_score) / 2 for z_score in (z_scores / sqrt(2)).tolist()])
        transform *= np.fft.rfft(chances, size)
        if median * sigma < step:  # so narrow that the grid has shifted its mean
            minutes += chances @ (edges[1:] - step / 2) - median * (exp(sigma**2 / 2) - exp(-7 * sigma))
    chance_in_time = np.append(0, np.cumsum(np.fft.irfft(transform, size)[: len(edges) - 1]))
    return 1 - float(np.interp(minutes - least, edges, chance_in_time))


def _fit_lognormal(case: Case) -> tuple[float, float]:
    """Return the median of the case's minutes, and the standard deviation of their logarithm."""
    sigma = sqrt(log1p((case.minutes_sd / case.expected_minutes) ** 2))
    return case.expected_minutes * exp(-(sigma**2) / 2), max(sigma, 1e-9)


def _compute_score(problem: Problem, usage: _Usage) -> Score:
    """Measure the four goals, and the harm and idle share where the problem uses them."""
    due_weight = fsum(case.weight for case in problem.cases)
    missed_weight = fsum(case.weight for case in problem.cases if case.id not in usage.day_of)
    session_fullness = [usage.minutes[session.id] / session.minutes for session in problem.sessions]
    ward_fullness = _list_ward_fullness(problem, usage)
    values = Goals(
        due_dates=missed_weight / due_weight if due_weight else 0.0,
        or_use=_mean([abs(fullness - problem.or_utilisation) for fullness in session_fullness]),
        bed_use=_mean([abs(fullness - problem.bed_utilisation) for fullness in ward_fullness]),
        surgeries=len(usage.day_of),
    )
    measured: dict[Goal, list[float]] = {"or_use": session_fullness, "bed_use": ward_fullness}
    off = frozenset(goal for goal, terms in measured.items() if not terms)
    idle = None
    if problem.max_overrun is not None:
        idle = _mean([max(0.0, problem.or_utilisation - fullness) for fullness in session_fullness])
    harm, cancellations, empty_beds = _sum_harm(problem, usage), None, None
    if harm is not None and problem.weighs_cancellations:
        cancellations = problem.cancellation_price * count_cancellations(problem, usage.bookings)
        harm += cancellations
        empty_beds = _mean([max(0.0, problem.bed_utilisation - fullness) for fullness in ward_fullness])
    return Score(values, problem.targets, off, harm, idle, cancellations, empty_beds)


def _list_ward_fullness(problem: Problem, usage: _Usage) -> list[float]:
    """Return the share of beds taken on each open unit-day of the horizon. Intensive care does not count.

    The beds that are held for emergencies count as taken.
    """
    shares = []
    for (unit, day), (beds, occupied) in (problem.beds or {}).items():
        if beds and 0 <= day < problem.days and unit != problem.icu_unit:
            booked = len(usage.in_bed.get((unit, day), ()))
            shares.append((occupied + problem.held_beds((unit, day)) + booked) / beds)
    return shares


def _sum_harm(problem: Problem, usage: _Usage) -> float | None:
    """Return the harm of waiting and of late days, or None under `paper`."""
    if problem.harm_unit is None:
        return None
    costs = []
    for case in problem.cases:
        if case.harm is None:
            continue
        if case.id not in usage.day_of:
            costs.append(case.harm.waiting)
        elif case.harm.on_day:
            costs.append(case.harm.on_day[usage.day_of[case.id]])
    return fsum(costs) / problem.harm_unit


def _mean(terms: list[float]) -> float:
    return fsum(terms) / len(terms) if terms else 0.0
