"""Give each name and id one spelling across all tables."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.labels import NAME_IN_LIST, fold_accents, label_key, split_names
from theatreplan.etl.snapshot import RawSnapshot, format_row_count, format_rows
from theatreplan.etl.tables import FOLDER_TABLES

_POINT_ZERO = re.compile(r"(?<=\d)[.,]0+$")
_CASE_TABLES = "waiting_list arrivals"


@dataclass(frozen=True)
class Key:
    """One kind of name or id, by which tables refer to each other."""

    column: str
    tables: str
    """Where it occurs, as `table` or `table.column`. The earliest table that has a name decides its spelling."""
    is_id: bool = False
    """Whether letter case and spacing tell two of them apart."""
    is_personal: bool = False
    """Whether it stands for a patient. Then `007` is never taken for `7`, who may be someone else."""
    may_be_several: bool = False

    @property
    def places(self) -> list[tuple[str, str]]:
        """Each table in which it occurs, with its column there."""
        places = (place.partition(".") for place in self.tables.split())
        return [(table, column or self.column) for table, _, column in places]


KEYS = (
    Key("specialty", f"sessions {_CASE_TABLES} closures theatre_log", may_be_several=True),
    Key("surgeon", "sessions waiting_list surgeons arrivals theatre_log", may_be_several=True),
    Key(
        "site",
        "sessions closures sessions.offers procedures.needs waiting_list.needs arrivals.needs",
        may_be_several=True,
    ),
    Key("room", "sessions closures", may_be_several=True),
    Key("bed_unit", f"beds procedures {_CASE_TABLES} inpatients emergencies theatre_log", may_be_several=True),
    Key("priority", _CASE_TABLES),
    Key("procedure", f"procedures {_CASE_TABLES} theatre_log inpatients"),
    Key("session_id", "sessions waiting_list.pinned_session arrivals.pinned_session closures", is_id=True),
    Key("case_id", "waiting_list unavailability inpatients theatre_log", is_id=True, is_personal=True),
    Key("patient_id", f"{_CASE_TABLES} inpatients", is_id=True, is_personal=True),
)


def loosen(name: str) -> str:
    """Return what is left of a name without accents, spaces, hyphens, leading zeros and a last `.0`."""
    text = fold_accents(label_key(_POINT_ZERO.sub("", name)))
    text = re.sub(r"(?<![\d.,])0+(?=\d)", "", text)
    return re.sub(r"(?<=\D)[-.'’ ]+(?=\w)|(?<=\d)[-. ]+(?=[^\W\d])", "", text)


class Spellings:
    """The names of one kind, learnt table by table.

    A name that no earlier table has is matched to one that looks like it, if there is only one such name.
    """

    def __init__(self, key: Key) -> None:
        self._key = key
        self._names: dict[str, str] = {}
        """The kept spelling of each name, by `_identify`."""
        self._lookalikes: dict[str, set[str]] = defaultdict(set)

    def learn(self, cells: Iterable[str], *, are_unique: bool = False) -> None:
        """Learn one table's names. A new name keeps its most common spelling.

        With `are_unique`, they identify the table's rows, so `1` and `1.0` are two.
        """
        names = Counter[str]()
        for cell, count in Counter(cells).items():
            names.update(dict.fromkeys(self._list_parts(cell), count))
        new = []
        for name in sorted(names, key=lambda name: (bool(_POINT_ZERO.search(name)), -names[name])):
            if self._identify(name) in self._names:
                continue
            whole = None if are_unique else self._names.get(self._identify(_POINT_ZERO.sub("", name)))
            self._names[self._identify(name)] = match = self._find_lookalike(name) or whole or name
            if match == name:
                new.append(name)
        for name in new:
            self._lookalikes[self._loosen(name)].add(name)

    def spell(self, cell: str) -> str:
        """Return a cell with the kept spelling of each name in it. An unknown name is left as it is."""
        if known := self._names.get(self._identify(cell)):
            return known
        if self._key.may_be_several and len(split_names(cell)) > 1:
            return NAME_IN_LIST.sub(lambda name: self.spell(name[0]), cell)
        return self._find_lookalike(cell) or cell

    def has_twin(self, name: str) -> bool:
        """Return whether another name looks like this one, and is kept apart from it."""
        return len(self._lookalikes.get(self._loosen(name), ())) > 1

    def _list_parts(self, cell: str) -> list[str]:
        return split_names(cell) if self._key.may_be_several else [cell] if cell else []

    def _identify(self, name: str) -> str:
        return name if self._key.is_id else label_key(name)

    def _loosen(self, name: str) -> str:
        return _POINT_ZERO.sub("", name) if self._key.is_personal else loosen(name)

    def _find_lookalike(self, name: str) -> str | None:
        found = self._lookalikes.get(self._loosen(name), set())
        return next(iter(found)) if len(found) == 1 else None


class Names:
    """The spellings of all the names in one snapshot. They are the same in whatever order its tables are read."""

    def __init__(self, raw: RawSnapshot) -> None:
        self.raw = raw
        self._spellings: dict[Key, Spellings] = {}
        self._places_learnt = Counter[Key]()

    def spell(self, table: str, column: str, cell: str) -> str:
        """Return the kept spelling of a cell, as if it stood in this table and column."""
        return self._learn_up_to(table, column).spell(cell)

    def collect(self, table: str, column: str) -> set[str]:
        """Return the names in a column, with their kept spellings."""
        spellings = self._learn_up_to(table, column)
        cells = {spellings.spell(cell) for cell in set(self._list_cells(table, column)) if cell}
        return cells.union(*map(split_names, cells))

    def unify(self, cleaned: CleanTable) -> None:
        """Give all the names and ids in a table their kept spellings, with a note."""
        for key in KEYS:
            for table, column in key.places:
                if table != cleaned.table.name or column not in cleaned.raw.columns:
                    continue
                is_the_id = key.is_id and cleaned.table.key == (column,)
                if not is_the_id:
                    self._unify_column(cleaned, column, key)
                if key.may_be_several or (is_the_id and key.is_personal):
                    self._warn_of_twins(cleaned, column)

    def _unify_column(self, cleaned: CleanTable, column: str, key: Key) -> None:
        spellings = self._learn_up_to(cleaned.table.name, column)
        counts = Counter(record[column] for record in cleaned.records.values() if record[column])
        corrections = {cell: kept for cell in counts if (kept := spellings.spell(cell)) != cell}
        loose = {cell for cell, kept in corrections.items() if key.is_id or label_key(cell) != label_key(kept)}
        if key.column == "procedure" and cleaned.table.name in _CASE_TABLES.split():
            corrections = {cell: corrections[cell] for cell in loose}  # the office reads the hospital's own words
        for record in cleaned.records.values():
            record[column] = corrections.get(record[column], record[column])
        for cells, what in (
            (corrections.keys() - loose, "letter case or spacing"),
            (loose, "accents, punctuation or zeros such as .0"),
        ):
            if rows := sum(counts[cell] for cell in cells):
                cleaned.notes.append(f"{column} is matched despite {what} ({format_row_count(rows)})")

    def _warn_of_twins(self, cleaned: CleanTable, column: str) -> None:
        names = {record[column] for record in cleaned.records.values()} - {None}
        if twins := set(filter(self._learn_up_to(cleaned.table.name, column).has_twin, names)):
            rows = format_rows(row for row, record in cleaned.records.items() if record[column] in twins)
            cleaned.warnings.append(
                f"{column} has values that differ only in accents, punctuation or zeros, and are kept apart: {rows}"
            )

    def _learn_up_to(self, table: str, column: str) -> Spellings:
        """Return the column's spellings. Later tables are not learnt yet, because the theatre log may be long."""
        key = next(key for key in KEYS if (table, column) in key.places)
        if key not in self._spellings:
            self._spellings[key] = Spellings(key)
            if key.column == "priority":
                self._spellings[key].learn(list(self.raw.settings.priorities), are_unique=True)
        for place in key.places[self._places_learnt[key] : key.places.index((table, column)) + 1]:
            are_unique = place[0] in FOLDER_TABLES and FOLDER_TABLES[place[0]].key == (place[1],)
            self._spellings[key].learn(self._list_cells(*place), are_unique=are_unique)
            self._places_learnt[key] += 1
        return self._spellings[key]

    def _list_cells(self, table: str, column: str) -> list[str]:
        return self.raw.tables[table].list_cells(column) if table in self.raw.tables else []
