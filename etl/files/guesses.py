"""Guess which of an export's headers are which of our columns.

The guesses are for a person to check. No reader uses them.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

from theatreplan.etl.cells import dates, null_values, numbers, times
from theatreplan.etl.labels import split_header
from theatreplan.etl.tables import Column, ColumnType, Table

_ID = r"(?:id|no|nr|num|number|ref|reference|code|key)"
_LENGTH = r"duration|minutes|mins?|hours|hrs|length|durata|dauer|dur[ée]e"
_AWAY = r"unavail\w*|away|absent|suspen\w*|holiday"
_HINTS = {
    "patient_id": rf"(?:patient|pt|hospital|nhs|person) {_ID}|mrn|urn",
    "case_id": rf"(?:case|referral|pathway|episode|booking|request|order|entry|list\w*|waitlist|wl|encounter) {_ID}"
    rf"|^(?:{_ID}|referral|episode|pratica)$",
    "session_id": rf"(?:session|block|slot|list) {_ID}|^(?:{_ID}|block|slot|list|seduta)$",
    "unavailable_from": rf"(?:{_AWAY}) (?:from|start)",
    "unavailable_to": rf"(?:{_AWAY}) (?:to|until|end)",
    "due_date": r"due|deadline|target|breach|treat by|latest|guarantee|scadenza|frist",
    "earliest_date": r"listed|listing|added|ready|decision|dta|on list|since|clock start|registered|inserimento",
    "listed_date": r"listed|listing|added|arriv\w*|known",
    "expected_discharge": r"discharge|edd|dimissione",
    "discharged_on": r"discharged?|dimissione",
    "admitted_on": r"admi(?:t|tted|ssion)|ricovero",
    "date": r"date|day|data|datum|when",
    "days_waited": r"wait\w*|attesa",
    "icu_days": r"icu|itu|intensive",
    "preop_days": r"pre ?op\w*",
    "stay_days": r"stay|los|nights?|bed days|degenza",
    "expected_stay_days": r"(?:expected|planned|est\w*) (?:\w+ )*(?:stay|los|nights?)",
    "actual_stay_days": r"stay|los|nights?|degenza",
    "minutes_sd": r"sd|stdev|deviation",
    "actual_minutes": rf"actual (?:\w+ )?(?:{_LENGTH}|time)",
    "expected_minutes": rf"{_LENGTH}|(?:theatre|op|operating|surgery|procedure|planned|booked|est\w*) time",
    "max_minutes": rf"{_LENGTH}|max\w*|limit",
    "start_time": r"start\w*|begins?|from|opens|inizio|beginn",
    "end_time": r"end\w*|finish\w*|to|until|closes|fine",
    "minutes": _LENGTH,
    "in_time": r"in|into|enter\w*",
    "out_time": r"out|left|exit",
    "occupied": r"occup\w*|taken|in use|census",
    "beds": r"beds|capacity|staffed|letti|betten",
    "surgeon": r"surgeon|consultant|clinician|doctor|operator|chirurgo|operateur",
    "priority": r"priorit\w*|urgen\w*|category|cat|class|classe|triage|dringlichkeit",
    "specialty": r"sp[ée]cial\w*|spec|service|discipline|department|dept|treatment function|reparto|fach\w*",
    "bed_unit": r"ward|unit|station",
    "room": r"room|theat(?:re|er)|suite|sala|saal",
    "procedure": r"procedure|proc|operation|surgery|opcs|cpt|intervento|eingriff",
}
"""For each column, the words that suggest it in a header. An earlier column gets the first choice."""
_NEUTRAL = re.compile(
    rf"{_ID}|date|day|days|time|type|name|desc|description|category|class|group|level|of|on|in|for|to|by|the|d[aei]l?|"
    rf"expected|est|estimated|planned|booked|total|main|primary|lead|responsible|clinical|list|waiting|wl|session|"
    rf"case|patient|op|surgery|surgical|theatre|operating|room|bed|beds|weeks|data|datum|fecha|{_LENGTH}"
)
"""Words that do not change what a header means. With any other word, as in `ASA class`, it is only a question."""
_MIN_SHARE = 0.8
_MOST_CHOICES = 6


def guess_headers(table: Table, unused: Mapping[str, Sequence[str]], matched: Sequence[str]) -> dict[str, list[str]]:
    """Return the headers whose words and cells fit each column that is not yet `matched`.

    If only one header fits a column, it is offered to no other column.
    """
    remaining = dict(unused)
    offered = {}
    for name in _HINTS:
        if name not in table.names or name in matched:
            continue
        fitting = [
            header for header, cells in remaining.items() if _hints_at(name, header) and _cells_fit(table, name, cells)
        ]
        if fitting:
            offered[name] = fitting
        if len(fitting) == 1:
            del remaining[fitting[0]]
    return offered


def is_likely(name: str, header: str) -> bool:
    """Return whether the header's words suggest this column, and none of them could make it something else."""
    if name not in _HINTS or not _hints_at(name, header):
        return False
    others = re.sub(rf"\b(?:{_HINTS[name]})\b", " ", _spell_out(header)).split()
    return all(map(_NEUTRAL.fullmatch, others))


