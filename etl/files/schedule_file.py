"""Read a schedule back from a file, which a person or Excel may have changed."""

import datetime as dt
import re
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Literal, NamedTuple

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.formulas import unescape_formulas
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.tables import SCHEDULE
from theatreplan.etl.validation.snapshot_validator import validate_table

KEY_PREFIX = "id:"
_NUMBER = re.compile(r"[+-]?\d{1,30}(?:[.,]\d{1,30})?(?:[eE][+-]?\d{1,3})?")
_POSITION = re.compile(r"[0-9]{1,4}")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(rf"(?:\d{{1,4}}|{_MONTH})(?:[-/. ](?:\d{{1,4}}|{_MONTH})){{1,2}}|{_MONTH}\d{{1,4}}", re.IGNORECASE)


class Booking(NamedTuple):
    """A booking as the file gives it. None means that the file does not say."""

    case_id: str
    session_id: str
    start_minute: int | None = None
    date: dt.date | None = None
    admission_date: dt.date | None = None
    room: str | None = None
    bed_unit: str | None = None
    position: int | None = None


def read_schedule(path: Path, snapshot: Snapshot) -> tuple[list[Booking], list[str]]:
    """Return the bookings in the file's order, and notes on the ids that had to be restored."""
    settings = snapshot.settings
    cleaned = validate_table(read_table(path, SCHEDULE, settings), SCHEDULE, settings.input)
    cases = {case["case_id"] for case in snapshot.cases} | {rejection.case_id for rejection in snapshot.rejected}
    sessions = {session["session_id"] for session in snapshot.sessions}
    case_ids = _restore_ids(cleaned, "case", cases)
    session_ids = _restore_ids(cleaned, "session", sessions)
    if cleaned.faults:
        raise InputError(cleaned.faults)
    bookings = [
        Booking(
            case_id=case_ids[row],
            session_id=session_ids[row],
            start_minute=record["start_time"],
            date=_parse_date_near_horizon(record["date"] or "", settings),
            admission_date=_parse_date_near_horizon(record["admission_date"] or "", settings),
            room=record["room"],
            bed_unit=record["bed_unit"],
            position=int(record["position"]) if _POSITION.fullmatch(record["position"] or "") else None,
        )
        for row, record in cleaned.records.items()
    ]
    notes = [note for note in cleaned.notes if not note.startswith("columns not used")]
    return bookings, [f"{cleaned.raw.source}: {note}" for note in notes]


def _parse_date_near_horizon(cell: str, settings: Settings) -> dt.date | None:
    """Return the date, or None if it is not certain.

    Excel saves dates in its own order. If there are several readings, the one near the horizon is taken.
    """
    text = re.sub("[./]", "-", re.split("[ T]", cell)[0])
    readings = set()
    for order in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"):
        with suppress(ValueError):
            readings.add(dt.datetime.strptime(text, order).date())
    if len(readings) > 1:
        readings = {day for day in readings if -7 <= (day - settings.start).days < settings.horizon.days}
    return readings.pop() if len(readings) == 1 else None


def _restore_ids(cleaned: CleanTable, kind: Literal["case", "session"], known: Collection[str]) -> dict[int, str]:
    """Return each row's id as it was before a spreadsheet changed it.

    Excel turns 00123 into 123, 1E5 into 1.00E+05 and 1-2 into 02-Jan. The key column says what was meant.
    """
    by_value: dict[Decimal, list[str]] = {}
    for known_id in known:
        if (value := _parse_decimal(known_id)) is not None:
            by_value.setdefault(value, []).append(known_id)
    ids = {}
    restored = 0
    for row, record in cleaned.records.items():
        written = record[f"{kind}_id"]
        key = (record[f"{kind}_key"] or "").removeprefix(KEY_PREFIX)
        written, key = (cell if cell in known else unescape_formulas(cell) for cell in (written, key))
        ids[row] = written
        if key and _could_become(key, written, known):
            ids[row] = key
        elif written not in known and (value := _parse_decimal(written)) in by_value:
            ids[row], *others = by_value[value]
            if others:
                remedy = "Excel has changed it. Type the id again, in a cell formatted as text."
                cleaned.add_fault(row, f"{kind}_id", "could be several ids that differ only in their zeros", remedy)
        if ids[row] != written:
            restored += 1
    if restored:
        cleaned.notes.append(f"{restored} {kind} ids that a spreadsheet had changed were restored")
    return ids


def _parse_decimal(text: str) -> Decimal | None:
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _could_become(original: str, written: str, known: Collection[str]) -> bool:
    """Return whether a spreadsheet could have turned `original` into `written`.

    If not, a person has typed another id and left the old key.
    """
    before, after = _parse_decimal(original), _parse_decimal(written)
    if before is not None and before == after:
        return True
    if written in known:
        return False
    if before is not None and after is not None:
        # Excel shows three to six digits with an exponent, and keeps fifteen digits.
        if "e" in written.lower():
            return abs(before - after) <= Decimal(10) ** int(after.as_tuple().exponent)
        return len(written) > 15 and abs(before - after) <= abs(before) / 10**14
    became_date = _DATE.fullmatch(original) and (_DATE.fullmatch(written) or re.fullmatch(r"\d{5}", written))
    return bool(became_date) or written.casefold() == original.casefold()
