"""The inner loop of the search, compiled by numba: simulated annealing on running totals.

A lot is the cases of a group that are ready from the same day, so booking k of a lot books its k most
urgent. A move takes up to two bookings out and puts up to two in. Sessions and unit-days are both
resources: every load that one can have is a level, and tables by level give its deviation, overload and toll.

Everything compiled lives in this file, because numba's cache notices changes to one file only.
"""

from math import exp
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import njit
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int32]
Floats: TypeAlias = NDArray[np.float64]
Random: TypeAlias = NDArray[np.uint64]
Move: TypeAlias = tuple[int, int, int, int, int, int, int, int]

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


def _compiled(**options: Any) -> Any:
    # Nothing here allocates, so numba's reference counting can go.
    return njit(nogil=True, error_model="numpy", _nrt=False, **options)


@_compiled(forceinline=True)
def _bits(random: Random) -> Any:
    """32 random bits: the high half of Knuth's 64-bit congruential generator."""
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(random[0] >> np.uint64(32))


@_compiled(forceinline=True)
def _pick(random: Random, items: Ints, first: int, end: int) -> Any:
    return np.int64(items[first + (_bits(random) * (end - first) >> 32)]) if end > first else NONE


@_compiled(forceinline=True)
def _propose(space: Space, state: State, random: Random) -> Move:
    """Two (lot, session) bookings to take out, then two to put in. An unused one has the lot NONE."""
    nothing = (NONE, 0, NONE, 0, NONE, 0, NONE, 0)
    kind = MIX[_bits(random) * len(MIX) >> 32]
    here = _bits(random) * len(state.seated) >> 32
    first, end = space.lots_from[here], space.lots_from[here + 1]
    if kind == ADD:
        return NONE, 0, NONE, 0, _pick(random, space.lots, first, end), here, NONE, 0
    lot = _pick(random, state.seats[here], 0, state.seated[here])
    if lot == NONE:
        return nothing
    if kind == DROP:
        return lot, here, NONE, 0, NONE, 0, NONE, 0
    if kind == REPLACE:
        return lot, here, NONE, 0, _pick(random, space.lots, first, end), here, NONE, 0
    if kind == SPLIT:  # two cases for one
        new = _pick(random, space.lots, first, end)
        return lot, here, NONE, 0, new, here, _pick(random, space.lots, first, end), here
    if kind == MERGE:  # one case for two
        other = _pick(random, state.seats[here], 0, state.seated[here])
        new = _pick(random, space.lots, first, end)
        return (lot, here, other, here, new, here, NONE, 0) if other != lot else nothing
    if kind == TWIN:  # the beds pass to another case, perhaps of another specialty
        at = space.lot_stay[lot] * space.days + space.session_day[here]
        twin = _pick(random, space.twins, space.twins_from[at], space.twins_from[at + 1])
        at = twin * space.days + space.session_day[here]
        there = _pick(random, space.sessions, space.sessions_from[at], space.sessions_from[at + 1])
        return lot, here, NONE, 0, twin, there, NONE, 0

    at = lot * space.days
    there = _pick(random, space.sessions, space.sessions_from[at], space.sessions_from[at + space.days])
    if there == here:
        return nothing
    if kind == SHIFT:
        return lot, here, NONE, 0, lot, there, NONE, 0
    other = _pick(random, state.seats[there], 0, state.seated[there])
    if other in (NONE, lot):
        return nothing
    if kind == BUMP:  # the case takes another's place, and a third takes its own
        return lot, here, other, there, lot, there, _pick(random, space.lots, first, end), here
    return (lot, here, other, there, lot, there, other, here) if space.allowed[other, here] else nothing


@_compiled(forceinline=True)
def _book(space: Space, state: State, toll: Floats, lot: int, session: int, sign: int) -> tuple[float, ...]:
    """Book (1) or release (−1) a case of the lot: the change in each measure, the toll and the overload."""
    if lot == NONE:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    case = space.case_from[lot] + state.booked[lot] - (sign < 0)
    state.booked[lot] += sign
    old = state.level[session]
    new = state.level[session] = old + sign * space.lot_slots[lot]
    rooms, wards = space.deviation[new] - space.deviation[old], 0.0
    paid, over = toll[new] - toll[old], space.overload[new] - space.overload[old]
    at = space.lot_stay[lot] * space.days + space.session_day[session]
    for index in range(space.beds_from[at], space.beds_from[at + 1]):
        old = state.level[space.beds[index]]
        new = state.level[space.beds[index]] = old + sign
        wards += space.deviation[new] - space.deviation[old]
        paid += toll[new] - toll[old]
        over += space.overload[new] - space.overload[old]
    return -sign * space.case_due[case], rooms, wards, float(-sign), -sign * space.case_wait[case], paid, float(over)


@_compiled(forceinline=True)
def _seat(state: State, lot: int, session: int, sign: int) -> None:
    if lot == NONE:
        return
    seats, count = state.seats[session], state.seated[session]
    state.seated[session] += sign
    if sign > 0:
        seats[count] = lot
    else:
        at = 0
        while seats[at] != lot:
            at += 1
        seats[at] = seats[count - 1]
        seats[count - 1] = NONE


@_compiled(forceinline=True)
def _cost(slopes: Slopes, measures: Any) -> float:
    cost = 0.0
    for at in range(5):
        over = measures[at] - slopes.target[at]
        cost += over * (slopes.beyond[at] if over > 1e-10 else slopes.within[at])
    return cost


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
    now = state.measures
    height, record, overload = _cost(energy, now), _cost(aim, best_measures), 0.0
    for level in state.level:
        overload += space.overload[level]
    for _ in range(moves):
        a, a_in, b, b_in, c, c_in, d, d_in = _propose(space, state, random)
        if a == NONE and c == NONE:
            continue
        if c != NONE and state.booked[c] - (c == a) - (c == b) + (c == d) >= space.lot_size[c]:
            continue
        if d != NONE and state.booked[d] - (d == a) - (d == b) + (c == d) >= space.lot_size[d]:
            continue
        p, q = _book(space, state, toll, a, a_in, -1), _book(space, state, toll, b, b_in, -1)
        r, s = _book(space, state, toll, c, c_in, 1), _book(space, state, toll, d, d_in, 1)
        new = (
            now[0] + p[0] + q[0] + r[0] + s[0],
            now[1] + p[1] + q[1] + r[1] + s[1],
            now[2] + p[2] + q[2] + r[2] + s[2],
            now[3] + p[3] + q[3] + r[3] + s[3],
            now[4] + p[4] + q[4] + r[4] + s[4],
        )
        rise = (_cost(energy, new) - height + p[5] + q[5] + r[5] + s[5]) / temperature
        over = overload + p[6] + q[6] + r[6] + s[6]
        if over > most_overload or not (rise <= 0 or (rise < FROZEN and _bits(random) < exp(-rise) * 2.0**32)):
            _book(space, state, toll, d, d_in, -1)
            _book(space, state, toll, c, c_in, -1)
            _book(space, state, toll, b, b_in, 1)
            _book(space, state, toll, a, a_in, 1)
            continue
        _seat(state, a, a_in, -1)
        _seat(state, b, b_in, -1)
        _seat(state, c, c_in, 1)
        _seat(state, d, d_in, 1)
        for at in range(5):
            now[at] = new[at]
        height, overload = _cost(energy, new), over
        if overload == 0 and _cost(aim, new) < record - 1e-12:
            record = _cost(aim, new)
            for at in range(5):
                best_measures[at] = new[at]
            for session in range(len(best_seats)):
                for at in range(best_seats.shape[1]):
                    best_seats[session, at] = state.seats[session, at]
