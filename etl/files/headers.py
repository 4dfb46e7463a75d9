"""Which of a file's or a query's columns are which of ours."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from itertools import product

from theatreplan.etl.cells import units
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.labels import header_key, header_words
from theatreplan.etl.snapshot import RawTable
from theatreplan.etl.tables import Column, ColumnType, Table, Unit

_SUFFIXES = {
    ColumnType.MINUTES: ("min", "mins", "minutes", "hhmm"),
    ColumnType.COUNT: ("days", "d"),
    ColumnType.TIME: ("hhmm",),
}


def known_headers(table: Table, renamed: Mapping[str, str]) -> set[str]:
    return {spelling for column in table.columns for rank in _spellings(column, renamed) for spelling in rank}


def possible_columns(header: Sequence[str], table: Table, renamed: Mapping[str, str]) -> dict[str, list[int]]:
    """The positions that each column may have. A set name beats ours, and ours beats a synonym."""
    keys = [header_key(cell) for cell in header]
    found: dict[str, list[int]] = {}
    ranks = [*zip(*(_spellings(column, renamed) for column in table.columns), strict=True)]
    # One header serves two columns where the settings say so, or where a required one would go without.
    for sharing, rank in product((False, True), ranks):
        for column, spellings in zip(table.columns, rank, strict=True):
            may_share = column.name in renamed or (sharing and not column.fallback)
            taken = {hits[0] for name, hits in found.items() if not (may_share and name in renamed)}
            hits = [at for at, key in enumerate(keys) if key in spellings and at not in taken]
            if hits and not (len(hits) > 1 and column.instead_of in found):
                found.setdefault(column.name, hits)
    return found


def match_columns(source: str, header: Sequence[str], table: Table, renamed: Mapping[str, str]) -> dict[str, int]:
    """The position of each column found. Raises InputError."""
    found, faults = possible_columns(header, table, renamed), []
    for name, hits in found.items():
        if len(hits) > 1:
            problem = f"could be any of the columns {', '.join(header[at] for at in hits)}"
            remedy = f"Rename one, or choose it under [columns.{table.name}] in hospital.toml."
            faults.append(Fault(source=source, column=name, problem=problem, remedy=remedy))
    for name in (name for name in renamed if name not in found):
        problem = f"hospital.toml calls it {renamed[name]}, and there is no such header"
        faults.append(Fault(source=source, column=name, problem=problem, remedy=f"Correct [columns.{table.name}]."))
    if faults:
        raise InputError(faults)
    return {name: hits[0] for name, hits in found.items()}


def remark_on_headers(raw: RawTable, table: Table, renamed: Collection[str], unused: Sequence[str]) -> None:
    """Say which synonyms were taken, and which headers were not."""
    raw.notes += [
        f"column {header} is read as {name}"
        for name, header in raw.headers.items()
        if header_key(header) != header_key(name) and name not in renamed
    ]
    if len(raw.columns) < 2:
        return  # what was taken for the header may be a patient's row
    if unused and (table.key or table.lenient):
        raw.notes.append(f"columns not used: {', '.join(unused)}")
    absent = {header_key(name): name for name in table.names if name not in raw.columns}
    for header in unused:
        for nearest in get_close_matches(header_key(header), absent, n=1, cutoff=0.85):
            if nearest != f"{header_key(header)}id":  # `Patient` is more likely a name
                raw.warnings.append(f"column {header} is not used; if it is {absent[nearest]}, rename it")


def _spellings(column: Column, renamed: Mapping[str, str]) -> tuple[set[str], ...]:
    """By rank."""
    if column.name in renamed:
        return {header_key(renamed[column.name])}, set(), set(), set()
    names = [name for name in (column.name, *column.synonyms.split(",")) if name]
    synonyms = {header_key(name) + unit for name in names for unit in ("", *_SUFFIXES.get(column.kind, ()))}
    return set(), {header_key(column.name)}, synonyms, _in_other_units(column, names)


def _in_other_units(column: Column, names: Sequence[str]) -> set[str]:
    """`Expected hours` and `Duration in hrs` for expected_minutes, `LOS (nights)` for stay_days."""
    if not column.units:
        return set()
    ours, *others = (unit for unit in column.units if unit is not Unit.DAYS or column.kind is ColumnType.COUNT)
    stems = {"".join(word for word in header_words(name) if word not in units.WORDS[ours]) for name in names} - {""}
    words = [word for unit in (ours, *others) for word in units.WORDS[unit]]
    spellings = {it for stem in stems for word in words for it in (stem + word, f"{stem}in{word}", word + stem)}
    return spellings | ({str(others[0])} if column.name in ("expected_minutes", "minutes", "stay_days") else set())
