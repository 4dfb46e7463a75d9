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
_MAX_GRADES = 6
"""A feature with no more different numbers than this, such as an ASA grade, is a set of categories."""


class Case(NamedTuple):
    """What is known before an operation. Names are compared exactly, except the procedure's. Unknown is empty."""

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
    """Cases as arrays, with an integer code for each name.

    A selection of rows keeps the codes, so past and coming cases can be matched.
    """

    specialty: Codes
    procedure: Codes
    surgeon: Codes
    categories: Mapping[str, Codes]
    """The features that are categories, by column name."""
    numbers: Mapping[str, Floats]
    """The features that are numbers, by column name."""
    parts: csr_array
    """By procedure code, a 1 for each of the procedures that its name joins."""
    words: csr_array
    """By procedure code, a 1 for each word of its name."""

    @classmethod
    def from_cases(cls, cases: Sequence[Case]) -> Self:
        split = cache(names.split_parts)
        parts_by_case = [split(case.procedure) for case in cases]
        procedures = sorted({(), *parts_by_case})
        code_of = {parts: code for code, parts in enumerate(procedures)}
        categories = {}
        numbers = {}
        for name in sorted({name for case in cases for name in case.features}):
            cells = [case.features.get(name, "") for case in cases]
            if (values := _parse_numbers(cells)) is None:
                categories[name] = _encode(cells)
            else:
                numbers[name] = values
        return cls(
            specialty=_encode([case.specialty for case in cases]),
            procedure=np.array([code_of[parts] for parts in parts_by_case], dtype=np.int64),
            surgeon=_encode([case.surgeon for case in cases]),
            categories=categories,
            numbers=numbers,
            parts=_make_incidence_matrix(procedures),
            words=_make_incidence_matrix([names.list_words(parts) for parts in procedures]),
        )

    @property
    def features(self) -> list[str]:
        """The names of all the features, sorted."""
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


def to_floats(values: Iterable[float | None]) -> Floats:
    """Return the values as an array, with NaN for None."""
    return np.array(list(values), dtype=np.float64)


def pair_codes(first: Codes, second: Codes) -> Codes:
    """Return one code for each case that is equal only where both of these codes are."""
    return np.unique(first * (second.max(initial=0) + 1) + second, return_inverse=True)[1]


def sum_by_group(groups: Codes, rows: Codes | Mask | slice, values: Floats | None = None) -> Floats:
    """Return, for each case, the sum of `values` over those of `rows` that are in its group.

    `values` has one item for each of `rows`. Without it, the rows are counted.
    """
    return np.bincount(groups[rows], values, groups.max(initial=0) + 1)[groups].astype(np.float64)


def median_by_group(groups: Codes, rows: Codes | Mask, values: Floats) -> Floats:
    """Return, for each case, the lower median of `values` over those of `rows` that are in its group, or NaN."""
    counts = np.bincount(groups[rows], minlength=groups.max(initial=0) + 1)
    ordered = np.append(values[np.lexsort((values, groups[rows]))], nan)
    middles = np.where(counts, counts.cumsum() - counts // 2 - 1, -1)  # an empty group gets the NaN at the end
    return ordered[middles][groups]


def _encode(cells: Sequence[str]) -> Codes:
    """Return a code for each cell. An empty cell gets `BLANK`."""
    code_of = {name: code for code, name in enumerate(sorted({"", *cells}))}
    return np.array([code_of[cell] for cell in cells], dtype=np.int64)


def _parse_numbers(cells: Sequence[str]) -> Floats | None:
    """Return the cells as numbers, or None if they are categories.

    Where most cells are numbers, an occasional `unknown` or `>89` counts as empty.
    """
    values = to_floats(map(cache(_parse_number), cells))
    known = values[~np.isnan(values)]
    filled_count = sum(1 for cell in cells if cell)
    is_numeric = len(np.unique(known)) > _MAX_GRADES and len(known) > filled_count / 2
    return values if is_numeric else None


def _parse_number(cell: str) -> float:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return nan
    return value if isfinite(value) else nan


def _make_incidence_matrix(rows: Sequence[tuple[str, ...]]) -> csr_array:
    """Return a matrix with a column for each name, and a 1 where a row has that name."""
    all_names = sorted({name for row in rows for name in row})
    code_of = {name: code for code, name in enumerate(all_names)}
    columns = np.array([code_of[name] for row in rows for name in row], dtype=np.int64)
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((np.ones(len(columns)), columns, starts), shape=(len(rows), max(1, len(code_of))))
