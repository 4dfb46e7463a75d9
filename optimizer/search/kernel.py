"""The inner loop of the search, compiled by numba: simulated annealing on running totals.

The terms used here:

- A *subgroup* is the cases of a group that are ready from the same day. A subgroup with k bookings
  has its k most urgent cases booked.
- A *move* takes up to two bookings out and puts up to two in.
- A *resource* is a row of model/resource_table.py. The sessions come first.
- A *level* is one possible load of one resource. It is the index into the tables of deviation,
  overload and penalty.
- A *risk* is a row of model/cancellations.py, with a *load*. The sessions come first there too.
- An *epoch* is a number of moves during which the prices stay the same.
- A *band* is how far the charged cost of one more slot or bed may be from its price.

All compiled code is in this file, because numba's cache notices changes to one file only.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from theatreplan.optimizer.model.cancellations import MEAN, PATIENTS, SHELTERED, VARIANCE, compute_loss, compute_tail
from theatreplan.optimizer.model.objective import DUE, MEASURES, Floats
from theatreplan.optimizer.search.rows import Ints

Random: TypeAlias = NDArray[np.uint64]
Function = TypeVar("Function")

NONE = -1
"""No subgroup, or no session. Test a subgroup with `< 0`: that is faster, as `_as_index` explains."""
FORBIDDEN = 1 << 20
"""The overload of a level that no schedule may reach, even in passing."""
THRESHOLDS = -np.log((np.arange(1024) + 0.5) / 1024)
"""The Metropolis rule: a move is accepted if its cost ÷ temperature is below one of these, drawn at random."""
ESTIMATE_MARGIN = 1.0
"""A move is tried in full unless its estimated cost is more than this many temperatures too high."""
STREAK = 32
"""This many moves in a row are of one kind, so that the processor can predict their branches."""
LOAD_DRIFT, GOAL_DRIFT = 0.65, 0.4
"""How far a price moves in one epoch, in temperatures."""
BAND_GROWTH, BAND_DECAY, MAX_BAND_FACTOR = 1.08, 0.992, 1e4
"""How a resource's own band changes in an epoch. It grows while the resource is too full or too empty.

Some resources swing between the two at every price, and only a wider band stops that.
"""
NO_CACHE_WARNING = (
    "The compiled search cannot be saved, so every run takes about 20 s longer. "
    "Set NUMBA_CACHE_DIR to a folder that this user may write to."
)

CANCELLED = 4
"""A risk's totals are the four columns of its load, and then this one: the cancellations that count at that load."""
MAX_Z, STEPS_PER_Z = 5, 128
_GRID = (np.arange(-MAX_Z * STEPS_PER_Z, MAX_Z * STEPS_PER_Z + 2) / STEPS_PER_Z).tolist()
TAILS, LOSSES = np.array([[compute_tail(z) for z in _GRID], [compute_loss(z) for z in _GRID]])
"""The normal tail and loss, from −MAX_Z to MAX_Z. Values between the steps are right to within 4 millionths."""

ADD, DROP, REPLACE, MERGE, SPLIT, PASS_BEDS, SHIFT, SWAP, EJECT = range(9)
MOVE_MIX = np.repeat(np.arange(9), [3, 1, 4, 1, 2, 5, 2, 5, 3])
"""The kinds of move. Each is repeated in proportion to how often it is drawn."""


class Candidates(NamedTuple):
    """The bookings that moves are drawn from, listed in the ways that the moves need."""

    allowed: NDArray[np.bool_]
    """By subgroup and session: whether that booking is a candidate."""
    subgroups_start: Ints
    subgroups: Ints
    """A row for each session: the subgroups that it may take."""
    sessions_start: Ints
    sessions: Ints
    """A row for each subgroup × days + day: the sessions that may take it."""
    same_stay_start: Ints
    same_stay: Ints
    """A row for each stay × days + day: the subgroups that take exactly those beds."""


class UseRows(NamedTuple):
    """A row for each choice: the resources that it uses, and how much of each."""

    start: Ints
    resource: Ints
    amount: Ints


class Risks(NamedTuple):
    """Where patients can be cancelled, and what each booking adds there. It is empty if that does not count."""

    price: float
    """What a cancellation adds to the measure DUE."""
    time_factor: float
    bed_factor: float
    shelter: float
    """A constant of another file. It is passed in, because numba's cache would not notice a change to it."""
    capacity: Floats
    floor: Floats
    subgroup_load: Floats
    """By subgroup: what a case adds to its session."""
    stay_start: Ints
    stay_risk: Ints
    stay_load: Floats
    """A row for each stay × days + day: its risks in the wards, and what it adds to each."""


