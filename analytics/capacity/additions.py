"""The sessions and beds that a hospital could add, and which of them the grid model expects to help most."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from theatreplan.analytics.capacity.comparison import NOTICEABLE_PATIENTS
from theatreplan.analytics.capacity.grid import Block, Grid, Place, Team, list_places
from theatreplan.analytics.capacity.model import GridModel
from theatreplan.analytics.capacity.steady_state import SteadyState, list_open_beds
from theatreplan.analytics.replay.arrivals import Stream
from theatreplan.analytics.replay.year import NO_BEDS, Year
from theatreplan.optimizer.problem import Beds, Problem, Session

SATURDAY = 5


class Addition(NamedTuple):
    """One more session, one more bed, or a unit that stays open at weekends."""

    kind: Literal["session", "bed", "weekend"]
    name: str
    """The specialty or the unit."""
    first: Problem
    """The first horizon, with the addition."""
    session: Session | None = None
    """The added session. Its room is empty if the grid shows no idle room at that time."""


def suggest_additions(year: Year, streams: Sequence[Stream], limit: int) -> list[Addition]:
    """Return the additions that the grid model expects to help most, up to `limit` of them.

    The best of each kind comes first, because a manager may be able to give only one kind.
    """
    model = GridModel(Grid(year), SteadyState(year, streams))
    late_today = model.estimate_late()
    options = list(_propose_sessions(model))
    for addition in (*_propose_beds(year), *_propose_weekends(year)):
        larger = replace(year, first=addition.first)
        options.append((GridModel(Grid(larger), SteadyState(larger, streams)).estimate_late(), addition))

    best_of_kind: dict[str, Addition] = {}
    others = []
    for late, addition in sorted(options, key=lambda option: option[0]):
        if late_today - late < NOTICEABLE_PATIENTS:
            break
        if addition.kind in best_of_kind:
            others.append(addition)
        else:
            best_of_kind[addition.kind] = addition
    return [*best_of_kind.values(), *others][:limit]


def _propose_sessions(model: GridModel) -> Iterator[tuple[float, Addition]]:
    """Yield each specialty's best extra session, after the lateness that it leaves. Idle rooms are preferred."""
    grid = model.grid
    blocks = [block for block in grid.blocks if grid.find_idle_rooms(block)] or grid.blocks
    late = model.estimate_late_with_extra_session(list_places(blocks, grid.teams))
    best_places: dict[str, Place] = {}
    for block, team in sorted(late, key=lambda place: round(late[place], 6)):
        best_places.setdefault(team.specialty, (block, team))
    for block, team in best_places.values():
        yield late[block, team], _add_session(grid, block, team)


def _add_session(grid: Grid, block: Block, team: Team) -> Addition:
    first = grid.year.first
    room = next(iter(grid.find_idle_rooms(block)), "")
    unused_id = max(first.session) + "+"
    session = team.take_session(Session(id=unused_id, specialty="", room=room, **block._asdict()))
    sessions = tuple(sorted((*first.sessions, session), key=lambda session: session.day))
    return Addition("session", team.specialty, replace(first, sessions=sessions), session)


def _propose_beds(year: Year) -> Iterator[Addition]:
    """Yield each unit with one more bed on every day that it is open."""
    for unit in year.units:
        table = dict(year.first.beds or {})
        for (name, day), beds in table.items():
            if name == unit and beds.beds:
                table[name, day] = beds._replace(beds=beds.beds + 1)
        yield Addition("bed", unit, replace(year.first, beds=table))


def _propose_weekends(year: Year) -> Iterator[Addition]:
    """Yield each unit that closes at weekends, kept open with the beds of its smallest open day."""
    first = year.first
    table = first.beds or {}
    for unit in year.units:
        open_beds = list_open_beds(year, unit)
        days = {*range(first.days), *(day for name, day in table if name == unit)}
        weekend_days = [day for day in sorted(days) if first.date_of(day).weekday() >= SATURDAY]
        closed = [(unit, day) for day in weekend_days if not table.get((unit, day), NO_BEDS).beds]
        if open_beds and closed:
            beds, occupied = min(open_beds)
            opened = dict.fromkeys(closed, Beds(beds, occupied - year.count_emergency_beds(unit)))
            yield Addition("weekend", unit, replace(first, beds={**table, **opened}))
