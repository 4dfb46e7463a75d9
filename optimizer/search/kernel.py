"""The inner loop of the search, compiled by numba: simulated annealing on running totals.

A lot is the cases of a group that are ready from the same day, so booking k of a lot books its k most
urgent. A move takes up to two bookings out and puts up to two in. Sessions, unit-days and limits are all
resources: every load that one can have is a level, and tables by level give its deviation, overload and toll.

Everything compiled lives in this file, because numba's cache notices changes to one file only.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from theatreplan.optimizer.model.objective import COUNT, DUE, ROOMS, WAITS, WARDS, Floats

Ints: TypeAlias = NDArray[np.int32]
Random: TypeAlias = NDArray[np.uint64]
Function = TypeVar("Function")

NONE = -1
"""A lot is tested for it with `< 0`, for the same reason as `_index` has."""
WALL = 1 << 20
"""The overload of a level that no schedule may reach, even in passing."""
ALLOWANCES = -np.log((np.arange(1024) + 0.5) / 1024)
"""Metropolis's rule: a move is accepted if it costs fewer temperatures than one of these, drawn at random."""
LEEWAY = 1.0
"""A move's beds may cost so many temperatures less than their prices say, and it is still tried out."""
STREAK = 32
"""So many moves in a row are of one kind, which lets the processor foresee their branches."""
LOAD_DRIFT, GOAL_DRIFT = 0.65, 0.4
"""How many temperatures a price moves in an epoch."""
STIFFEN, RELAX, STIFFEST = 1.08, 0.992, 1e4
"""No price can settle a resource that is now too full and now too empty, so its own band widens too."""

ADD, DROP, REPLACE, MERGE, SPLIT, TWIN, SHIFT, SWAP, BUMP = range(9)
MIX = np.repeat(np.arange(9), [3, 1, 4, 1, 2, 5, 2, 5, 3])
"""Each kind of move, as often as it is drawn."""


class Menu(NamedTuple):
    """The bookings that moves are drawn from. An array `x_from` holds the offsets of the runs in the array after it."""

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


class Space(NamedTuple):
    """What each booking takes, and what it is worth."""

    days: int
    session_day: Ints
    lot_size: Ints
    lot_secured: NDArray[np.bool_]
    """Whether all of its cases must stay booked."""
    lot_slots: Ints
    lot_stay: Ints
    lot_delay: Floats
    """By lot and day."""
    case_from: Ints
    """By lot."""
    case_due: Floats
    case_wait: Floats
    beds_from: Ints
    """By stay × days + day: the beds, as resources."""
    beds: Ints
    lot_shape: Ints
    limits_from: Ints
    """By shape × sessions + session: the further limits, as resources, and how much a case uses of each."""
    limits: Ints
    uses: Ints
    deviation: Floats
    overload: Ints
    menu: Menu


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


class Record(NamedTuple):
    """The best schedule passed that overloads nothing, under the true costs."""

    aim: Slopes
    seats: Ints
    measures: Floats


class Tariff(NamedTuple):
    """What decides whether a move is accepted."""

    energy: Slopes
    toll: Floats
    """By level."""
    stay_price: Floats
    """By stay × days + day: about what its beds add to the toll. Empty if that is not known."""


class Market(NamedTuple):
    """What a chain pays for each measure and resource, in place of the true costs. annealing.py explains why."""

    goal_price: Floats
    load_price: Floats
    stiffness: Floats
    """By resource: a factor on its band."""
    grain: Floats
    """By measure: a typical step."""
    measure: Ints
    ground: Ints
    """By resource: its first level, and one more for the end."""
    width: Ints
    tariff: Tariff
    """Set from the rest, before each epoch."""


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
    return cast(
        Callable[[Function], Function],
        njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options),
    )


def _inlined(function: Function) -> Function:
    # Python never calls these, and their wrappers would double the time to compile.
    return _compiled(forceinline=True, no_cpython_wrapper=True)(function)


@_inlined
def _index(value: Any) -> Any:
    """Known not to be negative. Otherwise numba tests every use for counting from the end, a third of the time."""
    return np.int64(np.uint32(value))


# Drawing at random


@_inlined
def _bits(random: Random) -> Any:
    """32 random bits: the high half of Knuth's 64-bit congruential generator."""
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(random[0] >> np.uint64(32))


@_inlined
def _pick(random: Random, items: Ints, first: int, end: int) -> Any:
    return np.int64(items[_index(first + (_bits(random) * (end - first) >> 32))]) if end > first else NONE


@_inlined
def _newcomer(space: Space, random: Random, session: int) -> Seat:
    """Of any lot that the session may take."""
    return Seat(
        _pick(random, space.menu.lots, space.menu.lots_from[session], space.menu.lots_from[session + 1]), session
    )


