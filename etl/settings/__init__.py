"""hospital.toml: every key is optional, and an unknown one is an error."""

from datetime import date, timedelta
from typing import Any

from pydantic import Field, field_validator

from theatreplan.etl.labels import label_key
from theatreplan.etl.settings.planning import (
    BUCKET_PRESETS,
    PRIORITY_PRESETS,
    PROTECTED_DAYS,
    Buckets,
    Horizon,
    Model,
    PolicySettings,
    Priority,
    Risk,
    Targets,
    Weights,
)
from theatreplan.etl.settings.reading import Reading
from theatreplan.etl.settings.section import expand_preset, validate_section
from theatreplan.etl.settings.service import Service
from theatreplan.optimizer.problem import Preset


class Settings(Reading):
    """All sections of hospital.toml. docs/settings.md explains each key."""

    horizon: Horizon = Horizon()
    model: Model = Model()
    policy: PolicySettings = PolicySettings()
    risk: Risk = Risk()
    priorities: dict[str, Priority] = Field(default=PRIORITY_PRESETS["paper"], min_length=1)
    buckets: Buckets = Buckets()
    targets: Targets = Targets()
    weights: Weights = Weights()
    service: Service = Service()

    @field_validator("priorities", mode="before")
    @classmethod
    def _priority_preset(cls, data: Any) -> Any:
        data = expand_preset(data, PRIORITY_PRESETS)
        if isinstance(data, dict) and len(set(map(label_key, data))) < len(data):
            raise ValueError("two classes differ only in letter case or spacing. Rename one.")
        return data

    @field_validator("buckets", mode="before")
    @classmethod
    def _bucket_preset(cls, data: Any) -> Any:
        return expand_preset(data, BUCKET_PRESETS)

    @property
    def preset(self) -> Preset:
        """The policy in force. A hospital that has set `[buckets]` keeps the paper's, which uses them."""
        return self.policy.preset or ("paper" if self.buckets.model_fields_set else "patients")

    @property
    def default_sd_share(self) -> float:
        """The spread of a case's minutes where nothing gives one. The default is that of real operations.

        The preset `paper` keeps a lower one, with which `max_overrun` gives the same schedules in every release.
        """
        if self.model.default_sd_share is not None:
            return self.model.default_sd_share
        return 0.25 if self.preset == "paper" else 0.32

    @property
    def protected_classes(self) -> list[str]:
        """The classes that come before all others. If every limit is short, none is protected by default."""
        short = {name for name, priority in self.priorities.items() if priority.days <= PROTECTED_DAYS}
        by_default = short if len(short) < len(self.priorities) else set()
        return [
            name
            for name, priority in self.priorities.items()
            if (name in by_default if priority.protected is None else priority.protected)
        ]

    @property
    def notes(self) -> list[str]:
        """What was inferred from the settings themselves."""
        if self.policy.preset or self.preset == "patients":
            return []
        return [
            'The policy is paper, because [buckets] is set. For the default, write preset = "patients" under [policy]'
        ]

    def with_preset(self, preset: Preset | None) -> "Settings":
        """Return the settings with this preset, if one is given."""
        return (
            self.model_copy(update={"policy": validate_section(PolicySettings, {"preset": preset}, "policy")})
            if preset
            else self
        )

    @property
    def start(self) -> date:
        """The horizon's first day: as set, or else the next Monday."""
        return self.horizon.start or (today := date.today()) + timedelta(days=7 - today.weekday())

    @property
    def as_of(self) -> date:
        """The day of the snapshot: as set, or else the day on which the service would plan the horizon."""
        return self.input.as_of or self.start - timedelta(days=self.service.lead_days)

    def with_as_of(self, day: date) -> "Settings":
        """Return the settings for a snapshot that is taken on this day."""
        return self.model_copy(update={"input": self.input.model_copy(update={"as_of": day})})

    def with_start(self, start: date) -> "Settings":
        """Return the settings for the horizon that starts on this day."""
        horizon = validate_section(Horizon, self.horizon.model_dump(exclude_unset=True) | {"start": start}, "start")
        return self.model_copy(update={"horizon": horizon})
