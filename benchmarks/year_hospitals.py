"""The synthetic hospitals of `benchmarks.year`. The policy's constants were chosen on other seeds."""

from dataclasses import replace

from theatreplan.etl.settings.planning import PRIORITY_PRESETS
from theatreplan.etl.synthetic import RoughYear, SyntheticClass, SyntheticYear

CHILDREN = RoughYear(demand=1.0, bed_load=0.92)
ADULT = RoughYear(demand=1.0, bed_load=0.9, long_stays=True, emergency_beds=4)
ROUGH_YEARS = {
    "children": CHILDREN,
    "children-no-log": replace(CHILDREN, has_log=False),
    "adult": ADULT,
    "adult-no-log": replace(ADULT, has_log=False),
    "short-notice": replace(CHILDREN, bed_load=0.97, short_notice_share=0.3),
}
"""Years that do not go to plan. In `short-notice`, beds are what binds, and three in ten come at short notice."""
ROUGH_SEEDS = (611, 612, 613)

DEMANDS = (90, 100, 110)
GENERAL_YEARS = {
    f"general-{percent}": SyntheticYear(seed=300 + percent, demand=percent / 100, bed_load=1.0) for percent in DEMANDS
}
ADULT_YEARS = {
    f"adult-{percent}": SyntheticYear(seed=400 + percent, demand=percent / 100, bed_load=1.0, long_stays=True)
    for percent in DEMANDS
}
CANCER_CLASSES = (
    SyntheticClass("cancer", 31, 10, 8),
    SyntheticClass("urgent", 28, 5, 12),
    SyntheticClass("soon", 90, 2, 25),
    SyntheticClass("routine", 126, 1, 55),
)
ITALY_CLASSES = tuple(
    SyntheticClass(name, priority.days, priority.weight, share)
    for (name, priority), share in zip(PRIORITY_PRESETS["italy"].items(), (20, 25, 35, 20), strict=True)
)
BACKLOG_YEARS = {
    "backlog-general": SyntheticYear(seed=501, demand=1.0, bed_load=1.0, backlog_weeks=8),
    "backlog-cancer": SyntheticYear(seed=502, demand=0.95, backlog_weeks=26, classes=CANCER_CLASSES),
    "backlog-italy": SyntheticYear(seed=503, demand=1.05, rooms=3, backlog_weeks=20, classes=ITALY_CLASSES),
    "backlog-adult": SyntheticYear(seed=504, demand=0.95, long_stays=True, backlog_weeks=16),
}
PLANNED_YEARS = GENERAL_YEARS | ADULT_YEARS | BACKLOG_YEARS
"""Years in which every operation and stay takes as long as planned."""
