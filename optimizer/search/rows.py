"""Lists of lists, stored flat for the compiled search: row r of `items` is `items[start[r]:start[r + 1]]`."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.model.objective import Floats

Ints: TypeAlias = NDArray[np.int32]
Indexes: TypeAlias = NDArray[np.integer]


def sort_into_rows(rows: Indexes, items: Indexes, row_count: int) -> tuple[Ints, Ints]:
    """Put each item into the row given for it. Return the rows' starts, and the items in row order."""
    starts = np.append(0, np.bincount(rows, minlength=row_count).cumsum())
    return starts.astype(np.int32), items[rows.argsort(kind="stable")].astype(np.int32)


def flatten_rows(rows: Mapping[int, Sequence[Sequence[float]]], row_count: int, fields: int) -> tuple[Ints, Floats]:
    """Return the rows' starts, and an array for each field of their items. A missing row is empty."""
    lengths = np.zeros(row_count + 1, np.int32)
    lengths[[row + 1 for row in rows]] = [len(items) for items in rows.values()]
    items = chain.from_iterable(rows[row] for row in sorted(rows))
    columns = np.fromiter(chain.from_iterable(items), float).reshape(-1, fields).T
    return lengths.cumsum(dtype=np.int32), np.ascontiguousarray(columns)


def count_row_uses(starts: Ints, chosen_rows: Indexes) -> Ints:
    """Return, for each item, how often its row is among the chosen rows."""
    return np.repeat(np.bincount(chosen_rows, minlength=len(starts) - 1), np.diff(starts)).astype(np.int32)


def sum_rows(starts: Ints, values: Floats) -> Floats:
    return np.diff(np.append(0, values.cumsum())[starts])


def compute_starts(lengths: Iterable[int]) -> Ints:
    """Return where each row of these lengths starts, and then where the last one ends."""
    return np.cumsum([0, *lengths], dtype=np.int32)


def to_ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int32)
