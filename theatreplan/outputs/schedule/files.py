"""The files of `schedule`, `replan` and a published run."""

from pathlib import Path

from theatreplan.etl.files.estimates_file import ESTIMATES_FILE
from theatreplan.etl.files.schedule_file import KEY_PREFIX
from theatreplan.etl.labels import header_key
from theatreplan.etl.snapshot import Snapshot
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.spreadsheets import Rows, build_workbook, write_csv, write_json
from theatreplan.outputs.schedule.calendar import CALENDAR, build_calendar
from theatreplan.outputs.schedule.report import render_schedule_report
from theatreplan.plan.cancellations import get_total_chance
from theatreplan.plan.change_row import Change
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import BreachRow, RejectedRow, ScheduleRow, SessionRow, StandbyRow, UnscheduledRow
from theatreplan.plan.summary_lines import GoalLine, describe_goals

_CHANCE = "cancellation_chance"
_FILE_NAMES = (
    "schedule.csv",
    "unscheduled.csv",
    "rejected.csv",
    "standby.csv",
    "changes.csv",
    "attention.csv",
    "breaches.csv",
    ESTIMATES_FILE,
    "schedule.xlsx",
    CALENDAR,
    "report.html",
    "summary.json",
)


def write_plan(plan: Plan, folder: Path, previous_calendar: Path | None = None) -> None:
    """Write all of the plan's files, in place of those of any earlier plan in `folder`."""
    csv_tables = _build_case_tables(plan, with_keys=True)
    sheets = _build_case_tables(plan, with_keys=False)
    sheets["sessions"] = Rows(SessionRow._fields, plan.sessions)
    sheets["goals"] = Rows(GoalLine._fields, describe_goals(plan.summary["goals"], plan.planned_fullness))
    calendar = build_calendar(plan, previous_calendar)
    with replace_files(folder, _FILE_NAMES) as stage:
        for name, table in csv_tables.items():
            write_csv(stage / f"{name}.csv", table)
        if (estimates := plan.snapshot.estimates) is not None:
            write_json(stage / ESTIMATES_FILE, {row.case_id: estimates.get(row.case_id, {}) for row in plan.booked})
        (stage / "schedule.xlsx").write_bytes(build_workbook(sheets))
        (stage / CALENDAR).write_bytes(calendar)
        (stage / "report.html").write_text(render_schedule_report(plan), "utf-8")
        write_json(stage / "summary.json", plan.summary)


def _build_case_tables(plan: Plan, *, with_keys: bool) -> dict[str, Rows]:
    """Return the tables that name cases, each with the columns that are carried from the waiting list."""
    tables = {
        "schedule": _build_schedule_table(plan, with_keys=with_keys),
        "unscheduled": Rows(UnscheduledRow._fields, plan.waiting),
        "rejected": Rows(RejectedRow._fields, plan.rejected),
        "standby": Rows(StandbyRow._fields, plan.standby),
    }
    if plan.changes is not None:
        tables["changes"] = Rows(Change._fields, plan.changes)
    if plan.breach_rows:
        tables["breaches"] = Rows(BreachRow._fields, plan.breach_rows)
    if plan.action_items:
        rows = [(item.kind.value, item.case_id, item.detail, item.displaces) for item in plan.action_items]
        tables["attention"] = Rows(("kind", "case_id", "detail", "displaces"), rows)
    tables = {name: _add_carried_columns(table, plan.snapshot) for name, table in tables.items()}
    return tables | {"schedule": _add_sites(_add_chances(tables["schedule"], plan), plan)}


def _build_schedule_table(plan: Plan, *, with_keys: bool) -> Rows:
    """Return the bookings, each with its status.

    A CSV file needs the keys: they repeat the ids in a form that a spreadsheet does not turn into a number or a date.
    """
    key_columns = ("case_key", "session_key") if with_keys else ()
    rows = []
    for row in plan.booked:
        keys = (KEY_PREFIX + row.case_id, KEY_PREFIX + row.session_id) if with_keys else ()
        status = "done" if row.case_id in plan.done_case_ids else "booked"
        rows.append((*row, *keys, status))
    return Rows((*ScheduleRow._fields, *key_columns, "status"), rows)


def _add_chances(schedule: Rows, plan: Plan) -> Rows:
    """Return the schedule with each booking's chance of being cancelled. It goes last, so that no column moves."""
    chances = (get_total_chance(plan.cancellation_chances, row.case_id) for row in plan.booked)
    rows = [(*row, chance) for row, chance in zip(schedule.rows, chances, strict=True)]
    return Rows((*schedule.header, _CHANCE), rows)


def _add_sites(schedule: Rows, plan: Plan) -> Rows:
    """Return the schedule with a last column for the site, if any session has one."""
    sites = {session.id: session.site for session in plan.problem.sessions if session.site}
    if not sites:
        return schedule
    rows = [(*row, sites.get(booking.session_id, "")) for row, booking in zip(schedule.rows, plan.booked, strict=True)]
    return Rows((*schedule.header, "site"), rows)


def _add_carried_columns(table: Rows, snapshot: Snapshot) -> Rows:
    """Return the table with the columns of `[outputs] carry` at its end.

    A column is renamed if it would be mistaken for one of the table's own when the file is read back.
    """
    carried_names = snapshot.settings.outputs.carry
    has_sites = any(session.get("site") for session in snapshot.sessions)
    own_names = set(map(header_key, (*table.header, _CHANCE, *(["site"] if has_sites else []))))
    carried_header = [f"listed {name}" if header_key(name) in own_names else name for name in carried_names]
    case_id_index = table.header.index("case_id")
    rows = []
    for row in table.rows:
        carried = snapshot.carried.get(row[case_id_index], {})
        rows.append((*row, *(carried.get(name, "") for name in carried_names)))
    return Rows((*table.header, *carried_header), rows)
