"""Give each specialty, surgeon, room, unit and class one spelling across all tables."""

from collections import Counter
from collections.abc import Iterable

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import format_row_count


class Spellings:
    """The names met so far in one kind of column. The first spelling of each is kept."""

    def __init__(self, column: str, given: Iterable[str | None] = ()) -> None:
        self._column = column
        self._names: dict[str, str] = {}
        for name in filter(None, given):
            self.spell(name)

    def spell(self, name: str) -> str:
        """Return the kept spelling of a name. A new name is kept as it is."""
        return self._names.setdefault(label_key(name), name)

    def unify(self, *tables: CleanTable | None) -> None:
        """Give the names in these tables their kept spellings.

        A new name takes its most common spelling in the first table that has it.
        """
        column = self._column
        for table in filter(None, tables):
            counts = Counter(record[column] for record in table.records.values() if record[column])
            corrections = {name: self.spell(name) for name, _ in counts.most_common() if self.spell(name) != name}
            if not corrections:
                continue
            for record in table.records.values():
                record[column] = corrections.get(record[column], record[column])
            rows = sum(counts[name] for name in corrections)
            table.notes.append(f"{column} is matched despite letter case or spacing ({format_row_count(rows)})")