class SearchSpace(NamedTuple):
    """The problem as arrays: what each booking uses, and what it is worth."""

    days: int
    session_day: Ints
    subgroup_size: Ints
    subgroup_secured: NDArray[np.bool_]
    """Whether all of its cases must stay booked."""
    subgroup_slots: Ints
    subgroup_shape: Ints
    subgroup_stay: Ints
    subgroup_delay: Floats
    """By subgroup and day: what operating on that day adds to the measure DUE."""
    case_start: Ints
    case_effect: Floats
    """A row for each subgroup, most urgent case first: what booking the case adds to each measure."""
    session_uses: UseRows
    """By shape × sessions + session. It leaves out the session's own slots, and is empty if there are no others."""
    day_uses: UseRows
    """By stay × days + day."""
    measure_of: Ints
    """By resource: the measure that its deviation counts towards."""
    deviation: Floats
    """By level: what the resource adds to its measure."""
    overload: Ints
    """By level: how far the load is above the resource's capacity, or FORBIDDEN."""
    risks: Risks
    candidates: Candidates


class State(NamedTuple):
    """A schedule, with its running totals."""

    bookings: Ints
    """The subgroup of each booking, by session and position; NONE after the last."""
    session_count: Ints
    """By session: the number of bookings."""
    subgroup_count: Ints
    """By subgroup: the number of booked cases."""
    level: Ints
    """By resource: the level of its present load."""
    measures: Floats
    """Those of model/objective.py."""
    tried_measures: Floats
    """The same, after the move that is being tried."""
    risk_totals: Floats
    """By risk: its columns from MEAN to CANCELLED."""
    tried_totals: Floats
    """The same, after the move that is being tried. CANCELLED is −1 from a change of load until it is counted."""
    changed_risks: Ints
    """The risks whose load that move changes."""


class PiecewiseCost(NamedTuple):
    """A cost that has, for each measure, one slope up to its target and another slope above it."""

    target: Floats
    slope_below: Floats
    slope_above: Floats


class BestSchedule(NamedTuple):
    """The best schedule seen so far that overloads nothing, judged by the true objective."""

    objective: PiecewiseCost
    bookings: Ints
    measures: Floats


class PenalisedCost(NamedTuple):
    """The cost that decides whether a move is accepted: a cost of the measures, plus penalties on loads."""

    measure_cost: PiecewiseCost
    penalty: Floats
    """By level: the cost of a resource that has this load."""
    stay_price: Floats
    """By stay × days + day: an estimate of what it costs in the wards. Empty if there is none."""


class Multipliers(NamedTuple):
    """The Lagrange multipliers: the prices that a chain pays in place of the true costs.

    annealing.py explains why.
    """

    goal_price: Floats
    """By measure: the price of one unit."""
    load_price: Floats
    """By resource: the price of one unit."""
    band_factor: Floats
    """By resource: a factor on its band."""
    typical_step: Floats
    """By measure: how much it changes in a typical small move."""
    is_deviation: NDArray[np.bool_]
    """By measure: whether it is the deviation of resources, so that their penalties charge for it."""
    first_level: Ints
    """By resource: its level when nothing is booked. One more item holds the number of levels."""
    width: Ints
    """By resource: how many of its units make a slot."""
    penalised_cost: PenalisedCost
    """Computed from the other fields before each epoch."""


class Booking(NamedTuple):
    """One case of a subgroup, in a session."""

    subgroup: int
    session: int


class Move(NamedTuple):
    """Up to two bookings to take out, and up to two to put in. An unused one has the subgroup NONE."""

    out: Booking
    also_out: Booking
    into: Booking
    also_into: Booking


class Strain(NamedTuple):
    """What a change of loads adds to the penalty, and to the overload."""

    penalty: float
    overload: int


def _compile(**options: Any) -> Callable[[Function], Function]:
    # Nothing here allocates memory, so numba's reference counting is turned off.
    return cast(
        Callable[[Function], Function],
        njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options),
    )


