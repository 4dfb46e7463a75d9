"""The snapshot with the advised grid. The sessions are written afresh, and every other table is copied as it is."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import time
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
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.optimizer.problem import MINUTES_PER_DAY
from theatreplan.outputs.common.spreadsheets import Rows, build_workbook, is_formula, write_csv

_WORKBOOK_MARK = b"PK\x03\x04"
_SECTIONS_BY_TABLE = ("sheets", "columns", "units", "filter")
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
        grid = self._build_grid(changes)
        if any(is_formula(cell) for row in grid.rows for cell in row):  # a CSV file would have to alter it
            (folder / "sessions.xlsx").write_bytes(build_workbook({SESSIONS.name: grid}))
        else:
            write_csv(folder / "sessions.csv", grid)
        (folder / SETTINGS_FILE).write_text(_HEADING + tomli_w.dumps(self._build_settings()), "utf-8")

    def _build_grid(self, changes: Iterable[Change]) -> Rows:
        new_teams = {after.id: {"specialty": after.specialty, "surgeon": after.surgeon or None} for _, after in changes}
        rows: list[Record] = [record | new_teams.get(record["session_id"], {}) for record in self.sessions]
        for row in rows:
            if not row["break_minutes"]:  # only beside a break does the end say more than the minutes
                row["end_time"] = None
            for name in ("start_time", "end_time", "break_start"):
                row[name] = None if row[name] is None else time(*divmod(row[name] % MINUTES_PER_DAY, 60))
            row["fixed"] = "yes" if row["fixed"] else None
        columns = (
            "session_id",
            "date",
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

    def _build_settings(self) -> dict[str, Any]:
        """Return the settings, without the files' paths and without the rules for reading the old sessions file."""
        exclude: dict[str, Any] = {"files": True} | {section: {SESSIONS.name} for section in _SECTIONS_BY_TABLE}
        content = self.settings.model_dump(mode="json", exclude=exclude, exclude_unset=True, exclude_none=True)
        return {section: keys for section, keys in content.items() if keys}
