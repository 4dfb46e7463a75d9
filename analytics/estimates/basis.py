"""Say what an estimate is based on, in words for a surgeon."""

from collections.abc import Iterator

import numpy as np

from theatreplan.analytics.estimates import terms
from theatreplan.analytics.estimates.cases import BLANK, Codes, Columns, pair_codes, sum_by_group
from theatreplan.analytics.estimates.model import Forecast, Source

_ENOUGH_CASES = 5
"""For a procedure with fewer past cases, the text also says what the estimate borrows from."""


class Basis:
    """Writes texts such as `41 cases of this procedure; this surgeon -6% (12 of this procedure); age +3%`."""

    def __init__(self, cases: Columns, past: Codes) -> None:
        def count_past(codes: Codes) -> Codes:
            return np.where(codes == BLANK, 0, sum_by_group(codes, past)).astype(np.int64)

        self._cases = cases
        self._past_count = len(past)
        self._is_blank = terms.find_blanks(cases)
        # Each count has, for every case, the number of past cases that share this with it.
        self._procedure_count = count_past(cases.procedure)
        self._specialty_count = count_past(cases.specialty)
        self._surgeon_count = count_past(cases.surgeon)
        pair_count = sum_by_group(pair_codes(cases.procedure, cases.surgeon), past).astype(np.int64)
        self._surgeon_procedure_count = np.where(self._procedure_count > 0, pair_count, 0)

        cases_by_word = np.bincount(cases.procedure[past], minlength=cases.words.shape[0]) @ cases.words
        commonest_word_count = cases.words.multiply(cases_by_word).max(axis=1).toarray().ravel()
        self._has_similar_names = commonest_word_count[cases.procedure] > self._procedure_count
        self._logged_columns = [name for name in ("surgeon", *cases.features) if not self._is_blank[name][past].all()]

    def describe(self, coming: Codes, forecast: Forecast) -> list[str]:
        """Return the text for each of the `coming` rows, given their forecast."""
        names = terms.list_factor_names(self._cases)
        texts = []
        rows = zip(coming.tolist(), forecast.source.tolist(), forecast.factors.tolist(), strict=True)
        for row, source, factors in rows:
            factor_by_name = dict(zip(names, factors, strict=True))
            texts.append("; ".join(self._list_evidence(row, Source(source), factor_by_name)))
        return texts

    def _list_evidence(self, row: int, source: Source, factors: dict[str, float]) -> Iterator[str]:
        """Yield the parts of one case's text."""
        if source == Source.FIGURE:
            yield "the hospital's figure, on which the log cannot improve"
            return
        if source == Source.PLAIN_MEAN:
            yield f"the mean of {_format_cases(self._procedure_count[row])} of this procedure"
            return
        yield from self._describe_similar_cases(row)
        if source == Source.MODEL_FROM_FIGURE:
            yield f"the hospital's figure{_format_factor(factors[terms.FIGURE])}"
        for name in self._logged_columns:
            if self._is_blank[name][row]:
                continue
            if name == "surgeon":
                yield self._describe_surgeon(row, factors[name])
            else:
                yield name + _format_factor(factors[name])

    def _describe_similar_cases(self, row: int) -> Iterator[str]:
        if self._procedure_count[row]:
            yield f"{_format_cases(self._procedure_count[row])} of this procedure"
        elif self._is_blank["procedure"][row]:
            yield "no procedure named"
        else:
            yield "no case of this procedure"
        if self._procedure_count[row] >= _ENOUGH_CASES:
            return
        if self._has_similar_names[row]:
            yield "procedures with a like name"
        if self._specialty_count[row]:
            yield f"{_format_cases(self._specialty_count[row])} of the specialty"
        else:
            yield f"the log's {_format_cases(self._past_count)}"

    def _describe_surgeon(self, row: int, factor: float) -> str:
        if not self._surgeon_count[row]:
            return "no case of this surgeon"
        if self._surgeon_procedure_count[row]:
            experience = f"{self._surgeon_procedure_count[row]:,} of this procedure"
        else:
            experience = f"{self._surgeon_count[row]:,} of others"
        return f"this surgeon{_format_factor(factor)} ({experience})"


def _format_cases(count: int) -> str:
    return "1 case" if count == 1 else f"{count:,} cases"


def _format_factor(factor: float) -> str:
    """Return the factor as a percentage with a space before it, or nothing if it rounds to 0."""
    return f" {factor:+.0%}" if abs(factor) > 0.005 else ""
