"""What is to be scheduled. Days are counted from the horizon's first day, which is day 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from hashlib import sha256
from typing import Literal, NamedTuple, TypeAlias

Goal: TypeAlias = Literal["due_dates", "or_use", "bed_use", "surgeries"]
GOALS: tuple[Goal, ...] = ("due_dates", "or_use", "bed_use", "surgeries")
BUCKETS = ("D0", "D1", "D2", "D3")
RECENTLY_DUE_DAYS = 14
Preset: TypeAlias = Literal["patients", "paper"]
BED_GIVE = 1.5
"""Under the preset `patients`, the shortfall of `bed_use` is divided by this too."""

Schedule: TypeAlias = Mapping[str, str]
"""The session id of each booked case id."""

UnitDay: TypeAlias = tuple[str, int]


class Goals(NamedTuple):
    """A number for each goal: its value, its target or its weight."""

    due_dates: float
    or_use: float
    bed_use: float
    surgeries: float

    def of(self, goal: Goal) -> float:
        return self[GOALS.index(goal)]


def bucket(due_day: int, days: int) -> str:
    """D0 inside the horizon, D1 up to 14 days before it, D2 earlier, D3 after it."""
    if due_day >= 0:
        return "D0" if due_day < days else "D3"
    return "D1" if due_day >= -RECENTLY_DUE_DAYS else "D2"


class Harm(NamedTuple):
    """What the preset `patients` counts against a schedule for one case. `policy.py` sets it."""

    need: float
    """How pressing the case is, whatever its size, on a logarithmic scale. Patients are ranked by this."""
    waiting: float
    """If it is not booked."""
    on_day: tuple[float, ...] = ()
    """If it is booked on each day of the horizon. Empty if it is on time on all of them."""


class Secured(NamedTuple):
    """A place that a protected patient is sure to get. The goal program may exchange it for any up to `last_day`."""

    session: str
    last_day: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    """One operation on the waiting list."""

    id: str
    specialty: str
    minutes: int
    """ST: expected plus turnover minutes, rounded up to the slot."""
    expected_minutes: float
    minutes_sd: float = 0.0
    procedure: str = ""
    priority: str
    bucket: str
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
    """Set while solving, by `protected.py`."""
    earliest_day: int = 0
    due_day: int = 0
    waited_days: int | None = None
    """From the earliest date to day 0, negative if that is still to come; None if the list does not give it."""
    stay_days: int = 0
    preop_days: int = 0
    stay_sd: float = 0.0
    icu_days: int = 0
    bed_unit: str = ""
    surgeon: str = ""
    away: tuple[int, int] | None = None
    """The first and last day on which the patient cannot be operated on."""
    pinned_session: str = ""
    """A promise. If that session lies outside the horizon, the case stays out of this schedule."""
    patient: str = ""
    """The person, where known. One person's cases share no day in hospital."""
    busy: tuple[int, ...] = ()
    """Days on which that person is in hospital for something else."""
    own_beds: tuple[UnitDay, ...] = ()
    """Where the census already counts that person, who so needs neither an admission nor another bed there."""
    rebook_by: int | None = None
    """The hospital cancelled it. Only `goes_first` comes before it. It is booked by this day if that can be done."""

    @property
    def group(self) -> str:
        """The name of its surgery group: specialty, ST, days before and after surgery, and bed unit."""
        beds = f"/{self.preop_days}+{self.stay_days}d" if self.preop_days or self.stay_days else ""
        unit = f"/{self.bed_unit}" if beds and self.bed_unit else ""
        return f"{self.specialty}/{self.minutes}min{beds}{unit}"

    @property
    def worth(self) -> float:
        """What leaving it out costs, under the problem's preset."""
        return self.harm.waiting if self.harm else self.weight

    @property
    def urgency(self) -> tuple[float, float, float, int, str]:
        """Return a sort key: those who go first, by due date; then the others, by the preset's need or weight."""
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
    room: str = ""
    start_minute: int | None = None
    """Minutes after midnight."""
    surgeon: str = ""
    shared_by: tuple[str, ...] = ()
    """If there are several specialties, which `specialty` then names as the hospital does."""

    @property
    def specialties(self) -> tuple[str, ...]:
        return self.shared_by or (self.specialty,)


class Beds(NamedTuple):
    """A unit on one day: its beds, and its census of people who are not on the list."""

    beds: int
    occupied: int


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
    """So many first days have gone by. Cases pinned into them are history, and nothing else is booked there."""
    first_admission: int | None = None
    """Nobody is admitted before this day, unless pinned. It may lie before the horizon."""
    first_surgery: int = 0
    """Nor is anybody operated on before this one, unless pinned."""
    surgeon_minutes: Mapping[tuple[str, int], int] = field(default_factory=dict)
    """The most ST for a surgeon on a day, where there is a limit."""
    max_overrun: float | None = None
    """No session is booked past this chance of running over. It takes the place of the upper side of `or_use`."""
    harm_unit: float | None = None
    """The harm that adds 1 to the objective at full weight. None under the preset `paper`."""

    @property
    def preset(self) -> Preset:
        return "paper" if self.harm_unit is None else "patients"

    @cached_property
    def case(self) -> Mapping[str, Case]:
        return {case.id: case for case in self.cases}

    @cached_property
    def session(self) -> Mapping[str, Session]:
        return {session.id: session for session in self.sessions}

    def protects(self, case: Case) -> bool:
        """Return whether the preset puts this case's class before the others."""
        return case.protected and self.preset == "patients"

    def fingerprint(self) -> str:
        """Equal for equal problems, in any process."""
        return sha256(repr(replace(self, beds=self.beds and dict(sorted(self.beds.items())))).encode()).hexdigest()

    def as_of(self, today: date) -> "Problem":
        """With the days before today frozen. A horizon that is wholly past is a study, and nothing is frozen."""
        gone = (today - self.start).days
        return replace(self, frozen_days=gone if 0 < gone < self.days else 0)

    def date_of(self, day: int) -> date:
        return self.start + timedelta(days=day)

    def with_history(self, schedule: Schedule) -> "Problem":
        """With this schedule's bookings pinned, where the operation or its admission is on a frozen day."""
        known = ((self.case.get(case), self.session.get(session)) for case, session in schedule.items())
        begun = {case.id: at.id for case, at in known if case and at and at.day - case.preop_days < self.frozen_days}
        return self.pinning(begun) if self.frozen_days else self

    def pinning(self, schedule: Schedule) -> "Problem":
        """The same problem, with these bookings promised."""
        cases = (
            replace(case, pinned_session=schedule[case.id], secured=None) if case.id in schedule else case
            for case in self.cases
        )
        return replace(self, cases=tuple(cases))

    def securing(self, places: Mapping[str, Secured]) -> "Problem":
        """Return the same problem, with these places secured."""
        cases = (replace(case, secured=places[case.id]) if case.id in places else case for case in self.cases)
        return replace(self, cases=tuple(cases))
