"""The files of `schedule`, `replan` and a published run."""

from pathlib import Path

from theatreplan.etl.files.estimates_file import ESTIMATES_FILE
from theatreplan.etl.files.schedule_file import KEY_PREFIX
from theatreplan.optimizer.solving.replan import Change
from theatreplan.outputs.atomic import replacing
from theatreplan.outputs.calendar import sessions_calendar
from theatreplan.outputs.schedule_report import schedule_report
from theatreplan.outputs.spreadsheets import Rows, workbook, write_csv, write_json
from theatreplan.plan import Booked, OnStandby, Plan, Rejected, SessionUse, Waiting
from theatreplan.words import GoalLine, goal_lines

_TABLES = ("schedule", "unscheduled", "rejected", "standby", "changes")
_OTHERS = (ESTIMATES_FILE, "schedule.xlsx", "sessions.ics", "report.html", "summary.json")
_NAMES = (*(f"{name}.csv" for name in _TABLES), *_OTHERS)


def write_plan(plan: Plan, folder: Path) -> None:
    tables = {
        "schedule": Rows(Booked._fields, plan.booked),
        "unscheduled": Rows(Waiting._fields, plan.waiting),
        "rejected": Rows(Rejected._fields, plan.rejected),
        "standby": Rows(OnStandby._fields, plan.standby),
    }
    if plan.changes is not None:
        tables["changes"] = Rows(Change._fields, plan.changes)
    extras = {
        "sessions": Rows(SessionUse._fields, plan.sessions),
        "goals": Rows(GoalLine._fields, goal_lines(plan.summary["goals"])),
    }
    keyed = [(*row, KEY_PREFIX + row.case_id, KEY_PREFIX + row.session_id) for row in plan.booked]
    with replacing(folder, _NAMES) as stage:
        for name, table in (tables | {"schedule": Rows((*Booked._fields, "case_key", "session_key"), keyed)}).items():
            write_csv(stage / f"{name}.csv", table)
        if (used := plan.snapshot.estimates) is not None:
            write_json(stage / ESTIMATES_FILE, {row.case_id: used.get(row.case_id, {}) for row in plan.booked})
        (stage / "schedule.xlsx").write_bytes(workbook(tables | extras))
        (stage / "sessions.ics").write_bytes(sessions_calendar(plan))
        (stage / "report.html").write_text(schedule_report(plan), "utf-8")
        write_json(stage / "summary.json", plan.summary)
