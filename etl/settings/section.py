"""What every section of hospital.toml shares: it is frozen, and refuses a key that it does not know."""

from datetime import date
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from theatreplan.etl.errors import Fault, InputError, suggestion

Share = Annotated[float, Field(ge=0, le=1)]
Weight = Annotated[float, Field(ge=0, le=1e6)]
Day = Annotated[date, Field(ge=date(1990, 1, 1), le=date(2199, 1, 1))]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            refuse_unknown(data, cls.model_fields)
        return data


def refuse_unknown(keys: Any, known: Any) -> None:
    if unknown := [f"unknown key {key}. {suggestion(key, known)}" for key in keys if key not in known]:
        raise ValueError(" Also: ".join(unknown))


def with_preset(data: Any, presets: dict[str, Any]) -> Any:
    """A section that says only `preset = "name"` stands for that preset."""
    if not (isinstance(data, dict) and isinstance(name := data.get("preset"), str)):
        return data
    if name not in presets:
        raise ValueError(f"unknown preset {name}. {suggestion(name, presets)}")
    return presets[name] | {key: value for key, value in data.items() if key != "preset"}


Validated = TypeVar("Validated", bound=BaseModel)


def validated(section: type[Validated], data: Any, source: str) -> Validated:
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
