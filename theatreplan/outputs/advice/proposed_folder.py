"""The snapshot with the advised grid. The sessions are written afresh, and every other table is copied as it is."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import time, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from theatreplan.analytics.capacity.grid import Change
from theatreplan.etl import limits
from theatreplan.etl.files.encoding import read_bytes
from theatreplan.etl.files.folder import SETTINGS_FILE, find_table_path
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot, Record
from theatreplan.etl.tables import SESSIONS
from theatreplan.etl.timetable import REPEAT_COLUMNS, WEEKDAYS, Timetable, name_session
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.optimizer.problem import MINUTES_PER_DAY
from theatreplan.outputs.common.snapshot_folder import write_table
from theatreplan.outputs.common.spreadsheets import Rows

_WORKBOOK_MARK = b"PK\x03\x04"
_SECTIONS_BY_TABLE = ("sheets", "columns", "units", "filter", "ignore")
_HEADING = "# The hospital's snapshot, with the grid that `theatreplan advise` proposes.\n"


@dataclass(frozen=True)
class OriginalSnapshot:
    """A copy of the hospital's snapshot. It is taken at the start, as the files may change while the replays run."""

    settings: Settings
    sessions: list[Record]
    """These include the sessions outside the horizon, because pins may name them."""
    tables: dict[str, bytes]

    @classmethod
    def of(cls, folder: Path, raw: RawSnapshot) -> "OriginalSnapshot":
        """Copy the snapshot that was read from `folder`."""
        paths = {name: find_table_path(folder, raw.settings, name) for name in raw.tables if name != SESSIONS.name}
        return cls(
            raw.settings,
            list(TableValidator().read(raw, SESSIONS.name).records.values()),
            {name: read_bytes(path, limits.LOG_BYTES) for name, path in paths.items() if path},
        )

    def write(self, folder: Path, changes: Iterable[Change]) -> None:
        """Write the snapshot to a new folder, with the changes made to its grid."""
        folder.mkdir()
        for name, content in self.tables.items():
            (folder / f"{name}.{'xlsx' if content.startswith(_WORKBOOK_MARK) else 'csv'}").write_bytes(content)
        teams = {after.id: {"specialty": after.specialty, "surgeon": after.surgeon or None} for _, after in changes}
        timetable = _give_sessions(Timetable(self.settings.horizon, dict(enumerate(self.sessions)), []), teams)
        grid = self._build_grid(timetable)
        settings = self.settings.model_copy(update={"horizon": timetable.horizon})
        write_table(folder, SESSIONS.name, grid)
        (folder / SETTINGS_FILE).write_text(_HEADING + tomli_w.dumps(self._build_settings(settings)), "utf-8")

    @staticmethod
    def _build_grid(timetable: Timetable) -> Rows:
        rows = [row.copy() for row in timetable.rows.values()]
        for row in rows:
            if not row["break_minutes"]:  # only beside a break does the end say more than the minutes
                row["end_time"] = None
            for name in ("start_time", "end_time", "break_start"):
                row[name] = None if row[name] is None else time(*divmod(row[name] % MINUTES_PER_DAY, 60))
            row["fixed"] = "yes" if row["fixed"] else None
        columns = (
            "session_id",
            "date",
            *REPEAT_COLUMNS,
            "room",
            "start_time",
            "minutes",
            "specialty",
            "surgeon",
            "fixed",
            "reserved_minutes",
            "site",
            "offers",
            "max_cases",
            "end_time",
            "break_start",
            "break_minutes",
        )
        header = [name for name in columns if any(row[name] is not None for row in rows)]
        return Rows(header, [[row[name] for name in header] for row in rows])

    @staticmethod
    def _build_settings(settings: Settings) -> dict[str, Any]:
        """Return the settings, without the files' paths and without the rules for reading the old sessions file."""
        exclude: dict[str, Any] = {"files": True} | {section: {SESSIONS.name} for section in _SECTIONS_BY_TABLE}
        content = settings.model_dump(mode="json", exclude=exclude, exclude_unset=True, exclude_none=True)
        return {section: keys for section, keys in content.items() if keys}


def _give_sessions(timetable: Timetable, teams: Mapping[str, Record]) -> Timetable:
    """Return the timetable with these sessions given to new teams. `teams` has their new cells, by session id.

    A repeating row is split by weekday and week if only some of its sessions change. The cycle may then be longer.
    """
    if not timetable.repeats or not teams:
        rows = {number: row | teams.get(row["session_id"], {}) for number, row in timetable.rows.items()}
        return replace(timetable, rows=rows)
    cycle = {"cycle_weeks": timetable.cycle_days // 7, "cycle_start": timetable.horizon.cycle_start or timetable.start}
    longer = replace(timetable, horizon=timetable.horizon.model_copy(update=cycle))
    days = [timetable.start + timedelta(offset) for offset in range(timetable.cycle_days)]
    in_force = timetable.keep_usual().rows
    new_rows = []
    for number, row in timetable.rows.items():
        if not row["weekday"]:
            new_rows.append(row)
            continue
        weeks_by_owner: dict[tuple[Any, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for day in days:
            if timetable.falls_on(row, day):
                team = teams.get(name_session(row["session_id"], str(day)), {}) if number in in_force else {}
                weeks_by_owner[tuple(team.items())][WEEKDAYS[day.weekday()]].append(longer.find_week(day))
        for owner, weeks in weeks_by_owner.items():
            new_rows += [row | dict(owner) | when for when in _join_weekdays(weeks, longer.horizon.cycle_weeks)]
    return replace(longer, rows=dict(enumerate(new_rows)))


def _join_weekdays(weeks_by_weekday: Mapping[str, list[int]], cycle_weeks: int) -> list[Record]:
    """Return the cells `weekday` and `weeks` of as few rows as have these days."""
    weekdays = defaultdict(list)
    for weekday, weeks in weeks_by_weekday.items():
        weekdays[None if len(weeks) == cycle_weeks else "; ".join(map(str, sorted(weeks)))].append(weekday)
    return [{"weekday": "; ".join(names), "weeks": weeks} for weeks, names in weekdays.items()]
