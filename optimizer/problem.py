"""What is to be scheduled. Days are counted from the horizon's first day, which is day 0."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import Literal, NamedTuple, TypeAlias

from theatreplan.optimizer.wards import DAYS_AFTER, Census, WardForecast, WardLoad
from theatreplan.optimizer.wards import UnitDay as UnitDay

Goal: TypeAlias = Literal["due_dates", "or_use", "bed_use", "surgeries"]
GOALS: tuple[Goal, ...] = ("due_dates", "or_use", "bed_use", "surgeries")
BUCKETS = ("D0", "D1", "D2", "D3")
RECENTLY_DUE_DAYS = 14
MINUTES_PER_DAY = 1440
Preset: TypeAlias = Literal["patients", "paper"]
BED_GIVE = 1.5
"""Under the preset `patients`, the shortfall of `bed_use` is also divided by this, so it counts two thirds."""

ListPosition: TypeAlias = Literal["first", "early", "last"]
LIST_POSITIONS: tuple[ListPosition, ...] = ("first", "early", "last")
NO_SESSION = "(no session)"
"""A pin that keeps a case out of the horizon, because no session can take it on its `booked_day`."""
NAME_SEPARATOR = "; "
"""What stands between the names in a `surgeon` that has several."""

Schedule: TypeAlias = Mapping[str, str]
"""The session id of each booked case id."""


class Goals(NamedTuple):
    """A number for each goal: its value, its target or its weight."""

    due_dates: float
    or_use: float
    bed_use: float
    surgeries: float

    def of(self, goal: Goal) -> float:
        """Return the number for the goal of this name."""
        return self[GOALS.index(goal)]


def classify_due_day(due_day: int, days: int) -> str:
    """Return the paper's bucket for a due day, in a horizon of `days` days.

    D0 is inside the horizon, D1 is up to 14 days before it, D2 is earlier, and D3 is after it.
    """
    if due_day >= 0:
        return "D0" if due_day < days else "D3"
    return "D1" if due_day >= -RECENTLY_DUE_DAYS else "D2"


@lru_cache(1 << 14)
def split_names(names: str) -> tuple[str, ...]:
    """Return the names in a validated cell such as `Li; Roy`. An empty cell has none."""
    return tuple(names.split(NAME_SEPARATOR)) if names else ()


class Harm(NamedTuple):
    """What one case's lateness costs under the preset `patients`. `policy.py` computes it."""

    need: float
    """How pressing the case is, whatever its size, on a logarithmic scale. Patients are ranked by this."""
    waiting: float
    """The cost if the case is not booked."""
    on_day: tuple[float, ...] = ()
    """The cost of booking it on each day of the horizon. Empty if it is on time on all of them."""


