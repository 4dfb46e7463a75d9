"""The last word on any schedule: the rules it breaks, and what it achieves.

It works on named cases and imports nothing but the problem, so that a mistake in the model or the
search cannot also be a mistake here.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from math import erf, exp, fsum, hypot, log1p, sqrt

from theatreplan.optimizer.problem import BED_GIVE, GOALS, Beds, Case, Goal, Goals, Problem, Session, UnitDay

ROUNDING = 1e-9
"""A goal that misses its target by less than this has met it."""


@dataclass(frozen=True)
class Violation:
    """A broken rule. `message` names no patient, so it may be logged; `cases` may not."""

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

    def reported(self, goal: Goal) -> float | None:
        """The value as outputs give it: None if the goal is off, and a count as a whole number."""
        value = self.values.of(goal)
        return None if goal in self.off else round(value) if goal == "surgeries" else value

    def shortfall(self, goal: Goal) -> float:
        """How far the goal is from being met, as a share of its target."""
        value, target = self.values.of(goal), self.targets.of(goal)
        miss, unit = (target - value, 1.0) if goal == "surgeries" else (value - target, 0.01)
        return miss / (target or unit) if miss > ROUNDING else 0.0

    def met(self, goal: Goal) -> bool:
        return self.shortfall(goal) == 0

    def objective(self, weights: Goals) -> float:
        """Σ weight × shortfall ÷ target (4.25)."""
        return fsum(weights.of(goal) * self.shortfall(goal) for goal in GOALS)

    def cost(self, weights: Goals) -> float:
        """What is minimised: the objective, with the harm and the idle share in their goals' places, if they count."""
        counted = self if self.idle is None else replace(self, values=self.values._replace(or_use=self.idle))
        if self.harm is None:
            return counted.objective(weights)
        others = weights._replace(due_dates=0, bed_use=weights.bed_use / BED_GIVE)
        return weights.due_dates * self.harm + counted.objective(others)


@dataclass(frozen=True)
class Verdict:
    """All that the checker found."""

    violations: tuple[Violation, ...]
    score: Score
    booked_minutes: Mapping[str, int]
    """By session id, for every session."""
    booked_beds: Mapping[UnitDay, int]
    """On top of the census. A unit-day that no booked case needs is absent."""


def check(problem: Problem, bookings: Iterable[tuple[str, str]], starts: Mapping[str, int] | None = None) -> Verdict:
    """Judge (case id, session id) bookings, whoever made them.

    `starts` has each case's minutes from the start of its session. The rules about times need it.
    """
    audit = _Audit(problem, list(bookings), starts or {})
    rules = (
        audit.known_ids,
        audit.booked_once,
        audit.specialty,
        audit.surgeon,
        audit.earliest_date,
        audit.availability,
        audit.pinned_session,
        audit.protected_first,
        audit.frozen_days,
        audit.session_capacity,
        audit.bed_capacity,
        audit.notice,
        audit.patient,
        audit.surgeon_minutes,
        audit.start_times,
        audit.surgeon_overlap,
        audit.overrun_risk,
    )
    violations = tuple(Violation(rule.__name__, message, cases) for rule in rules for message, cases in rule())
    beds = {unit_day: len(cases) for unit_day, cases in audit.in_bed.items()}
    return Verdict(violations, audit.score(), audit.minutes, beds)


Findings = Iterator[tuple[str, tuple[str, ...]]]


