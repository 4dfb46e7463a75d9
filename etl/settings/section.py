"""What every section of hospital.toml shares: it is frozen, and refuses a key that it does not know."""

from datetime import date
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from theatreplan.etl.errors import Fault, InputError, suggest_name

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
    if unknown := [f"unknown key {key}. {suggest_name(key, known)}" for key in keys if key not in known]:
        raise ValueError(" Also: ".join(unknown))


def expand_preset(data: Any, presets: dict[str, Any]) -> Any:
    """Replace the key `preset` by that preset's keys. The section's other keys overrule them."""
    if not (isinstance(data, dict) and isinstance(name := data.get("preset"), str)):
        return data
    if name not in presets:
        raise ValueError(f"unknown preset {name}. {suggest_name(name, presets)}")
    return presets[name] | {key: value for key, value in data.items() if key != "preset"}


Validated = TypeVar("Validated", bound=BaseModel)


def validate_section(section: type[Validated], data: Any, source: str) -> Validated:
    """Return the data as this section. Raise InputError with all of Pydantic's errors at once."""
    try:
        return section.model_validate(data)
    except ValidationError as error:
        faults = []
        for detail in error.errors():
            message = detail["msg"].removeprefix("Value error, ").replace("Input should", "should")
            problem, _, remedy = message.partition(". ")
            place = ", ".join(filter(None, [source, ".".join(map(str, detail["loc"]))]))
            value = None if isinstance(detail["input"], dict) else str(detail["input"])
            faults.append(Fault(source=place, problem=problem, remedy=remedy or "Correct the value.", value=value))
        raise InputError(faults) from None
