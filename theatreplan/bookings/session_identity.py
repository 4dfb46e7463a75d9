"""Recognise a session after the hospital has given it another id.

A session is what it is: a day, a site, a room, a start time and a specialty. Its id is only what the
hospital's system calls it tonight, and the bookings follow that.
"""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Record
from theatreplan.optimizer.problem import Problem
from theatreplan.plan.rows import ScheduleRow

_IDENTITY = ("date", "site", "room", "start_time", "specialty")
_TIE_BREAKS = (("minutes", "surgeon", "session_id"), ("minutes", "surgeon"), ("session_id",), ())
"""Sessions of one identity are matched if they agree in the first of these, then in the second, and so on."""


class RenamedSession(NamedTuple):
    """A session's id in the last run, and in this one."""

    date: dt.date
    old_id: str
    new_id: str


def find_renamed_sessions(before: Sequence[Record], now: Sequence[Record], today: dt.date) -> list[RenamedSession]:
    """Return the sessions of `before` that now go by another id.

    A session with no match keeps its id. It has been removed or, if that id is still there, changed.
    But if its id now belongs to a session that has a match, it gets an id that no session has.
    """
    new_ids: dict[str, str] = {}
    for tie_break in _TIE_BREAKS:
        taken = set(new_ids.values())
        candidates = defaultdict(list)
        for session in _sort_by_id(now):
            if session["session_id"] not in taken:
                candidates[_identify(session, tie_break)].append(session["session_id"])
        for session in _sort_by_id(before):
            if session["session_id"] not in new_ids and (alike := candidates[_identify(session, tie_break)]):
                new_ids[session["session_id"]] = alike.pop(0)

    taken = set(new_ids.values())
    renamed = []
    for session in before:
        day, old_id = dt.date.fromisoformat(session["date"]), session["session_id"]
        has_lost_its_id = old_id in taken and day >= today
        new_id = new_ids.get(old_id, f"{old_id} (former)" if has_lost_its_id else old_id)
        if new_id != old_id:
            renamed.append(RenamedSession(day, old_id, new_id))
    return renamed


def rename_entries(entries: Iterable[LedgerEntry], renamed: Iterable[RenamedSession]) -> list[LedgerEntry]:
    """Return the ledger's entries with their sessions' new ids."""
    new_ids = _index_new_ids(renamed)
    updated = []
    for entry in entries:
        if new_id := new_ids.get((entry.date, entry.session_id)):
            entry = replace(entry, session_id=new_id, former_session_ids=[*entry.former_session_ids, entry.session_id])
        updated.append(entry)
    return updated


def rename_rows(rows: Iterable[ScheduleRow], renamed: Iterable[RenamedSession]) -> list[ScheduleRow]:
    """Return a schedule's rows with their sessions' new ids."""
    new_ids = _index_new_ids(renamed)
    return [row._replace(session_id=new_ids.get((row.date, row.session_id), row.session_id)) for row in rows]


def name_outside_session(problem: Problem, session_id: str) -> str:
    """Return a name for another horizon's session that none of the problem's sessions has.

    After the ids have shifted, two horizons can share one until both have been replanned.
    """
    return f"{session_id} of another horizon" if session_id in problem.session else session_id


def _index_new_ids(renamed: Iterable[RenamedSession]) -> dict[tuple[dt.date, str], str]:
    return {(session.date, session.old_id): session.new_id for session in renamed}


def _identify(session: Record, tie_break: Iterable[str]) -> tuple[str, ...]:
    return tuple(label_key(str(session.get(column))) for column in (*_IDENTITY, *tie_break))


def _sort_by_id(sessions: Iterable[Record]) -> list[Record]:
    """Return the sessions in the order of their ids, with s9 before s10."""
    return sorted(sessions, key=lambda row: re.sub(r"\d+", lambda digits: digits[0].zfill(20), row["session_id"]))