@_inlined
def _occupant(state: State, random: Random, session: int) -> Seat:
    return Seat(_pick(random, state.seats[session], 0, state.seated[session]), session)


@_inlined
def _session_for(space: Space, random: Random, lot: int, first_day: int, end_day: int) -> Any:
    run = lot * space.days
    return _pick(
        random, space.menu.sessions, space.menu.sessions_from[run + first_day], space.menu.sessions_from[run + end_day]
    )


@_inlined
def _rival(space: Space, state: State, random: Random, booked: Seat) -> Seat:
    """A booking of another lot, in another session that could take this one."""
    there = _session_for(space, random, booked.lot, 0, space.days)
    if there in (NONE, booked.session):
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
def _reverse(move: Move) -> Move:
    return Move(move.also_into, move.into, move.also_out, move.out)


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
    twin = _pick(random, space.menu.twins, space.menu.twins_from[run], space.menu.twins_from[run + 1])
    return _exchange(booked, Seat(twin, _session_for(space, random, twin, day, day + 1)))


@_inlined
def _shift(space: Space, random: Random, booked: Seat) -> Move:
    """The case goes to another session."""
    there = _session_for(space, random, booked.lot, 0, space.days)
    return _exchange(booked, Seat(booked.lot, there)) if there not in (NONE, booked.session) else _stand_still()


@_inlined
def _swap(space: Space, state: State, random: Random, booked: Seat) -> Move:
    """Two cases change sessions."""
    rival = _rival(space, state, random, booked)
    if rival.lot < 0 or not space.menu.allowed[rival.lot, booked.session]:
        return _stand_still()
    return Move(booked, rival, Seat(booked.lot, rival.session), Seat(rival.lot, booked.session))


@_inlined
def _bump(space: Space, state: State, random: Random, booked: Seat) -> Move:
    """The case takes another's place, and a third takes its own."""
    rival = _rival(space, state, random, booked)
    if rival.lot < 0:
        return _stand_still()
    return Move(booked, rival, Seat(booked.lot, rival.session), _newcomer(space, random, booked.session))


@_inlined
def _propose(space: Space, state: State, random: Random, kind: int) -> Move:
    session = _index(_bits(random) * len(state.seated) >> 32)
    if kind == ADD:
        return _add(space, random, session)
    booked = _occupant(state, random, session)
    if booked.lot < 0:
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


# Trying a move: first in the sessions, where most fail, and only then in the beds


@_inlined
def _runs_out(space: Space, state: State, move: Move, lot: int) -> bool:
    """Whether the move needs more cases of this lot than there are."""
    released, twice = (lot == move.out.lot) + (lot == move.also_out.lot), move.into.lot == move.also_into.lot
    return bool(lot >= 0 and state.booked[lot] - released + twice >= space.lot_size[lot])


@_inlined
def _drops_secured(space: Space, move: Move, lot: int) -> bool:
    """Whether the move takes a secured case of this lot out, and gives it no other place."""
    return bool(lot >= 0 and space.lot_secured[lot] and lot != move.into.lot and lot != move.also_into.lot)


@_inlined
def _possible(space: Space, state: State, move: Move) -> bool:
    if move.out.lot < 0 and move.into.lot < 0:
        return False
    if _drops_secured(space, move, move.out.lot) or _drops_secured(space, move, move.also_out.lot):
        return False
    return not (_runs_out(space, state, move, move.into.lot) or _runs_out(space, state, move, move.also_into.lot))


@_inlined
def _stay_of(space: Space, seat: Seat) -> Any:
    return _index(space.lot_stay[seat.lot] * space.days + space.session_day[_index(seat.session)])


@_inlined
def _load(space: Space, state: State, toll: Floats, resource: int, more: int) -> tuple[float, float, int]:
    """Gives the change in the resource's deviation, toll and overload."""
    old = _index(state.level[_index(resource)])
    new = state.level[_index(resource)] = _index(old + more)
    return space.deviation[new] - space.deviation[old], toll[new] - toll[old], space.overload[new] - space.overload[old]


