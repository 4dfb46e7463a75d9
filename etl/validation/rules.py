"""The rules that a table must keep: declared once, and evaluated directly or by Great Expectations."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from math import inf
from operator import itemgetter
from typing import Any, Literal, Protocol

from theatreplan.etl.snapshot import Record
from theatreplan.etl.tables import Column, ColumnType, Table


@dataclass(frozen=True)
class Rule:
    """An expectation on one value of each row. Empty values pass all but `NotBeNull`."""

    name: str
    column: str
    problem: str
    remedy: str
    expectation: Literal["NotBeNull", "BeInSet", "BeBetween", "BeUnique"]
    """The end of the name in Great Expectations, after `ExpectColumnValuesTo`."""
    arguments: dict[str, Any]
    value: Callable[[Record], Any]
    """Takes a row, and returns the value to test."""


class Evaluator(Protocol):
    """Tests a table against rules. All evaluators give the same results."""

    def find_missing_columns(self, columns: Sequence[str], needed: Sequence[str]) -> list[str]:
        """Return the needed columns that are not there."""

    def find_failures(self, rules: Sequence[Rule], records: Mapping[int, Record]) -> dict[str, list[int]]:
        """Return the rows that break each rule, by the rule's name."""


class Direct:
    """An `Evaluator` in plain Python. It saves a command the seconds that importing Great Expectations takes."""

    def find_missing_columns(self, columns: Sequence[str], needed: Sequence[str]) -> list[str]:
        return [name for name in needed if name not in columns]

    def find_failures(self, rules: Sequence[Rule], records: Mapping[int, Record]) -> dict[str, list[int]]:
        return {rule.name: self._find_failed_rows(rule, records) for rule in rules}

    def _find_failed_rows(self, rule: Rule, records: Mapping[int, Record]) -> list[int]:
        values = {row: rule.value(record) for row, record in records.items()}
        given = ((row, value) for row, value in values.items() if value is not None)
        match rule.expectation:
            case "NotBeNull":
                return [row for row, value in values.items() if value is None]
            case "BeInSet":
                allowed = set(rule.arguments["value_set"])
                return [row for row, value in given if value not in allowed]
            case "BeBetween":
                low, high = rule.arguments["min_value"], rule.arguments.get("max_value", inf)
                return [row for row, value in given if not low <= value <= high]
            case "BeUnique":
                counts = Counter(values.values())
                return [row for row, value in given if counts[value] > 1]


def require_value(column: str, remedy: str = "Fill it in.", unless: Callable[[Record], Any] = lambda _: False) -> Rule:
    """Return a rule that the column is filled, except in rows for which `unless` is true."""

    def get_presence(record: Record) -> Any:
        return None if record[column] is None and not unless(record) else True

    return Rule(f"{column} is given", column, "is empty", remedy, "NotBeNull", {}, get_presence)


def require_one_of(
    column: str, allowed: Collection[Any], what: str, remedy: str, value: Callable[[Record], Any] | None = None
) -> Rule:
    """Return a rule that the column is one of `allowed`.

    `what` completes "is not ..." in the message. `value` gives something else to test in place of the cell.
    """
    arguments = {"value_set": list(allowed) or [""]}
    get_value = value or itemgetter(column)
    return Rule(f"{column} is {what}", column, f"is not {what}", remedy, "BeInSet", arguments, get_value)


def require_at_most(column: str, other: str, problem: str, remedy: str) -> Rule:
    """Return a rule that the column is not greater, or not later, than `other`."""

    def compute_margin(record: Record) -> float | None:
        low, high = record[column], record[other]
        return None if low is None or high is None else _convert_to_number(high) - _convert_to_number(low)

    return Rule(f"{column} <= {other}", column, problem, remedy, "BeBetween", {"min_value": 0}, compute_margin)


def list_declared_rules(table: Table) -> Iterator[Rule]:
    """Yield the rules that follow from the table's declaration: required cells, ranges, and a unique key."""
    yield from map(require_value, table.required)
    yield from (_require_range(column, *column.between) for column in table.columns if column.between)
    if table.key:
        yield require_unique(table.key)


def _require_range(column: Column, low: Any, high: Any) -> Rule:
    name = column.name

    def get_number(record: Record) -> float | None:
        return None if record[name] is None else _convert_to_number(record[name])

    remedy = "Give it in minutes." if column.kind is ColumnType.MINUTES else "Correct the value."
    arguments = {"min_value": _convert_to_number(low), "max_value": _convert_to_number(high)}
    return Rule(
        f"{name} is in range", name, f"is not between {low} and {high}", remedy, "BeBetween", arguments, get_number
    )


def require_unique(key: tuple[str, ...]) -> Rule:
    """Return a rule that no two rows have the same values in these columns."""

    def join_key(record: Record) -> str | None:
        parts = [record[name] for name in key]
        return None if None in parts else repr(parts)

    names = " and ".join(key)
    problem = f"another row has the same {names}, and differs"
    return Rule(f"{names} is unique", key[0], problem, "Keep only the right row.", "BeUnique", {}, join_key)


@lru_cache(maxsize=10_000)
def _convert_to_number(value: float | str | date) -> float:
    if isinstance(value, str):
        value = date.fromisoformat(value)
    return value.toordinal() if isinstance(value, date) else float(value)
