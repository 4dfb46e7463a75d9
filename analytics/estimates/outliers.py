"""Remove minutes that cannot be right. The rule does not use the model, so it is fair to use in the back-test."""

import numpy as np

from theatreplan.analytics.estimates.cases import Codes, Floats, median_by_group, sum_by_group

PLAUSIBLE_MINUTES = (5, 960)
"""The shortest and the longest time that is believed of any operation."""


def remove_outliers(minutes: Floats, procedure: Codes) -> Floats:
    """Return the minutes with NaN for each implausible time, unless its procedure regularly takes about that long."""
    known = minutes > 0
    usual = median_by_group(procedure, known, minutes[known])
    is_usual = (sum_by_group(procedure, known) >= 5) & (minutes > usual / 1.5) & (minutes < usual * 1.5)
    shortest, longest = PLAUSIBLE_MINUTES
    is_plausible = (minutes >= shortest) & (minutes <= longest)
    return np.where(is_usual | is_plausible, minutes, np.nan)
