"""Minutes that cannot be right. The rule knows nothing of the model, so the back-test can use it fairly."""

import numpy as np

from theatreplan.analytics.estimates.cases import Codes, Floats, medians, totals

PLAUSIBLE_MINUTES = (5, 960)


def without_slips(minutes: Floats, procedure: Codes) -> Floats:
    """NaN for a time outside the plausible, unless its procedure regularly takes about that long."""
    known = minutes > 0
    usual = medians(procedure, known, minutes[known])
    is_usual = (totals(procedure, known) >= 5) & (minutes > usual / 1.5) & (minutes < usual * 1.5)
    shortest, longest = PLAUSIBLE_MINUTES
    return np.where(is_usual | ((minutes >= shortest) & (minutes <= longest)), minutes, np.nan)
