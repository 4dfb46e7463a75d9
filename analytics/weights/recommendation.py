"""Find the weight sets that do better on past lists than the set in use, and so are worth a replay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import dist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest

from theatreplan.analytics.weights.pool import Pool
from theatreplan.optimizer.problem import GOALS, Goals

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Candidate:
    """A weight set, compared with the set in use on the past lists."""

    number: int
    weights: Goals
    gains: Goals
    """For each goal, on how many more lists it meets the target. A negative number is a loss."""
    better: int
    """On how many lists it meets more targets. Targets that are too close to call are not counted."""
    worse: int
    """On how many lists it meets fewer targets, counted in the same way."""
    convincing: bool
    """Whether it is better more often than luck would explain."""
    late: int
    """How many more patients it books late or leaves overdue, over all lists."""


class _Results(NamedTuple):
    """What one weight set achieves. The arrays have a row for each list and a column for each goal."""

    met: NDArray[np.int_]
    settled: NDArray[np.bool_]
    late: int


def shortlist_candidates(pools: Sequence[Pool], weight_sets: Mapping[int, Goals], current: Goals) -> list[Candidate]:
    """Return up to three sets that are worth a replay.

    1. The set that gains most targets, with convincing sets first.
    2. The same, among the sets that leave no more patients late.
    3. The set that leaves fewest patients late, if it saves one for each list and meets as many targets in all.
    """
    candidates = _compare_with_current(pools, weight_sets, current)
    gaining = [candidate for candidate in candidates if sum(candidate.gains) > 0]
    gaining.sort(key=lambda candidate: (not candidate.convincing, -sum(candidate.gains)))
    harmless = [candidate for candidate in gaining if candidate.late <= 0]
    fewer_late = [candidate for candidate in candidates if sum(candidate.gains) >= 0 and candidate.late <= -len(pools)]
    fewer_late.sort(key=lambda candidate: candidate.late)
    return list(dict.fromkeys(gaining[:1] + harmless[:1] + fewer_late[:1]))


def _compare_with_current(pools: Sequence[Pool], weight_sets: Mapping[int, Goals], current: Goals) -> list[Candidate]:
    """Compare every set with the set in use, list by list. Return the nearest first, so that it wins a tie."""
    baseline = _collect_results(pools, current)
    results = {number: _collect_results(pools, weights) for number, weights in weight_sets.items()}
    signs = {number: _compare_lists(result, baseline) for number, result in results.items()}

    # The best of many sets looks good by luck alone, so the level is divided by the number of different results.
    different_results = {by_list for by_list in signs.values() if any(by_list)}
    level = SIGNIFICANCE / max(1, len(different_results))

    candidates = []
    for number, result in results.items():
        better = signs[number].count(1)
        worse = signs[number].count(-1)
        candidate = Candidate(
            number=number,
            weights=weight_sets[number],
            gains=Goals._make((result.met - baseline.met).sum(axis=0).tolist()),
            better=better,
            worse=worse,
            convincing=_passes_sign_test(better, worse, level),
            late=result.late - baseline.late,
        )
        candidates.append(candidate)
    return sorted(candidates, key=lambda candidate: dist(candidate.weights, current))


def _collect_results(pools: Sequence[Pool], weights: Goals) -> _Results:
    met = []
    settled = []
    late = 0
    for pool in pools:
        cell = pool.cell(weights)
        met.append([cell.score.met(goal) for goal in GOALS])
        settled.append([goal not in cell.unsettled for goal in GOALS])
        counts = pool.patients[cell.index]
        late += (counts["booked_late"] or 0) + (counts["left_overdue"] or 0)
    return _Results(np.array(met, dtype=int), np.array(settled), late)


def _compare_lists(result: _Results, baseline: _Results) -> tuple[int, ...]:
    """Return 1, 0 or −1 for each list: whether more, as many or fewer of the settled targets are met."""
    differences = np.where(result.settled & baseline.settled, result.met - baseline.met, 0)
    return tuple(np.sign(differences.sum(axis=1)).tolist())


def _passes_sign_test(better: int, worse: int, level: float) -> bool:
    """Return whether a one-sided sign test finds the set better, at this level of significance."""
    return better > 0 and bool(binomtest(better, better + worse, alternative="greater").pvalue <= level)
