"""Replay a candidate weight set beside the set in use, before it is recommended.

An acceptance rate ignores how large a miss is, so it cannot show what a set does to patients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from math import sqrt
from statistics import fmean, stdev

from theatreplan.analytics.replay.paired import MakeRunner, PairedReplays, Pairs
from theatreplan.analytics.replay.protection import cancels_more, harms_protected
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Mean
from theatreplan.analytics.replay.year import Year
from theatreplan.analytics.weights.recommendation import Candidate
from theatreplan.optimizer.problem import Goals

SEEDS = 4
NOTICEABLE_SHARE = 0.005
"""A smaller change in the share on time, or in the number treated, is ignored."""
NOTICEABLE_DAYS = 3
"""A smaller rise in the longest lateness is ignored."""


class Harm(StrEnum):
    """A way in which a candidate can be worse for patients."""

    PROTECTED = "protected"
    CANCELLED = "cancelled"
    ON_TIME = "on_time"
    TREATED = "treated"
    CLASSES = "classes"
    LONGEST_LATENESS = "longest_lateness"
    LONG_WAITS = "long_waits"


@dataclass(frozen=True)
class ReplayCheck:
    """A candidate, and its replays beside the weights in use."""

    candidate: Candidate
    pairs: Pairs

    def means(self, figure: str) -> list[float]:
        """Return a figure's mean over the seeds: under the weights in use, and under the candidate."""
        means = []
        for results in zip(*self.pairs, strict=True):
            mean = Mean.of(result.everyone.figures[figure] for result in results)
            means.append(mean.value if mean else 0)
        return means

    @property
    def harms_protected(self) -> bool:
        """Whether protected patients are late more often or for longer."""
        return harms_protected(self.pairs)

    @property
    def cancels_more(self) -> bool:
        """Whether a clearly higher share of the bookings is cancelled on the day."""
        return cancels_more(self.pairs)

    @cached_property
    def harms(self) -> list[Harm]:
        """Each way in which some patients do worse, the gravest first."""
        treated_now, _ = self.means("treated")
        is_found = {
            Harm.PROTECTED: self.harms_protected,
            Harm.CANCELLED: self.cancels_more,
            Harm.ON_TIME: self.on_time_change.value < -NOTICEABLE_SHARE or _falls(self._list_changes("on_time"), 0),
            Harm.TREATED: _falls(self._list_changes("treated"), NOTICEABLE_SHARE * treated_now),
            Harm.CLASSES: bool(self.harmed_classes),
            Harm.LONGEST_LATENESS: _rises(self._list_changes("days_late_max"), NOTICEABLE_DAYS),
            Harm.LONG_WAITS: _rises(self._list_changes("over_60_days_late"), 0),
        }
        return [harm for harm in Harm if is_found[harm]]

    @property
    def harmed_classes(self) -> list[str]:
        """The classes of which fewer patients are on time."""
        classes = sorted({name for before, _ in self.pairs for name in before.by_class})
        return [name for name in classes if _falls(self._list_changes("on_time", name), NOTICEABLE_SHARE)]

    @property
    def helps(self) -> bool:
        """Whether clearly more patients are on time."""
        return (self.on_time_change.low or 0) > NOTICEABLE_SHARE

    @property
    def passed(self) -> bool:
        """Whether the candidate can be recommended."""
        return len(self.pairs) == SEEDS and not self.harms and (self.helps or self.candidate.convincing)

    @property
    def may_pass(self) -> bool:
        """Whether the replays so far make the remaining seeds worth running."""
        return not self._harms_many and (self.candidate.convincing or self.on_time_change.value > NOTICEABLE_SHARE)

    @property
    def on_time_change(self) -> Mean:
        """The rise in the share of all patients who are on time."""
        return Mean.of(self._list_changes("on_time")) or Mean(0)

    @property
    def _harms_many(self) -> bool:
        """Whether there is a harm that a single year can show. The others may be one year's bad luck."""
        is_less_punctual = self.on_time_change.value < -NOTICEABLE_SHARE
        return is_less_punctual or not {Harm.PROTECTED, Harm.CANCELLED, Harm.TREATED}.isdisjoint(self.harms)

    def _list_changes(self, figure: str, class_name: str | None = None) -> list[float]:
        """Return the rise in a figure under each seed, for all patients or for one class."""

        def get_figure(result: ReplayResult) -> float | None:
            cohort = result.everyone if class_name is None else result.by_class.get(class_name)
            return cohort.figures[figure] if cohort else None

        values = ((get_figure(before), get_figure(after)) for before, after in self.pairs)
        return [after - before for before, after in values if before is not None and after is not None]


def _rises(changes: Sequence[float], allowed: float) -> bool:
    """Return whether the mean change is above `allowed` by more than its standard error."""
    error = stdev(changes) / sqrt(len(changes)) if len(changes) > 1 else 0
    return bool(changes) and fmean(changes) - error > allowed


def _falls(changes: Sequence[float], allowed: float) -> bool:
    return _rises([-change for change in changes], allowed)


def check_in_replays(
    year: Year, current: Goals, candidates: Sequence[Candidate], make_runner: MakeRunner
) -> list[ReplayCheck]:
    """Replay each candidate beside the weights in use, for as long as it may still pass. `year` must be trimmed."""
    tried = PairedReplays(year, year.first.preset, make_runner).compare(
        replace(year.first, weights=current),
        {candidate: replace(year.first, weights=candidate.weights) for candidate in candidates},
        range(SEEDS),
        lambda tried: [candidate for candidate, pairs in tried.items() if ReplayCheck(candidate, pairs).may_pass],
        "replaying the best sets",
    )
    return [ReplayCheck(candidate, pairs) for candidate, pairs in tried.items()]


def choose_recommendation(checks: Sequence[ReplayCheck]) -> ReplayCheck | None:
    """Return the passed check that is best for patients, and among equals the one that meets most targets."""

    def rank_check(check: ReplayCheck) -> tuple[float, float]:
        on_time_gain = check.on_time_change.value if check.helps else 0.0
        return on_time_gain, sum(check.candidate.gains)

    return max((check for check in checks if check.passed), key=rank_check, default=None)
