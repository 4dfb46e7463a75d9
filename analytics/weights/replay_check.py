"""A rate ignores the size of a miss, so no weight set is recommended before it is replayed beside the one in use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from theatreplan.analytics.replay.protection import harms_protected
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Mean, Runner, Trial
from theatreplan.analytics.replay.year import Year
from theatreplan.analytics.weights.recommendation import Candidate
from theatreplan.optimizer.problem import Goals

SEEDS = 4
NOTICEABLE = 0.005
"""Of the share on time, or of the number treated."""
NOTICEABLE_DAYS = 3


@dataclass(frozen=True)
class ReplayCheck:
    rival: Candidate
    pairs: Sequence[tuple[ReplayResult, ReplayResult]]
    """For each seed: under the weights in use, and under the rival."""

    def change(self, figure: str) -> Mean:
        return self._change(lambda outcome: outcome.everyone.figures[figure])

    def means(self, figure: str) -> list[float]:
        """Under the weights in use, and under the rival."""
        sides = zip(*self.pairs, strict=True)
        return [(Mean.of(it.everyone.figures[figure] for it in side) or Mean(0)).value for side in sides]

    @property
    def harms_protected(self) -> bool:
        return harms_protected(self.pairs)

    @property
    def harms(self) -> bool:
        classes = {name for before, _ in self.pairs for name in before.by_class}

        def on_time(name: str) -> Mean:
            return self._change(lambda it: it.by_class[name].figures["on_time"] if name in it.by_class else None)

        return (
            self.harms_protected
            or self.change("on_time").value < 0
            or any(on_time(name).value < -NOTICEABLE for name in classes)
            or self.change("days_late_max").value > NOTICEABLE_DAYS
            or self.change("over_60_days_late").value > 0
            or self.change("treated").value < -NOTICEABLE * self.means("treated")[0]
        )

    @property
    def helps(self) -> bool:
        return (self.change("on_time").low or 0) > NOTICEABLE

    @property
    def passed(self) -> bool:
        return len(self.pairs) == SEEDS and not self.harms and (self.helps or self.rival.convincing)

    def _change(self, figure: Callable[[ReplayResult], float | None]) -> Mean:
        pairs = ((figure(before), figure(after)) for before, after in self.pairs)
        return Mean.of(after - before for before, after in pairs if before is not None and after is not None) or Mean(0)


def check_in_replays(year: Year, current: Goals, rivals: Sequence[Candidate], run: Runner) -> list[ReplayCheck]:
    """All live one year. Only those that could then still be recommended live the others."""

    def lived(rivals: Sequence[Candidate], seeds: range) -> dict[Candidate, list[tuple[ReplayResult, ReplayResult]]]:
        sets = [current, *(rival.weights for rival in rivals)] if rivals else []
        years = (replace(year, first=replace(year.first, weights=weights)) for weights in sets)
        outcomes = run([Trial(it, year.first.preset, seed) for it in years for seed in seeds]) if sets else []
        return {
            rival: list(zip(outcomes[: len(seeds)], outcomes[at * len(seeds) :], strict=False))
            for at, rival in enumerate(rivals, 1)
        }

    first = [ReplayCheck(rival, pairs) for rival, pairs in lived(rivals, range(1)).items()]
    hopeful = [
        it.rival for it in first if not it.harms and (it.rival.convincing or it.change("on_time").value > NOTICEABLE)
    ]
    more = lived(hopeful, range(1, SEEDS))
    return [ReplayCheck(it.rival, [*it.pairs, *more.get(it.rival, ())]) for it in first]


def recommended(auditions: Sequence[ReplayCheck]) -> ReplayCheck | None:
    """What is best for patients, and among equals what meets most targets."""
    passed = (it for it in auditions if it.passed)
    return max(passed, key=lambda it: (it.helps and it.change("on_time").value, sum(it.rival.gains)), default=None)
