"""The inner loop of the search, compiled by numba: simulated annealing on running totals.

A lot is the cases of a group that are ready from the same day, so booking k of a lot books its k most
urgent. A move takes up to two bookings out and puts up to two in. Sessions, unit-days and limits are all
resources: every load that one can have is a level, and tables by level give its deviation, overload and toll.

Everything compiled lives in this file, because numba's cache notices changes to one file only.
"""

from collections.abc import Callable
from math import exp
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from theatreplan.optimizer.model.objective import COUNT, DUE, ROOMS, WAITS, WARDS, Floats

Ints: TypeAlias = NDArray[np.int32]
Random: TypeAlias = NDArray[np.uint64]
Function = TypeVar("Function")

NONE = -1
WALL = 1 << 20
"""The overload of a level that no schedule may reach, even in passing."""
FROZEN = 12.0
"""A move that costs more than so many temperatures is not worth a random number."""

ADD, DROP, REPLACE, MERGE, SPLIT, TWIN, SHIFT, SWAP, BUMP = range(9)
MIX = np.repeat(np.arange(9), [4, 1, 5, 1, 2, 6, 2, 4, 3])
"""Each kind of move, as often as it is drawn."""


class Space(NamedTuple):
    """What can be booked where. An array `x_from` holds the offsets of the runs in the array after it."""

    days: int
    session_day: Ints
    lot_size: Ints
    lot_slots: Ints
    lot_stay: Ints
    lot_delay: Floats
    """By lot and day."""
    case_from: Ints
    """By lot."""
    case_due: Floats
    case_wait: Floats
    allowed: NDArray[np.bool_]
    """By lot and session."""
    lots_from: Ints
    """By session."""
    lots: Ints
    sessions_from: Ints
    """By lot × days + day."""
    sessions: Ints
    twins_from: Ints
    """By stay × days + day: the lots that take the very same beds."""
    twins: Ints
    beds_from: Ints
    """By stay × days + day: those beds, as resources."""
    beds: Ints
    lot_shape: Ints
    limits_from: Ints
    """By shape × sessions + session: the further limits, as resources, and how much a case uses of each."""
    limits: Ints
    uses: Ints
    deviation: Floats
    overload: Ints


class State(NamedTuple):
    """A schedule, with its running totals."""

    seats: Ints
    """The lot of each booking, by session and position; NONE after the last."""
    seated: Ints
    """By session."""
    booked: Ints
    """By lot."""
    level: Ints
    """By resource."""
    measures: Floats


class Slopes(NamedTuple):
    """A cost that is linear in each measure, with one slope up to its target and another beyond."""

    target: Floats
    within: Floats
    beyond: Floats


class Seat(NamedTuple):
    """One case of a lot, in a session."""

    lot: int
    session: int


class Move(NamedTuple):
    """Up to two bookings to take out, and up to two to put in. An unused one has the lot NONE."""

    out: Seat
    also_out: Seat
    into: Seat
    also_into: Seat


class Effect(NamedTuple):
    """The change in each measure, in the toll, and in the overload."""

    due: float
    rooms: float
    wards: float
    cases: float
    waits: float
    toll: float
    overload: float


TOLL, OVERLOAD = map(Effect._fields.index, ("toll", "overload"))


def _compiled(**options: Any) -> Callable[[Function], Function]:
    # Nothing here allocates, so numba's reference counting can go.
    return cast(Callable[[Function], Function], njit(nogil=True, error_model="numpy", _nrt=False, **options))


def _inlined(function: Function) -> Function:
    return _compiled(forceinline=True)(function)


# Drawing at random


@_inlined
def _bits(random: Random) -> Any:
    """32 random bits: the high half of Knuth's 64-bit congruential generator."""
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(random[0] >> np.uint64(32))


@_inlined
def _pick(random: Random, items: Ints, first: int, end: int) -> Any:
    return np.int64(items[first + (_bits(random) * (end - first) >> 32)]) if end > first else NONE


@_inlined
def _newcomer(space: Space, random: Random, session: int) -> Seat:
    """Of any lot that the session may take."""
    return Seat(_pick(random, space.lots, space.lots_from[session], space.lots_from[session + 1]), session)


@_inlined
def _occupant(state: State, random: Random, session: int) -> Seat:
    return Seat(_pick(random, state.seats[session], 0, state.seated[session]), session)


@_inlined
def _session_for(space: Space, random: Random, lot: int, first_day: int, end_day: int) -> Any:
    run = lot * space.days
    return _pick(random, space.sessions, space.sessions_from[run + first_day], space.sessions_from[run + end_day])


@_inlined
def _rival(space: Space, state: State, random: Random, booked: Seat) -> Seat:
    """A booking of another lot, in another session that could take this one."""
    there = _session_for(space, random, booked.lot, 0, space.days)
    if there == booked.session:
        return _nobody()
    rival = _occupant(state, random, there)
    return rival if rival.lot != booked.lot else _nobody()


# The moves