def _compile_and_keep(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk if that is possible."""
    try:
        return _compile(cache=True)(function)
    except RuntimeError:
        warnings.warn(NO_CACHE_WARNING, stacklevel=1)
        return _compile()(function)


def _inline(function: Function) -> Function:
    # Python never calls these, and their wrappers would double the time to compile.
    return _compile(forceinline=True, no_cpython_wrapper=True)(function)


@_inline
def _as_index(value: Any) -> Any:
    """Return the value as an index that the compiler knows is not negative.

    Otherwise numba tests at every use whether it counts from the end, which takes a third of the time.
    """
    return np.int64(np.uint32(value))


# Drawing at random


@_inline
def _draw_bits(random: Random) -> Any:
    """Return 32 random bits: the high half of Knuth's 64-bit congruential generator."""
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(random[0] >> np.uint64(32))


@_inline
def _draw_item(random: Random, items: Ints, first: int, end: int) -> Any:
    """Return a random one of `items[first:end]`, or NONE if that is empty."""
    return np.int64(items[_as_index(first + (_draw_bits(random) * (end - first) >> 32))]) if end > first else NONE


@_inline
def _draw_new_booking(space: SearchSpace, random: Random, session: int) -> Booking:
    """Return a booking in this session, of a random subgroup that it may take."""
    return Booking(
        _draw_item(
            random,
            space.candidates.subgroups,
            space.candidates.subgroups_start[session],
            space.candidates.subgroups_start[session + 1],
        ),
        session,
    )


@_inline
def _draw_current_booking(state: State, random: Random, session: int) -> Booking:
    """Return a random one of the session's bookings."""
    return Booking(_draw_item(random, state.bookings[session], 0, state.session_count[session]), session)


@_inline
def _draw_session(space: SearchSpace, random: Random, subgroup: int, first_day: int, end_day: int) -> Any:
    """Return a random session that may take the subgroup, from `first_day` to before `end_day`."""
    row = subgroup * space.days
    return _draw_item(
        random,
        space.candidates.sessions,
        space.candidates.sessions_start[row + first_day],
        space.candidates.sessions_start[row + end_day],
    )


@_inline
def _draw_partner(space: SearchSpace, state: State, random: Random, booking: Booking) -> Booking:
    """Return a booking of another subgroup, in another session that could take this case."""
    other_session = _draw_session(space, random, booking.subgroup, 0, space.days)
    if other_session in (NONE, booking.session):
        return _no_booking()
    partner = _draw_current_booking(state, random, other_session)
    return partner if partner.subgroup != booking.subgroup else _no_booking()


# The moves


@_inline
def _no_booking() -> Booking:
    return Booking(NONE, 0)


@_inline
def _exchange_move(out: Booking, into: Booking) -> Move:
    return Move(out, _no_booking(), into, _no_booking())


@_inline
def _no_move() -> Move:
    return _exchange_move(_no_booking(), _no_booking())


@_inline
def _reverse_move(move: Move) -> Move:
    return Move(move.also_into, move.into, move.also_out, move.out)


@_inline
def _propose_add(space: SearchSpace, random: Random, session: int) -> Move:
    return _exchange_move(_no_booking(), _draw_new_booking(space, random, session))


@_inline
def _propose_drop(booking: Booking) -> Move:
    return _exchange_move(booking, _no_booking())


@_inline
def _propose_replace(space: SearchSpace, random: Random, booking: Booking) -> Move:
    return _exchange_move(booking, _draw_new_booking(space, random, booking.session))


@_inline
def _propose_split(space: SearchSpace, random: Random, booking: Booking) -> Move:
    """Propose to replace one case with two."""
    return Move(
        booking,
        _no_booking(),
        _draw_new_booking(space, random, booking.session),
        _draw_new_booking(space, random, booking.session),
    )


@_inline
def _propose_merge(space: SearchSpace, state: State, random: Random, booking: Booking) -> Move:
    """Propose to replace two cases with one."""
    neighbour, newcomer = (
        _draw_current_booking(state, random, booking.session),
        _draw_new_booking(space, random, booking.session),
    )
    return Move(booking, neighbour, newcomer, _no_booking()) if neighbour.subgroup != booking.subgroup else _no_move()


@_inline
def _propose_pass_beds(space: SearchSpace, random: Random, booking: Booking) -> Move:
    """Propose to give the case's beds to another case, perhaps of another specialty."""
    day = space.session_day[booking.session]
    row = space.subgroup_stay[booking.subgroup] * space.days + day
    subgroup = _draw_item(
        random,
        space.candidates.same_stay,
        space.candidates.same_stay_start[row],
        space.candidates.same_stay_start[row + 1],
    )
    return _exchange_move(booking, Booking(subgroup, _draw_session(space, random, subgroup, day, day + 1)))


@_inline
def _propose_shift(space: SearchSpace, random: Random, booking: Booking) -> Move:
    """Propose to move the case to another session."""
    other_session = _draw_session(space, random, booking.subgroup, 0, space.days)
    return (
        _exchange_move(booking, Booking(booking.subgroup, other_session))
        if other_session not in (NONE, booking.session)
        else _no_move()
    )


@_inline
def _propose_swap(space: SearchSpace, state: State, random: Random, booking: Booking) -> Move:
    """Propose that two cases exchange their sessions."""
    partner = _draw_partner(space, state, random, booking)
    if partner.subgroup < 0 or not space.candidates.allowed[partner.subgroup, booking.session]:
        return _no_move()
    return Move(
        booking, partner, Booking(booking.subgroup, partner.session), Booking(partner.subgroup, booking.session)
    )


@_inline
def _propose_eject(space: SearchSpace, state: State, random: Random, booking: Booking) -> Move:
    """Propose that the case takes another's place, and that a third case takes its old place."""
    partner = _draw_partner(space, state, random, booking)
    if partner.subgroup < 0:
        return _no_move()
    return Move(
        booking, partner, Booking(booking.subgroup, partner.session), _draw_new_booking(space, random, booking.session)
    )


@_inline
def _propose_move(space: SearchSpace, state: State, random: Random, kind: int) -> Move:
    """Return a move of this kind, which starts in a random session."""
    session = _as_index(_draw_bits(random) * len(state.session_count) >> 32)
    if kind == ADD:
        return _propose_add(space, random, session)
    booking = _draw_current_booking(state, random, session)
    if booking.subgroup < 0:
        return _no_move()
    if kind == DROP:
        return _propose_drop(booking)
    if kind == REPLACE:
        return _propose_replace(space, random, booking)
    if kind == SPLIT:
        return _propose_split(space, random, booking)
    if kind == MERGE:
        return _propose_merge(space, state, random, booking)
    if kind == PASS_BEDS:
        return _propose_pass_beds(space, random, booking)
    if kind == SHIFT:
        return _propose_shift(space, random, booking)
    if kind == SWAP:
        return _propose_swap(space, state, random, booking)
    return _propose_eject(space, state, random, booking)


# Trying a move: first in the sessions, where most fail, and only then in the other resources


@_inline
def _lacks_cases(space: SearchSpace, state: State, move: Move, subgroup: int) -> bool:
    """Return whether the move needs more cases of this subgroup than there are."""
    released, twice = (
        (subgroup == move.out.subgroup) + (subgroup == move.also_out.subgroup),
        move.into.subgroup == move.also_into.subgroup,
    )
    return bool(subgroup >= 0 and state.subgroup_count[subgroup] - released + twice >= space.subgroup_size[subgroup])


@_inline
def _drops_secured(space: SearchSpace, move: Move, subgroup: int) -> bool:
    """Return whether the move takes out a secured case of this subgroup, and gives it no other place."""
    return bool(
        subgroup >= 0
        and space.subgroup_secured[subgroup]
        and subgroup != move.into.subgroup
        and subgroup != move.also_into.subgroup
    )


@_inline
def _is_possible(space: SearchSpace, state: State, move: Move) -> bool:
    if move.out.subgroup < 0 and move.into.subgroup < 0:
        return False
    if _drops_secured(space, move, move.out.subgroup) or _drops_secured(space, move, move.also_out.subgroup):
        return False
    return not (
        _lacks_cases(space, state, move, move.into.subgroup)
        or _lacks_cases(space, state, move, move.also_into.subgroup)
    )


@_inline
def _stay_row(space: SearchSpace, booking: Booking) -> Any:
    """Return the booking's row in `space.day_uses`."""
    return _as_index(space.subgroup_stay[booking.subgroup] * space.days + space.session_day[_as_index(booking.session)])


@_inline
def _add_load(space: SearchSpace, state: State, penalty: Floats, resource: int, amount: int, sum_: Strain) -> Strain:
    """Add to a resource's load and to its measure. Return `sum_` plus the strain that this adds."""
    resource = _as_index(resource)
    old = _as_index(state.level[resource])
    new = state.level[resource] = _as_index(old + amount)
    state.tried_measures[_as_index(space.measure_of[resource])] += space.deviation[new] - space.deviation[old]
    return Strain(sum_.penalty + penalty[new] - penalty[old], sum_.overload + space.overload[new] - space.overload[old])


@_inline
def _seat(space: SearchSpace, state: State, penalty: Floats, booking: Booking, sign: int, sum_: Strain) -> Strain:
    """Book (sign 1) or release (sign −1) a case in its subgroup, in the measures and in its session's slots."""
    subgroup, session = booking.subgroup, _as_index(booking.session)
    if subgroup < 0:
        return sum_
    case = _as_index(space.case_start[subgroup] + state.subgroup_count[subgroup] - (sign < 0))
    state.subgroup_count[subgroup] += sign
    for measure in range(MEASURES):
        state.tried_measures[measure] += sign * space.case_effect[case, measure]
    state.tried_measures[DUE] += sign * space.subgroup_delay[subgroup, _as_index(space.session_day[session])]
    return _add_load(space, state, penalty, session, sign * space.subgroup_slots[subgroup], sum_)


@_inline
def _add_row(
    space: SearchSpace, state: State, penalty: Floats, uses: UseRows, row: int, sign: int, sum_: Strain
) -> Strain:
    for item in range(_as_index(uses.start[row]), uses.start[row + 1]):
        amount = sign * uses.amount[_as_index(item)]
        sum_ = _add_load(space, state, penalty, uses.resource[_as_index(item)], amount, sum_)
    return sum_


@_inline
def _supply(space: SearchSpace, state: State, penalty: Floats, booking: Booking, sign: int, sum_: Strain) -> Strain:
    """Book (sign 1) or release (sign −1) a case in all the other resources that it uses."""
    if booking.subgroup < 0:
        return sum_
    sum_ = _add_row(space, state, penalty, space.day_uses, _stay_row(space, booking), sign, sum_)
    if len(space.session_uses.resource):
        row = _as_index(space.subgroup_shape[booking.subgroup] * len(state.session_count) + booking.session)
        sum_ = _add_row(space, state, penalty, space.session_uses, row, sign, sum_)
    return sum_


def _extend_to_move(step: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that applies `step` to each of a move's four bookings, and passes a running sum along."""

    @_inline
    def steps(space: SearchSpace, state: State, table: Any, move: Move, sum_: Any) -> Any:
        sum_ = step(space, state, table, move.out, -1, sum_)
        sum_ = step(space, state, table, move.also_out, -1, sum_)
        sum_ = step(space, state, table, move.into, 1, sum_)
        return step(space, state, table, move.also_into, 1, sum_)

    return steps


@_inline
def _unseat(space: SearchSpace, state: State, _: None, booking: Booking, sign: int, __: None) -> None:
    """Undo `_seat`. The tried measures need no undoing."""
    if booking.subgroup >= 0:
        state.subgroup_count[booking.subgroup] -= sign
        state.level[_as_index(booking.session)] -= sign * space.subgroup_slots[booking.subgroup]


_seat_move = _extend_to_move(_seat)
_unseat_move = _extend_to_move(_unseat)
_supply_move = _extend_to_move(_supply)


@_inline
def _look_up(table: Floats, z: float) -> Any:
    position = (min(max(z, -MAX_Z), MAX_Z) + MAX_Z) * STEPS_PER_Z
    step = _as_index(position)
    return table[step] + (position - step) * (table[step + 1] - table[step])


@_inline
def _look_up_loss(z: float) -> Any:
    return -z if z < -MAX_Z else _look_up(LOSSES, z)


@_inline
def _count_cancellations(space: SearchSpace, totals: Floats, risk: int) -> Any:
    """Return the cancellations that count at this risk's load, by the formulas of model/cancellations.py."""
    risks, is_session, patients = space.risks, risk < len(space.session_day), totals[risk, PATIENTS]
    spare = risks.capacity[risk] - totals[risk, MEAN]
    variance = totals[risk, VARIANCE] + 1 if is_session else max(totals[risk, VARIANCE], 1e-12)
    if patients < (1.5 if is_session else 1e-6) or spare * abs(spare) > MAX_Z * MAX_Z * variance:
        return 0.0
    sd = np.sqrt(variance)
    if is_session:
        cancelled = risks.time_factor * _look_up(TAILS, spare / sd)
    else:
        cancelled = risks.bed_factor * sd * (_look_up_loss(spare / sd) - _look_up_loss((spare + patients) / sd))
    return max(0.0, cancelled * (1 + risks.shelter * totals[risk, SHELTERED] / patients) - risks.floor[risk])


@_inline
def _add_to_risk(state: State, risk: int, loads: Floats, row: int, sign: int, changed: int) -> int:
    """Add a row of `loads` to the risk's tried totals. Return how many risks the move has changed so far."""
    risk = _as_index(risk)
    for column in range(CANCELLED):
        state.tried_totals[risk, column] += sign * loads[_as_index(row), column]
    if state.tried_totals[risk, CANCELLED] < 0:
        return changed
    state.tried_totals[risk, CANCELLED] = -1
    state.changed_risks[_as_index(changed)] = risk
    return changed + 1


@_inline
def _risk_time(space: SearchSpace, state: State, _: None, booking: Booking, sign: int, changed: int) -> int:
    """Book (sign 1) or release (sign −1) a case in the risk of its session."""
    if booking.subgroup < 0:
        return changed
    return _add_to_risk(state, booking.session, space.risks.subgroup_load, booking.subgroup, sign, changed)


@_inline
def _risk_beds(space: SearchSpace, state: State, _: None, booking: Booking, sign: int, changed: int) -> int:
    """Book (sign 1) or release (sign −1) a case in the risks of the wards."""
    if booking.subgroup < 0:
        return changed
    risks, row = space.risks, _stay_row(space, booking)
    for item in range(_as_index(risks.stay_start[row]), risks.stay_start[row + 1]):
        changed = _add_to_risk(state, risks.stay_risk[_as_index(item)], risks.stay_load, item, sign, changed)
    return changed


_risk_time_move = _extend_to_move(_risk_time)
_risk_beds_move = _extend_to_move(_risk_beds)


@_inline
def _count_changed_risks(space: SearchSpace, state: State, first: int, end: int) -> None:
    """Count the cancellations at `changed_risks[first:end]`, and add the difference to the tried measures."""
    added = 0.0
    for item in range(first, end):
        risk = _as_index(state.changed_risks[_as_index(item)])
        state.tried_totals[risk, CANCELLED] = _count_cancellations(space, state.tried_totals, risk)
        added += state.tried_totals[risk, CANCELLED] - state.risk_totals[risk, CANCELLED]
    state.tried_measures[DUE] += space.risks.price * added


@_inline
def _copy_changed_risks(state: State, changed: int, source: Floats, target: Floats) -> None:
    for item in range(changed):
        risk = _as_index(state.changed_risks[item])
        for column in range(CANCELLED + 1):
            target[risk, column] = source[risk, column]


@_compile_and_keep
def count_all_risks(space: SearchSpace, totals: Floats) -> None:
    """Fill the column CANCELLED from the loads."""
    for risk in range(len(totals)):
        totals[risk, CANCELLED] = _count_cancellations(space, totals, risk)


@_inline
def _moves_beds(space: SearchSpace, move: Move) -> bool:
    """Return whether the move can change the wards. It cannot if each new booking takes an old one's very beds."""
    out, also_out = _find_stay(space, move.out), _find_stay(space, move.also_out)
    into, also_into = _find_stay(space, move.into), _find_stay(space, move.also_into)
    return not ((out == into and also_out == also_into) or (out == also_into and also_out == into))


@_inline
def _find_stay(space: SearchSpace, booking: Booking) -> Any:
    return _stay_row(space, booking) if booking.subgroup >= 0 else NONE


@_inline
def _look_up_stay_price(space: SearchSpace, stay_price: Floats, booking: Booking) -> Any:
    return stay_price[_stay_row(space, booking)] if booking.subgroup >= 0 else 0.0


@_inline
def _estimate_bed_cost(space: SearchSpace, stay_price: Floats, move: Move) -> Any:
    """Estimate the penalty that the move adds in beds. Without prices, return −∞, which rules no move out."""
    if not len(stay_price):
        return -np.inf
    taken = _look_up_stay_price(space, stay_price, move.into) + _look_up_stay_price(space, stay_price, move.also_into)
    return (
        taken - _look_up_stay_price(space, stay_price, move.out) - _look_up_stay_price(space, stay_price, move.also_out)
    )


@_inline
def _evaluate_cost(function: PiecewiseCost, measures: Any) -> float:
    cost = 0.0
    for measure in range(MEASURES):
        over = measures[measure] - function.target[measure]
        cost += over * (function.slope_above[measure] if over > 1e-10 else function.slope_below[measure])
    return cost


# Accepting a move


@_inline
def _insert_booking(state: State, booking: Booking) -> None:
    if booking.subgroup >= 0:
        state.bookings[booking.session, state.session_count[booking.session]] = booking.subgroup
        state.session_count[booking.session] += 1


@_inline
def _remove_booking(state: State, booking: Booking) -> None:
    """Remove the booking from its session's list. The last booking of the list fills the gap."""
    if booking.subgroup >= 0:
        state.session_count[booking.session] -= 1
        bookings, last, position = state.bookings[booking.session], state.session_count[booking.session], 0
        while bookings[position] != booking.subgroup:
            position += 1
        bookings[position] = bookings[last]
        bookings[last] = NONE


@_inline
def _accept_move(state: State, move: Move) -> None:
    """Store the move's bookings and measures. Trying it has already changed the other totals."""
    _remove_booking(state, move.out)
    _remove_booking(state, move.also_out)
    _insert_booking(state, move.into)
    _insert_booking(state, move.also_into)
    for measure in range(MEASURES):
        state.measures[measure] = state.tried_measures[measure]


@_inline
def _save_best(state: State, best: BestSchedule) -> None:
    for measure in range(MEASURES):
        best.measures[measure] = state.measures[measure]
    for session in range(len(best.bookings)):
        for position in range(best.bookings.shape[1]):
            best.bookings[session, position] = state.bookings[session, position]


@_compile_and_keep
def anneal(
    space: SearchSpace,
    state: State,
    random: Random,
    moves: int,
    temperature: float,
    penalised_cost: PenalisedCost,
    max_overload: int,
    best: BestSchedule,
) -> None:
    """Try this many moves at one temperature. Update `state`, and `best` when a better schedule is seen."""
    measure_cost, penalty, stay_price = penalised_cost
    tried = state.tried_measures
    energy = _evaluate_cost(measure_cost, state.measures)
    best_cost = _evaluate_cost(best.objective, best.measures)
    overload = 0
    for level in state.level:
        overload += space.overload[level]
    streak = min(STREAK, 1 + moves // 128)  # even a short epoch should draw every kind
    for _ in range(0, moves, streak):
        kind = MOVE_MIX[_draw_bits(random) * len(MOVE_MIX) >> 32]
        for _ in range(streak):
            move = _propose_move(space, state, random, kind)
            if not _is_possible(space, state, move):
                continue
            threshold = energy + temperature * THRESHOLDS[_draw_bits(random) * len(THRESHOLDS) >> 32]
            for measure in range(MEASURES):
                tried[measure] = state.measures[measure]
            strain = _seat_move(space, state, penalty, move, Strain(0.0, overload))
            fits_sessions, changed = strain.overload - overload <= max_overload, 0
            if space.risks.price and fits_sessions:
                changed = _risk_time_move(space, state, None, move, 0)
                _count_changed_risks(space, state, 0, changed)
            estimate = (
                _evaluate_cost(measure_cost, tried) + strain.penalty + _estimate_bed_cost(space, stay_price, move)
            )
            if not fits_sessions or estimate > threshold + ESTIMATE_MARGIN * temperature:
                _unseat_move(space, state, None, move, None)
                _copy_changed_risks(state, changed, state.risk_totals, state.tried_totals)
                continue
            strain = _supply_move(space, state, penalty, move, strain)
            if space.risks.price and strain.overload <= max_overload and _moves_beds(space, move):
                sessions, changed = changed, _risk_beds_move(space, state, None, move, changed)
                _count_changed_risks(space, state, sessions, changed)
            if strain.overload > max_overload or _evaluate_cost(measure_cost, tried) + strain.penalty > threshold:
                _unseat_move(space, state, None, move, None)
                _supply_move(space, state, penalty, _reverse_move(move), strain)
                _copy_changed_risks(state, changed, state.risk_totals, state.tried_totals)
                continue
            _accept_move(state, move)
            _copy_changed_risks(state, changed, state.tried_totals, state.risk_totals)
            energy, overload = _evaluate_cost(measure_cost, tried), strain.overload
            if overload == 0 and _evaluate_cost(best.objective, tried) < best_cost - 1e-12:
                best_cost = _evaluate_cost(best.objective, tried)
                _save_best(state, best)


# Updating the multipliers


@_inline
def _compute_step_costs(
    space: SearchSpace, objective: PiecewiseCost, multipliers: Multipliers, resource: int, level: int, band: float
) -> tuple[float, float]:
    """Return two costs of raising a resource to this level: the true one, and the nearest within the band."""
    measure, overload = space.measure_of[resource], space.overload[level]
    worth = objective.slope_below[measure] + multipliers.goal_price[measure]
    true_cost = np.inf if overload else worth * (space.deviation[level] - space.deviation[level - 1])
    # The band is for a whole slot, so each unit gets a part. The first unit of overload gets all of it.
    half_width = band * multipliers.band_factor[resource] / (1 if overload == 1 else multipliers.width[resource])
    price = multipliers.load_price[resource]
    return true_cost, min(max(true_cost, price - half_width), price + half_width)


@_inline
def _set_penalised_cost(
    space: SearchSpace, objective: PiecewiseCost, multipliers: Multipliers, load_band: float, goal_band: float
) -> None:
    """Compute `multipliers.penalised_cost` from the prices and the bands."""
    measure_cost, penalty, _ = multipliers.penalised_cost
    for measure in range(MEASURES):
        price, band = multipliers.goal_price[measure], goal_band / multipliers.typical_step[measure]
        worth = 0.0 if multipliers.is_deviation[measure] else objective.slope_below[measure] + price
        measure_cost.slope_below[measure] = worth - min(band, price)
        measure_cost.slope_above[measure] = worth + min(
            band, objective.slope_above[measure] - objective.slope_below[measure] - price
        )
    for resource in range(len(multipliers.load_price)):
        for level in range(multipliers.first_level[resource] + 1, multipliers.first_level[resource + 1]):
            penalty[level] = (
                penalty[level - 1] + _compute_step_costs(space, objective, multipliers, resource, level, load_band)[1]
            )


@_inline
def _price_stays(space: SearchSpace, state: State, multipliers: Multipliers) -> None:
    """Estimate the penalty of each stay on each day.

    A bed counts at its price, but at no more than taking one costs now, and no less than freeing one saves.
    """
    measure_cost, penalty, stay_price = multipliers.penalised_cost
    for row in range(len(stay_price)):
        stay_price[row] = 0.0
        for item in range(space.day_uses.start[row], space.day_uses.start[row + 1]):
            resource = space.day_uses.resource[item]
            level = state.level[resource]
            saving = penalty[level] - penalty[level - 1] if level > multipliers.first_level[resource] else -np.inf
            price = max(saving, min(multipliers.load_price[resource], penalty[level + 1] - penalty[level]))
            stay_price[row] += space.day_uses.amount[item] * price
        if space.risks.price:
            stay_price[row] += measure_cost.slope_above[DUE] * _estimate_stay_risk(space, state, row)


@_inline
def _estimate_stay_risk(space: SearchSpace, state: State, row: int) -> Any:
    """Return the mean of what one more such stay would add to the measure DUE, and what one fewer would save."""
    risks, totals, difference = space.risks, state.tried_totals, 0.0
    for item in range(risks.stay_start[row], risks.stay_start[row + 1]):
        risk = risks.stay_risk[item]
        for sign in (1, -1):
            for column in range(CANCELLED):
                totals[risk, column] = state.risk_totals[risk, column] + sign * risks.stay_load[item, column]
            difference += sign * _count_cancellations(space, totals, risk)
        for column in range(CANCELLED):
            totals[risk, column] = state.risk_totals[risk, column]
    return risks.price * difference / 2


@_inline
def _update_prices(
    space: SearchSpace,
    state: State,
    objective: PiecewiseCost,
    multipliers: Multipliers,
    load_band: float,
    temperature: float,
) -> None:
    """Raise the price of each resource that is too full and of each missed goal. Lower those with too much room."""
    for resource in range(len(multipliers.load_price)):
        level, too_cheap = state.level[resource], False
        if level > multipliers.first_level[resource]:
            true_cost, charged_cost = _compute_step_costs(space, objective, multipliers, resource, level, load_band)
            too_cheap = true_cost > charged_cost
        true_cost, charged_cost = _compute_step_costs(space, objective, multipliers, resource, level + 1, load_band)
        too_dear = true_cost < charged_cost
        multipliers.load_price[resource] += (
            LOAD_DRIFT * temperature * (int(too_cheap) - int(too_dear)) / multipliers.width[resource]
        )
        band_factor = multipliers.band_factor[resource] * (BAND_GROWTH if too_cheap or too_dear else BAND_DECAY)
        multipliers.band_factor[resource] = min(max(band_factor, 1.0), MAX_BAND_FACTOR)
    for measure in range(MEASURES):
        direction = np.sign(state.measures[measure] - objective.target[measure])
        drift = GOAL_DRIFT * temperature / multipliers.typical_step[measure] * direction
        max_price = objective.slope_above[measure] - objective.slope_below[measure]
        multipliers.goal_price[measure] = min(max(multipliers.goal_price[measure] + drift, 0.0), max_price)


@_compile_and_keep
def run_epochs(
    space: SearchSpace,
    state: State,
    random: Random,
    moves: int,
    temperature: float,
    bands: Floats,
    multipliers: Multipliers,
    best: BestSchedule,
    stop_cost: float,
) -> None:
    """Run one epoch for each row of `bands`, and update the prices after each.

    A row holds the band for loads and the band for goals, in temperatures. Stop early if the best
    schedule costs no more than `stop_cost`.
    """
    for epoch in range(len(bands)):
        load_band, goal_band = bands[epoch, 0] * temperature, bands[epoch, 1] * temperature
        _set_penalised_cost(space, best.objective, multipliers, load_band, goal_band)
        _price_stays(space, state, multipliers)
        anneal(space, state, random, moves, temperature, multipliers.penalised_cost, FORBIDDEN - 1, best)
        if _evaluate_cost(best.objective, best.measures) <= stop_cost:
            return
        _update_prices(space, state, best.objective, multipliers, load_band, temperature)
