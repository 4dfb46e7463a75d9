"""Evaluate the rules with Great Expectations, as the service does.

Only row numbers are taken from its results, because the results themselves hold cell values.
"""

import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from theatreplan.etl.snapshot import Record
from theatreplan.etl.validation.rules import Rule


class GreatExpectations:
    """An `Evaluator` that runs the rules as a suite of expectations."""

    def find_missing_columns(self, columns: Sequence[str], needed: Sequence[str]) -> list[str]:
        expectations = [_import_library().expectations.ExpectColumnToExist(column=name) for name in needed]
        results = _run_suite({name: [] for name in columns}, [], expectations)
        return [name for name in needed if not results[name].success]

    def find_failures(self, rules: Sequence[Rule], records: Mapping[int, Record]) -> dict[str, list[int]]:
        values = {rule.name: [rule.value(record) for record in records.values()] for rule in rules}
        expectations = [_build_expectation(rule) for rule in rules if _could_fail(rule, values[rule.name])]
        results = _run_suite(values, list(records), expectations) if expectations else {}
        failed = {name: list(map(int, result.result["unexpected_index_list"])) for name, result in results.items()}
        return {rule.name: failed.get(rule.name, []) for rule in rules}


def _could_fail(rule: Rule, values: list[Any]) -> bool:
    """Return whether the rule has any value to test. Only `NotBeNull` tests the empty ones."""
    return any(value is not None or rule.expectation == "NotBeNull" for value in values)


def _build_expectation(rule: Rule) -> Any:
    expectation_class = getattr(_import_library().expectations, f"ExpectColumnValuesTo{rule.expectation}")
    return expectation_class(column=rule.name, **rule.arguments)


def _run_suite(columns: dict[str, list[Any]], rows: list[int], expectations: list[Any]) -> dict[str, Any]:
    """Run the expectations on these columns, and return the results by column."""
    import pandas

    with warnings.catch_warnings(action="ignore"):
        batch = _create_batch_definition().get_batch(
            batch_parameters={"dataframe": pandas.DataFrame(columns, index=rows)}
        )
        suite = _import_library().ExpectationSuite(name="theatreplan", expectations=expectations)
        detail = {"result_format": "COMPLETE", "partial_unexpected_count": 0, "return_unexpected_index_query": False}
        results = batch.validate(suite, result_format=detail).results
    return {result.expectation_config.kwargs["column"]: result for result in results}


@cache
def _import_library() -> Any:
    """Import Great Expectations. This waits for the first use, because it takes seconds."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)  # its messages can quote cells
    with warnings.catch_warnings(action="ignore"):
        import great_expectations

    return great_expectations


@cache
def _create_batch_definition() -> Any:
    context = _import_library().get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("theatreplan").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("whole")
