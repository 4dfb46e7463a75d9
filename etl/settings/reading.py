"""The sections that say how a hospital's files are to be read."""

from typing import Literal

from pydantic import Field, field_validator

from theatreplan.etl.settings.section import Section, Share


class Input(Section):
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
