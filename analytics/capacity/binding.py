"""Whether theatre time or beds hold patients back: the replay says who is late, and the grid model's prices why."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

from theatreplan.analytics.capacity.model import ShadowCost
from theatreplan.analytics.capacity.steady_state import PatientType
from theatreplan.analytics.capacity.workload import Workload

Binds: TypeAlias = Literal["theatre time", "beds", "both", "neither"]
WELL_SERVED = 0.98
"""With this share on time, nothing binds."""
MOSTLY = 0.7


def binds(workload: Workload, on_time: float | None, rents: Mapping[PatientType, ShadowCost]) -> Binds:
    """Of a unit, `beds` means its own."""
    if on_time is None or on_time >= WELL_SERVED:
        return "neither"
    name, is_unit = workload.name, workload.kind == "bed_unit"
    if not workload.held:
        return "beds" if is_unit else "theatre time"
    own = [rent for kind, rent in rents.items() if (name in rent.units if is_unit else kind.need.specialty == name)]
    theatres = sum(rent.theatres for rent in own)
    beds = sum(rent.units[name] if is_unit else sum(rent.units.values()) for rent in own)
    if not theatres + beds:
        return "neither"
    share = theatres / (theatres + beds)
    return "theatre time" if share >= MOSTLY else "beds" if share <= 1 - MOSTLY else "both"
