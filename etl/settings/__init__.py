"""hospital.toml: every key is optional, and an unknown one is an error."""

import re
import tomllib
from datetime import date, time, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from theatreplan.etl import limits
from theatreplan.etl.errors import Fault, InputError, refusal, suggestion
from theatreplan.etl.files.encoding import decode, label_key, read_bytes
from theatreplan.etl.tables import SNAPSHOT_TABLES
from theatreplan.optimizer.problem import Goals

Share = Annotated[float, Field(ge=0, le=1)]
Weight = Annotated[float, Field(ge=0, le=1e6)]
Day = Annotated[date, Field(ge=date(1990, 1, 1), le=date(2199, 1, 1))]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            _refuse_unknown(data, cls.model_fields)
        return data


def _refuse_unknown(keys: Any, known: Any) -> None:
    if unknown := [f"unknown key {key}. {suggestion(key, known)}" for key in keys if key not in known]:
        raise ValueError(" Also: ".join(unknown))


def _preset(data: Any, presets: dict[str, Any]) -> Any:
    """A section that says only `preset = "name"` stands for that preset."""
    if not (isinstance(data, dict) and isinstance(name := data.get("preset"), str)):
        return data
    if name not in presets:
        raise ValueError(f"unknown preset {name}. {suggestion(name, presets)}")
    return presets[name] | {key: value for key, value in data.items() if key != "preset"}


class Horizon(_Section):
    start: Day | None = None
    days: int = Field(default=14, ge=1, le=limits.HORIZON_DAYS)


class Model(_Section):
    slot_minutes: int = Field(default=30, ge=1, le=240)
    turnover_minutes: int = Field(default=0, ge=0, le=240)
    or_utilisation: Share = 0.85
    bed_utilisation: Share = 0.85
    icu_unit: str = Field(default="icu", min_length=1)
    default_sd_share: Share = 0.25


class Priority(_Section):
    days: int = Field(ge=0, le=3650)
    weight: Weight


def _classes(**days: int) -> dict[str, Priority]:
    return {name: Priority(days=limit, weight=len(days) - at) for at, (name, limit) in enumerate(days.items())}


PRIORITY_PRESETS = {
    "paper": _classes(A=30, B=60, C=90),
    "italy": _classes(A=30, B=60, C=180, D=365),
    "australia": _classes(**{"1": 30, "2": 90, "3": 365}),
}
BUCKET_PRESETS = {"paper": {}, "overdue-first": {"D0": 2, "D1": 3, "D2": 4}}


class Buckets(_Section):
    D0: Weight = 4
    D1: Weight = 3
    D2: Weight = 2
    D3: Weight = 0


class Targets(_Section):
    due_dates: Share = 0.15
    or_use: Share = 0.10
    bed_use: Share = 0.05
    surgeries: int = Field(default=240, ge=0, le=limits.TABLE_ROWS)

    @field_validator("due_dates", "or_use", "bed_use")
    @classmethod
    def _not_minute(cls, target: float) -> float:
        if 0 < target < 1e-6:
            raise ValueError("is too small to divide by. Write 0 instead.")
        return target

    def goals(self) -> Goals:
        return Goals(**self.model_dump())


class Weights(_Section):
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
        """Scaled to sum to 1."""
        weights = Goals(**self.model_dump())
        return Goals._make(weight / sum(weights) for weight in weights)


class Input(_Section):
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    max_rejected_share: Share = 0.05
    max_rejected_rows: int = Field(default=5, ge=0)

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        try:
            b"abcd".decode(name or "ascii", "ignore")
        except (LookupError, ValueError):
            raise ValueError('is not an encoding. Use a name such as "cp1250" or "gbk".') from None
        return name


