"""The grid as management sees it: which team holds how many sessions at each time."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Session

DAY_MINUTES = 1440
PRICE_OF_A_CHANGE = 2.0
"""A session does not change hands for fewer patients than this."""


class Team(NamedTuple):
    """Who holds a session."""

    specialty: str
    surgeon: str = ""
    shared_by: tuple[str, ...] = ()

    @classmethod
    def of(cls, session: Session) -> "Team":
        return cls(session.specialty, session.surgeon, session.shared_by)

    def takes(self, specialty: str, surgeon: str) -> bool:
        return specialty in (self.shared_by or (self.specialty,)) and (not surgeon or self.surgeon in ("", surgeon))

    def holding(self, session: Session) -> Session:
        return replace(session, specialty=self.specialty, surgeon=self.surgeon, shared_by=self.shared_by)


class Block(NamedTuple):
    """Sessions that differ only in their room."""

    day: int
    start_minute: int | None
    minutes: int

    @classmethod
    def of(cls, session: Session) -> "Block":
        return cls(session.day, session.start_minute, session.minutes)

    @property
    def span(self) -> range:
        """In minutes from the horizon's start. Without a start time, it may be at any time of its day."""
        start = DAY_MINUTES * self.day + (self.start_minute or 0)
        return range(start, start + (DAY_MINUTES if self.start_minute is None else self.minutes))

    def overlaps(self, other: "Block") -> bool:
        return self.span.start in other.span or other.span.start in self.span


Holdings: TypeAlias = Mapping[tuple[Block, Team], int]


class Change(NamedTuple):
    before: Session
    after: Session


class Grid:
    """A session with a pinned case is a promise, and is left alone like a fixed one."""

    def __init__(self, year: Year, fixed: Collection[str] = ()) -> None:
        self.year, self.sessions = year, year.first.sessions
        self.fixed = {*fixed, *(case.pinned_session for case in year.first.cases)}
        self.held = _holdings(self.sessions)
        self.kept = _holdings(it for it in self.sessions if it.id in self.fixed)
        self.blocks = Counter(map(Block.of, self.sessions))

    @cached_property
    def teams(self) -> list[Team]:
        """Those of the grid, and one for each specialty that has no session to itself."""
        teams = set(map(Team.of, self.sessions))
        named = {it.case.specialty for it in self.year.patients} - {it.specialty for it in teams if not it.shared_by}
        return sorted(teams | set(map(Team, named)))

    def changes_to(self, wanted: Holdings) -> tuple[Change, ...]:
        """Within a block, a team gets a room that it knows, if it can."""
        known = Counter((it.specialty, it.room) for it in self.sessions)
        surplus, free = self.held - Counter(wanted), [it for it in self.sessions if it.id not in self.fixed]
        changes = {}
        for block, team in (Counter(wanted) - self.held).elements():
            offered = {it: known[team.specialty, it.room] for it in free if surplus[Block.of(it), Team.of(it)]}
            session = max((it for it in offered if Block.of(it) == block), key=offered.__getitem__)
            free.remove(session)
            surplus[block, Team.of(session)] -= 1
            changes[session.id] = Change(session, team.holding(session))
        return tuple(changes[it.id] for it in self.sessions if it.id in changes)

    def idle_rooms(self, block: Block) -> list[str]:
        busy = {it.room for it in self.sessions if Block.of(it).overlaps(block)}
        return sorted({it.room for it in self.sessions} - busy - {""})


def changed(year: Year, changes: Iterable[Change]) -> Year:
    new = {change.after.id: change.after for change in changes}
    return replace(year, first=replace(year.first, sessions=tuple(new.get(it.id, it) for it in year.first.sessions)))


def _holdings(sessions: Iterable[Session]) -> Counter[tuple[Block, Team]]:
    return Counter((Block.of(it), Team.of(it)) for it in sessions)