class Secured(NamedTuple):
    """A place that a protected patient is sure to get. The solver may exchange it for any other up to `last_day`."""

    session: str
    last_day: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    """One operation on the waiting list."""

    id: str
    specialty: str
    minutes: int
    """The expected minutes plus turnover, rounded up to whole slots. The paper calls this ST."""
    expected_minutes: float
    minutes_sd: float = 0.0
    extra_minutes: float = 0.0
    """How much longer than `expected_minutes` such cases take on average, by the theatre log. It may be negative."""
    procedure: str = ""
    priority: str
    bucket: str
    """D0 to D3. See `classify_due_day`."""
    weight: float
    """The class's weight times the bucket's."""
    class_weight: float = 1.0
    class_days: int = 90
    """The class's limit on the wait."""
    protected: bool = False
    """Whether its class comes before all others. The preset `paper` reports this, and does not act on it."""
    harm: Harm | None = None
    """None under the preset `paper`."""
    goes_first: bool = False
    """Whether it is protected and cannot safely wait for the next horizon. `policy.py` sets it."""
    secured: Secured | None = None
    """The place that it is sure to get. `solving/protected.py` sets it."""
    earliest_day: int = 0
    due_day: int = 0
    waited_days: int | None = None
    """The days from its earliest date to day 0. Negative if that date is later, and None if it is not known."""
    stay_days: int = 0
    preop_days: int = 0
    stay_sd: float = 0.0
    icu_days: int = 0
    bed_unit: str = ""
    """Its ward. While `open_wards` has several, this is the first of them."""
    wards: tuple[str, ...] = ()
    """The units that it may go to, in order of preference. Empty if `bed_unit` is the only one."""
    ward_is_chosen: bool = False
    twin_of: str = ""
    """Only while solving: the id of the case for which this one stands in one of its wards. See `ward_twins.py`."""
    surgeon: str = ""
    """One name, or several. The case needs them all."""
    needs: tuple[str, ...] = ()
    """The tags that its session must offer, in sorted order."""
    list_position: ListPosition | None = None
    absences: tuple[tuple[int, int], ...] = ()
    """The first and last day of each time in which the patient cannot be operated on."""
    pinned_session: str = ""
    """The session that it must be booked into. If that is outside the horizon, the case stays out."""
    booked_day: int | None = None
    """The day that the hospital has given it. Without a session of its specialty then, it stays out. A pin wins."""
    patient: str = ""
    """The person, where known. One person's cases share no day in hospital."""
    busy: tuple[int, ...] = ()
    """Days on which that person is in hospital for something else."""
    own_beds: tuple[UnitDay, ...] = ()
    """The unit-days on which the census already counts that person. They need no admission or second bed there."""
    rebook_by: int | None = None
    """If the hospital cancelled it, the day by which to book it again. Only `goes_first` cases come before it."""
    is_done: bool = False
    """Whether it only takes up the time of an operation that is over. Its place in the list then binds nobody."""
    short_notice: bool = True
    """Whether the patient would come at short notice. If not, `Problem.first_usual_admission` applies."""

    def __hash__(self) -> int:
        """Hash the id alone. Cases are keys of many tables, and hashing every field is slow."""
        return hash(self.id)

    @property
    def group(self) -> str:
        """The name of its surgery group: specialty, ST, days before and after surgery, and bed unit."""
        beds = f"/{self.preop_days}+{self.stay_days}d" if self.preop_days or self.stay_days else ""
        unit = f"/{self.bed_unit}" if beds and self.bed_unit else ""
        return f"{self.specialty}/{self.minutes}min{beds}{unit}"

    @property
    def surgeons(self) -> tuple[str, ...]:
        return split_names(self.surgeon)

    @property
    def open_wards(self) -> tuple[str, ...]:
        """The units between which the choice is still open. Empty if there is no choice."""
        return () if self.ward_is_chosen else self.wards

    @property
    def is_extra_twin(self) -> bool:
        """Whether it repeats another case of the problem, in another ward."""
        return self.twin_of not in ("", self.id)

    def in_ward(self, unit: str) -> "Case":
        """Return the case with this unit as its chosen ward."""
        return replace(self, bed_unit=unit, ward_is_chosen=True) if self.wards else self

    def with_open_wards(self) -> "Case":
        """Return the case as it was before its ward was chosen."""
        return replace(self, bed_unit=self.wards[0], ward_is_chosen=False) if self.ward_is_chosen else self

    def list_ward_options(self) -> "list[Case]":
        """Return the case as it would be in each ward that it may go to, the best first."""
        return [self.in_ward(unit) for unit in self.open_wards] or [self]

    @property
    def is_promised(self) -> bool:
        """Whether the hospital has chosen its session or its day."""
        return bool(self.pinned_session) or self.booked_day is not None

    def is_away(self, day: int) -> bool:
        return any(first <= day <= last for first, last in self.absences)

    @property
    def is_sheltered(self) -> bool:
        """Whether it is the last to be cancelled on the day: it is protected, or was cancelled before."""
        return self.protected or self.rebook_by is not None

    @property
    def needs_usual_notice(self) -> bool:
        """Whether `Problem.first_usual_admission` applies. A sheltered patient can always be asked at short notice."""
        return not (self.short_notice or self.is_sheltered)

    def shifted(self, days: int) -> "Case":
        """Return the case with its days counted from a horizon that starts this many days later."""
        return replace(
            self,
            earliest_day=self.earliest_day - days,
            due_day=self.due_day - days,
            waited_days=None if self.waited_days is None else self.waited_days + days,
            absences=tuple((first - days, last - days) for first, last in self.absences),
            booked_day=None if self.booked_day is None else self.booked_day - days,
            busy=tuple(day - days for day in self.busy),
            own_beds=tuple((unit, day - days) for unit, day in self.own_beds),
            rebook_by=None if self.rebook_by is None else self.rebook_by - days,
        )

    @property
    def worth(self) -> float:
        """The cost of leaving it out, under the problem's preset."""
        return self.harm.waiting if self.harm else self.weight

    @property
    def urgency(self) -> tuple[float, float, float, int, str]:
        """A sort key: first the cases that go first, by due date; then the others, by the preset's need or weight."""
        wait = self.waited_days or 0
        if self.goes_first:
            return 0, self.due_day, -self.class_weight, -wait, self.id
        return 1, -(self.harm.need if self.harm else self.weight), self.due_day, -wait, self.id


