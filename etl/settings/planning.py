"""The sections that shape a schedule."""

from typing import Self

from pydantic import Field, field_validator, model_serializer, model_validator

from theatreplan.etl import limits
from theatreplan.etl.settings.section import Day, Section, Share, Weight
from theatreplan.optimizer.problem import Goals, Preset


class Horizon(Section):
    start: Day | None = None
    days: int = Field(default=14, ge=1, le=limits.HORIZON_DAYS)
    cycle_weeks: int = Field(default=1, ge=1, le=26)
    cycle_start: Day | None = None
    """The first day of any week 1 of the timetable's cycle."""


class Model(Section):
    slot_minutes: int = Field(default=30, ge=1, le=240)
    turnover_minutes: int = Field(default=0, ge=0, le=240)
    or_utilisation: Share = 0.85
    bed_utilisation: Share = 0.85
    icu_unit: str = Field(default="icu", min_length=1)
    absences_stop_clock: bool = False
    default_sd_share: Share | None = None
    """Read it as `Settings.default_sd_share`."""


class Risk(Section):
    max_overrun: float | None = Field(default=None, ge=0.001, lt=1)
    stay_sd_share: float | None = Field(default=None, ge=0, le=3)
    cancellation_cost: float = Field(default=5.0, ge=0, le=1000)


PROTECTED_DAYS = 31
"""A class with a limit of at most so many days is protected, unless the settings say otherwise."""


class Priority(Section):
    days: int = Field(ge=0, le=3650)
    weight: Weight
    protected: bool | None = None
    """Whether the class comes before all others. `Settings.protected_classes` applies the default."""


def _classes(**days: int) -> dict[str, Priority]:
    """Return classes with these limits. The last has a weight of 1, the one before it 2, and so on."""
    return {name: Priority(days=limit, weight=len(days) - rank) for rank, (name, limit) in enumerate(days.items())}


PRIORITY_PRESETS = {
    "paper": _classes(A=30, B=60, C=90),
    "italy": _classes(A=30, B=60, C=180, D=365),
    "australia": _classes(**{"1": 30, "2": 90, "3": 365}),
}
BUCKET_PRESETS = {"paper": {"D0": 4, "D1": 3, "D2": 2}, "overdue-first": {"D0": 2, "D1": 3, "D2": 4}}


class Buckets(Section):
    D0: Weight = 4
    D1: Weight = 3
    D2: Weight = 2
    D3: Weight = 0

    @model_serializer
    def _dump_set_keys(self) -> dict[str, float]:
        """Store only the keys that were set, because setting any of them selects the preset `paper`."""
        return {name: weight for name, weight in self if name in self.model_fields_set}


class PolicySettings(Section):
    preset: Preset | None = None


class Targets(Section):
    due_dates: Share = 0.15
    or_use: Share = 0.10
    bed_use: Share = 0.05
    surgeries: int = Field(default=240, ge=0, le=limits.TABLE_ROWS)

    @field_validator("due_dates", "or_use", "bed_use")
    @classmethod
    def _refuse_tiny_target(cls, target: float) -> float:
        if 0 < target < 1e-6:
            raise ValueError("is too small to divide by. Write 0 instead.")
        return target

    def goals(self) -> Goals:
        return Goals(**self.model_dump())


class Weights(Section):
    due_dates: Weight = 0.25
    or_use: Weight = 0.25
    bed_use: Weight = 0.25
    surgeries: Weight = 0.25

    @model_validator(mode="after")
    def _not_all_zero(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("all four weights are 0. Give at least one a positive value.")
        return self

    def goals(self) -> Goals:
        """Return the weights, scaled to sum to 1."""
        weights = Goals(**self.model_dump())
        return Goals._make(weight / sum(weights) for weight in weights)
