"""The sections of the unattended service."""

from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationInfo, field_validator

from theatreplan.etl.settings.section import Day, Section, Share, refuse_unknown
from theatreplan.etl.tables import QUERIED


class Service(Section):
    """The section `[service]`. Only `run` and the DAGs use it, except that every reader uses `time_zone`."""

    hospital_name: str = Field(default="", max_length=60)
    time_zone: str | None = None
    anchor: Day | None = None
    lead_days: int = Field(default=7, ge=0, le=56)
    run_at: time = time(6)
    time_limit: float = Field(default=60, gt=0, le=3600)
    queries: Path | None = None
    query_seconds: float = Field(default=60, gt=0, le=600)
    accept_row_security: tuple[str, ...] = ()
    """The queries that may read a table with row-level security, by their table's name."""
    max_replica_lag_minutes: float = Field(default=60, ge=0)
    overdue_discharge_days: int = Field(default=7, ge=1, le=365)
    notice_days: int = Field(default=2, ge=0, le=56)
    release_days: int = Field(default=3, ge=0, le=56)
    rebook_days: int = Field(default=28, ge=1, le=365)
    at_risk_chance: float = Field(default=0.5, gt=0, le=1)
    log_lag_days: int = Field(default=4, ge=0, le=56)
    max_shrink: Share = 0.5
    max_changed: int = Field(default=5, ge=0)
    max_changed_share: Share = 0.2
    retention_days: int = Field(default=730, ge=1, le=36500)
    nightly_cron: str = "0 22 * * *"
    analytics_cron: str = "0 5 1 * *"
    analytics_fortnights: int = Field(default=26, ge=1, le=260)
    analytics_lists: int = Field(default=30, ge=1, le=200)
    analytics_minutes: float = Field(default=240, gt=0, le=1200)
    analytics_workers: int | None = Field(default=None, ge=1, le=32)
    advice: bool = True
    advice_max_changes: int = Field(default=6, ge=0, le=200)
    approvers: tuple[str, ...] = ()
    """The ids of the Airflow users who may approve a set of weights."""
    approval_days: int = Field(default=14, ge=1, le=28)

    @field_validator("time_zone")
    @classmethod
    def _is_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo(name or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError('is not a time zone. Use a name such as "Europe/Rome".') from None
        return name

    @field_validator("accept_row_security")
    @classmethod
    def _are_queries(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        refuse_unknown(dict.fromkeys(names), QUERIED)
        return names

    @field_validator("approvers")
    @classmethod
    def _are_user_ids(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if any(not name or name != name.strip() or not name.isprintable() or "," in name for name in names):
            raise ValueError('must have one Airflow user in each pair of quotes, such as ["ana", "ben"].')
        return tuple(dict.fromkeys(names))

    @field_validator("nightly_cron", "analytics_cron")
    @classmethod
    def _is_cron(cls, expression: str, info: ValidationInfo) -> str:
        if info.mode == "json":
            return expression  # a run stored it, perhaps before this was checked
        from croniter import croniter  # Airflow reads the expression with it too

        try:
            if expression != "@quarterly":  # only Airflow knows this one
                croniter(expression, datetime(2000, 1, 1)).get_next()
        except (ValueError, KeyError):
            example = 'Write minute, hour, day, month and weekday, such as "0 22 * * *" for 22:00 each day.'
            raise ValueError(f"is not a cron expression that ever comes due. {example}") from None
        return expression

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone or "UTC")
