"""The rules that a table must keep: declared once, and evaluated directly or by Great Expectations."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from math import inf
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
    arguments: dict[str, Any]
    value: Callable[[Record], Any]


class Evaluator(Protocol):
    def missing(self, columns: Sequence[str], needed: Sequence[str]) -> list[str]:
        """The needed columns that are not there."""

    def failures(self, rules: Sequence[Rule], records: Mapping[int, Record]) -> dict[str, list[int]]:
        """The rows that break each rule, by the rule's name."""


class Direct:
    """Plain Python, which spares a command the seconds that importing Great Expectations takes."""

    def missing(self, columns: Sequence[str], needed: Sequence[str]) -> list[str]:
        return [name for name in needed if name not in columns]

    def failures(self, rules: Sequence[Rule], records: Mapping[int, Record]) -> dict[str, list[int]]:
        return {rule.name: self._failed(rule, {row: rule.value(it) for row, it in records.items()}) for rule in rules}

    def _failed(self, rule: Rule, values: dict[int, Any]) -> list[int]:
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
                times = Counter(values.values())
                return [row for row, value in given if times[value] > 1]


def required(column: str, remedy: str = "Fill it in.", unless: Callable[[Record], Any] = lambda _: False) -> Rule:
    def value(record: Record) -> Any:
        return None if record[column] is None and not unless(record) else True

    return Rule(f"{column} is given", column, "is empty", remedy, "NotBeNull", {}, value)


def among(
    column: str, allowed: Collection[Any], what: str, remedy: str, value: Callable[[Record], Any] | None = None
) -> Rule:
    arguments = {"value_set": list(allowed) or [""]}
    return Rule(
        f"{column} is {what}", column, f"is not {what}", remedy, "BeInSet", arguments, value or (lambda it: it[column])
    )


def at_most(column: str, other: str, problem: str, remedy: str) -> Rule:
    def margin(record: Record) -> float | None:
        low, high = record[column], record[other]
        return None if low is None or high is None else _number(high) - _number(low)

    return Rule(f"{column} <= {other}", column, problem, remedy, "BeBetween", {"min_value": 0}, margin)


def declared(table: Table) -> Iterator[Rule]:
    """The rules that follow from the table's declaration: required cells, ranges, and a unique key."""
    yield from map(required, table.required)
    yield from (_in_range(column, *column.between) for column in table.columns if column.between)
    if table.key:
        yield _unique(table.key)


def _in_range(column: Column, low: Any, high: Any) -> Rule:
    name = column.name

    def value(record: Record) -> float | None:
        return None if record[name] is None else _number(record[name])

    remedy = "Give it in minutes." if column.kind is ColumnType.MINUTES else "Correct the value."
    arguments = {"min_value": _number(low), "max_value": _number(high)}
    return Rule(f"{name} is in range", name, f"is not between {low} and {high}", remedy, "BeBetween", arguments, value)


def _unique(key: tuple[str, ...]) -> Rule:
    def joined(record: Record) -> str | None:
        parts = [record[name] for name in key]
        return None if None in parts else repr(parts)

    names = " and ".join(key)
    problem = f"another row has the same {names}, and differs"
    return Rule(f"{names} is unique", key[0], problem, "Keep only the right row.", "BeUnique", {}, joined)


@lru_cache(maxsize=10_000)
def _number(value: float | str | date) -> float:
    if isinstance(value, str):
        value = date.fromisoformat(value)
    return value.toordinal() if isinstance(value, date) else float(value)
