"""The rules as a suite of Great Expectations, which is how the service evaluates them.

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
    def missing(self, columns: Sequence[str], needed: Sequence[str]) -> list[str]:
        expectations = [_library().expectations.ExpectColumnToExist(column=name) for name in needed]
        results = _validate({name: [] for name in columns}, [], expectations)
        return [name for name in needed if not results[name].success]

    def failures(self, rules: Sequence[Rule], records: Mapping[int, Record]) -> dict[str, list[int]]:
        values = {rule.name: [rule.value(record) for record in records.values()] for rule in rules}
        # A rule that passes empty values has nothing to say about a column of nothing else.
        active = [it for it in rules if records and (it.expectation == "NotBeNull" or set(values[it.name]) != {None})]
        kinds = _library().expectations
        expectations = [
            getattr(kinds, f"ExpectColumnValuesTo{it.expectation}")(column=it.name, **it.arguments) for it in active
        ]
        results = _validate(values, list(records), expectations) if active else {}
        failed = {name: list(map(int, it.result["unexpected_index_list"])) for name, it in results.items()}
        return {rule.name: failed.get(rule.name, []) for rule in rules}


def _validate(columns: dict[str, list[Any]], rows: list[int], expectations: list[Any]) -> dict[str, Any]:
    import pandas

    with warnings.catch_warnings(action="ignore"):
        batch = _batches().get_batch(batch_parameters={"dataframe": pandas.DataFrame(columns, index=rows)})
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
