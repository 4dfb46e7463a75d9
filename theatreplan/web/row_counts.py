"""The rows that a run has read from each table, against those of earlier runs."""

from collections.abc import Sequence
from typing import NamedTuple

from theatreplan.etl.store.runs import Run

NOTABLE_CHANGE = 0.2
"""A table that has grown or shrunk by this share is marked, unless that is fewer than `NOTABLE_ROWS`."""
NOTABLE_ROWS = 5


class TableRows(NamedTuple):
    """One table's row counts. A table that was not read has 0 rows."""

    table: str
    now: int
    before: int | None
    """None if there is no earlier run."""
    history: list[int]
    """The earlier runs' counts, the oldest first."""

    @property
    def change(self) -> str:
        if self.before is None:
            return ""
        if self.now == self.before:
            return "none"
        share = f" ({self.now / self.before - 1:+.0%})" if self.before else ""
        return f"{self.now - self.before:+,}{share}"

    @property
    def is_notable(self) -> bool:
        if self.before is None or self.now == self.before:
            return False
        difference = abs(self.now - self.before)
        return not self.now or (difference >= NOTABLE_ROWS and difference >= NOTABLE_CHANGE * self.before)


def choose_baseline(run: Run, earlier: Sequence[Run]) -> Run | None:
    """Return the run to compare with. Horizons have different grids, so it is of the same horizon if possible."""
    same_horizon = [other for other in earlier if other.horizon_start == run.horizon_start]
    return (same_horizon or earlier)[-1] if earlier else None


def compare_row_counts(run: Run, earlier: Sequence[Run]) -> list[TableRows]:
    """Return a line for each table that this run or its baseline has read. `earlier` has the oldest run first."""
    if not run.extracted_rows:
        return []
    baseline = choose_baseline(run, earlier)
    before = baseline.extracted_rows if baseline else {}
    return [
        TableRows(
            table,
            run.extracted_rows.get(table, 0),
            before.get(table, 0) if baseline else None,
            [other.extracted_rows.get(table, 0) for other in earlier],
        )
        for table in sorted(run.extracted_rows | before, key=lambda name: (name != "waiting_list", name))
    ]
