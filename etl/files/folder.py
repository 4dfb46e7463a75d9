"""Read a snapshot from a folder of tables and hospital.toml."""

from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path

from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.files.settings_file import read_settings
from theatreplan.etl.labels import label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot
from theatreplan.etl.tables import FOLDER_TABLES, SESSIONS, SNAPSHOT_TABLES, WAITING_LIST

SETTINGS_FILE = "hospital.toml"
_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt", ".xlsm", ".xlsb", ".xls", ".ods")


def read_folder(folder: Path, also: Collection[str] = (), *, needs_sessions: bool = True) -> RawSnapshot:
    """Read the folder's settings and tables. `arrivals` and `theatre_log` are read only if `also` names them."""
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        remedy = "Give the folder that holds waiting_list.csv. `theatreplan init DIR` writes one to start from."
        raise input_error(folder, f"cannot be read as a folder ({error.strerror})", remedy) from None
    # Notepad adds .txt, and Explorer hides that it did.
    settings_files = [path for path in files if path.name.lower() in (SETTINGS_FILE, f"{SETTINGS_FILE}.txt")]
    settings = read_settings(settings_files[0]) if settings_files else Settings()
    return read_tables(folder, settings, also, needs_sessions=needs_sessions)


def read_tables(
    folder: Path, settings: Settings, also: Collection[str] = (), *, needs_sessions: bool = True
) -> RawSnapshot:
    """Read the folder's tables with these settings. A table that cannot be read is returned as faults."""
    tables = {}
    faults: list[Fault] = []
    unread = {}
    for name in (*SNAPSHOT_TABLES, *also):
        table = FOLDER_TABLES[name]
        try:
            if path := find_table_path(folder, settings, name):
                tables[name] = read_table(path, table, settings)
            elif table is WAITING_LIST or (table is SESSIONS and needs_sessions):
                raise input_error(
                    folder, f"has no {name}.csv or {name}.xlsx", f"Add it, or name it under [files] in {SETTINGS_FILE}."
                )
        except InputError as error:
            if name in SNAPSHOT_TABLES:
                faults += error.faults
            else:
                unread[name] = list(error.faults)
    warnings = list(_find_misnamed_files(folder, settings))
    return RawSnapshot(folder.resolve().name, settings.with_start(settings.start), tables, faults, unread, warnings)


def _find_misnamed_files(folder: Path, settings: Settings) -> Iterator[str]:
    """Yield a warning for each file whose name is almost that of a table which the folder lacks."""
    paths = [path for path in sorted(folder.glob("*")) if path.suffix.lower() in _SUFFIXES]
    named = {(folder / name).name for name in settings.files.values()}
    lacking = [name for name in FOLDER_TABLES if name not in settings.files]
    lacking = [name for name in lacking if not any(_is_named_after(path, name) for path in paths)]
    for path in paths:
        if path.name not in named and not path.name.startswith((".", "~")):
            for table in get_close_matches(path.stem.casefold(), lacking, n=1, cutoff=0.8):
                yield f"{path.name} is not read; if it is the table {table}, rename it, or name it under [files]"


def find_table_path(folder: Path, settings: Settings, table: str) -> Path | None:
    """Return the file that `[files]` names for the table, or else the file that has the table's name."""
    if table in settings.files:
        return folder / settings.files[table]
    paths = [path for path in sorted(folder.glob("*")) if _is_named_after(path, table)]
    if len(paths) > 1:
        problem = f"is there more than once: {', '.join(path.name for path in paths)}"
        raise input_error(table, problem, f"Remove the outdated file, or choose one under [files] in {SETTINGS_FILE}.")
    return paths[0] if paths else None


def _is_named_after(path: Path, table: str) -> bool:
    stem = label_key(path.name.split(".")[0]).replace("-", "").replace(" ", "")
    suffixes = {suffix.lower() for suffix in path.suffixes}
    return stem == table.replace("_", "") and bool(suffixes) and suffixes <= set(_SUFFIXES)
