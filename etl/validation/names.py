"""One spelling for each specialty, surgeon, room, unit and class, across all tables."""

from collections import Counter
from collections.abc import Iterable

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import row_count


class Spellings:
    """The names met so far in one kind of column. The first spelling of each is kept."""

    def __init__(self, column: str, given: Iterable[str | None] = ()) -> None:
        self._column = column
        self._names: dict[str, str] = {}
        for name in filter(None, given):
            self.of(name)

    def of(self, name: str) -> str:
        return self._names.setdefault(label_key(name), name)

    def unify(self, *tables: CleanTable | None) -> None:
        """Respell these tables. A new name takes its commonest spelling in the first table that has it."""
        column = self._column
        for table in filter(None, tables):
            counts = Counter(record[column] for record in table.records.values() if record[column])
            respelt = {name: self.of(name) for name, _ in counts.most_common() if self.of(name) != name}
            if not respelt:
                continue
            for record in table.records.values():
                record[column] = respelt.get(record[column], record[column])
            rows = sum(map(counts.__getitem__, respelt))
            table.notes.append(f"{column} is matched despite letter case or spacing ({row_count(rows)})")
