"""Words that stand where a name or an id would, and mean that there is none."""

import re
from collections.abc import Collection, Iterable

from theatreplan.etl.cells import null_values
from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.labels import label_key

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
    "patient_id": rf"{_NOT_YET}|0{{3,}}|9{{6,}}|anon|anonymous",
}
_SURNAMES = {"Na", "Nan"}
_ANSWERS = ({"yes", "no"}, {"y", "n"}, {"t", "f"})
_TRUTHS = {"true", "false", "vero", "falso", "wahr", "falsch", "vrai", "faux"}


def clear_placeholders(cleaned: CleanTable | None, column: str, real: Iterable[str | None] = ()) -> None:
    """Empty the cells that say "none". `real` are names that another table vouches for, however they look."""
    if cleaned is None or column not in cleaned.raw.columns:
        return
    vouched = {label_key(name) for name in real if name}
    names = {name for record in cleaned.records.values() if (name := record[column])}
    names = {name for name in names if label_key(name) not in vouched}
    specialties = set(map(label_key, {*cleaned.cells("specialty").values()})) if column == "surgeon" else set()
    none = {name for name in names if _says_none(column, name, specialties)}
    flags = _flags(names - none) if column == "surgeon" else set()
    meaning = "any surgeon" if column == "surgeon" else "empty"
    if none:  # a part of such a cell could be anything, so only short ones are quoted
        said = sorted({name if len(name.split()) <= 2 else "a placeholder" for name in none})
        cleaned.notes.append(f"{', '.join(said)} in {column} {'is' if len(said) == 1 else 'are'} read as {meaning}")
    if flags:
        cleaned.warnings.append(f"{' and '.join(sorted(flags))} in {column} can be no name, and mean {meaning}")
    for record in cleaned.records.values() if none or flags else ():
        if record[column] in none or record[column] in flags:
            record[column] = None


def _says_none(column: str, name: str, specialties: Collection[str]) -> bool:
    if null_values.is_blank(name) or name == "#N/A":
        return column != "surgeon" or name not in _SURNAMES
    wording = " ".join(re.sub(r"[-()\[\]<>*]", " ", label_key(name).replace(".", "")).split())
    if re.sub(r"^(?:pool|any) | (?:pool|team)$", "", wording) in set(specialties) - {wording}:
        return True  # such as "ENT pool"
    return not wording or null_values.is_blank(wording) or bool(re.fullmatch(_PATTERNS.get(column, _NOT_YET), wording))


def _flags(names: set[str]) -> set[str]:
    """A column `Consultant` may say whether there is one. `No` and `N` could be names, unless all others are alike."""
    if any(set(map(label_key, names)) == pair for pair in _ANSWERS):
        return names
    return {name for name in names if label_key(name) in {*_TRUTHS, "yes"}}
