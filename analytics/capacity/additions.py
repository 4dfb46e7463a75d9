"""What could be added to a hospital, and which additions the grid model expects most of."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from theatreplan.analytics.capacity.demand import Stream
from theatreplan.analytics.capacity.grid import Block, Grid, Team
from theatreplan.analytics.capacity.model import GridModel
from theatreplan.analytics.capacity.paired_replays import NOTICEABLE
from theatreplan.analytics.capacity.steady_state import SteadyState, ordinary_beds
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Beds, Problem, Session

SATURDAY = 5


class Addition(NamedTuple):
    kind: Literal["session", "bed", "weekend"]
    name: str
    """The specialty or the unit."""
    first: Problem
    """The first horizon, with it."""
    session: Session | None = None
    """Its room is empty if the grid shows none that is idle then."""


def promising(year: Year, expected: Sequence[Stream], most: int) -> list[Addition]:
    """The best of each kind comes first, since a manager may have only one of them to give."""
    model = GridModel(Grid(year), SteadyState(year, expected))
    today, found = model.late(), list(_sessions(model))
    for addition in (*_beds(year), *_weekends(year)):
        larger = replace(year, first=addition.first)
        found.append((GridModel(Grid(larger), SteadyState(larger, expected)).late(), addition))
    ranked = [it for late, it in sorted(found, key=lambda it: it[0]) if today - late >= NOTICEABLE]
    kinds = [it.kind for it in ranked]
    return [ranked[at] for at in sorted(range(len(ranked)), key=lambda at: kinds[at] in kinds[:at])[:most]]


def _sessions(model: GridModel) -> Iterator[tuple[float, Addition]]:
    """Each specialty's best, in a room that is idle if there is one."""
    grid, first = model.grid, model.grid.year.first
    blocks = [it for it in grid.blocks if grid.idle_rooms(it)] or grid.blocks
    late = model.late_with_one_more(model.places(blocks, grid.teams))
    best: dict[str, tuple[Block, Team]] = {}
    for block, team in sorted(late, key=lambda place: round(late[place], 6)):
        best.setdefault(team.specialty, (block, team))
    for block, team in best.values():
        room, new_id = next(iter(grid.idle_rooms(block)), ""), max(first.session) + "+"
        session = team.holding(Session(id=new_id, specialty="", room=room, **block._asdict()))
        sessions = tuple(sorted((*first.sessions, session), key=lambda it: it.day))
        yield late[block, team], Addition("session", team.specialty, replace(first, sessions=sessions), session)


def _beds(year: Year) -> Iterator[Addition]:
    """One more, on each day that the unit is open."""
    table = year.first.beds or {}
    for unit in year.units:
        more = {key: it._replace(beds=it.beds + 1) for key, it in table.items() if key[0] == unit and it.beds}
        yield Addition("bed", unit, replace(year.first, beds={**table, **more}))


def _weekends(year: Year) -> Iterator[Addition]:
    """A unit that closes stays open, as it is on its quietest open day."""
    first, table = year.first, year.first.beds or {}
    for unit in year.units:
        usual = [it for day in range(first.days) if (it := ordinary_beds(year, unit, day)).beds]
        days = {*range(first.days), *(day for name, day in table if name == unit)}
        weekends = ((unit, day) for day in sorted(days) if first.date_of(day).weekday() >= SATURDAY)
        if usual and (closed := [key for key in weekends if not table.get(key, Beds(0, 0)).beds]):
            yield Addition("weekend", unit, replace(first, beds={**table, **dict.fromkeys(closed, min(usual))}))
