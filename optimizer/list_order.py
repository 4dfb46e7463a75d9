"""The order of the cases in one session. The schedule, the forecast and the replay's clerks all take it from here."""

from collections.abc import Iterable
from enum import IntEnum, auto
from typing import NamedTuple

from theatreplan.optimizer.problem import Case


class Part(IntEnum):
    """The parts of a list, in order."""

    FIRST = auto()
    INTENSIVE_CARE = auto()
    EARLY = auto()
    ORDINARY = auto()
    LAST = auto()


_PART_BY_POSITION = {"first": Part.FIRST, "early": Part.EARLY, "last": Part.LAST}


def rank_in_list(case: Case) -> tuple[Part, bool, bool, tuple[float, float, float, int, str]]:
    """Return a sort key for the usual order of a list.

    The end of a list is what gets cancelled. So under `patients`, each part begins with those who are protected or
    were cancelled before. Then come patients who go home the same day, who need time to recover, and then the urgent.
    """
    is_sheltered = case.is_sheltered and case.harm is not None
    return find_usual_part(case), not is_sheltered, case.stay_days > 1, case.urgency


def find_usual_part(case: Case) -> Part:
    """Return the part that `list_position` gives. Without one, a case that needs intensive care comes at the start."""
    if case.list_position:
        return _PART_BY_POSITION[case.list_position]
    return Part.INTENSIVE_CARE if case.icu_days else Part.ORDINARY


class Parts(NamedTuple):
    """The first and the last part of a list in which a case may be."""

    first: Part = Part.ORDINARY
    last: Part = Part.ORDINARY

    @classmethod
    def of(cls, case: Case, *, beside_early: bool = True) -> "Parts":
        """Return the case's parts. `list_position` is a rule, but intensive care goes first only where it can.

        So unless another case is early, one that needs intensive care is like any other.
        """
        if case.is_done:
            return cls(Part.FIRST, Part.LAST)
        part = find_usual_part(case)
        if part is not Part.INTENSIVE_CARE:
            return cls(part, part)
        return cls(part if beside_early else Part.ORDINARY, Part.ORDINARY)

    def must_precede(self, other: "Parts") -> bool:
        return self.last < other.first


def restore_positions(cases: Iterable[Case]) -> list[Case]:
    """Return the cases in the given order, changed only as far as their `list_position` requires."""
    remaining = {case: Parts.of(case) for case in cases}
    ordered = []
    while remaining:
        most_pressing = min(remaining.values(), key=lambda parts: parts.last)
        ordered.append(next(case for case, parts in remaining.items() if not most_pressing.must_precede(parts)))
        del remaining[ordered[-1]]
    return ordered