class _Audit:
    """One method for each rule, each yielding a message and the cases concerned."""

    def __init__(self, problem: Problem, pairs: list[tuple[str, str]], starts: Mapping[str, int]) -> None:
        self.problem = problem
        self.pairs = pairs
        self.known = [
            (problem.case[case], problem.session[session])
            for case, session in pairs
            if case in problem.case and session in problem.session
        ]
        self.history = {
            case.id
            for case, session in self.known
            if session.day < problem.frozen_days and case.pinned_session == session.id
        }
        self.ahead = [(case, session) for case, session in self.known if case.id not in self.history]
        self.timed = [(case, session, starts[case.id]) for case, session in self.ahead if case.id in starts]
        self.minutes = dict.fromkeys(problem.session, 0)
        self.in_session: dict[str, list[str]] = defaultdict(list)
        self.in_bed: dict[UnitDay, list[str]] = defaultdict(list)
        for case, session in self.known:
            self.minutes[session.id] += case.minutes
            self.in_session[session.id].append(case.id)
            for unit_day in self._bed_days(case, session):
                self.in_bed[unit_day].append(case.id)

    def _bed_days(self, case: Case, session: Session) -> Iterator[UnitDay]:
        if self.problem.beds is not None:
            for day in range(session.day - case.preop_days, session.day + case.stay_days):
                intensive = session.day <= day < session.day + case.icu_days
                unit_day = self.problem.icu_unit if intensive else case.bed_unit, day
                if unit_day not in case.own_beds:
                    yield unit_day

    def known_ids(self) -> Findings:
        for case, session in self.pairs:
            if case not in self.problem.case:
                yield "the case is not among the waiting list's valid rows", (case,)
            elif session not in self.problem.session:
                yield f"there is no session {session} in the horizon", (case,)

    def booked_once(self) -> Findings:
        for case, times in Counter(case for case, _ in self.pairs).items():
            if times > 1:
                yield f"booked {times} times", (case,)

    def specialty(self) -> Findings:
        for case, session in self.ahead:
            if case.specialty not in session.specialties:
                yield f"session {session.id} belongs to another specialty, {session.specialty}", (case.id,)

    def surgeon(self) -> Findings:
        for case, session in self.ahead:
            if case.surgeon and session.surgeon and case.surgeon != session.surgeon:
                yield f"session {session.id} belongs to another surgeon", (case.id,)

    def earliest_date(self) -> Findings:
        for case, session in self.ahead:
            if session.day < case.earliest_day:
                yield f"session {session.id} is before the case's earliest date", (case.id,)

    def availability(self) -> Findings:
        for case, session in self.ahead:
            if case.away and case.away[0] <= session.day <= case.away[1]:
                yield f"the patient is away on the day of session {session.id}", (case.id,)

    def pinned_session(self) -> Findings:
        booked = dict(self.pairs)
        for case in self.problem.cases:
            promise = case.pinned_session
            if promise and booked.get(case.id) != (promise if promise in self.problem.session else None):
                yield f"promised session {promise}, and not booked there", (case.id,)

    def protected_first(self) -> Findings:
        day = {case.id: session.day for case, session in self.known}
        for case in self.problem.cases:
            if case.secured and day.get(case.id, self.problem.days) > case.secured.last_day:
                when = self.problem.date_of(case.secured.last_day)
                yield f"a protected patient can have a place by {when}, and has none", (case.id,)

    def frozen_days(self) -> Findings:
        for case, session in self.ahead:
            # A patient who was promised the session may have been admitted already.
            first_day = session.day if case.pinned_session or case.own_beds else session.day - case.preop_days
            if self.problem.frozen_days and first_day < self.problem.frozen_days:
                yield f"session {session.id}, or the admission for it, is on a day gone by", (case.id,)

    def session_capacity(self) -> Findings:
        for session_id, cases in self.in_session.items():
            booked, minutes = self.minutes[session_id], self.problem.session[session_id].minutes
            if booked > minutes and not self.history.issuperset(cases):
                yield f"session {session_id} has {minutes} minutes, and {booked} are booked", tuple(cases)

    def bed_capacity(self) -> Findings:
        table = self.problem.beds or {}
        for (unit, day), cases in sorted(self.in_bed.items()):
            listed = table.get((unit, day), Beds(0, 0) if 0 <= day < self.problem.days else None)
            gone_by = self.problem.frozen_days > 0 and day < self.problem.frozen_days
            if listed is None or gone_by or self.history.issuperset(cases):
                continue
            free = max(0, listed.beds - listed.occupied)
            if len(cases) > free:
                when = self.problem.date_of(day)
                yield f"unit {unit} has {free} free beds on {when}, and {len(cases)} are booked", tuple(cases)

    def notice(self) -> Findings:
        first = self.problem.first_admission
        for case, session in self.ahead:
            admitted = session.day if case.own_beds else session.day - case.preop_days
            if first is not None and admitted < first and not case.pinned_session:
                yield f"session {session.id} needs an admission before {self.problem.date_of(first)}", (case.id,)
            elif session.day < self.problem.first_surgery and not case.pinned_session:
                yield f"session {session.id} is no longer on offer", (case.id,)

    def patient(self) -> Findings:
        in_hospital = defaultdict(list)
        for case, session in self.known:
            days = set(range(session.day - case.preop_days, session.day + case.stay_days)) | {session.day}
            if days.intersection(case.busy) and not case.pinned_session:
                yield f"around session {session.id}, the patient is in hospital for something else", (case.id,)
            if case.patient:
                in_hospital[case.patient].append((case.id, days))
        for stays in in_hospital.values():
            for (one, days), (other, its_days) in combinations(stays, 2):
                if one != other and days & its_days and not self.history >= {one, other}:
                    when = self.problem.date_of(min(days & its_days))
                    yield f"one patient is in hospital for two cases on {when}", (one, other)

    def surgeon_minutes(self) -> Findings:
        lists = defaultdict(list)
        for case, session in self.ahead:
            lists[case.surgeon or session.surgeon, session.day].append(case)
        for (surgeon, day), cases in lists.items():
            booked, most = sum(case.minutes for case in cases), self.problem.surgeon_minutes.get((surgeon, day))
            if most is not None and booked > most:
                message = (
                    f"surgeon {surgeon} has {most} minutes on {self.problem.date_of(day)}, and {booked} are booked"
                )
                yield message, tuple(case.id for case in cases)

    def start_times(self) -> Findings:
        spans = defaultdict(list)
        for case, session, start in self.timed:
            if self.minutes[session.id] <= session.minutes:  # otherwise session_capacity has said so
                spans[session.id].append((start, start + case.minutes, case.id))
                if not 0 <= start <= session.minutes - case.minutes:
                    yield f"its time lies outside session {session.id}", (case.id,)
        for session_id, its in spans.items():
            for _, cases in _overlaps(its):
                yield f"two cases have the same time in session {session_id}", cases

    def surgeon_overlap(self) -> Findings:
        spans = defaultdict(list)
        for case, session, start in self.timed:
            if session.start_minute is not None and (surgeon := case.surgeon or session.surgeon):
                begins = 1440 * session.day + session.start_minute + start
                spans[surgeon].append((begins, begins + case.minutes, case.id))
        booked = dict(self.pairs)
        for surgeon, its in spans.items():
            for moment, (one, other) in _overlaps(its):
                if booked[one] != booked[other]:
                    where = f"sessions {booked[one]} and {booked[other]}"
                    yield (
                        f"surgeon {surgeon} is in {where} at once, on {self.problem.date_of(moment // 1440)}",
                        (one, other),
                    )

    def overrun_risk(self) -> Findings:
        problem = self.problem
        for session_id, ids in self.in_session.items() if problem.max_overrun is not None else ():
            cases = [problem.case[case] for case in ids]
            minutes = problem.session[session_id].minutes - problem.turnover_minutes * (len(cases) - 1)
            if all(case.pinned_session for case in cases):
                continue
            if (chance := _chance_of_outlasting(cases, minutes)) > (problem.max_overrun or 0):
                yield f"session {session_id} has a chance of {chance:.1%} of running over", tuple(ids)

    def score(self) -> Score:
        problem = self.problem
        booked = {case.id for case, _ in self.known}
        due = fsum(case.weight for case in problem.cases)
        missed = fsum(case.weight for case in problem.cases if case.id not in booked)
        rooms = [abs(self.minutes[s.id] / s.minutes - problem.or_utilisation) for s in problem.sessions]
        wards = [
            abs((occupied + len(self.in_bed.get((unit, day), ()))) / beds - problem.bed_utilisation)
            for (unit, day), (beds, occupied) in (problem.beds or {}).items()
            if beds and 0 <= day < problem.days and unit != problem.icu_unit
        ]
        values = Goals(missed / due if due else 0.0, _mean(rooms), _mean(wards), len(booked))
        measured: dict[Goal, list[float]] = {"or_use": rooms, "bed_use": wards}
        off = frozenset(goal for goal, terms in measured.items() if not terms)
        idle = [max(0.0, problem.or_utilisation - self.minutes[s.id] / s.minutes) for s in problem.sessions]
        return Score(values, problem.targets, off, self.harm(), None if problem.max_overrun is None else _mean(idle))

    def harm(self) -> float | None:
        if self.problem.harm_unit is None:
            return None
        day = {case.id: session.day for case, session in self.known}
        harms = ((case.harm, day.get(case.id)) for case in self.problem.cases if case.harm)
        total = fsum(it.waiting if on is None else it.on_day[on] if it.on_day else 0.0 for it, on in harms)
        return total / self.problem.harm_unit


