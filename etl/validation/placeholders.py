"""Clear words such as "TBC" that stand in place of a name or an id, and mean that there is none."""

import re
from collections.abc import Iterable

from theatreplan.etl.cells import null_values
from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import RawSnapshot

_NOT_YET = (
    r"tb[acd]|unknown|unk|(?:un|not |not yet )(?:assigned|allocated|named|specified|known|recorded|stated|set)|"
    r"to be (?:advised|announced|arranged|assigned|allocated|confirmed|decided|determined)|pending|\?+|x{3,}|nn|"
    r"da (?:assegnare|definire)|non assegnato"
)
_WHO = r"(?:surgeons?|consultants?|doctor|clinician|list|case|team)"
_ANYBODY = (
    rf".*\bpooled\b.*|(?:general |surgical |shared |{_WHO} )?pool(?: {_WHO})?|no (?:named )?{_WHO}|no preference|"
    rf"(?:any|all|generic|shared|various|unnamed|open|(?:any|next|first) available)(?: {_WHO})?|"
    rf"any ?(?:one|body)|team|nobody|qualsiasi|vacant|other|on call(?: {_WHO})?|{_WHO} tb[acd]"
)
_PATTERNS = {
    "surgeon": rf"{_NOT_YET}|{_ANYBODY}",
    "pinned_session": rf"{_NOT_YET}|no|n|false|0|any|not (?:pinned|booked)|unpinned",
    "list_position": rf"{_NOT_YET}|any|anywhere|no preference",
    "patient_id": rf"{_NOT_YET}|0{{3,}}|9{{6,}}|anon|anonymous",
}
_COLUMNS = {
    "surgeon": ("waiting_list arrivals sessions theatre_log", "surgeons.surgeon"),
    "bed_unit": ("waiting_list arrivals procedures inpatients emergencies theatre_log", "beds.bed_unit"),
    "room": ("sessions", ""),
    "site": ("sessions", ""),
    "offers": ("sessions", ""),
    "needs": ("waiting_list arrivals procedures", "sessions.offers"),
    "list_position": ("waiting_list arrivals procedures", ""),
    "patient_id": ("waiting_list arrivals inpatients", ""),
    "procedure": ("inpatients theatre_log", ""),
    "specialty": ("theatre_log", ""),
    "priority": ("waiting_list arrivals", ""),
    "pinned_session": ("waiting_list arrivals", "sessions.session_id"),
}
"""The columns that may hold a placeholder: in which tables, and where their real names are defined."""
_SURNAMES = {"Na", "Nan"}
_ANSWERS = ({"yes", "no"}, {"y", "n"}, {"t", "f"})
_TRUTHS = {"true", "false", "vero", "falso", "wahr", "falsch", "vrai", "faux"}


def clear_placeholders(cleaned: CleanTable, raw: RawSnapshot) -> None:
    """Empty the table's cells that mean "none". A name that another table or the settings define is never cleared."""
    for column, (tables, defined_in) in _COLUMNS.items():
        if cleaned.table.name in tables.split() and column in cleaned.raw.columns:
            table, _, their_column = defined_in.partition(".")
            real_names = raw.tables[table].list_cells(their_column) if table in raw.tables else []
            _clear_column(cleaned, column, raw.settings.priorities if column == "priority" else set(real_names))


def _clear_column(cleaned: CleanTable, column: str, real_names: Iterable[str]) -> None:
    real_keys = {label_key(name) for name in real_names if name}
    names = {record[column] for record in cleaned.records.values()}
    names = {name for name in names if name and label_key(name) not in real_keys}
    is_surgeon = column == "surgeon"
    specialties = set(map(label_key, set(cleaned.get_filled_cells("specialty").values()))) if is_surgeon else set()
    placeholders = {name for name in names if _is_placeholder(column, name, specialties)}
    flags = _find_flags(names - placeholders) if is_surgeon else set()
    _report(cleaned, column, placeholders, flags)
    if to_clear := placeholders | flags:
        for record in cleaned.records.values():
            if record[column] in to_clear:
                record[column] = None


def _report(cleaned: CleanTable, column: str, placeholders: set[str], flags: set[str]) -> None:
    meaning = "any surgeon" if column == "surgeon" else "empty"
    if placeholders:
        # A long cell could also hold patient data, so only short ones are quoted.
        quoted = sorted({name if len(name.split()) <= 2 else "a placeholder" for name in placeholders})
        verb = "is" if len(quoted) == 1 else "are"
        cleaned.notes.append(f"{', '.join(quoted)} in {column} {verb} read as {meaning}")
    if flags:
        cleaned.warnings.append(f"{' and '.join(sorted(flags))} in {column} cannot be a name: read as {meaning}")


def _is_placeholder(column: str, name: str, specialties: set[str]) -> bool:
    if null_values.is_blank(name) or name == "#N/A":
        return column != "surgeon" or name not in _SURNAMES
    wording = " ".join(re.sub(r"[-()\[\]<>*]", " ", label_key(name).replace(".", "")).split())
    without_pool = re.sub(r"^(?:pool|any) | (?:pool|team)$", "", wording)
    if without_pool != wording and without_pool in specialties:
        return True  # such as "ENT pool"
    return not wording or null_values.is_blank(wording) or bool(re.fullmatch(_PATTERNS.get(column, _NOT_YET), wording))


def _find_flags(names: set[str]) -> set[str]:
    """Return the cells that are a yes or a no. A column `Consultant` may only say whether there is one.

    `No` and `N` could be names, so they count only if the column holds nothing but yes and no.
    """
    if set(map(label_key, names)) in _ANSWERS:
        return names
    return {name for name in names if label_key(name) in {*_TRUTHS, "yes"}}
