"""Find whether patients are late for lack of theatre time or for lack of beds.

The replay shows who is late. The grid model's shadow prices show why.
"""

from collections.abc import Mapping
from typing import Literal, TypeAlias

from theatreplan.analytics.capacity.model import ShadowCost
from theatreplan.analytics.capacity.steady_state import PatientType
from theatreplan.analytics.capacity.workload import Workload

Bottleneck: TypeAlias = Literal["theatre time", "beds", "both", "neither"]
WELL_SERVED_SHARE = 0.98
"""With this share of the patients on time, there is no bottleneck."""
MAIN_CAUSE_SHARE = 0.7
"""A resource with this share of the shadow costs is the only bottleneck."""


def find_bottleneck(
    workload: Workload, on_time: float | None, shadow_costs: Mapping[PatientType, ShadowCost]
) -> Bottleneck:
    """Return what a specialty or a unit is short of. For a unit, "beds" means its own beds."""
    if on_time is None or on_time >= WELL_SERVED_SHARE:
        return "neither"
    if not workload.held:
        return "beds" if workload.kind == "bed_unit" else "theatre time"
    theatre_cost, bed_cost = _sum_shadow_costs(workload, shadow_costs)
    if not theatre_cost + bed_cost:
        return "neither"
    theatre_share = theatre_cost / (theatre_cost + bed_cost)
    if theatre_share >= MAIN_CAUSE_SHARE:
        return "theatre time"
    return "beds" if theatre_share <= 1 - MAIN_CAUSE_SHARE else "both"


def _sum_shadow_costs(workload: Workload, shadow_costs: Mapping[PatientType, ShadowCost]) -> tuple[float, float]:
    """Return the cost of theatre time, and of beds, for the patients of this specialty or unit."""
    name = workload.name
    if workload.kind == "bed_unit":
        costs = [cost for cost in shadow_costs.values() if name in cost.units]
        bed_cost = sum(cost.units[name] for cost in costs)
    else:
        costs = [cost for patient_type, cost in shadow_costs.items() if patient_type.need.specialty == name]
        bed_cost = sum(sum(cost.units.values()) for cost in costs)
    return sum(cost.theatres for cost in costs), bed_cost
