"""Match the headers of a file or a query to our columns.

Here `renamed` is a table's section of `[columns]`: the hospital's header for some of our columns.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from itertools import product

from theatreplan.etl.cells import units
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.labels import header_key, split_header
from theatreplan.etl.snapshot import RawTable
from theatreplan.etl.tables import FOLDER_TABLES, NEWLY_READ, Column, ColumnType, Table, Unit

_SUFFIXES = {
    ColumnType.MINUTES: ("min", "mins", "minutes", "hhmm"),
    ColumnType.COUNT: ("days", "d"),
    ColumnType.TIME: ("hhmm",),
}
_SHARE = re.compile(
    r"[%％]|(?<![a-z])(?:pct|per ?cent|porcent|pourcent|pro[cz]ent|(?:rate|share|taux|tas[as]o?)(?![a-z]))",
    re.IGNORECASE,
)


def list_known_headers(table: Table, renamed: Mapping[str, str]) -> set[str]:
    """Return the key of every header that could name a column of the table."""
    keys: set[str] = set()
    for column in table.all_columns:
        keys.update(*_rank_spellings(column, renamed))
    return keys


def find_possible_columns(header: Sequence[str], table: Table, renamed: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the positions that each column may have.

    A header from the settings comes before our own name, and our name comes before a synonym.
    """
    keys = [header_key(cell) for cell in header]
    positions: dict[str, list[int]] = {}
    ranks = list(zip(*(_rank_spellings(column, renamed) for column in table.all_columns), strict=True))
    # One header serves two columns if the settings say so or, in a second pass, if a required one has none.
    for is_second_pass, rank in product((False, True), ranks):
        for column, spellings in zip(table.all_columns, rank, strict=True):
            may_share = column.name in renamed or (is_second_pass and not column.fallback)
            shareable = renamed if may_share else {}
            taken = {matches[0] for name, matches in positions.items() if name not in shareable}
            matches = [position for position, key in enumerate(keys) if key in spellings and position not in taken]
            is_needless_conflict = len(matches) > 1 and column.instead_of in positions
            if matches and not is_needless_conflict:
                positions.setdefault(column.name, matches)
    return positions


def match_columns(source: str, header: Sequence[str], table: Table, renamed: Mapping[str, str]) -> dict[str, int]:
    """Return the position of each column that is there.

    Raise InputError if a column matches several headers, or if a header from the settings is missing.
    """
    positions = find_possible_columns(header, table, renamed)
    faults = []
    for name, matches in positions.items():
        if len(matches) > 1:
            problem = f"could be any of the columns {', '.join(header[position] for position in matches)}"
            remedy = f"Rename one, or choose it under [columns.{table.name}] in hospital.toml."
            faults.append(Fault(source=source, column=name, problem=problem, remedy=remedy))
    for name in renamed:
        if name not in positions:
            problem = f"hospital.toml calls it {renamed[name]}, and there is no such header"
            faults.append(Fault(source=source, column=name, problem=problem, remedy=f"Correct [columns.{table.name}]."))
    if faults:
        raise InputError(faults)
    return {name: matches[0] for name, matches in positions.items()}


def report_headers(raw: RawTable, table: Table, renamed: Collection[str], unused: Sequence[str]) -> list[str]:
    """Add notes on the synonyms and the unused headers. Warn of each header that looks misspelt, and return those."""
    raw.notes += [
        f"column {header} is read as {name}"
        for name, header in raw.headers.items()
        if header_key(header) != header_key(name) and name not in renamed
    ]
    if unused and table.name in FOLDER_TABLES:
        raw.notes.append(f"columns not used: {', '.join(unused)}")
    absent = {header_key(name): name for name in table.names if name not in raw.columns}
    misspelt = []
    for header in unused:
        for nearest in get_close_matches(header_key(header), absent, n=1, cutoff=0.85):
            if nearest != f"{header_key(header)}id":  # `Patient` is more likely a name
                misspelt.append(header)
                raw.warnings.append(
                    f"column {header} is not used; if it is {absent[nearest]}, rename it, or list it under [ignore]"
                )
    return misspelt


def announce_new_columns(raw: RawTable, table: Table, renamed: Collection[str]) -> None:
    """Add one note for the columns that an earlier release left unread, and that `[columns]` does not name."""
    new = [name for name in NEWLY_READ.get(table.name, "").split() if name not in renamed and any(raw.list_cells(name))]
    if new:
        raw.notes.append(
            f"read since this release, and ignored before: {', '.join(raw.headers[name] for name in new)}; "
            "to end this note, name each under [columns], or list it under [ignore]"
        )


def refuse_shares(source: str, header: Sequence[str], table: Table, positions: Mapping[str, int]) -> None:
    """Raise InputError if the header of a count says that it is a percentage. Headers match without their signs."""
    for name, position in positions.items():
        if table[name].kind in _SUFFIXES and _SHARE.search(header[position]):
            problem = f"has the header {header[position]}, which says that it is a share, and not a number"
            remedy = "Give the number itself. If it is one, rename the column."
            raise InputError([Fault(source=source, column=name, problem=problem, remedy=remedy)])


def _rank_spellings(column: Column, renamed: Mapping[str, str]) -> tuple[set[str], ...]:
    """Return four sets of header keys, the best first: the setting, our name, synonyms, and names with a unit."""
    if column.name in renamed:
        return {header_key(renamed[column.name])}, set(), set(), set()
    names = [name for name in (column.name, *column.synonyms.split(",")) if name]
    suffixes = ("", *_SUFFIXES.get(column.kind, ()))
    synonyms = {header_key(name) + suffix for name in names for suffix in suffixes}
    return set(), {header_key(column.name)}, synonyms, _spell_with_units(column, names)


def _spell_with_units(column: Column, names: Sequence[str]) -> set[str]:
    """Return the keys of headers that name a unit, such as `Duration in hrs` or `LOS (nights)`."""
    if not column.units:
        return set()
    allowed = [unit for unit in column.units if unit is not Unit.DAYS or column.kind is ColumnType.COUNT]
    unit_words = [word for unit in allowed for word in units.WORDS[unit]]
    spellings: set[str] = set()
    for name in names:
        stem = "".join(word for word in split_header(name) if word not in units.WORDS[allowed[0]])
        if stem:
            for word in unit_words:
                spellings.update((stem + word, f"{stem}in{word}", word + stem))
    if column.name in ("expected_minutes", "minutes", "stay_days"):
        spellings.add(str(allowed[1]))  # just `Hours` or `Nights`
    return spellings
