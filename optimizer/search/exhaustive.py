"""Try every schedule of a tiny problem. HiGHS cannot prove one the best if cancellations count, but this can."""

from itertools import chain, combinations_with_replacement, product
from math import comb, prod

import numpy as np

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.search.annealing import Search
from theatreplan.optimizer.search.kernel import NONE

MAX_SCHEDULES = 2000
"""So many take about a quarter of a second."""


def try_every_schedule(search: Search, deadline: Deadline) -> None:
    """Offer the search every schedule, and raise its bound to its cost. Do nothing if there are too many."""
    arrays = search.arrays
    sizes = arrays.space.subgroup_size.tolist()
    sessions = [[NONE, *np.flatnonzero(allowed).tolist()] for allowed in arrays.space.candidates.allowed]
    if prod(comb(len(own) + size - 1, size) for own, size in zip(sessions, sizes, strict=True)) > MAX_SCHEDULES:
        return
    subgroups = np.repeat(np.arange(len(sizes)), sizes)
    for choice in product(*map(combinations_with_replacement, sessions, sizes)):
        if not deadline.left:
            return
        chosen = np.fromiter(chain.from_iterable(choice), int)
        places = subgroups[chosen != NONE], chosen[chosen != NONE]
        if arrays.has_room(*places):
            search.offer(arrays.name_cases(*places))
    search.bound = search.cost
