"""Rows that an export still holds although they are no longer wanted: left out by `[filter]`, or pointed out."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

from theatreplan.etl.cells import dates, null_values
from theatreplan.etl.labels import header_words, label_key
from theatreplan.etl.snapshot import row_list

_GONE = (
    r"cancell?ed|removed|deleted|withdrawn|deceased|died|suspended|on hold|"
    r"annullat[oa]|cancellat[oa]|decedut[oa]|sospes[oa]|storniert|abgesagt|annulée?|cancelad[oa]"
)
_OVER = r"completed?|done|closed|operated|treated|discharged|transferred|declined|inactive|not ready|unfit|canc|void"
"""These could also be said of a consent form or an assessment, so they count only in a status."""
_STATUS = {"status", "state", "stato", "statut", "estado", "stage", "outcome", "disposition"}
_OTHER_STATUS = {"consent", "assessment", "preop", "op", "poa", "marital", "smoking", "funding", "asa"}
_LEAVING = re.compile(rf"\b(?:{_GONE}|removal|cancell?ation|cancel|death|dod|deletion|withdrawal|off list)\b")
_HISTORY = {"previous", "previously", "prior", "prev", "last", "times", "count", "number", "no", "risk"}
_STAYING = {"active", "is active", "waiting", "still waiting", "on list"}


class Filter:
    """Keeps a row whose cells are all among those that the setting lists."""

    def __init__(self, wanted: Mapping[int, Sequence[str]], header: Sequence[str]) -> None:
        self._wanted = {at: set(map(_value_key, values)) for at, values in wanted.items()}
        self.positions, self._header = list(wanted), header
        self.left_out: list[int] = []
        self._empty: dict[int, list[int]] = defaultdict(list)

    def keeps(self, number: int, row: Sequence[str]) -> bool:
        failed = [at for at, values in self._wanted.items() if _value_key(row[at]) not in values]
        if failed:
            self.left_out.append(number)
            if not any(_value_key(row[at]) for at in failed):
                self._empty[failed[0]].append(number)
        return not failed

    def warnings(self) -> Iterator[str]:
        for at, rows in self._empty.items():
            where = row_list(sorted(rows))
            yield f'{self._header[at]} is empty in {where}, which [filter] leaves out; "" would keep them'


@lru_cache(maxsize=1000)
def _value_key(cell: str) -> str:
    is_no_date = len(cell) >= len("20270131") and dates.is_placeholder(cell)
    return "" if null_values.is_null(cell) or is_no_date else label_key(cell)


def is_status(header: str) -> bool:
    found = set(header_words(header))
    return bool(found & _STATUS) and not found & _OTHER_STATUS


def says_gone(status: str) -> str:
    """The word of this status which says that the row has left the list, if there is one."""
    found = re.search(rf"(?<!not )(?<!yet )(?<!be )\b({_GONE}|{_OVER})\b", status.replace("_", " "), re.IGNORECASE)
    return found[1] if found else ""


class Leavers:
    """Watches the columns that we do not use for signs that a row has left the list."""

    def __init__(self, columns: Mapping[int, str]) -> None:
        self._columns = columns
        self._judge = lru_cache(maxsize=10_000)(self._sign)
        self._found: dict[int, dict[int, str]] = defaultdict(dict)

    def watch(self, number: int, row: Sequence[str]) -> None:
        for at in self._columns:
            if row[at] and (sign := self._judge(at, row[at])):
                self._found[at][number] = sign

    def warnings(self, table: str) -> Iterator[str]:
        for at, signs in self._found.items():
            yield (
                f"column {self._columns[at]} holds {' or '.join(sorted(set(signs.values())))} in "
                f"{row_list(sorted(signs))}, and they are planned all the same; "
                f'to leave them out, list the values to keep under [filter], as {table}."{self._columns[at]}" = [...]'
            )

    def _sign(self, at: int, cell: str) -> str:
        """In words that are safe for a log: of the cell, only what is in our own vocabulary."""
        header, text = self._columns[at], cell.replace("_", " ")
        if found := re.match(rf"(?:patient |pt )?({_GONE})\b", text, re.IGNORECASE):
            return found[1]
        if is_status(header):
            return says_gone(cell)
        named = header_words(header)
        if " ".join(named) in _STAYING:
            return "no" if null_values.is_no(cell) else ""
        if _LEAVING.search(" ".join(named)) and not _HISTORY.intersection(named):
            if null_values.is_no(cell) or null_values.is_blank(cell) or dates.is_placeholder(cell):
                return ""
            return "a date" if re.search(r"\d.*\d", cell) else "a value"
        return ""
