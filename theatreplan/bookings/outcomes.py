"""What became of each booking: from the theatre log where it speaks, and otherwise from the waiting list."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

from theatreplan.etl.ledger_entry import LedgerEntry, Party
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record
from theatreplan.etl.validation.theatre_log import BY_HOSPITAL, BY_PATIENT, DONE

_CANCELLERS: dict[str, Party] = {BY_HOSPITAL: "hospital", BY_PATIENT: "patient"}


@dataclass(frozen=True)
class CaseHistory:
    """One case id as of today."""

    earlier: list[LedgerEntry]
    """Its bookings under listings that are over."""
    entries: list[LedgerEntry]
    """Its bookings under the latest listing, oldest first."""
    operated_on: date | None
    """The day on which the log has this listing's operation."""
    cancelled_on: date | None
    """The first day that the hospital took from the patient, and has not made good."""

    @property
    def episode(self) -> int:
        return self.entries[-1].episode if self.entries else 1 + max((it.episode for it in self.earlier), default=0)

    @property
    def live(self) -> LedgerEntry | None:
        return next((entry for entry in self.entries if entry.live), None)


def resolve_outcomes(
    entries: Iterable[LedgerEntry],
    listed: Mapping[str, Record | None],
    log: Iterable[Record],
    today: date,
    settings: Settings,
) -> dict[str, CaseHistory]:
    """For each case that the ledger or the log knows. `listed` has every id on the list, with None for a bad row."""
    booked, logged = defaultdict(list), defaultdict(list)
    for entry in entries:
        booked[entry.case_id].append(entry)
    for row in log:
        if (row["case_id"] in booked or row["case_id"] in listed) and row["date"] <= str(today):
            logged[row["case_id"]].append(row | {"date": date.fromisoformat(row["date"])})
    return {
        case: _OutcomeResolver(case in listed, listed.get(case), logged[case], today, settings).course(booked[case])
        for case in sorted(booked.keys() | logged.keys())
    }


@dataclass(frozen=True)
class _OutcomeResolver:
    listed: bool
    row: Record | None
    log: list[Record]
    today: date
    settings: Settings

    def course(self, entries: list[LedgerEntry]) -> CaseHistory:
        entries = self.as_logged(entries)
        earlier = [entry for entry in entries if entry.episode < entries[-1].episode]
        latest = entries[len(earlier) :]
        relisted = bool(self.listed and latest and self.is_new_listing(latest[-1]))
        if latest:
            waits = self.listed and not relisted
            operated_on = self.operation(earlier, self.row if waits and self.row else latest[-1].record)
            latest = [self.outcome(entry, waits, operated_on) for entry in latest]
            latest = [replace(it, left_list=None if waits else it.left_list or self.today) for it in latest]
        if relisted:
            earlier, latest = earlier + latest, []
        row = self.row or (latest[-1].record if latest else {})
        return CaseHistory(earlier, latest, self.operation(earlier, row), self.cancellation(earlier, latest, row))

    def as_logged(self, entries: list[LedgerEntry]) -> list[LedgerEntry]:
        """A row of the log speaks of one booking on its day. It overrules whatever was inferred."""
        entries = list(entries)
        for row in sorted(self.log, key=lambda row: row["outcome"] != DONE):
            that_day = [at for at, entry in enumerate(entries) if entry.date == row["date"]]
            unsure = [at for at in that_day if entries[at].live or entries[at].basis == "inferred"]
            if row["outcome"] == DONE and that_day:
                entries[that_day[-1]] = replace(
                    entries[that_day[-1]].becoming("done", "log", "The theatre log has the operation."),
                    actual_minutes=row["actual_minutes"],
                    actual_stay_days=row["actual_stay_days"],
                )
            elif unsure and not any(entries[at].cancelled_by and entries[at].basis == "log" for at in that_day):
                by = _CANCELLERS[row["outcome"]]
                why = f"The theatre log has it as cancelled by the {by}."
                entries[unsure[0]] = entries[unsure[0]].becoming("cancelled", "log", why, by)
        return entries

    def is_new_listing(self, last: LedgerEntry) -> bool:
        """Whether the id now stands for another operation than the one that `last` was booked for."""
        if last.date > self.today:
            return False
        long_after = last.date + timedelta(self.settings.service.rebook_days)
        ready = self.ready_since(self.row or {})
        # A cancellation can put the earliest date off for a while. A finished operation cannot.
        return ready > (last.date if last.status == "done" else long_after) or bool(
            last.left_list and self.today > long_after
        )

    def outcome(self, entry: LedgerEntry, waits: bool, operated_on: date | None) -> LedgerEntry:
        if entry.status == "done" and entry.basis == "inferred" and waits:
            entry = entry.becoming("booked", "list", "It is back on the waiting list.")
        if not entry.live:
            return entry
        if operated_on:
            why = f"The theatre log has the operation on {operated_on}."
            return entry.becoming("withdrawn" if operated_on < entry.date else "done", "log", why)
        if not waits and entry.date > self.today:
            return entry.becoming("withdrawn", "list", "It has left the waiting list.")
        if not waits:
            return entry.becoming("done", "inferred", "Its day has come, and it has left the waiting list.")
        if entry.date < self.today:
            return entry.becoming("cancelled", "inferred", "Its day has passed, and it still waits.", "hospital")
        return entry

    def ready_since(self, row: Record) -> date:
        if row.get("earliest_date"):
            return date.fromisoformat(row["earliest_date"])
        longest = timedelta(max(priority.days for priority in self.settings.priorities.values()))
        return min(date.fromisoformat(row["due_date"]) - longest, self.today) if row.get("due_date") else date.min

    def own_log(self, earlier: list[LedgerEntry], row: Record) -> list[Record]:
        """Without the rows of earlier operations under the same id."""
        over = max((entry.left_list or entry.date for entry in earlier), default=date.min)
        return [it for it in self.log if it["date"] > over and it["date"] >= self.ready_since(row)]

    def operation(self, earlier: list[LedgerEntry], row: Record) -> date | None:
        return max((it["date"] for it in self.own_log(earlier, row) if it["outcome"] == DONE), default=None)

    def cancellation(self, earlier: list[LedgerEntry], entries: list[LedgerEntry], row: Record) -> date | None:
        """A patient who turns a later day down has had the hospital's offer."""
        events = [(it["date"], _CANCELLERS.get(it["outcome"])) for it in self.own_log(earlier, row)]
        events += [(entry.date, entry.cancelled_by) for entry in entries]
        declined = max((day for day, by in events if by == "patient"), default=date.min)
        return min((day for day, by in events if by == "hospital" and day > declined), default=None)