def offer_by_cells(table: Table, name: str, unused: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the headers whose cells could be this column's, for a table in words that we do not know."""
    wanted = _choose_look(table[name])
    fitting = [header for header, cells in unused.items() if describe_cells(cells) in wanted]
    return [header for header in fitting if _cells_fit(table, name, unused[header])][:_MOST_CHOICES]


def describe_cells(cells: Sequence[str]) -> ColumnType | None:
    """Return what most of a column's cells look like: dates, times, counts or labels. None if it is empty."""
    looks = Counter(map(_describe_cell, filter(None, cells)))
    return looks.most_common(1)[0][0] if looks else None


def _describe_cell(cell: str) -> ColumnType:
    if re.fullmatch(r"\d{1,2}[:h]\d\d(?::\d\d)?(?: ?[ap]m)?", cell, re.IGNORECASE):
        return ColumnType.TIME
    if dates.looks_like_date(cell) and not cell.isdigit():
        return ColumnType.DATE
    return ColumnType.COUNT if re.fullmatch(r"[\d.,]+", cell) else ColumnType.LABEL


def _choose_look(column: Column) -> tuple[ColumnType, ...]:
    if column.kind in (ColumnType.DATE, ColumnType.TIME):
        return (column.kind,)
    if column.kind in (ColumnType.MINUTES, ColumnType.COUNT):
        return (ColumnType.COUNT,)
    return (ColumnType.LABEL,) if column.name == "specialty" else (ColumnType.LABEL, ColumnType.COUNT)


def is_hint(header: str) -> bool:
    """Return whether the header suggests any of our columns."""
    return len(header) < 60 and any(_hints_at(name, header) for name in _HINTS)


def _hints_at(name: str, header: str) -> bool:
    return bool(re.search(rf"\b(?:{_HINTS[name]})\b", _spell_out(header)))


def _spell_out(header: str) -> str:
    return " ".join(split_header(header.replace("#", " no ")))


def _cells_fit(table: Table, name: str, cells: Sequence[str]) -> bool:
    """Return whether most cells could belong to the column. In a key, most must also differ."""
    filled = [cell for cell in cells if cell and not null_values.is_blank(cell)]
    if table.key == (name,) and len(set(filled)) < _MIN_SHARE * len(filled):
        return False
    return sum(_could_hold(table[name], cell) for cell in filled) >= _MIN_SHARE * len(filled)


def _could_hold(column: Column, cell: str) -> bool:
    is_date = not cell.isdigit() and _is_date(cell)
    try:
        match column.kind:
            case ColumnType.DATE:
                return _is_date(cell) or dates.is_placeholder(cell)
            case ColumnType.TIME | ColumnType.MOMENT:
                times.parse_time(cell)
            case ColumnType.MINUTES | ColumnType.COUNT:
                numbers.parse_number(cell, column, ".")
            case _:
                return not is_date
    except (ValueError, OverflowError):
        return False
    return True


def _is_date(cell: str) -> bool:
    for order in ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            return bool(dates.parse_date(cell, order))
    return False
