"""Sort a hospital's own words for why an operation was cancelled into a few causes."""

import re
from functools import lru_cache

from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import CancellationCause

_SHORTAGE = r"no|not|lack|shortage|unavailable|unavailability|full|closed|pressures?|capacity"
_BED = r"beds?|ward|icu|itu|hdu|critical care|intensive care"
_WORDINGS: dict[CancellationCause, str] = {
    "no_bed": rf"^(?=.*\b(?:{_BED})\b)(?=.*\b(?:{_SHORTAGE})\b)|^beds?$",
    "no_time": r"\b(?:no|out of|lack of|insufficient) (?:theatre |operating )?time\b|\bover ?r[ua]n|\bran over\b",
    "clinical": r"(?<!non )(?<!not )\b(?:clinical|medical)(?:ly)?\b(?! staff| records| notes)"
    r"|\b(?:unfit|not fit)\b|^(?:patient |pt )?(?:unwell|infection|not fasted)\b|\bno longer (?:needed|required)\b",
    "patient": r"^(?:by )?(?:the )?(?:patient|pt)(?: s)?(?:$| (?:choice|request|cancell?ed|declined|refused)\b)"
    r"|\b(?:dna|did not attend|no show)\b",
}
"""The first pattern that is found decides."""


@lru_cache(maxsize=1000)
def parse_cause(cell: str) -> CancellationCause:
    """Return the cause that the cell's words mean. Words that are not recognised are `other`."""
    wording = " ".join(re.findall(r"[^\W_]+", label_key(cell)))
    return next((cause for cause, pattern in _WORDINGS.items() if re.search(pattern, wording)), "other")
