"""What an estimate rests on, in words for a surgeon."""

from collections.abc import Iterator

import numpy as np

from theatreplan.analytics.estimates import terms
from theatreplan.analytics.estimates.cases import BLANK, Codes, Columns, paired, totals
from theatreplan.analytics.estimates.model import Forecast, Source

_ENOUGH_OF_ITS_OWN = 5


class Basis:
    """Such as `41 cases of this procedure; this surgeon -6% (12 of those cases); the hospital's figure; age +3%`."""

    def __init__(self, cases: Columns, past: Codes) -> None:
        def count(codes: Codes) -> Codes:
            return np.where(codes == BLANK, 0, totals(codes, past)).astype(np.int64)

        self.cases, self.taught, self.blank = cases, len(past), terms.blanks(cases)
        self.procedure, self.specialty, self.surgeon = map(count, (cases.procedure, cases.specialty, cases.surgeon))
        self.own = totals(paired(cases.procedure, cases.surgeon), past).astype(np.int64) * (self.procedure > 0)
        by_word = np.bincount(cases.procedure[past], minlength=cases.words.shape[0]) @ cases.words
        commonest_word = cases.words.multiply(by_word).max(axis=1).toarray().ravel()
        self.has_namesakes = commonest_word[cases.procedure] > self.procedure
        self.logged = [name for name in ("surgeon", *cases.features) if not self.blank[name][past].all()]

    def of(self, coming: Codes, found: Forecast) -> list[str]:
        names = terms.factor_names(self.cases)
        return [
            "; ".join(self._evidence(row, Source(source), dict(zip(names, factors, strict=True))))
            for row, source, factors in zip(coming.tolist(), found.source.tolist(), found.factors.tolist(), strict=True)
        ]

    def _evidence(self, row: int, source: Source, factors: dict[str, float]) -> Iterator[str]:
        if source == Source.FIGURE:
            yield "the hospital's figure, on which the log cannot improve"
            return
        if source == Source.PLAIN_MEAN:
            yield f"the mean of {_cases(self.procedure[row])} of this procedure"
            return
        yield from self._like_cases(row)
        if source == Source.MODEL_FROM_FIGURE:
            yield f"the hospital's figure{_share(factors[terms.FIGURE])}"
        for name in (name for name in self.logged if not self.blank[name][row]):
            yield self._surgeon(row, factors[name]) if name == "surgeon" else name + _share(factors[name])

    def _like_cases(self, row: int) -> Iterator[str]:
        if self.procedure[row]:
            yield f"{_cases(self.procedure[row])} of this procedure"
        else:
            yield "no procedure named" if self.blank["procedure"][row] else "no case of this procedure"
        if self.procedure[row] >= _ENOUGH_OF_ITS_OWN:
            return
        if self.has_namesakes[row]:
            yield "procedures with a like name"
        in_specialty = self.specialty[row]
        yield f"{_cases(in_specialty)} of the specialty" if in_specialty else f"the log's {_cases(self.taught)}"

    def _surgeon(self, row: int, factor: float) -> str:
        if not self.surgeon[row]:
            return "no case of this surgeon"
        experience = f"{self.own[row]:,} of this procedure" if self.own[row] else f"{self.surgeon[row]:,} of others"
        return f"this surgeon{_share(factor)} ({experience})"


def _cases(count: int) -> str:
    return f"{count:,} case{'s' * int(count != 1)}"


def _share(factor: float) -> str:
    return f" {factor:+.0%}" if abs(factor) > 0.005 else ""