@dataclass(frozen=True, slots=True, kw_only=True)
class Session:
    """A stretch of theatre time inside the horizon, given to one specialty or shared by several."""

    id: str
    day: int
    specialty: str
    minutes: int
    """The time for cases. It does not include the break."""
    room: str = ""
    site: str = ""
    start_minute: int | None = None
    """Minutes after midnight."""
    surgeon: str = ""
    """One name, or several. The session takes the cases of any, and a case that names nobody counts for each."""
    shared_by: tuple[str, ...] = ()
    """The specialties that share it, if there are several. `specialty` is then the hospital's own text."""
    reserved_minutes: int = 0
    """The time that is held for protected patients. See `Problem.held_minutes`."""
    offers: tuple[str, ...] = ()
    """Its tags, in sorted order. The site is one of them."""
    max_cases: int | None = None
    break_offset: int = 0
    """The minutes from its start to its break. The break moves to the end of a case that runs through it."""
    break_minutes: int = 0

    @property
    def length(self) -> int:
        """The minutes from its start to its end."""
        return self.minutes + self.break_minutes

    @property
    def surgeons(self) -> tuple[str, ...]:
        return split_names(self.surgeon)

    @property
    def specialties(self) -> tuple[str, ...]:
        return self.shared_by or (self.specialty,)

    def takes_cases_of(self, surgeons: tuple[str, ...]) -> bool:
        """Return whether the session belongs to one of a case's surgeons, or either of the two names nobody."""
        return not surgeons or not self.surgeon or any(name in surgeons for name in self.surgeons)


class Beds(NamedTuple):
    """A unit on one day: its beds, and its census of people who are not on the list."""

    beds: int
    occupied: int


class RiskFactors(NamedTuple):
    """How much a cancellation of each cause counts. `policy.py` sets them, so that one cost suits any hospital."""

    time: float = 1.0
    beds: float = 1.0


