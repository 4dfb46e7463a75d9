"""The hospital.toml of `theatreplan init --from`: what the exports show, and the questions that they leave."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from theatreplan.etl.cells.cleaning import clean
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files.detect_tables import Export, detect_tables
from theatreplan.etl.files.folder import SETTINGS_FILE, read_tables
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.files.settings_file import quote_for_toml
from theatreplan.etl.files.unused_columns import says_removed
from theatreplan.etl.labels import label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.settings.planning import PRIORITY_PRESETS
from theatreplan.etl.snapshot import RawSnapshot
from theatreplan.etl.tables import ARRIVALS, SESSIONS, THEATRE_LOG, WAITING_LIST
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.pages import render_template

_MOST_CODES = 12
_LONGEST_CODE = 30
"""A column with more or longer values does not hold codes, and may hold patient data. It is never quoted."""


def write_draft(folder: Path, paths: Sequence[Path]) -> tuple[list[Export], list[str]]:
    """Write hospital.toml, and return the exports that were found and the open questions. No export is moved."""
    if (folder / SETTINGS_FILE).exists():
        raise input_error(folder, f"already holds {SETTINGS_FILE}", "Choose a new folder: nothing is overwritten.")
    exports, questions = detect_tables(paths)
    settings = Settings(
        files={export.table.name: _format_path(folder, export.path) for export in exports},
        sheets={export.table.name: export.sheet for export in exports if export.sheet},
        columns={export.table.name: export.guessed for export in exports},
    )
    settings = settings.with_start(_choose_first_day(exports, settings))
    raw = read_tables(folder, settings, also=(ARRIVALS.name, THEATRE_LOG.name))
    classes = _find_unknown_classes(exports, settings)
    questions += [*_ask_about_columns(exports), *_ask_about_order(classes), *_try_validation(raw)]
    text = render_template(
        "draft.toml",
        exports=exports,
        settings=settings,
        questions=questions,
        classes=classes,
        presets=PRIORITY_PRESETS,
        dividing={name: [column for column in table.unused if column.division] for name, table in raw.tables.items()},
        list_removed=lambda codes: list(filter(says_removed, codes)),
        quoted=quote_for_toml,
        one_line=_join_lines,
    )
    with replace_files(folder, (SETTINGS_FILE,)) as stage:
        (stage / SETTINGS_FILE).write_text(text, "utf-8")
    return exports, questions


def _join_lines(text: str) -> str:
    """Return the text on one line and without control characters, so that it stays inside a comment."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split())


def _format_path(folder: Path, path: Path) -> str:
    """Return the path for `[files]`. It is relative for a file in the folder, so that the folder can be moved."""
    folder = folder.resolve()
    path = path.parent.resolve() / path.name
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _choose_first_day(exports: Sequence[Export], settings: Settings) -> date:
    """Return the date of the first session from next Monday on. If all are earlier, return the earliest."""
    days: list[date] = []
    for export in exports:
        if export.table is not SESSIONS:
            continue
        with suppress(InputError):
            records = clean(read_table(export.path, SESSIONS, settings), SESSIONS, settings.input).records.values()
            days = [date.fromisoformat(row["date"]) for row in records if "1990" < (row["date"] or "") < "2199"]
    coming = [day for day in days if day >= settings.start]
    return min(coming or days, default=settings.start)


def _ask_about_columns(exports: Sequence[Export]) -> Iterator[str]:
    """Yield a question for each column whose header is not certain."""
    for export in exports:
        if export.is_by_shape:
            yield f"{export.path.name}: is it the table {export.table.name}? Only its cells suggest it. See [files]."
        for name, headers in export.offered.items():
            if len(headers) > 1:
                yield f"{export.path.name}: which column is {name}, {' or '.join(headers)}? Uncomment one below."
            elif name in export.doubted:
                yield f"{export.path.name}: is {headers[0]} the {name}? {export.doubted[name]}. If it is, uncomment it."


def _ask_about_order(classes: Sequence[str]) -> Iterator[str]:
    if classes and all(any(map(str.isdigit, name)) for name in classes):
        yield (
            f"Is class {classes[0]} the most urgent, or the least? Countries differ, and in every preset the first "
            "class is the most urgent. Give each class its days under [priorities]."
        )


def _try_validation(raw: RawSnapshot) -> list[str]:
    """Return what `validate` would say, without quoting any cell."""
    faults: list[Fault] = []
    warnings = raw.list_warnings()
    try:
        snapshot = validate(raw, estimated=THEATRE_LOG.name in raw.tables)
        faults += [fault for rejection in snapshot.rejected for fault in rejection.faults]
        warnings += snapshot.warnings
        if arrivals := validate_arrivals(raw, snapshot):
            warnings += arrivals.warnings
    except InputError as error:
        faults += error.faults
    try:
        if log := validate_log(raw):
            warnings += log.warnings
    except InputError as error:
        faults += error.faults
    return [*_describe_faults(faults), *(f"{warning}." for warning in dict.fromkeys(warnings))]


def _describe_faults(faults: Sequence[Fault]) -> Iterator[str]:
    """Yield the first fault of each kind, with the number of other rows that have it."""
    kinds: dict[object, list[Fault]] = {}
    for fault in faults:
        kinds.setdefault((fault.source, fault.column, fault.problem), []).append(fault)
    for first, *others in kinds.values():
        yield first.describe() + (f" Likewise in {len(others):,} more rows." if others else "")


def _list_codes(cells: Sequence[str]) -> list[str]:
    """Return the column's distinct values, the commonest first. Return none if they do not look like codes."""
    values = [cell for cell, _ in Counter(cells).most_common()]
    are_codes = len(values) <= _MOST_CODES and all(len(value) <= _LONGEST_CODE for value in values)
    return values if are_codes else []


def _find_unknown_classes(exports: Sequence[Export], settings: Settings) -> list[str]:
    """Return all of the list's classes if any is unknown. Their limits are a clinical choice, and are never guessed."""
    cells: list[str] = []
    for export in exports:
        if export.table is WAITING_LIST:
            cells += export.cells.get(export.headers.get("priority", ""), ())
    classes = {label_key(code): code for code in reversed(_list_codes(cells)) if code}
    return [] if classes.keys() <= set(map(label_key, settings.priorities)) else sorted(classes.values())