@_inlined
def _nobody() -> Seat:
    return Seat(NONE, 0)


@_inlined
def _exchange(out: Seat, into: Seat) -> Move:
    return Move(out, _nobody(), into, _nobody())


@_inlined
def _stand_still() -> Move:
    return _exchange(_nobody(), _nobody())


@_inlined
def _add(space: Space, random: Random, session: int) -> Move:
    return _exchange(_nobody(), _newcomer(space, random, session))


@_inlined
def _drop(booked: Seat) -> Move:
    return _exchange(booked, _nobody())


@_inlined
def _replace(space: Space, random: Random, booked: Seat) -> Move:
    return _exchange(booked, _newcomer(space, random, booked.session))


@_inlined
def _split(space: Space, random: Random, booked: Seat) -> Move:
    """Two cases for one."""
    return Move(booked, _nobody(), _newcomer(space, random, booked.session), _newcomer(space, random, booked.session))


@_inlined
def _merge(space: Space, state: State, random: Random, booked: Seat) -> Move:
    """One case for two."""
    neighbour, newcomer = _occupant(state, random, booked.session), _newcomer(space, random, booked.session)
    return Move(booked, neighbour, newcomer, _nobody()) if neighbour.lot != booked.lot else _stand_still()


@_inlined
def _twin(space: Space, random: Random, booked: Seat) -> Move:
    """The beds pass to another case, perhaps of another specialty."""
    day = space.session_day[booked.session]
    run = space.lot_stay[booked.lot] * space.days + day
    twin = _pick(random, space.twins, space.twins_from[run], space.twins_from[run + 1])
    return _exchange(booked, Seat(twin, _session_for(space, random, twin, day, day + 1)))


@_inlined
def _shift(space: Space, random: Random, booked: Seat) -> Move:
    """The case goes to another session."""
    there = _session_for(space, random, booked.lot, 0, space.days)
    return _exchange(booked, Seat(booked.lot, there)) if there != booked.session else _stand_still()


@_inlined
def _swap(space: Space, state: State, random: Random, booked: Seat) -> Move:
    """Two cases change sessions."""
    rival = _rival(space, state, random, booked)
    if rival.lot == NONE or not space.allowed[rival.lot, booked.session]:
        return _stand_still()
    return Move(booked, rival, Seat(booked.lot, rival.session), Seat(rival.lot, booked.session))


@_inlined
def _bump(space: Space, state: State, random: Random, booked: Seat) -> Move:
    """The case takes another's place, and a third takes its own."""
    rival = _rival(space, state, random, booked)
    if rival.lot == NONE:
        return _stand_still()
    return Move(booked, rival, Seat(booked.lot, rival.session), _newcomer(space, random, booked.session))


@_inlined
def _propose(space: Space, state: State, random: Random) -> Move:
    kind = MIX[_bits(random) * len(MIX) >> 32]
    session = _bits(random) * len(state.seated) >> 32
    if kind == ADD:
        return _add(space, random, session)
    booked = _occupant(state, random, session)
    if booked.lot == NONE:
        return _stand_still()
    if kind == DROP:
        return _drop(booked)
    if kind == REPLACE:
        return _replace(space, random, booked)
    if kind == SPLIT:
        return _split(space, random, booked)
    if kind == MERGE:
        return _merge(space, state, random, booked)
    if kind == TWIN:
        return _twin(space, random, booked)
    if kind == SHIFT:
        return _shift(space, random, booked)
    if kind == SWAP:
        return _swap(space, state, random, booked)
    return _bump(space, state, random, booked)


# Trying a move


@_inlined
def _runs_out(space: Space, state: State, move: Move, lot: int) -> bool:
    """Whether the move needs more cases of this lot than there are."""
    released, twice = (lot == move.out.lot) + (lot == move.also_out.lot), move.into.lot == move.also_into.lot
    return bool(lot != NONE and state.booked[lot] - released + twice >= space.lot_size[lot])


@_inlined
def _possible(space: Space, state: State, move: Move) -> bool:
    if move.out.lot == NONE and move.into.lot == NONE:
        return False
    return not (_runs_out(space, state, move, move.into.lot) or _runs_out(space, state, move, move.also_into.lot))


