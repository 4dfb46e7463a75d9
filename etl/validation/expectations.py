"""The rules that a table must keep, run by Great Expectations.

Only counts and row numbers are taken from its results, because the results themselves hold cell values.
"""

import logging
import os
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.snapshot import Check, Record
from theatreplan.etl.tables import Kind, Table


@dataclass(frozen=True)
class Rule:
    """An expectation on one value of each row. Empty values pass all but `not_be_null`."""

    name: str
    column: str
    problem: str
    remedy: str
    expectation: str
    arguments: dict[str, Any]
    value: Callable[[Record], Any]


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
    for column in table.columns:
        name = column.name
        if column.between:
            low, high = column.between
            yield Rule(
                f"{name} is in range",
                name,
                f"is not between {low} and {high}",
                "Correct the value." if column.kind is not Kind.MINUTES else "Give it in minutes.",
                "BeBetween",
                {"min_value": _number(low), "max_value": _number(high)},
                lambda record, name=name: None if record[name] is None else _number(record[name]),  # type: ignore[misc]
            )
    if table.key:
        key = " and ".join(table.key)

        def joined(record: Record) -> str | None:
            return (
                None
                if any(record[name] is None for name in table.key)
                else "\0".join(record[name] for name in table.key)
            )

        problem = f"another row has the same {key}, and differs"
        yield Rule(f"{key} is unique", table.key[0], problem, "Keep only the right row.", "BeUnique", {}, joined)


def _number(value: float | str | date) -> float:
    if isinstance(value, str):
        value = date.fromisoformat(value)
    return value.toordinal() if isinstance(value, date) else float(value)


def missing_columns(cleaned: CleanTable, needed: list[str]) -> tuple[list[str], Check]:
    import pandas

    expectations = [_library().expectations.ExpectColumnToExist(column=name) for name in needed]
    results = _validate(pandas.DataFrame(columns=cleaned.raw.columns), expectations)
    missing = [name for name in needed if not results[name].success]
    return missing, Check(cleaned.table.name, "required columns exist", len(needed), len(missing))


def enforce(cleaned: CleanTable, rules: list[Rule]) -> list[Check]:
    """Add a fault to `cleaned` for each cell that breaks a rule, unless the cell has one already."""
    import pandas

    records = cleaned.records
    values = {rule.name: [rule.value(record) for record in records.values()] for rule in rules}
    # A rule that passes empty values has nothing to say about a column of nothing else.
    active = [it for it in rules if records and (it.expectation == "NotBeNull" or set(values[it.name]) != {None})]
    kinds = _library().expectations
    expectations = [
        getattr(kinds, f"ExpectColumnValuesTo{it.expectation}")(column=it.name, **it.arguments) for it in active
    ]
    results = _validate(pandas.DataFrame(values, index=list(records)), expectations) if active else {}

    faulty = {(fault.row, fault.column) for fault in cleaned.faults}
    checks = []
    for rule in rules:
        failed = results[rule.name].result["unexpected_index_list"] if rule.name in results else []
        for row in failed:
            if (row, rule.column) not in faulty:
                faulty.add((row, rule.column))
                cleaned.fault(int(row), rule.column, rule.problem, rule.remedy)
        checks.append(Check(cleaned.table.name, rule.name, len(records), len(failed)))
    return checks


def _validate(frame: Any, expectations: list[Any]) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        batch = _batches().get_batch(batch_parameters={"dataframe": frame})
        suite = _library().ExpectationSuite(name="theatreplan", expectations=expectations)
        detail = {"result_format": "COMPLETE", "partial_unexpected_count": 0, "return_unexpected_index_query": False}
        results = batch.validate(suite, result_format=detail).results
    return {result.expectation_config.kwargs["column"]: result for result in results}


@cache
def _library() -> Any:
    """Imported on first use, because that takes seconds."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)  # its messages can quote cells
    with warnings.catch_warnings(action="ignore"):
        import great_expectations

    return great_expectations


@cache
def _batches() -> Any:
    context = _library().get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("theatreplan").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("whole")
