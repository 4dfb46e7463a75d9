"""The table of risks as arrays, so that the search can keep count of the expected cancellations."""

from collections.abc import Sequence

import numpy as np

from theatreplan.optimizer.model.cancellations import RiskTable
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import Case, Problem
from theatreplan.optimizer.search.kernel import Risks
from theatreplan.optimizer.search.rows import compute_starts
from theatreplan.optimizer.wards import SHELTER


def build_risks(problem: Problem, by_subgroup: Sequence[Case], by_stay: Sequence[Case]) -> tuple[Risks, Floats]:
    """Return the risks, and their loads when only the pinned cases are booked. Both are empty if they do not count.

    `by_subgroup` has a case of each subgroup, and `by_stay` has a case with each stay.
    """
    no_items, no_loads = np.zeros(0, np.int32), np.zeros((0, 4))
    if not problem.weighs_cancellations:
        return Risks(0.0, 0.0, 0.0, 0.0, np.zeros(0), np.zeros(0), no_loads, no_items, no_items, no_loads), no_loads
    table = RiskTable(problem)
    stays = [table.get_stay_loads(case) for case in by_stay]
    risks = Risks(
        price=problem.cancellation_price,
        time_factor=problem.risk_factors.time,
        bed_factor=problem.risk_factors.beds,
        shelter=SHELTER,
        capacity=np.array(table.capacity, float),
        floor=np.array(table.floor, float),
        subgroup_load=np.array([table.get_session_load(case) for case in by_subgroup], float).reshape(-1, 4),
        stay_start=compute_starts(np.ravel([np.bincount(stay.day, minlength=problem.days) for stay in stays])),
        stay_risk=np.concatenate([no_items, *(stay.risk for stay in stays)]).astype(np.int32),
        stay_load=np.concatenate([no_loads, *(stay.load for stay in stays)]),
    )
    return risks, table.loads