@_inlined
def _book(space: Space, state: State, toll: Floats, seat: Seat, sign: int) -> Effect:
    """Book (1) or release (−1) a case, in its lot and its session."""
    lot, session = seat.lot, _index(seat.session)
    if lot < 0:
        return Effect(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    case = _index(space.case_from[lot] + state.booked[lot] - (sign < 0))
    state.booked[lot] += sign
    rooms, paid, overload = _load(space, state, toll, session, sign * space.lot_slots[lot])
    due = sign * (space.lot_delay[lot, _index(space.session_day[session])] - space.case_due[case])
    return Effect(due, rooms, 0.0, float(-sign), -sign * space.case_wait[case], paid, float(overload))


@_inlined
def _lodge(space: Space, state: State, toll: Floats, seat: Seat, sign: int) -> Effect:
    """The same, in its beds and limits."""
    wards, paid, overload = 0.0, 0.0, 0
    if seat.lot >= 0:
        run = _stay_of(space, seat)
        for index in range(_index(space.beds_from[run]), space.beds_from[run + 1]):
            bed = _load(space, state, toll, space.beds[_index(index)], sign)
            wards, paid, overload = wards + bed[0], paid + bed[1], overload + bed[2]
        if len(space.limits):
            run = space.lot_shape[seat.lot] * len(state.seated) + seat.session
            for index in range(space.limits_from[run], space.limits_from[run + 1]):
                limit = _load(space, state, toll, space.limits[index], sign * space.uses[index])
                paid, overload = paid + limit[1], overload + limit[2]
    return Effect(0.0, 0.0, wards, 0.0, 0.0, paid, float(overload))


def _for_a_move(step: Callable[[Space, State, Floats, Seat, int], Effect]) -> Callable[..., tuple[Effect, ...]]:
    @_inlined
    def steps(space: Space, state: State, toll: Floats, move: Move) -> tuple[Effect, ...]:
        return (
            step(space, state, toll, move.out, -1),
            step(space, state, toll, move.also_out, -1),
            step(space, state, toll, move.into, 1),
            step(space, state, toll, move.also_into, 1),
        )

    return steps


_book_all, _lodge_all = _for_a_move(_book), _for_a_move(_lodge)


@_inlined
def _price(space: Space, stay_price: Floats, seat: Seat) -> Any:
    return stay_price[_stay_of(space, seat)] if seat.lot >= 0 else 0.0


@_inlined
def _price_of_beds(space: Space, stay_price: Floats, move: Move) -> Any:
    """Without prices, nothing rules a move out."""
    if not len(stay_price):
        return -np.inf
    taken = _price(space, stay_price, move.into) + _price(space, stay_price, move.also_into)
    return taken - _price(space, stay_price, move.out) - _price(space, stay_price, move.also_out)


@_inlined
def _total(start: float, effects: tuple[Effect, ...], at: int) -> float:
    return start + effects[0][at] + effects[1][at] + effects[2][at] + effects[3][at]


@_inlined
def _measures_after(now: Any, effects: tuple[Effect, ...]) -> tuple[float, ...]:
    return (
        _total(now[DUE], effects, DUE),
        _total(now[ROOMS], effects, ROOMS),
        _total(now[WARDS], effects, WARDS),
        _total(now[COUNT], effects, COUNT),
        _total(now[WAITS], effects, WAITS),
    )


@_inlined
def _cost(slopes: Slopes, measures: Any) -> float:
    cost = 0.0
    for at in range(5):
        over = measures[at] - slopes.target[at]
        cost += over * (slopes.beyond[at] if over > 1e-10 else slopes.within[at])
    return cost


# Keeping a move


@_inlined
def _sit(state: State, seat: Seat) -> None:
    if seat.lot >= 0:
        state.seats[seat.session, state.seated[seat.session]] = seat.lot
        state.seated[seat.session] += 1


@_inlined
def _leave(state: State, seat: Seat) -> None:
    """The session's last booking takes the place."""
    if seat.lot >= 0:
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
def _record(state: State, best: Record) -> None:
    for at in range(5):
        best.measures[at] = state.measures[at]
    for session in range(len(best.seats)):
        for at in range(best.seats.shape[1]):
            best.seats[session, at] = state.seats[session, at]


@_compiled(cache=True)
def anneal(
    space: Space,
    state: State,
    random: Random,
    moves: int,
    temperature: float,
    tariff: Tariff,
    most_overload: int,
    best: Record,
) -> None:
    """Try so many moves at one temperature."""
    energy, toll, stay_price = tariff
    height, record, overload = _cost(energy, state.measures), _cost(best.aim, best.measures), 0.0
    for level in state.level:
        overload += space.overload[level]
    streak = min(STREAK, 1 + moves // 128)  # even a short epoch should draw every kind
    for _ in range(0, moves, streak):
        kind = MIX[_bits(random) * len(MIX) >> 32]
        for _ in range(streak):
            move = _propose(space, state, random, kind)
            if not _possible(space, state, move):
                continue
            allowed = height + temperature * ALLOWANCES[_bits(random) * len(ALLOWANCES) >> 32]
            in_rooms = _book_all(space, state, toll, move)
            after, paid = _measures_after(state.measures, in_rooms), _total(0.0, in_rooms, TOLL)
            more_overload = _total(0.0, in_rooms, OVERLOAD)
            guess = _cost(energy, after) + paid + _price_of_beds(space, stay_price, move)
            if more_overload > most_overload or guess > allowed + LEEWAY * temperature:
                _book_all(space, state, toll, _reverse(move))
                continue
            in_beds = _lodge_all(space, state, toll, move)
            after, overload_after = _measures_after(after, in_beds), _total(overload + more_overload, in_beds, OVERLOAD)
            if overload_after > most_overload or _cost(energy, after) + _total(paid, in_beds, TOLL) > allowed:
                _book_all(space, state, toll, _reverse(move))
                _lodge_all(space, state, toll, _reverse(move))
                continue
            _keep(state, move, after)
            height, overload = _cost(energy, after), overload_after
            if overload == 0 and _cost(best.aim, after) < record - 1e-12:
                record = _cost(best.aim, after)
                _record(state, best)


# Prices


@_inlined
def _step_costs(space: Space, aim: Slopes, market: Market, at: int, level: int, band: float) -> tuple[float, float]:
    """Of the step up to this level of a resource: its true cost, and the nearest to that within the band."""
    measure, overload = market.measure[at], space.overload[level]
    worth = aim.within[measure] + market.goal_price[measure]
    true = np.inf if overload else worth * (space.deviation[level] - space.deviation[level - 1])
    # A resource's band is for a whole slot, and so is the first step past its limit.
    reach = band * market.stiffness[at] / (1 if overload == 1 else market.width[at])
    return true, min(max(true, market.load_price[at] - reach), market.load_price[at] + reach)


@_inlined
def _set_costs(space: Space, aim: Slopes, market: Market, load_band: float, goal_band: float) -> None:
    energy, toll, _ = market.tariff
    for at in range(5):
        price, band = market.goal_price[at], goal_band / market.grain[at]
        worth = 0.0 if at in (ROOMS, WARDS) else aim.within[at] + price  # those two are in the tolls
        energy.within[at] = worth - min(band, price)
        energy.beyond[at] = worth + min(band, aim.beyond[at] - aim.within[at] - price)
    for at in range(len(market.load_price)):
        for level in range(market.ground[at] + 1, market.ground[at + 1]):
            toll[level] = toll[level - 1] + _step_costs(space, aim, market, at, level, load_band)[1]


@_inlined
def _price_stays(space: Space, state: State, market: Market) -> None:
    """A bed counts at its price, but at no more than taking one now costs, and no less than freeing one saves."""
    _, toll, stay_price = market.tariff
    for run in range(len(stay_price)):
        stay_price[run] = 0.0
        for index in range(space.beds_from[run], space.beds_from[run + 1]):
            bed = space.beds[index]
            level = state.level[bed]
            saving = toll[level] - toll[level - 1] if level > market.ground[bed] else -np.inf
            stay_price[run] += max(saving, min(market.load_price[bed], toll[level + 1] - toll[level]))


@_inlined
def _move_prices(space: Space, state: State, aim: Slopes, market: Market, load_band: float, temperature: float) -> None:
    for at in range(len(market.load_price)):
        level, too_cheap = state.level[at], False
        if level > market.ground[at]:
            true, paid = _step_costs(space, aim, market, at, level, load_band)
            too_cheap = true > paid
        true, paid = _step_costs(space, aim, market, at, level + 1, load_band)
        too_dear = true < paid
        market.load_price[at] += LOAD_DRIFT * temperature * (int(too_cheap) - int(too_dear)) / market.width[at]
        stiffness = market.stiffness[at] * (STIFFEN if too_cheap or too_dear else RELAX)
        market.stiffness[at] = min(max(stiffness, 1.0), STIFFEST)
    for at in range(5):
        drift = GOAL_DRIFT * temperature / market.grain[at] * np.sign(state.measures[at] - aim.target[at])
        market.goal_price[at] = min(max(market.goal_price[at] + drift, 0.0), aim.beyond[at] - aim.within[at])


@_compiled(cache=True)
def trade(
    space: Space,
    state: State,
    random: Random,
    moves: int,
    temperature: float,
    bands: Floats,
    market: Market,
    best: Record,
    enough: float,
) -> None:
    """An epoch of so many moves for each pair of a load's and a goal's band, unless the record's cost is low enough."""
    for epoch in range(len(bands)):
        load_band, goal_band = bands[epoch, 0] * temperature, bands[epoch, 1] * temperature
        _set_costs(space, best.aim, market, load_band, goal_band)
        _price_stays(space, state, market)
        anneal(space, state, random, moves, temperature, market.tariff, WALL - 1, best)
        if _cost(best.aim, best.measures) <= enough:
            return
        _move_prices(space, state, best.aim, market, load_band, temperature)