_FULL_RISK = RiskFactors()


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A validated snapshot, ready to solve. Vary it with `dataclasses.replace`."""

    start: date
    days: int
    cases: tuple[Case, ...]
    sessions: tuple[Session, ...]
    beds: Mapping[UnitDay, Beds] | None
    """None without a beds table. A missing unit-day is closed inside the horizon, and unlimited outside it."""
    targets: Goals
    weights: Goals
    """They sum to 1."""
    slot_minutes: int = 30
    turnover_minutes: int = 0
    or_utilisation: float = 0.85
    bed_utilisation: float = 0.85
    icu_unit: str = "icu"
    frozen_days: int = 0
    """How many of the first days have gone by. Cases pinned to them are history, and nothing else is booked there."""
    first_admission: int | None = None
    """Nobody is admitted before this day, unless pinned. It may lie before the horizon."""
    first_usual_admission: int | None = None
    """The same, for a patient who does not take short notice."""
    first_held_day: int = 0
    """A session before this day has released its reserved minutes."""
    first_surgery: int = 0
    """Nobody is operated on before this day, unless pinned."""
    surgeon_minutes: Mapping[tuple[str, int], int] = field(default_factory=dict)
    """The most minutes that may be booked, by surgeon and day, where there is a limit."""
    max_overrun: float | None = None
    """The highest allowed chance that a session runs over. If set, `or_use` counts only sessions that are too empty."""
    harm_unit: float | None = None
    """The harm that adds 1 to the objective at full weight. None under the preset `paper`."""
    wards: WardForecast = field(default_factory=WardForecast)
    cancellation_cost: float = 0.0
    """What a cancellation on the day adds to the harm. A patient at the margin who is left waiting adds 1."""
    risk_factors: RiskFactors = _FULL_RISK
    later_sessions: tuple[tuple[Session, ...], ...] = ()
    """The sessions of the following horizons, each with its own day 0. Empty if this horizon's are taken to repeat."""

    @property
    def preset(self) -> Preset:
        return "paper" if self.harm_unit is None else "patients"

    @property
    def weighs_cancellations(self) -> bool:
        """Whether the expected cancellations are part of the harm."""
        return self.preset == "patients" and self.cancellation_cost > 0

    @property
    def cancellation_price(self) -> float:
        """What an expected cancellation adds to the value of the due-date goal."""
        return self.cancellation_cost / self.harm_unit if self.harm_unit else 0.0

    @cached_property
    def case(self) -> Mapping[str, Case]:
        """The cases by id."""
        return {case.id: case for case in self.cases}

    @cached_property
    def session(self) -> Mapping[str, Session]:
        """The sessions by id."""
        return {session.id: session for session in self.sessions}

    @cached_property
    def list_positions(self) -> frozenset[ListPosition]:
        """The places in a list that any of the cases asks for."""
        return frozenset(case.list_position for case in self.cases if case.list_position)

    @cached_property
    def has_open_wards(self) -> bool:
        """Whether the ward of any case is still to be chosen."""
        return self.beds is not None and any(case.open_wards for case in self.cases)

    @cached_property
    def dated_cases(self) -> tuple[Case, ...]:
        """The cases that must be booked on their `booked_day`, in a session that is still to be chosen."""
        days = {(name, session.day) for session in self.sessions for name in session.specialties}
        dated = (case for case in self.cases if case.booked_day is not None and case.booked_day >= self.frozen_days)
        return tuple(case for case in dated if not case.pinned_session and (case.specialty, case.booked_day) in days)

    def get_sessions(self, horizon: int) -> tuple[Session, ...]:
        """Return the sessions of the horizon that comes so many after this one. The known later ones repeat in turn."""
        later = self.later_sessions
        return later[(horizon - 1) % len(later)] if horizon and later else self.sessions

    def protects(self, case: Case) -> bool:
        """Return whether the preset puts this case's class before the others."""
        return case.protected and self.preset == "patients"

    def get_census(self, unit_day: UnitDay) -> Census:
        """Return the forecast of the people who are in this unit on this day, without the problem's own cases."""
        return self.wards.census.get(unit_day) or Census((self.beds or {}).get(unit_day, Beds(0, 0)).occupied)

    def list_ward_days(self) -> dict[UnitDay, WardLoad]:
        """Return each unit-day on which a patient could still find no bed, up to DAYS_AFTER the horizon."""
        if self.beds is None:
            return {}
        units = sorted({unit for unit, _ in self.beds})
        beds = {(unit, day): Beds(0, 0) for unit in units for day in range(self.days)} | dict(self.beds)
        return {
            (unit, day): WardLoad(row.beds, self.get_census((unit, day)))
            for (unit, day), row in beds.items()
            if day < self.days + DAYS_AFTER and (day >= self.frozen_days or not self.frozen_days)
        } | dict(self.wards.days_after)

    def held_beds(self, unit_day: UnitDay) -> int:
        """Return the beds that new bookings leave for emergencies. Only a protected patient who is due may take one."""
        return round(self.get_census(unit_day).emergencies)

    def held_minutes(self, session: Session) -> int:
        """Return the minutes that new bookings leave for protected patients who are not listed yet."""
        return session.reserved_minutes if session.day >= self.first_held_day else 0

    def fingerprint(self) -> str:
        """Return a hash that is equal for equal problems, in any process."""
        sorted_beds = self.beds and dict(sorted(self.beds.items()))
        return sha256(repr(replace(self, beds=sorted_beds)).encode()).hexdigest()

    def as_of(self, today: date) -> "Problem":
        """Return the problem with the days before today frozen.

        Nothing is frozen in a horizon that is wholly past, because planning it is a study.
        """
        days_gone = (today - self.start).days
        return replace(self, frozen_days=days_gone if 0 < days_gone < self.days else 0)

    def date_of(self, day: int) -> date:
        return self.start + timedelta(days=day)

    def with_history(self, schedule: Schedule) -> "Problem":
        """Return the problem with a pin for each booking whose operation or admission is on a frozen day."""
        if not self.frozen_days:
            return self
        begun = {}
        for case_id, session_id in schedule.items():
            case = self.case.get(case_id)
            session = self.session.get(session_id)
            if case and session and session.day - case.preop_days < self.frozen_days:
                begun[case_id] = session_id
        return self.with_pins(begun)

    def with_pins(self, schedule: Schedule) -> "Problem":
        """Return the problem with these bookings pinned. An empty session id clears the case's pin."""
        if not schedule:
            return self
        cases = (
            replace(case, pinned_session=schedule[case.id], secured=None) if case.id in schedule else case
            for case in self.cases
        )
        return replace(self, cases=tuple(cases))

    def without_booked_days(self, case_ids: Collection[str]) -> "Problem":
        """Return the problem in which these cases have no `booked_day`."""
        if not case_ids:
            return self
        cases = (replace(case, booked_day=None) if case.id in case_ids else case for case in self.cases)
        return replace(self, cases=tuple(cases))

    def with_wards(self, wards: Mapping[str, str]) -> "Problem":
        """Return the problem with these wards chosen, by case id. It leaves alone a case that has only one."""
        if not wards:
            return self
        cases = (case.in_ward(wards[case.id]) if case.id in wards else case for case in self.cases)
        return replace(self, cases=tuple(cases))

    def with_preferred_wards(self, wards: Mapping[str, str]) -> "Problem":
        """Return the problem with each of these wards as its case's first choice, if it is an open choice at all."""

        def prefer(case: Case) -> Case:
            unit = wards.get(case.id, "")
            if unit not in case.open_wards:
                return case
            return replace(case, bed_unit=unit, wards=tuple(dict.fromkeys((unit, *case.wards))))

        return replace(self, cases=tuple(map(prefer, self.cases))) if self.has_open_wards else self

    def with_secured_places(self, places: Mapping[str, Secured]) -> "Problem":
        """Return the problem with these places secured, by case id."""
        cases = (replace(case, secured=places[case.id]) if case.id in places else case for case in self.cases)
        return replace(self, cases=tuple(cases))
