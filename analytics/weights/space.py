"""The weight sets of Jones and Tamiz (2010), numbered as in the paper."""

from theatreplan.optimizer.problem import Goals

EQUAL = Goals(0.25, 0.25, 0.25, 0.25)
EXTREME_SHARE = 0.99
_SUBSETS = ("1", "2", "3", "4", "12", "13", "14", "23", "24", "34", "123", "134", "234", "124")
"""The subsets of the goals, by their numbers, in the order of the paper's Table 2."""
REFINED_LEVEL = 3
"""The level at which the refinement looks for finer sets, as in the paper."""


def count_weight_sets(max_level: int, t_max: int) -> int:
    """Return how many sets `build_weight_sets` gives, without building them."""
    return 1 + len(_list_extreme_points(t_max)) * (1 << max_level)


def build_weight_sets(max_level: int, t_max: int = 3) -> dict[int, Goals]:
    """Return the weight sets by number, from 1. A set has the same number at every level that includes it.

    The sets lie on lines from equal weights to the extreme points. Each level halves the steps along those lines.
    An extreme point favours at most `t_max` goals.
    """
    sets = [EQUAL]
    for level in range(1, max_level + 1):
        steps = (1.0, 0.5) if level == 1 else [odd / 2**level for odd in range(1, 2**level, 2)]
        for extreme in _list_extreme_points(t_max):
            sets += [_move_towards(extreme, step) for step in steps]
    return dict(enumerate(sets, 1))


def _move_towards(extreme: Goals, step: float) -> Goals:
    """Return the weights at this share of the way from equal weights to the extreme point."""
    # Rounding makes weights that are equal on paper tie when they are ranked.
    return Goals._make(round(0.25 + step * (weight - 0.25), 12) for weight in extreme)


def _list_extreme_points(t_max: int) -> list[Goals]:
    """Return the sets in which some goals share 0.99 and the rest share 0.01. All four together would be `EQUAL`."""
    points = []
    for subset in _SUBSETS:
        if len(subset) <= t_max:
            high = EXTREME_SHARE / len(subset)
            low = (1 - EXTREME_SHARE) / (4 - len(subset))
            points.append(Goals._make(high if goal in subset else low for goal in "1234"))
    return points