class Service(_Section):
    """Read by `run` and the DAGs alone."""

    time_zone: str | None = None
    anchor: Day | None = None
    lead_days: int = Field(default=7, ge=0, le=56)
    run_at: time = time(6)
    time_limit: float = Field(default=60, gt=0, le=3600)
    queries: Path | None = None
    query_seconds: float = Field(default=60, gt=0, le=600)
    overdue_discharge_days: int = Field(default=7, ge=1, le=365)
    max_shrink: Share = 0.5
    retention_days: int = Field(default=730, ge=1, le=36500)
    analytics_cron: str = "0 5 1 * *"
    analytics_lists: int = Field(default=30, ge=1, le=200)

    @field_validator("time_zone")
    @classmethod
    def _is_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo(name or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError('is not a time zone. Use a name such as "Europe/Rome".') from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone or "UTC")


class Settings(_Section):
    horizon: Horizon = Horizon()
    model: Model = Model()
    priorities: dict[str, Priority] = Field(default=PRIORITY_PRESETS["paper"], min_length=1)
    buckets: Buckets = Buckets()
    targets: Targets = Targets()
    weights: Weights = Weights()
    files: dict[str, str] = {}
    sheets: dict[str, str] = {}
    columns: dict[str, dict[str, str]] = {}
    input: Input = Input()
    service: Service = Service()

    @field_validator("priorities", mode="before")
    @classmethod
    def _priority_preset(cls, data: Any) -> Any:
        data = _preset(data, PRIORITY_PRESETS)
        if isinstance(data, dict) and len(set(map(label_key, data))) < len(data):
            raise ValueError("two classes differ only in letter case or spacing. Rename one.")
        return data

    @field_validator("buckets", mode="before")
    @classmethod
    def _bucket_preset(cls, data: Any) -> Any:
        return _preset(data, BUCKET_PRESETS)

    @field_validator("files", "sheets", "columns")
    @classmethod
    def _known_tables(cls, data: dict[str, Any]) -> dict[str, Any]:
        _refuse_unknown(data, SNAPSHOT_TABLES)
        for table, columns in data.items():
            if isinstance(columns, dict):
                _refuse_unknown(columns, SNAPSHOT_TABLES[table].names)
        return data

    @property
    def start(self) -> date:
        """The horizon's first day: as set, or else the next Monday."""
        return self.horizon.start or (today := date.today()) + timedelta(days=7 - today.weekday())

    def starting(self, start: date) -> "Settings":
        return self.model_copy(
            update={"horizon": validated(Horizon, {"start": start, "days": self.horizon.days}, "start")}
        )


Section = TypeVar("Section", bound=BaseModel)


def validated(section: type[Section], data: Any, source: str) -> Section:
    """Pydantic's complaints as faults, all at once."""
    try:
        return section.model_validate(data)
    except ValidationError as error:
        faults = []
        for found in error.errors():
            message = found["msg"].removeprefix("Value error, ").replace("Input should", "should")
            problem, _, remedy = message.partition(". ")
            place = ", ".join(filter(None, [source, ".".join(map(str, found["loc"]))]))
            value = None if isinstance(found["input"], dict) else str(found["input"])
            faults.append(Fault(source=place, problem=problem, remedy=remedy or "Correct the value.", value=value))
        raise InputError(faults) from None


def read_settings(path: Path) -> Settings:
    data = read_bytes(path, limits.SETTINGS_BYTES)
    if b"\0" not in data:  # not UTF-16, so comments in an unknown code page can simply go
        data = re.sub(rb"""(?m)^([^#"'\r\n]*)#[^\r\n]*""", rb"\1", data)
    text, _ = decode(data, path.name)
    # What Windows editors and word processors leave: other line ends, no-break spaces, paths with backslashes.
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")
    text = re.sub(r'=\s*"([^"\'\n]*\\[^"\'\n]*\.(?:csv|tsv|txt|xlsx))"', _forward_slashes, text, flags=re.IGNORECASE)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise refusal(path.name, f"is not valid TOML: {error}", 'Text needs straight quotes: key = "text".') from None
    settings = validated(Settings, content, path.name)
    if settings.service.queries is None:
        return settings
    service = settings.service.model_copy(update={"queries": path.parent.resolve() / settings.service.queries})
    return settings.model_copy(update={"service": service})


def _forward_slashes(match: re.Match[str]) -> str:
    return '= "' + re.sub(r"\\+", "/", match[1]) + '"'
