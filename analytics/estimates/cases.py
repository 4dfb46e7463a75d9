"""What is known of a case before its operation, as a record and as columns of numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from math import isfinite, nan
from types import MappingProxyType
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from theatreplan.analytics.estimates import names

Floats: TypeAlias = NDArray[np.float64]
Codes: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

BLANK = 0
"""The code of an empty cell."""
_MOST_GRADES = 6
"""A feature with no more different numbers than this, such as an ASA grade, is a set of categories."""


class Case(NamedTuple):
    """Names other than the procedure's are compared exactly, and an unknown one is empty."""

    specialty: str = ""
    procedure: str = ""
    surgeon: str = ""
    features: Mapping[str, str] = MappingProxyType({})
    minutes: float | None = None
    """The hospital's own figure."""
    stay_days: float | None = None
    """The hospital's own figure."""


class Operation(NamedTuple):
    """A case that was done, and how it turned out."""

    day: date
    case: Case
    minutes: float | None = None
    stay_days: float | None = None


@dataclass(frozen=True)
class Columns:
    """Cases with a code for each name. A selection keeps the codes, so past and coming cases can be matched."""

    specialty: Codes
    procedure: Codes
    surgeon: Codes
    categories: Mapping[str, Codes]
    numbers: Mapping[str, Floats]
    parts: csr_array
    """By procedure code, a 1 for each of the procedures that its name joins."""
    words: csr_array
    """By procedure code, a 1 for each word of its name."""

    @classmethod
    def of(cls, cases: Sequence[Case]) -> Self:
        split = cache(names.parts)
        joined = [split(case.procedure) for case in cases]
        procedures = sorted({(), *joined})
        code = {procedure: at for at, procedure in enumerate(procedures)}
        categories, numbers = {}, {}
        for name in sorted({name for case in cases for name in case.features}):
            cells = [case.features.get(name, "") for case in cases]
            if (values := _numbers(cells)) is None:
                categories[name] = _codes(cells)
            else:
                numbers[name] = values
        return cls(
            specialty=_codes([case.specialty for case in cases]),
            procedure=np.array([code[it] for it in joined], dtype=np.int64),
            surgeon=_codes([case.surgeon for case in cases]),
            categories=categories,
            numbers=numbers,
            parts=_incidence(procedures),
            words=_incidence([names.words(it) for it in procedures]),
        )

    @property
    def features(self) -> list[str]:
        return sorted([*self.categories, *self.numbers])

    def __len__(self) -> int:
        return len(self.procedure)

    def __getitem__(self, rows: Codes) -> Self:
        return replace(
            self,
            specialty=self.specialty[rows],
            procedure=self.procedure[rows],
            surgeon=self.surgeon[rows],
            categories={name: column[rows] for name, column in self.categories.items()},
            numbers={name: column[rows] for name, column in self.numbers.items()},
        )


def floats(values: Iterable[float | None]) -> Floats:
    """With NaN for what is not known."""
    return np.array(list(values), dtype=np.float64)


def paired(first: Codes, second: Codes) -> Codes:
    """A code for each pair of codes that occurs."""
    return np.unique(first * (second.max(initial=0) + 1) + second, return_inverse=True)[1]


def totals(groups: Codes, rows: Codes | Mask | slice, values: Floats | None = None) -> Floats:
    """For each case, the sum of `values` over those of `rows` that are in its group; by default their number."""
    return np.bincount(groups[rows], values, groups.max(initial=0) + 1)[groups].astype(np.float64)


def medians(groups: Codes, rows: Codes | Mask, values: Floats) -> Floats:
    """For each case, the lower median of `values` over those of `rows` that are in its group, or NaN."""
    counts = np.bincount(groups[rows], minlength=groups.max(initial=0) + 1)
    ordered = np.append(values[np.lexsort((values, groups[rows]))], nan)
    return ordered[np.where(counts, counts.cumsum() - counts // 2 - 1, -1)][groups]


def _codes(cells: Sequence[str]) -> Codes:
    code = {name: at for at, name in enumerate(sorted({"", *cells}))}
    return np.array([code[cell] for cell in cells], dtype=np.int64)


def _numbers(cells: Sequence[str]) -> Floats | None:
    """Where most cells are numbers. The odd `unknown` or `>89` among them counts as empty."""
    values = floats(map(cache(_number), cells))
    known = values[~np.isnan(values)]
    return values if len(np.unique(known)) > _MOST_GRADES and len(known) > sum(map(bool, cells)) / 2 else None


def _number(cell: str) -> float:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return nan
    return value if isfinite(value) else nan


def _incidence(rows: Sequence[tuple[str, ...]]) -> csr_array:
    code = {name: at for at, name in enumerate(sorted({name for row in rows for name in row}))}
    columns = np.array([code[name] for row in rows for name in row], dtype=np.int64)
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((np.ones(len(columns)), columns, starts), shape=(len(rows), max(1, len(code))))
