"""The weight sets of Jones and Tamiz (2010), numbered as in the paper."""

from theatreplan.optimizer.problem import Goals

EQUAL = Goals(0.25, 0.25, 0.25, 0.25)
EXTREME_SHARE = 0.99
_SUBSETS = ("1", "2", "3", "4", "12", "13", "14", "23", "24", "34", "123", "134", "234", "124")
"""Of the goals, in the order of the paper's Table 2."""
REFINED_LEVEL = 3
"""Where the refinement looks for finer sets, as in the paper."""


def count(max_level: int, t_max: int) -> int:
    return 1 + len(_extremes(t_max)) * (1 << max_level)


def weight_sets(max_level: int, t_max: int = 3) -> dict[int, Goals]:
    """By number, from 1. Each level bisects the lines from equal weights to the extreme points.

    A set has the same number at every level that holds it.
    """
    sets = [EQUAL]
    for level in range(1, max_level + 1):
        steps = (1.0, 0.5) if level == 1 else [odd / 2**level for odd in range(1, 2**level, 2)]
        # Rounded, so that weights which are equal on paper tie when they are ranked.
        sets += [
            Goals._make(round(0.25 + step * (weight - 0.25), 12) for weight in extreme)
            for extreme in _extremes(t_max)
            for step in steps
        ]
    return dict(enumerate(sets, 1))


def _extremes(t_max: int) -> list[Goals]:
    """A subset of the goals shares 0.99, and the rest share 0.01. All four together are the centre itself."""
    subsets = [subset for subset in _SUBSETS if len(subset) <= t_max]
    return [
        Goals._make(EXTREME_SHARE / len(it) if goal in it else (1 - EXTREME_SHARE) / (4 - len(it)) for goal in "1234")
        for it in subsets
    ]
