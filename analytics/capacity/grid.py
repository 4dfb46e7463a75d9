"""The grid as management sees it: which team holds how many sessions at each time."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Session, split_names

DAY_MINUTES = 1440
PRICE_OF_A_CHANGE = 2.0
"""A session changes owner only if that treats more than this many extra patients on time."""


class Team(NamedTuple):
    """The owner of a session."""

    specialty: str
    surgeon: str = ""
    shared_by: tuple[str, ...] = ()

    @classmethod
    def of(cls, session: Session) -> "Team":
        """Return the team that owns the session."""
        return cls(session.specialty, session.surgeon, session.shared_by)

    def can_treat(self, specialty: str, surgeon: str) -> bool:
        """Return whether a case of this specialty and surgeon may be booked into the team's sessions."""
        has_specialty = specialty in (self.shared_by or (self.specialty,))
        return has_specialty and (
            not surgeon or not self.surgeon or not set(split_names(surgeon)).isdisjoint(split_names(self.surgeon))
        )

    def take_session(self, session: Session) -> Session:
        """Return the session with this team as its owner."""
        return replace(session, specialty=self.specialty, surgeon=self.surgeon, shared_by=self.shared_by)


class Block(NamedTuple):
    """A time in the grid. Sessions with the same day, start and length are in one block, whatever their room."""

    day: int
    start_minute: int | None
    minutes: int

    @classmethod
    def of(cls, session: Session) -> "Block":
        """Return the block that the session is in."""
        return cls(session.day, session.start_minute, session.minutes)

    @property
    def span(self) -> range:
        """The minutes that it covers, counted from the horizon's start. With no start time, that is its whole day."""
        start = DAY_MINUTES * self.day + (self.start_minute or 0)
        return range(start, start + (DAY_MINUTES if self.start_minute is None else self.minutes))

    def overlaps(self, other: "Block") -> bool:
        return self.span.start in other.span or other.span.start in self.span


Place: TypeAlias = tuple[Block, Team]
Holdings: TypeAlias = Mapping[Place, int]
"""The number of sessions that each team holds in each block."""


class Change(NamedTuple):
    """One session, before and after it gets a new owner."""

    before: Session
    after: Session


class Grid:
    """Today's sessions, counted by block and team. Fixed sessions, and those with a pin, keep their owners."""

    def __init__(self, year: Year, fixed: Collection[str] = ()) -> None:
        self.year = year
        self.sessions = year.first.sessions
        self.fixed = {*fixed, *(case.pinned_session for case in year.first.cases)}
        self.holdings = Counter(map(_get_place, self.sessions))
        self.fixed_holdings = Counter(_get_place(session) for session in self.sessions if session.id in self.fixed)
        self.blocks = Counter(map(Block.of, self.sessions))

    @cached_property
    def teams(self) -> list[Team]:
        """The teams of the grid, and a new team for each specialty that has patients but no session to itself."""
        teams = set(map(Team.of, self.sessions))
        with_patients = {patient.case.specialty for patient in self.year.patients}
        with_own_session = {team.specialty for team in teams if not team.shared_by}
        return sorted(teams | set(map(Team, with_patients - with_own_session)))

    def list_changes(self, wanted: Holdings) -> tuple[Change, ...]:
        """Return the changes that turn today's grid into `wanted`.

        Where a block has several rooms to give, a team gets the one that its specialty uses most.
        """
        room_use = Counter((session.specialty, session.room) for session in self.sessions)
        surplus = self.holdings - Counter(wanted)
        missing = Counter(wanted) - self.holdings
        movable = [session for session in self.sessions if session.id not in self.fixed]
        changes = {}
        for block, team in missing.elements():
            offered = [session for session in movable if Block.of(session) == block and surplus[_get_place(session)]]
            chosen = max(offered, key=lambda session: room_use[team.specialty, session.room])
            movable.remove(chosen)
            surplus[_get_place(chosen)] -= 1
            changes[chosen.id] = Change(chosen, team.take_session(chosen))
        return tuple(changes[session.id] for session in self.sessions if session.id in changes)

    def find_idle_rooms(self, block: Block) -> list[str]:
        """Return the rooms of the grid that have no session during this block."""
        rooms = {session.room for session in self.sessions if session.room}
        busy = {session.room for session in self.sessions if Block.of(session).overlaps(block)}
        return sorted(rooms - busy)


def apply_changes(year: Year, changes: Iterable[Change]) -> Year:
    """Return the year with these sessions given to their new owners."""
    new_sessions = {change.after.id: change.after for change in changes}
    sessions = tuple(new_sessions.get(session.id, session) for session in year.first.sessions)
    return replace(year, first=replace(year.first, sessions=sessions))


def list_places(blocks: Iterable[Block], teams: Collection[Team]) -> list[Place]:
    """Return every pair of one of these blocks and one of these teams."""
    return [(block, team) for block in blocks for team in teams]


def _get_place(session: Session) -> Place:
    return Block.of(session), Team.of(session)
