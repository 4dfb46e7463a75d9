"""The sections that say how a hospital's files are to be read."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from theatreplan.etl.settings.estimates import Estimates
from theatreplan.etl.settings.section import Day, Section, Share, refuse_unknown
from theatreplan.etl.tables import FOLDER_TABLES, Unit


class Input(Section):
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    as_of: Day | None = None
    """The day on which the snapshot was taken, and `days_waited` was counted. Read it as `Settings.as_of`."""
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


def _as_texts(values: Any) -> Any:
    """Return a filter's values as a list of texts. Numbers, flags and dates are compared as they are written."""
    listed = values if isinstance(values, list | tuple) else [values]
    return [value if isinstance(value, dict | list) else str(value) for value in listed]


Headers = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Values = Annotated[Headers, Field(min_length=1)]


class Outputs(Section):
    carry: tuple[str, ...] = ()
    """Further waiting-list columns, by their own headers, for the booking office's files alone."""


class Reading(Section):
    """The part of the settings that the readers see."""

    files: dict[str, str] = Field(default_factory=dict)
    sheets: dict[str, str] = Field(default_factory=dict)
    columns: dict[str, dict[str, str]] = Field(default_factory=dict)
    units: dict[str, dict[str, Unit]] = Field(default_factory=dict)
    filter: dict[str, dict[str, Values]] = Field(default_factory=dict)
    ignore: dict[str, Headers] = Field(default_factory=dict)
    input: Input = Input()
    estimates: Estimates = Estimates()
    outputs: Outputs = Outputs()

    @field_validator("files", "sheets", "columns", "units")
    @classmethod
    def _known_tables(cls, data: dict[str, Any]) -> dict[str, Any]:
        refuse_unknown(data, FOLDER_TABLES)
        for table, columns in data.items():
            if isinstance(columns, dict):
                refuse_unknown(columns, [column.name for column in FOLDER_TABLES[table].all_columns])
        return data

    @field_validator("filter", "ignore")
    @classmethod
    def _filtered_tables(cls, data: dict[str, Any]) -> dict[str, Any]:
        refuse_unknown(data, FOLDER_TABLES)
        return data

    @field_validator("units")
    @classmethod
    def _fitting_units(cls, data: dict[str, dict[str, Unit]]) -> dict[str, dict[str, Unit]]:
        for table, units in data.items():
            for name, unit in units.items():
                if unit not in (fitting := FOLDER_TABLES[table][name].units):
                    remedy = f"Use one of: {', '.join(fitting)}." if fitting else "It has no unit: remove the key."
                    raise ValueError(f"{table}.{name} cannot be in {unit}. {remedy}")
        return data
