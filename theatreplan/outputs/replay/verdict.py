"""A replay's verdict: what the policy in use gains and loses against the better clerk."""

from collections.abc import Mapping
from typing import NamedTuple

from theatreplan.analytics.replay.planners import CLERKS
from theatreplan.analytics.replay.trial import Mean
from theatreplan.outputs.replay.figures import Averages


class _Measure(NamedTuple):
    """A figure that the verdict speaks of."""

    figure: str
    more_is_better: bool
    noticeable: float
    """A smaller difference is not mentioned. For a figure that is not a share, this is a share of the clerk's."""
    more: str
    less: str
    of_protected: bool = False


_MEASURES = (
    _Measure("cancelled", False, 0.05, "{:,.0f} more cancelled on the day", "{:,.0f} fewer cancelled on the day"),
    _Measure("on_time", True, 0.005, "{:.1f} more in 100 on time", "{:.1f} fewer in 100 on time"),
    _Measure(
        "on_time",
        True,
        0.005,
        "{:.1f} more in 100 protected patients on time",
        "{:.1f} fewer in 100 protected patients on time",
        of_protected=True,
    ),
    _Measure("treated", True, 0.005, "{:,.0f} more treated", "{:,.0f} fewer treated"),
    _Measure(
        "days_late_max",
        False,
        0.1,
        "the longest lateness is {:,.0f} days more",
        "the longest lateness is {:,.0f} days less",
    ),
    _Measure("overtime_minutes", False, 0.05, "{:,.0f} more minutes of overtime", "{:,.0f} fewer minutes of overtime"),
)
_FEWEST = 2
"""A difference of fewer patients, days or minutes is never mentioned."""


class Verdict(NamedTuple):
    """The clear differences between a policy and a clerk, in words."""

    policy: str
    clerk: str
    gains: list[str]
    losses: list[str]


def give_verdict(policies: Mapping[str, Averages], in_use: str) -> Verdict | None:
    """Compare the policy in use with the clerk who has more patients on time. Return None if either is missing."""
    clerks = [name for name in CLERKS if name in policies]
    if not clerks or in_use not in policies:
        return None
    clerk = max(clerks, key=lambda name: (policies[name]["on_time"] or 0, -policies[name]["cancelled"]))
    verdict = Verdict(in_use, clerk, [], [])
    for measure in _MEASURES:
        if difference := _measure_difference(measure, policies[in_use], policies[clerk]):
            size = abs(difference) * (100 if measure.figure == "on_time" else 1)
            phrase = (measure.more if difference > 0 else measure.less).format(size)
            (verdict.gains if (difference > 0) == measure.more_is_better else verdict.losses).append(phrase)
    return verdict


def _measure_difference(measure: _Measure, own: Averages, clerk: Averages) -> float:
    """Return the mean difference from the clerk over the seeds, or 0 if it is small or could be chance."""
    if measure.of_protected:
        own, clerk = own["protected"], clerk["protected"]
    pairs = (
        (one[measure.figure], other[measure.figure])
        for one, other in zip(own["by_seed"], clerk["by_seed"], strict=True)
    )
    mean = Mean.of(one - other for one, other in pairs if one is not None and other is not None)
    if mean is None or (mean.low is not None and mean.high is not None and mean.low <= 0 <= mean.high):
        return 0.0
    least = (
        measure.noticeable if measure.figure == "on_time" else max(_FEWEST, measure.noticeable * clerk[measure.figure])
    )
    return mean.value if abs(mean.value) >= least else 0.0
