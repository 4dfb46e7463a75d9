"""A snapshot on disk: a folder of tables, and hospital.toml."""

from collections.abc import Collection
from pathlib import Path

from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.files.settings_file import read_settings
from theatreplan.etl.labels import label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot
from theatreplan.etl.tables import FOLDER_TABLES, SESSIONS, SNAPSHOT_TABLES, WAITING_LIST

SETTINGS_FILE = "hospital.toml"
_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt", ".xlsm", ".xls", ".ods")
"""The last two are not read. They are looked for so that a table in them is refused, not overlooked."""


def read_folder(folder: Path, also: Collection[str] = ()) -> RawSnapshot:
    """`arrivals` and `theatre_log` are read only if `also` names them."""
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        remedy = "Give the folder that holds waiting_list.csv. `theatreplan init DIR` writes one to start from."
        raise input_error(folder, f"cannot be read as a folder ({error.strerror})", remedy) from None
    # Notepad adds .txt, and Explorer hides that it did.
    found = [path for path in files if path.name.lower() in (SETTINGS_FILE, f"{SETTINGS_FILE}.txt")]
    return read_tables(folder, read_settings(found[0]) if found else Settings(), also)


def read_tables(folder: Path, settings: Settings, also: Collection[str] = ()) -> RawSnapshot:
    """As `read_folder` would under these settings."""
    tables, faults, unread = {}, list[Fault](), {}
    for name in (*SNAPSHOT_TABLES, *also):
        table = FOLDER_TABLES[name]
        try:
            if path := table_path(folder, settings, name):
                tables[name] = read_table(path, table, settings)
            elif table in (WAITING_LIST, SESSIONS):
                raise input_error(
                    folder, f"has no {name}.csv or {name}.xlsx", f"Add it, or name it under [files] in {SETTINGS_FILE}."
                )
        except InputError as error:
            if name in SNAPSHOT_TABLES:
                faults += error.faults
            else:
                unread[name] = list(error.faults)
    return RawSnapshot(folder.resolve().name, settings.starting(settings.start), tables, faults, unread)


def table_path(folder: Path, settings: Settings, table: str) -> Path | None:
    return folder / settings.files[table] if table in settings.files else _find(table, sorted(folder.glob("*")))


def _find(table: str, files: list[Path]) -> Path | None:
    def is_it(path: Path) -> bool:
        stem = label_key(path.name.split(".")[0]).replace("-", " ")
        endings = [suffix.lower() for suffix in path.suffixes]
        return stem.replace(" ", "") == table.replace("_", "") and bool(endings) and set(endings) <= set(_SUFFIXES)

    found = [path for path in files if is_it(path)]
    if len(found) > 1:
        problem = f"is there more than once: {', '.join(path.name for path in found)}"
        raise input_error(table, problem, f"Remove the outdated file, or choose one under [files] in {SETTINGS_FILE}.")
    return found[0] if found else None
