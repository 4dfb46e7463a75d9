"""A met target is not the best schedule: choose among those that are no worse on any goal's shortfall."""

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.objective import COUNT, DUE, ROOMS, WAITS, WARDS
from theatreplan.optimizer.problem import Schedule
from theatreplan.optimizer.search.annealing import CYCLE_EPOCHS, EPOCH_MOVES, QUICK_MOVES
from theatreplan.optimizer.solving.engine import Engine

STEPS = (((DUE,), 3), ((COUNT,), 1), ((WAITS,), 0), ((ROOMS, WARDS), 0))
"""What each step lowers, and its rounds of search. No step gives back what an earlier one gained."""


def polish(engine: Engine, schedule: Schedule, clock: Deadline, *, quick: bool = False) -> Schedule:
    """Less missed due weight, then more cases, then longer-waiting ones, then smaller deviations.

    The preset `patients` tolerates no harm, so it leaves only near ties, which a short descent settles.
    """
    limits, ties_only = engine.limits(schedule), engine.problem.preset == "patients"
    moves = QUICK_MOVES if quick or ties_only else EPOCH_MOVES
    for lowered, rounds in STEPS:
        if not clock.left:
            break
        search = engine.search(engine.lowering(lowered, limits.copy()), schedule)
        search.descend(clock, CYCLE_EPOCHS // 5 if ties_only else CYCLE_EPOCHS, moves / 3)
        if rounds and not (ties_only and engine.problem.weights.due_dates):
            engine.improve(search, rounds, clock, moves)
        schedule = search.schedule
        limits[list(lowered)] = engine.lots.state(schedule).measures[list(lowered)]
    return schedule
