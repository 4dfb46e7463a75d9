"""From tables of text to a snapshot that can be trusted, or to every reason why not.

A bad waiting-list row is rejected and the run goes on. A bad row of any other table stops it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

from theatreplan.etl import limits
from theatreplan.etl.cells.cleaning import CleanTable, clean
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.labels import label_key
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import Check, RawSnapshot, RawTable, Record, Rejection, Snapshot, day_list, row_list
from theatreplan.etl.tables import PROCEDURES, SNAPSHOT_TABLES, Table
from theatreplan.etl.validation.expectations import (
    Rule,
    among,
    at_most,
    declared,
    enforce,
    missing_columns,
    required,
)


class ValidationFailedError(InputError):
    """Also carries the outcome of each rule that was run, for the record."""

    checks: tuple[Check, ...] = ()


def validate(raw: RawSnapshot) -> Snapshot:
    return _Validation(raw).snapshot()


def validated_table(raw: RawTable, table: Table, options: Input) -> CleanTable:
    """A table that stands alone, and may have no fault. Repeated keys are left for the caller to judge."""
    cleaned = clean(raw, table, options)
    _require_columns(cleaned, table.required, [])
    enforce(cleaned, list(declared(replace(table, key=()))))
    if cleaned.faults:
        raise InputError(cleaned.faults)
    return cleaned


def read_cells(raw: RawSnapshot, name: str, checks: list[Check]) -> CleanTable:
    """One table of a snapshot as typed values, provided that it has the columns it needs."""
    cleaned = clean(raw.tables[name], SNAPSHOT_TABLES[name], raw.settings.input)
    needed = cleaned.table.required
    if name == "waiting_list":
        if "procedures" not in raw.tables:
            needed += ["expected_minutes", "stay_days"] if "beds" in raw.tables else ["expected_minutes"]
        if "due_date" not in cleaned.raw.columns:
            needed += ["priority", "earliest_date"]
    _require_columns(cleaned, needed, checks)
    return cleaned


def _require_columns(cleaned: CleanTable, needed: list[str], checks: list[Check]) -> None:
    missing, check = missing_columns(cleaned, needed)
    checks.append(check)
    if missing:
        problem = f"lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}"
        remedy = f"It needs a header row, and a row for each {' and '.join(cleaned.table.key) or 'entry'}."
        if cleaned.table.name in SNAPSHOT_TABLES:
            remedy += f" Other headers can be mapped under [columns.{cleaned.table.name}] in hospital.toml."
        raise InputError([Fault(source=cleaned.raw.source, problem=problem, remedy=remedy)])


class _Validation:
    def __init__(self, raw: RawSnapshot) -> None:
        self.raw, self.settings = raw, raw.settings
        self.horizon = [str(raw.settings.start + timedelta(days=day)) for day in range(raw.settings.horizon.days)]
        self.stops = list(raw.faults)
        self.checks: list[Check] = []
        self.warnings: list[str] = []
        self.tables: dict[str, CleanTable] = {}
        self.session_ids: set[str] = set()

    def snapshot(self) -> Snapshot:
        for name in filter(self.raw.tables.get, SNAPSHOT_TABLES):
            try:
                self.tables[name] = cleaned = read_cells(self.raw, name, self.checks)
                self.warnings += [f"{cleaned.raw.source}: {warning}" for warning in cleaned.raw.warnings]
            except InputError as error:
                self.stops += error.faults
        self.unify("specialty", ("sessions", "waiting_list"))
        self.unify("surgeon", ("sessions", "waiting_list"))
        self.unify("room", ("sessions",))
        self.unify("priority", ("waiting_list",), self.settings.priorities)
        self.unify("procedure", ("procedures",))
        units = self.unify("bed_unit", ("beds", "procedures", "waiting_list"))
        icu_unit = units.get(label_key(self.settings.model.icu_unit), self.settings.model.icu_unit)
        copies = {name: self.drop_copies(cleaned) for name, cleaned in self.tables.items()}

        self.check_sessions()
        self.check_beds()
        self.check_strictly("procedures")
        rejected = self.check_cases(icu_unit)
        if self.stops:
            failure = ValidationFailedError(self.stops)
            failure.checks = tuple(self.checks)
            raise failure
        return Snapshot(
            name=self.raw.name,
            settings=self.settings,
            cases=self.records("waiting_list"),
            rejected=rejected,
            copies=copies["waiting_list"],
            sessions=self.records("sessions"),
            beds=self.records("beds") if "beds" in self.tables else None,
            icu_unit=icu_unit,
            checks=self.checks,
            notes=[f"{cleaned.raw.source}: {note}" for cleaned in self.tables.values() for note in cleaned.notes],
            findings=self.warnings,
        )

    def records(self, table: str) -> list[Record]:
        return list(self.tables[table].records.values()) if table in self.tables else []

    def unify(self, column: str, tables: tuple[str, ...], given: Iterable[str] = ()) -> dict[str, str]:
        """Give every spelling of a name one form: the given one, or the commonest in the first table that has it."""
        key = cache(label_key)
        names = {key(name): name for name in given}
        for table in tables:
            records = [record for record in self.records(table) if record[column]]
            spellings = Counter(record[column] for record in records)
            for spelling, _ in spellings.most_common():
                names.setdefault(key(spelling), spelling)
            for record in records:
                record[column] = names[key(record[column])]
            if respelt := sum(count for spelling, count in spellings.items() if names[key(spelling)] != spelling):
                self.tables[table].notes.append(f"{column} is matched despite letter case or spacing ({respelt} rows)")
        return names

    def drop_copies(self, cleaned: CleanTable) -> int:
        faulty = {fault.row for fault in cleaned.faults}
        first: dict[tuple[object, ...], int] = {}
        copies = [
            row
            for row, record in cleaned.records.items()
            if row not in faulty
            and all(record[name] for name in cleaned.table.key)
            and first.setdefault(tuple(record.values()), row) != row
        ]
        for row in copies:
            del cleaned.records[row]
        if copies:
            self.warnings.append(f"{cleaned.raw.source}: exact copies of an earlier row count once: {row_list(copies)}")
        return len(copies)

    def check_strictly(self, table: str, *rules: Rule) -> bool:
        """Whether the table is there and sound."""
        if (cleaned := self.tables.get(table)) is None:
            return False
        self.checks += enforce(cleaned, [*declared(cleaned.table), *rules])
        self.stops += sorted(cleaned.faults, key=lambda fault: fault.row or 0)
        return not cleaned.faults

    def check_sessions(self) -> None:
        if (grid := self.tables.get("sessions")) is None:
            return
        self.session_ids = {record["session_id"] for record in grid.records.values()} - {None}
        outside = {row: it["date"] for row, it in grid.records.items() if it["date"] and it["date"] not in self.horizon}
        grid.records = {row: record for row, record in grid.records.items() if row not in outside}
        grid.faults = [fault for fault in grid.faults if fault.row not in outside]
        if outside:
            grid.notes.append(f"sessions outside the horizon are ignored ({len(outside)} rows)")
        if not grid.records:
            span = f"; its sessions run from {min(outside.values())} to {max(outside.values())}" if outside else ""
            problem = f"has no session from {self.horizon[0]} to {self.horizon[-1]}{span}"
            self.stops.append(Fault(source=grid.raw.source, problem=problem, remedy="Check the horizon's start."))
        limits.enforce(grid.raw.source, len(grid.records), limits.SESSIONS, "sessions", "Shorten the horizon.")
        for row, record in grid.records.items():
            if isinstance(record["minutes"], float):
                grid.fault(row, "minutes", "is not a whole number of minutes", "Round it.")
        self.check_strictly("sessions")
        self.stops += _overlaps(grid)

    def check_beds(self) -> None:
        if "beds" not in self.raw.tables:
            self.warnings.append("There is no beds table: beds limit nothing, and the bed goal is off")
        if not self.check_strictly("beds"):
            return
        source, listed = self.tables["beds"].raw.source, defaultdict(set)
        for record in self.records("beds"):
            listed[record["bed_unit"]].add(record["date"])
        if not listed:
            remedy = "Fill it in, or remove it to schedule without beds."
            self.stops.append(Fault(source=source, problem="has no rows", remedy=remedy))
        for unit, days in listed.items():
            if missing := set(self.horizon) - days:
                self.warnings.append(
                    f"{source}: unit {unit} has no row for {day_list(missing)}, and is taken as closed"
                )

    def check_cases(self, icu_unit: str) -> list[Rejection]:
        if (cases := self.tables.get("waiting_list")) is None:
            return []
        self.fill_from_procedures(cases)
        self.checks += enforce(cases, [*declared(cases.table), *self.case_rules(icu_unit)])
        by_row = defaultdict(list)
        for fault in cases.faults:
            by_row[fault.row or 0].append(fault)
        rejected = [Rejection(row, cases.records.pop(row)["case_id"] or "", by_row[row]) for row in sorted(by_row)]

        options, source, total = self.settings.input, cases.raw.source, len(cases.raw.rows)
        if len(rejected) > max(options.max_rejected_rows, options.max_rejected_share * total):
            problem = f"{len(rejected)} of {total} rows are bad, more than {options.max_rejected_share * 100:g}%"
            remedy = "Mend the rows below, or raise [input] max_rejected_share in hospital.toml."
            self.stops.append(Fault(source=source, problem=problem, remedy=remedy))
        if self.stops:
            self.stops += [fault for rejection in rejected for fault in rejection.faults]
        if rejected:
            self.warnings.append(f"{source}: rejected, and in no session: {row_list(it.row for it in rejected)}")
        if not total:
            self.warnings.append(f"{source}: the waiting list is empty")
        specialties = {session["specialty"] for session in self.records("sessions")}
        if homeless := [row for row, case in cases.records.items() if case["specialty"] not in specialties]:
            self.warnings.append(f"{source}: no session in the horizon has the specialty of {row_list(homeless)}")
        return rejected

    def fill_from_procedures(self, cases: CleanTable) -> None:
        defaults = {label_key(record["procedure"] or ""): record for record in self.records("procedures")}
        for case in cases.records.values() if defaults else ():
            default = defaults.get(label_key(case["procedure"] or ""), {})
            case.update({name: default.get(name) for name in PROCEDURES.names[1:] if case[name] is None})

    def case_rules(self, icu_unit: str) -> Iterator[Rule]:
        def has_due_date(case: Record) -> bool:
            return case["due_date"] is not None

        def needs_ward(case: Record) -> bool:
            return bool(case["preop_days"]) or (case["stay_days"] or 0) > (case["icu_days"] or 0)

        classes = self.settings.priorities
        either = "Fill it in, here or in the procedures table."
        yield required("expected_minutes", either)
        yield required("priority", "Give a class or a due_date.", has_due_date)
        yield required("earliest_date", "Give it or a due_date.", has_due_date)
        yield among("priority", classes, "a known class", f"Use one of {', '.join(classes)}, or set [priorities].")
        yield at_most("earliest_date", "due_date", "is after the due_date", "Correct one of the two.")
        yield at_most("unavailable_from", "unavailable_to", "is after unavailable_to", "Correct one of the two.")
        yield at_most("icu_days", "stay_days", "is more than stay_days", "stay_days includes the days in the ICU.")
        if "sessions" in self.tables:
            yield among("pinned_session", self.session_ids, "in the sessions table", "Correct the pin, or clear it.")
        if units := {record["bed_unit"] for record in self.records("beds")} - {None}:
            yield required("stay_days", either)
            yield required("bed_unit", either, lambda case: not needs_ward(case))
            remedy = "Correct it, or add the unit's beds."
            yield among(
                "bed_unit", units, "in the beds table", remedy, lambda it: it["bed_unit"] if needs_ward(it) else None
            )
            what, remedy = "covered by an ICU unit in the beds table", f"Add beds for unit {icu_unit}, or set icu_unit."
            yield among("icu_days", units, what, remedy, lambda case: icu_unit if case["icu_days"] else None)


def _overlaps(grid: CleanTable) -> Iterator[Fault]:
    faulty = {fault.row for fault in grid.faults}
    by_room = defaultdict(list)
    for row, it in grid.records.items():
        if row not in faulty and it["room"] and it["start_time"] is not None:
            start = 1440 * date.fromisoformat(it["date"]).toordinal() + it["start_time"]
            by_room[it["room"]].append((start, start + it["minutes"], row, it["session_id"]))
    for room, spans in by_room.items():
        busy_until, busy_with = 0, ""
        for start, end, row, session in sorted(spans):
            if start < busy_until:
                problem = f"sessions {busy_with} and {session} overlap in room {room}"
                yield Fault(
                    source=grid.raw.source, row=row, problem=problem, remedy="Correct a time, a length or a room."
                )
            busy_until, busy_with = max((busy_until, busy_with), (end, session))
