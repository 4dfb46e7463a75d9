"""Errors in the input: where they are, what is wrong, and how to fix it."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True, kw_only=True)
class Fault:
    """One thing that is wrong. Only `value` may quote a cell; the other fields are safe for logs and mail."""

    source: str
    """A file, table, setting or option."""
    problem: str
    remedy: str = ""
    row: int | None = None
    column: str = ""
    value: str | None = None

    def describe(self, *, with_value: bool = False) -> str:
        """Return the fault as a message. With `with_value`, it may hold patient data."""
        place = [self.source, f"row {self.row}" if self.row else "", f"column {self.column}" if self.column else ""]
        value = f" (found {self.value!r})" if with_value and self.value is not None else ""
        return f"{', '.join(filter(None, place))}: {self.problem}{value}. {self.remedy}".strip()


class InputError(Exception):
    """Every fault that stops a run. Its message quotes no cell; a terminal may show `faults` with their values."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(fault.describe() for fault in self.faults)


class ServiceError(Exception):
    """A database or another service could not be reached. Trying again may help. The message is safe to log."""


def input_error(source: object, problem: str, remedy: str = "") -> InputError:
    """Return an InputError that has one fault."""
    return InputError([Fault(source=str(source), problem=problem, remedy=remedy)])


def suggest_name(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the nearest choice, or else all the choices."""
    known = list(choices)
    nearest = get_close_matches(word, known, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Use one of: {', '.join(known)}."
