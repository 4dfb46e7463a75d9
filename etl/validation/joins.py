"""Notice the names and ids that fail to join another table, once `Names` has matched their spellings.

A case whose class, ward or pin fails to join cannot be planned. So those three are among the rules of a case.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.labels import fold_accents, split_header, split_names
from theatreplan.etl.snapshot import format_rows
from theatreplan.etl.validation.names import Names, loosen


class Expected(Enum):
    """How many of a column's names the other table should have."""

    ALL = auto()
    SOME = auto()
    ANY_NUMBER = auto()


@dataclass(frozen=True)
class Join:
    """A column whose names are looked up in the column of the same name in other tables."""

    table: str
    column: str
    targets: str
    expected: Expected
    effect: str
    """What follows for a row that fails to join."""


JOINS = (
    Join("waiting_list", "specialty", "sessions", Expected.ALL, "the case cannot be booked"),
    Join("waiting_list", "surgeon", "sessions", Expected.SOME, "the case goes only to sessions without a surgeon"),
    Join("waiting_list", "procedure", "procedures", Expected.SOME, "the case gets no defaults"),
    Join("arrivals", "specialty", "sessions", Expected.ALL, "the case cannot be booked"),
    Join("arrivals", "surgeon", "sessions", Expected.SOME, "the case goes only to sessions without a surgeon"),
    Join("arrivals", "procedure", "procedures", Expected.SOME, "the case gets no defaults"),
    Join("surgeons", "surgeon", "sessions waiting_list", Expected.ALL, "the limit binds nobody"),
    Join("closures", "site", "sessions", Expected.ALL, "nothing is closed"),
    Join("closures", "room", "sessions", Expected.ALL, "nothing is closed"),
    Join("closures", "specialty", "sessions", Expected.ALL, "nothing is closed"),
    Join("closures", "session_id", "sessions", Expected.ALL, "nothing is closed"),
    Join("unavailability", "case_id", "waiting_list arrivals", Expected.ALL, "the absence binds nobody"),
    Join("emergencies", "bed_unit", "beds", Expected.ALL, "the patient takes no bed"),
    Join("inpatients", "bed_unit", "beds", Expected.ALL, "the patient takes no bed"),
    Join("inpatients", "case_id", "waiting_list", Expected.ANY_NUMBER, "it is taken for another case"),
    Join("inpatients", "patient_id", "waiting_list", Expected.ANY_NUMBER, "it is taken for another person"),
    Join("theatre_log", "case_id", "waiting_list", Expected.ANY_NUMBER, "it is taken for another case"),
    Join("theatre_log", "specialty", "waiting_list", Expected.SOME, "the estimates cannot use the specialty"),
    Join("theatre_log", "procedure", "waiting_list", Expected.SOME, "the estimates rest on less"),
    Join("theatre_log", "surgeon", "waiting_list", Expected.SOME, "the estimates cannot use the surgeon"),
    Join("theatre_log", "bed_unit", "beds", Expected.SOME, "the stays are not learnt by unit"),
)


def warn_of_failed_joins(
    cleaned: CleanTable, names: Names, of_sessions: Mapping[str, Collection[str]] | None = None
) -> None:
    """Add a warning for each column whose names are not found where they should be.

    `of_sessions` has the names of some columns of the sessions that count. For the others, the whole table counts.
    """
    for join in JOINS:
        if join.table != cleaned.table.name or join.column not in cleaned.raw.columns:
            continue
        if not (targets := [name for name in join.targets.split() if name in names.raw.tables]):
            continue
        known: set[str] = set()
        where = " or ".join(targets)
        if of_sessions and join.targets == "sessions" and join.column in of_sessions:
            known.update(of_sessions[join.column])
            where = "the horizon's sessions" if join.table == "waiting_list" else where
        else:
            known.update(*(names.collect(target, join.column) for target in targets))
        if known or join.expected is Expected.ALL:
            cleaned.warnings += _describe_failure(cleaned, join, known, where)


def _describe_failure(cleaned: CleanTable, join: Join, known: set[str], where: str) -> list[str]:
    cells = {record[join.column] for record in cleaned.records.values()} - {None}
    failed = {cell for cell in cells if cell not in known and not known.issuperset(split_names(cell))}

    def list_rows(wanted: set[str]) -> str:
        return format_rows(row for row, record in cleaned.records.items() if record[join.column] in wanted)

    if not failed:
        return []
    if join.expected is Expected.ALL:
        return [f"{join.column} is not found in {where}, so {join.effect}: {list_rows(failed)}"]
    if near := _find_near_misses(join.column, failed, known):
        return [f"{join.column} is almost, but not quite, one in {where}, so {join.effect}: {list_rows(near)}"]
    none_joins = known.isdisjoint(name for cell in cells for name in (cell, *split_names(cell)))
    if join.expected is Expected.SOME and none_joins:
        return [f"no {join.column} is found in {where}, so {join.effect}; use the same names or codes in both"]
    return []


def _find_near_misses(column: str, failed: set[str], known: set[str]) -> set[str]:
    """Return the cells that look like a known name. A person's name may also have a title, or another order."""
    lookalikes = set(map(loosen, known))
    near = {cell for cell in failed if loosen(cell) in lookalikes}
    if column == "surgeon":
        known_words = [_collect_words(name) for name in known if len(split_names(name)) == 1]
        for cell in failed:
            unknown = [_collect_words(name) for name in split_names(cell) if name not in known]
            if any(
                words and other and (words <= other or other <= words) for words in unknown for other in known_words
            ):
                near.add(cell)
    return near


def _collect_words(name: str) -> set[str]:
    return set(split_header(fold_accents(name)))