@_inlined
def _book(space: Space, state: State, toll: Floats, seat: Seat, sign: int) -> Effect:
    """Book (1) or release (−1) a case, in the counts and the levels."""
    lot, session = seat
    if lot == NONE:
        return Effect(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    case = space.case_from[lot] + state.booked[lot] - (sign < 0)
    state.booked[lot] += sign
    old = state.level[session]
    new = state.level[session] = old + sign * space.lot_slots[lot]
    rooms, wards = space.deviation[new] - space.deviation[old], 0.0
    paid, overload = toll[new] - toll[old], space.overload[new] - space.overload[old]
    day = space.session_day[session]
    run = space.lot_stay[lot] * space.days + day
    for index in range(space.beds_from[run], space.beds_from[run + 1]):
        old = state.level[space.beds[index]]
        new = state.level[space.beds[index]] = old + sign
        wards += space.deviation[new] - space.deviation[old]
        paid += toll[new] - toll[old]
        overload += space.overload[new] - space.overload[old]
    if len(space.limits):
        run = space.lot_shape[lot] * len(state.seated) + session
        for index in range(space.limits_from[run], space.limits_from[run + 1]):
            old = state.level[space.limits[index]]
            new = state.level[space.limits[index]] = old + sign * space.uses[index]
            paid += toll[new] - toll[old]
            overload += space.overload[new] - space.overload[old]
    due, waits = sign * (space.lot_delay[lot, day] - space.case_due[case]), -sign * space.case_wait[case]
    return Effect(due, rooms, wards, float(-sign), waits, paid, float(overload))


@_inlined
def _apply(space: Space, state: State, toll: Floats, move: Move) -> tuple[Effect, ...]:
    return (
        _book(space, state, toll, move.out, -1),
        _book(space, state, toll, move.also_out, -1),
        _book(space, state, toll, move.into, 1),
        _book(space, state, toll, move.also_into, 1),
    )


@_inlined
def _total(start: float, effects: tuple[Effect, ...], at: int) -> float:
    return start + effects[0][at] + effects[1][at] + effects[2][at] + effects[3][at]


@_inlined
def _measures_after(now: Floats, effects: tuple[Effect, ...]) -> tuple[float, ...]:
    return (
        _total(now[DUE], effects, DUE),
        _total(now[ROOMS], effects, ROOMS),
        _total(now[WARDS], effects, WARDS),
        _total(now[COUNT], effects, COUNT),
        _total(now[WAITS], effects, WAITS),
    )


@_inlined
def _undo(space: Space, state: State, toll: Floats, move: Move) -> None:
    _book(space, state, toll, move.also_into, -1)
    _book(space, state, toll, move.into, -1)
    _book(space, state, toll, move.also_out, 1)
    _book(space, state, toll, move.out, 1)


@_inlined
def _cost(slopes: Slopes, measures: Any) -> float:
    cost = 0.0
    for at in range(5):
        over = measures[at] - slopes.target[at]
        cost += over * (slopes.beyond[at] if over > 1e-10 else slopes.within[at])
    return cost


@_inlined
def _accepted(rise: float, random: Random) -> bool:
    """Metropolis's rule, for a rise in temperatures."""
    return bool(rise <= 0 or (rise < FROZEN and _bits(random) < exp(-rise) * 2.0**32))


# Keeping a move


@_inlined
def _sit(state: State, seat: Seat) -> None:
    if seat.lot != NONE:
        state.seats[seat.session, state.seated[seat.session]] = seat.lot
        state.seated[seat.session] += 1


@_inlined
def _leave(state: State, seat: Seat) -> None:
    """The session's last booking takes the place."""
    if seat.lot != NONE:
        state.seated[seat.session] -= 1
        seats, last, at = state.seats[seat.session], state.seated[seat.session], 0
        while seats[at] != seat.lot:
            at += 1
        seats[at] = seats[last]
        seats[last] = NONE


@_inlined
def _keep(state: State, move: Move, after: tuple[float, ...]) -> None:
    _leave(state, move.out)
    _leave(state, move.also_out)
    _sit(state, move.into)
    _sit(state, move.also_into)
    for at in range(5):
        state.measures[at] = after[at]


@_inlined
def _record(state: State, best_seats: Ints, best_measures: Floats) -> None:
    for at in range(5):
        best_measures[at] = state.measures[at]
    for session in range(len(best_seats)):
        for at in range(best_seats.shape[1]):
            best_seats[session, at] = state.seats[session, at]


@_compiled(cache=True)
def anneal(
    space: Space,
    state: State,
    random: Random,
    moves: int,
    temperature: float,
    energy: Slopes,
    toll: Floats,
    most_overload: int,
    aim: Slopes,
    best_seats: Ints,
    best_measures: Floats,
) -> None:
    """Try so many moves at one temperature.

    `energy` and `toll` decide which are accepted. Of the schedules passed that overload nothing, the
    best under `aim` is kept, if it beats the one already there.
    """
    height, record, overload = _cost(energy, state.measures), _cost(aim, best_measures), 0.0
    for level in state.level:
        overload += space.overload[level]
    for _ in range(moves):
        move = _propose(space, state, random)
        if not _possible(space, state, move):
            continue
        effects = _apply(space, state, toll, move)
        after, overload_after = _measures_after(state.measures, effects), _total(overload, effects, OVERLOAD)
        rise = _total(_cost(energy, after) - height, effects, TOLL) / temperature
        if overload_after > most_overload or not _accepted(rise, random):
            _undo(space, state, toll, move)
            continue
        _keep(state, move, after)
        height, overload = _cost(energy, after), overload_after
        if overload == 0 and _cost(aim, after) < record - 1e-12:
            record = _cost(aim, after)
            _record(state, best_seats, best_measures)