def _overlaps(spans: Iterable[tuple[int, int, str]]) -> Iterator[tuple[int, tuple[str, str]]]:
    """Of (start, end, case id): when each overlap begins, and its two cases."""
    for (_, end, one), (start, _, other) in combinations(sorted(spans), 2):
        if start < end and one != other:
            yield start, (one, other)


def _chance_of_outlasting(cases: list[Case], minutes: float) -> float:
    """For independent lognormal times, by Fourier transform. Each time is counted from the least that it can be."""
    import numpy as np

    minutes -= fsum(case.expected_minutes for case in cases if not case.minutes_sd)
    shapes = [
        (it.expected_minutes, sqrt(log1p((it.minutes_sd / it.expected_minutes) ** 2))) for it in cases if it.minutes_sd
    ]
    shapes = [(mean * exp(-(spread**2) / 2), max(spread, 1e-9)) for mean, spread in shapes]
    least, most = (fsum(median * exp(reach * spread) for median, spread in shapes) for reach in (-7, 7))
    if not least <= minutes < most:
        return float(minutes < least)
    step = min(hypot(*(case.minutes_sd for case in cases)), (minutes - least) / 5 + 1e-6) / 50
    edges = step * (np.arange(int((minutes - least) / step) + 3) - 0.5)
    size = 1 << (len(edges) * len(shapes)).bit_length()
    total = np.ones(size // 2 + 1, complex)
    for median, spread in shapes:
        scores = np.log(np.maximum(edges / median + exp(-7 * spread), 1e-300)) / spread
        chances = np.diff([erf(score) / 2 for score in (scores / sqrt(2)).tolist()])
        total *= np.fft.rfft(chances, size)
        if median * spread < step:  # so narrow that the grid has shifted its mean
            minutes += chances @ (edges[1:] - step / 2) - median * (exp(spread**2 / 2) - exp(-7 * spread))
    in_time = np.append(0, np.cumsum(np.fft.irfft(total, size)[: len(edges) - 1]))
    return 1 - float(np.interp(minutes - least, edges, in_time))


def _mean(terms: list[float]) -> float:
    return fsum(terms) / len(terms) if terms else 0.0
