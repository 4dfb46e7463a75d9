"""The files of `schedule`, `replan` and a published run."""

from pathlib import Path

from theatreplan.etl.files.estimates_file import ESTIMATES_FILE
from theatreplan.etl.files.schedule_file import KEY_PREFIX
from theatreplan.etl.labels import header_key
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.solving.replan import Change
from theatreplan.outputs.common.atomic import replacing
from theatreplan.outputs.common.spreadsheets import Rows, workbook, write_csv, write_json
from theatreplan.outputs.schedule.calendar import CALENDAR, sessions_calendar
from theatreplan.outputs.schedule.report import schedule_report
from theatreplan.plan.plan import BreachRow, Plan, RejectedRow, ScheduleRow, SessionRow, StandbyRow, UnscheduledRow
from theatreplan.words import GoalLine, goal_lines

_TABLES = ("schedule", "unscheduled", "rejected", "standby", "changes", "attention", "breaches")
_OTHERS = (ESTIMATES_FILE, "schedule.xlsx", CALENDAR, "report.html", "summary.json")
_NAMES = (*(f"{name}.csv" for name in _TABLES), *_OTHERS)


def write_plan(plan: Plan, folder: Path, previous_calendar: Path | None = None) -> None:
    tables = {
        "schedule": Rows(ScheduleRow._fields, plan.booked),
        "unscheduled": Rows(UnscheduledRow._fields, plan.waiting),
        "rejected": Rows(RejectedRow._fields, plan.rejected),
        "standby": Rows(StandbyRow._fields, plan.standby),
    }
    if plan.changes is not None:
        tables["changes"] = Rows(Change._fields, plan.changes)
    if plan.late:
        tables["breaches"] = Rows(BreachRow._fields, plan.late)
    if plan.matters:
        rows = [(it.kind.value, it.case_id, it.detail, it.displaces) for it in plan.matters]
        tables["attention"] = Rows(("kind", "case_id", "detail", "displaces"), rows)
    extras = {
        "sessions": Rows(SessionRow._fields, plan.sessions),
        "goals": Rows(GoalLine._fields, goal_lines(plan.summary["goals"])),
    }
    keyed = [(*row, KEY_PREFIX + row.case_id, KEY_PREFIX + row.session_id) for row in plan.booked]
    files = _for_the_office(tables | {"schedule": Rows((*ScheduleRow._fields, "case_key", "session_key"), keyed)}, plan)
    calendar = sessions_calendar(plan, previous_calendar)
    with replacing(folder, _NAMES) as stage:
        for name, table in files.items():
            write_csv(stage / f"{name}.csv", table)
        if (used := plan.snapshot.estimates) is not None:
            write_json(stage / ESTIMATES_FILE, {row.case_id: used.get(row.case_id, {}) for row in plan.booked})
        (stage / "schedule.xlsx").write_bytes(workbook(_for_the_office(tables, plan) | extras))
        (stage / CALENDAR).write_bytes(calendar)
        (stage / "report.html").write_text(schedule_report(plan), "utf-8")
        write_json(stage / "summary.json", plan.summary)


def _for_the_office(tables: dict[str, Rows], plan: Plan) -> dict[str, Rows]:
    """The schedule gains each booking's status, and every table the carried columns."""
    schedule, done = tables["schedule"], {row.case_id for row in plan.past}
    rows = [(*row, "done" if row[0] in done else "booked") for row in schedule.rows]
    tables = tables | {"schedule": Rows((*schedule.header, "status"), rows)}
    return {name: _carrying(table, plan.snapshot) for name, table in tables.items()}


def _carrying(table: Rows, snapshot: Snapshot) -> Rows:
    """A column that would be mistaken for one of ours, when the file is read back, is renamed."""
    names, at = snapshot.settings.outputs.carry, table.header.index("case_id")
    ours = set(map(header_key, table.header))
    header = (*table.header, *(f"listed {name}" if header_key(name) in ours else name for name in names))
    return Rows(
        header, [(*row, *(snapshot.carried.get(row[at], {}).get(it, "") for it in names)) for row in table.rows]
    )
