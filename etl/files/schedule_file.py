"""A schedule read back from a file, perhaps after a person or Excel has been at it."""

import datetime as dt
import re
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.tables import SCHEDULE
from theatreplan.etl.validation.snapshot_validator import validated_table

KEY_PREFIX = "id:"
_NUMBER = re.compile(r"[+-]?\d{1,30}(?:[.,]\d{1,30})?(?:[eE][+-]?\d{1,3})?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(rf"(?:\d{{1,4}}|{_MONTH})(?:[-/. ](?:\d{{1,4}}|{_MONTH})){{1,2}}|{_MONTH}\d{{1,4}}", re.IGNORECASE)


class Booking(NamedTuple):
    """What a patient was told. None is not known."""

    case_id: str
    session_id: str
    start_minute: int | None = None
    date: dt.date | None = None
    admission_date: dt.date | None = None
    room: str | None = None
    bed_unit: str | None = None


def read_schedule(path: Path, snapshot: Snapshot) -> tuple[list[Booking], list[str]]:
    """The bookings in the file's order, and notes on the ids that had to be restored."""
    raw = read_table(path, SCHEDULE, snapshot.settings)
    cleaned = validated_table(raw, SCHEDULE, snapshot.settings.input)
    cases = {case["case_id"] for case in snapshot.cases} | {rejection.case_id for rejection in snapshot.rejected}
    sessions = {session["session_id"] for session in snapshot.sessions}
    case_ids, session_ids = _restored(cleaned, "case", cases), _restored(cleaned, "session", sessions)
    if cleaned.faults:
        raise InputError(cleaned.faults)
    bookings = []
    for row, it in cleaned.records.items():
        day, admission = (_day_near(snapshot.settings, it[name] or "") for name in ("date", "admission_date"))
        told = it["start_time"], day, admission, it["room"], it["bed_unit"]
        bookings.append(Booking(case_ids[row], session_ids[row], *told))
    return bookings, [f"{raw.source}: {note}" for note in cleaned.notes if not note.startswith("columns not used")]


def _day_near(settings: Settings, written: str) -> dt.date | None:
    """Excel saves dates in its own order. One that cannot be told for sure is unknown, and stops nothing."""
    readings = set()
    for order in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"):
        with suppress(ValueError):
            readings.add(dt.datetime.strptime(re.sub("[./]", "-", re.split("[ T]", written)[0]), order).date())
    span = range(-7, settings.horizon.days)
    near = readings if len(readings) == 1 else {day for day in readings if (day - settings.start).days in span}
    return near.pop() if len(near) == 1 else None


def _restored(cleaned: CleanTable, what: str, known: Collection[str]) -> dict[int, str]:
    """Excel turns 00123 into 123, 1E5 into 1.00E+05 and 1-2 into 02-Jan. The key column says what was meant."""
    by_value: dict[Decimal, list[str]] = {}
    for name in known:
        if (value := _value(name)) is not None:
            by_value.setdefault(value, []).append(name)
    ids, mended = {}, 0
    for row, record in cleaned.records.items():
        written, key = record[f"{what}_id"], (record[f"{what}_key"] or "").removeprefix(KEY_PREFIX)
        if written not in known and re.match(r"'[-=+@]", written):
            written = written[1:]  # the apostrophe that kept it from being a formula
        ids[row] = written
        if key and _could_become(key, written, known):
            ids[row] = key
        elif written not in known and (value := _value(written)) in by_value:
            ids[row], *others = by_value[value]
            if others:
                remedy = "Excel has changed it. Type the id again, in a cell formatted as text."
                cleaned.fault(row, f"{what}_id", "could be several ids that differ only in their zeros", remedy)
        mended += ids[row] != written
    if mended:
        cleaned.notes.append(f"{mended} {what} ids that a spreadsheet had changed were restored")
    return ids


def _value(text: str) -> Decimal | None:
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _could_become(original: str, written: str, known: Collection[str]) -> bool:
    """False where a person has typed another id and left the old key."""
    before, after = _value(original), _value(written)
    if before is not None and after is not None:
        rounded = "e" in written.lower() or len(written) > 15  # Excel shows three to six digits, and keeps fifteen
        slack = Decimal(10) ** int(after.as_tuple().exponent) if "e" in written.lower() else abs(before) / 10**14
        return before == after or (rounded and written not in known and abs(before - after) <= slack)
    was_date = bool(_DATE.fullmatch(original) and (_DATE.fullmatch(written) or re.fullmatch(r"\d{5}", written)))
    return written not in known and (was_date or written.casefold() == original.casefold())
