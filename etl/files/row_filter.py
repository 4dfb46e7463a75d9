"""Handle rows that have left the list but are still in the export: apply `[filter]`, or warn about them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

from theatreplan.etl.cells import dates, null_values
from theatreplan.etl.labels import label_key, split_header
from theatreplan.etl.snapshot import format_rows

_REMOVED = (
    r"cancell?ed|removed|deleted|withdrawn|deceased|died|suspended|on hold|"
    r"annullat[oa]|cancellat[oa]|decedut[oa]|sospes[oa]|storniert|abgesagt|annulée?|cancelad[oa]"
)
_FINISHED = (
    r"completed?|done|closed|operated|treated|discharged|transferred|declined|inactive|not ready|unfit|canc|void"
)
"""These could also be said of a consent form or an assessment, so they count only in a status."""
_NOT_DONE = re.compile(
    r"\b(?:cancel(?:l?ed|l?ation)?|postponed|aborted|abandoned|not[ -](?:done|performed)|no[ -]?show|did not attend|"
    r"entered[ -]in[ -]error|annullat[oa]|storniert|abgesagt|annulée?|cancelad[oa])\b|^dna$",
    re.IGNORECASE,
)
_STATUS = {"status", "state", "stato", "statut", "estado", "stage", "outcome", "disposition"}
_OTHER_STATUS = {"consent", "assessment", "preop", "op", "poa", "marital", "smoking", "funding", "asa"}
_LEAVING = re.compile(rf"\b(?:{_REMOVED}|removal|cancell?ation|cancel|death|dod|deletion|withdrawal|off list)\b")
_HISTORY = {"previous", "previously", "prior", "prev", "last", "times", "count", "number", "no", "risk"}
_STAYING = {"active", "is active", "waiting", "still waiting", "on list"}


class RowFilter:
    """Keeps a row whose cells are all among those that the setting lists."""

    def __init__(self, wanted: Mapping[int, Sequence[str]], header: Sequence[str]) -> None:
        self._wanted = {at: {_make_filter_key(value): value for value in values} for at, values in wanted.items()}
        self.positions = list(wanted)
        self._header = header
        self.left_out: list[int] = []
        self._empty: dict[int, list[int]] = defaultdict(list)
        self._seen: dict[int, set[str | None]] = defaultdict(set)
        """The wanted keys that each column has held, and None for any other."""

    def keeps(self, number: int, row: Sequence[str]) -> bool:
        """Return whether the row passes the filter, and remember its number if it does not."""
        failed = []
        for position, values in self._wanted.items():
            key = _make_filter_key(row[position])
            self._seen[position].add(key if key in values else None)
            if key not in values:
                failed.append(position)
        if failed:
            self.left_out.append(number)
            if not any(_make_filter_key(row[position]) for position in failed):
                self._empty[failed[0]].append(number)
        return not failed

    def list_warnings(self) -> Iterator[str]:
        """Yield a warning wherever rows may have been left out by mistake: for an empty cell, or a misspelt value."""
        for position, rows in self._empty.items():
            where = format_rows(sorted(rows))
            yield f'{self._header[position]} is empty in {where}, which [filter] leaves out; "" would keep them'
        for position, seen in self._seen.items():
            unmatched = [f'"{value}"' for key, value in self._wanted[position].items() if key and key not in seen]
            if unmatched and None in seen:
                yield (
                    f"[filter] keeps {' and '.join(unmatched)} in {self._header[position]}, which matches no row; "
                    "other rows are left out, so check its spelling"
                )


@lru_cache(maxsize=1000)
def _make_filter_key(cell: str) -> str:
    """Return the key by which a cell is compared. A null or a placeholder date counts as empty, and t as true."""
    is_no_date = len(cell) >= len("20270131") and dates.is_placeholder(cell)
    key = "" if null_values.is_null(cell) or is_no_date else label_key(cell)
    return {"t": "true", "f": "false"}.get(key, key)


def is_status(header: str) -> bool:
    """Return whether the header names the row's own status, and not that of a consent form or the like."""
    words = set(split_header(header))
    return bool(words & _STATUS) and not words & _OTHER_STATUS


def find_removal_word(status: str) -> str:
    """Return the word in this status which says that the row has left the list, or ""."""
    match = re.search(
        rf"(?<!not )(?<!yet )(?<!be )\b({_REMOVED}|{_FINISHED})\b", status.replace("_", " "), re.IGNORECASE
    )
    return match[1] if match else ""


class RemovalDetector:
    """Watches the unused columns for signs that a row has left the list."""

    def __init__(self, columns: Mapping[int, str]) -> None:
        self._columns = columns
        self._find_sign_cached = lru_cache(maxsize=10_000)(self._find_sign)
        self._signs: dict[int, dict[int, str]] = defaultdict(dict)

    def watch(self, number: int, row: Sequence[str]) -> None:
        for position in self._columns:
            if row[position] and (sign := self._find_sign_cached(position, row[position])):
                self._signs[position][number] = sign

    def list_warnings(self, table: str) -> Iterator[str]:
        """Yield a warning for each column that had such signs."""
        for position, signs in self._signs.items():
            header = self._columns[position]
            found = f"column {header} holds {' or '.join(sorted(set(signs.values())))} in {format_rows(sorted(signs))}"
            yield f"{found}, {self._advise(table, header)}"

    def _advise(self, table: str, header: str) -> str:
        return (
            "and they are planned all the same; "
            f'to leave them out, list the values to keep under [filter], as {table}."{header}" = [...]'
        )

    def _find_sign(self, position: int, cell: str) -> str:
        """Return the sign that the cell gives, or "". It is safe to log: it quotes only words from our lists."""
        header = self._columns[position]
        text = cell.replace("_", " ")
        if match := re.match(rf"(?:patient |pt )?({_REMOVED})\b", text, re.IGNORECASE):
            return match[1]
        if is_status(header):
            return find_removal_word(cell)
        words = split_header(header)
        if " ".join(words) in _STAYING:
            return "no" if null_values.is_no(cell) else ""
        if _LEAVING.search(" ".join(words)) and not _HISTORY.intersection(words):
            return _describe_entry(cell)
        return ""


class CancellationDetector(RemovalDetector):
    """Watches the unused columns of a theatre log without outcomes for signs that an operation did not take place."""

    def __init__(self, columns: Mapping[int, str]) -> None:
        super().__init__(columns)
        words = {position: split_header(header) for position, header in columns.items()}
        self._flags = {at for at in words if _NOT_DONE.search(" ".join(words[at])) and _HISTORY.isdisjoint(words[at])}
        """The columns whose header says that any entry in them is a cancellation."""

    def _advise(self, table: str, header: str) -> str:
        return (
            "and they count as done all the same; "
            f'give the log a column outcome, or name this one under [columns], as {table}.outcome = "{header}"'
        )

    def _find_sign(self, position: int, cell: str) -> str:
        if match := _NOT_DONE.search(cell.replace("_", " ")):
            return match[0].lower()
        return _describe_entry(cell) if position in self._flags else ""


def _describe_entry(cell: str) -> str:
    """Return what kind of entry a cell holds, without quoting it, or "" if it says no or nothing."""
    if null_values.is_no(cell) or null_values.is_blank(cell) or dates.is_placeholder(cell):
        return ""
    return "a date" if re.search(r"\d.*\d", cell) else "a value"
