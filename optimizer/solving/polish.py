"""Improve a schedule beyond its targets.

The objective stops rewarding a goal once its target is met, so many schedules tie. The polish chooses among those
that are no worse on any goal's shortfall.
"""

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.objective import COUNT, DUE, ROOMS, WAITS, WARDS
from theatreplan.optimizer.problem import Schedule
from theatreplan.optimizer.search.annealing import CYCLE_EPOCHS, EPOCH_MOVES, QUICK_MOVES
from theatreplan.optimizer.solving.engine import Engine

STEPS = (((DUE,), 3), ((COUNT,), 1), ((WAITS,), 0), ((ROOMS, WARDS), 0))
"""The measures that each step lowers, and its rounds of search. No step gives back what an earlier one gained."""


def polish(engine: Engine, schedule: Schedule, deadline: Deadline, *, quick: bool = False) -> Schedule:
    """Return the best schedule found that is no worse on any goal's shortfall.

    In order, it prefers: less missed due weight, more cases, patients who have waited longer, and sessions and wards
    nearer to their planned fullness.

    Under the preset `patients` the target for harm is 0. So only near ties remain, and a short descent decides them.
    """
    limits = engine.find_limits(schedule)
    ties_only = engine.problem.preset == "patients"
    descent_is_enough = ties_only and engine.problem.weights.due_dates
    epochs = CYCLE_EPOCHS // 5 if ties_only else CYCLE_EPOCHS
    moves = QUICK_MOVES if quick or ties_only else EPOCH_MOVES
    for measures, rounds in STEPS:
        if not deadline.left:
            break
        search = engine.search(engine.make_objective(measures, limits.copy()), schedule)
        search.descend(deadline, epochs, moves / 3)
        if rounds and not descent_is_enough:
            engine.improve(search, rounds, deadline, moves)
        schedule = search.schedule
        limits[list(measures)] = engine.arrays.build_state(schedule).measures[list(measures)]
    return schedule
