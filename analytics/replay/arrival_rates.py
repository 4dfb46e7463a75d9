"""Estimate how many patients of each kind arrive in a day, from a waiting list alone.

A list is not a fair sample of the arrivals: a patient who waits twice as long is on twice as many lists.
In a steady state, the arrival rate is the number waiting ÷ their mean wait (Little's law).

The mean wait is not known, because nobody on the list has finished waiting. But the waits so far have
the density survival(t) ÷ mean wait. So a Weibull survival curve is fitted to them by maximum likelihood.
"""

from collections.abc import Sequence
from math import gamma
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.analytics.replay.year import Arrival
from theatreplan.optimizer.model.objective import Floats

Groups: TypeAlias = NDArray[np.intp]
"""The number of each patient's group, such as their class."""

SHAPES = np.geomspace(0.8, 12, 30).tolist()
"""The Weibull shapes to try: from waits more uneven than random order gives, to nearly first come, first served."""
POOLING_PATIENTS = 5
"""A specialty's waits are pulled towards those of its classes, as if it had this many more average patients."""
MIN_KNOWN_WAITS = 20
"""With fewer known waits, nothing is fitted. Each patient is assumed to wait half of the time allowed."""


class _Fit(NamedTuple):
    log_likelihood: float
    mean_waits: Floats
    """For each patient, the mean wait of their class and specialty."""


def can_be_fitted(listed: Sequence[Arrival]) -> bool:
    """Return whether the list has enough known and different waits to fit a curve."""
    waits = [patient.case.waited_days for patient in listed if (patient.case.waited_days or 0) > 0]
    return len(waits) >= max(MIN_KNOWN_WAITS, len(listed) / 2) and len(set(waits)) > 5


def estimate_daily_rates(listed: Sequence[Arrival]) -> Floats:
    """Return, for each case on the list, how many cases like it arrive in a day."""
    cases = [patient.case for patient in listed]
    if not can_be_fitted(listed):
        return np.array([2 / max(14, case.due_day - case.earliest_day) for case in cases])

    waited = np.array([np.nan if case.waited_days is None else case.waited_days for case in cases])
    # Count the waits up to the day on which the list was exported, which the shortest waits reveal.
    waited -= max(0, np.nanquantile(waited, 0.005, method="lower"))
    known = np.flatnonzero(waited >= 0)
    waits = waited[known] + 0.5
    classes = _number_groups([cases[index].priority for index in known])
    specialties = _number_groups([cases[index].specialty for index in known])
    fits = (_fit_weibull(waits, classes, specialties, shape) for shape in SHAPES)
    mean_waits = max(fits, key=lambda fit: fit.log_likelihood).mean_waits

    # Within a class and specialty, the newest patients are most like the arrivals, so they count most.
    newness = np.exp(-3 * waits / mean_waits) + 1e-9
    queues = classes * (specialties.max() + 1) + specialties
    rates = np.zeros(len(cases))
    rates[known] = newness / _average_by_group(newness, queues) / mean_waits

    # Patients without a date are assumed to be like the others.
    return rates / float(np.isfinite(waited).mean())


def _number_groups(labels: list[str]) -> Groups:
    return np.unique(labels, return_inverse=True)[1]


def _fit_weibull(waits: Floats, classes: Groups, specialties: Groups, shape: float) -> _Fit:
    """Fit the scales of survival(t) = exp(−(t ÷ scale)^shape) to the waits so far."""
    powers = waits**shape
    class_means = _average_by_group(powers, classes)
    specialty_factors = _average_by_group(powers / class_means, specialties, POOLING_PATIENTS)
    powered_scale = shape * class_means * specialty_factors
    mean_waits = powered_scale ** (1 / shape) * gamma(1 + 1 / shape)
    return _Fit(-float((powers / powered_scale + np.log(mean_waits)).sum()), mean_waits)


def _average_by_group(values: Floats, groups: Groups, extra_ones: int = 0) -> Floats:
    """Return the mean of each value's group, after the value 1 is added `extra_ones` times to every group."""
    totals = np.bincount(groups, values)[groups] + extra_ones
    counts = np.bincount(groups)[groups] + extra_ones
    return np.asarray(totals / counts)
