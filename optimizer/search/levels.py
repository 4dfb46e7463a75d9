"""Tables with an entry for every possible load of every resource, so that the search only looks its costs up."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from theatreplan.optimizer.model.objective import MEASURES, ROOMS
from theatreplan.optimizer.model.resources import Resource
from theatreplan.optimizer.search.kernel import FORBIDDEN
from theatreplan.optimizer.search.rows import Ints, compute_starts, to_ints


class Levels:
    """The deviation and the overload of each level."""

    def __init__(self, resources: Sequence[Resource], largest_use: Ints, case_count: int) -> None:
        """Build the tables. `largest_use` has the most that one case takes of each resource."""
        # Each deviation is divided by the number of its measure's resources, so that they add up to their mean.
        measured = Counter(resource.measure for resource in resources)
        excess = np.array([resource.excess / measured[resource.measure] for resource in resources])
        self.step = np.array([resource.step / measured[resource.measure] for resource in resources])
        """By resource: how much one more slot or bed changes its measure."""
        self.measure_of = to_ints(ROOMS if resource.measure is None else resource.measure for resource in resources)
        """By resource. One that has no measure has no deviation either, so any measure will do."""
        self.is_deviation = np.array([measure in measured for measure in range(MEASURES)])
        self.width = to_ints(resource.width for resource in resources)

        free = np.minimum(to_ints(resource.free for resource in resources), case_count * largest_use.astype(int))
        self.max_load = free + np.where(largest_use > 1, 2, 1) * self.width
        """By resource: the load that the search may reach on its way from one valid schedule to another."""
        # A move is applied before it is refused, so the tables have room for two more cases above `max_load`.
        level_counts = self.max_load + 1 + 2 * largest_use
        self.first_level = compute_starts(level_counts)
        """By resource: its level when nothing is booked. One more item holds the number of levels."""

        resource_of = np.repeat(np.arange(len(resources)), level_counts)
        load = np.arange(len(resource_of)) - self.first_level[resource_of]
        over_target = excess[resource_of] + self.step[resource_of] * load
        may_exceed = np.array([resource.may_exceed for resource in resources], dtype=bool)
        self.deviation = np.maximum(-over_target, np.where(may_exceed[resource_of], 0.0, over_target))
        overload = np.maximum(0, load - free[resource_of])
        self.overload = np.where(load > self.max_load[resource_of], FORBIDDEN, overload).astype(np.int32)
