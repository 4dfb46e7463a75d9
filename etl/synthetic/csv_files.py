"""Write made-up tables as CSV files."""

import csv
from collections.abc import Sequence
from pathlib import Path

from theatreplan.etl.snapshot import Record


def write_rows(rows: Sequence[Record], path: Path, columns_if_empty: Sequence[str] = ()) -> None:
    """Write the rows with every column that any of them has, in order of first use."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns or columns_if_empty)
        writer.writeheader()
        writer.writerows(rows)
