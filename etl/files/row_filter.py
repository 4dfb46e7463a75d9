"""Apply `[filter]`, which leaves out rows that are in the export and are not to be planned."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache

from theatreplan.etl.cells import dates, null_values
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import format_rows


class RowFilter:
    """Keeps a row whose cells are all among those that the setting lists."""

    def __init__(self, wanted: Mapping[int, Sequence[str]], header: Sequence[str]) -> None:
        self._wanted = {at: {_make_filter_key(value): value for value in values} for at, values in wanted.items()}
        self.positions = list(wanted)
        self._header = header
        self.left_out: list[int] = []
        self._empty: dict[int, list[int]] = defaultdict(list)
        self._seen: dict[int, set[str | None]] = defaultdict(set)
        """The wanted keys that each column has held, and None for any other."""

    def keeps(self, number: int, get_cell: Callable[[int], str]) -> bool:
        """Return whether the row passes the filter, and remember its number if it does not."""
        failed = {}
        for position, values in self._wanted.items():
            key = _make_filter_key(get_cell(position))
            self._seen[position].add(key if key in values else None)
            if key not in values:
                failed[position] = key
        if failed:
            self.left_out.append(number)
            if not any(failed.values()):
                self._empty[next(iter(failed))].append(number)
        return not failed

    def list_warnings(self) -> Iterator[str]:
        """Yield a warning wherever rows may have been left out by mistake: for an empty cell, or a misspelt value."""
        for position, rows in self._empty.items():
            where = format_rows(sorted(rows))
            yield f'{self._header[position]} is empty in {where}, which [filter] leaves out; "" would keep them'
        for position, seen in self._seen.items():
            unmatched = [f'"{value}"' for key, value in self._wanted[position].items() if key and key not in seen]
            if unmatched and None in seen:
                yield (
                    f"[filter] keeps {' and '.join(unmatched)} in {self._header[position]}, which matches no row; "
                    "other rows are left out, so check its spelling"
                )


@lru_cache(maxsize=1000)
def _make_filter_key(cell: str) -> str:
    """Return the key by which a cell is compared. A null or a placeholder date counts as empty, and t as true."""
    is_no_date = len(cell) >= len("20270131") and dates.is_placeholder(cell)
    key = "" if null_values.is_null(cell) or is_no_date else label_key(cell)
    return {"t": "true", "f": "false"}.get(key, key)
