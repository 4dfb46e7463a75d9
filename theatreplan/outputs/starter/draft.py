"""The hospital.toml of `theatreplan init --from`: what the exports show, and the questions that they leave."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from theatreplan.etl.cells.cleaning import clean
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files.detect_tables import Export, survey
from theatreplan.etl.files.folder import SETTINGS_FILE, read_tables
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.files.row_filter import is_status, says_gone
from theatreplan.etl.labels import label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.tables import ARRIVALS, SESSIONS, THEATRE_LOG, WAITING_LIST
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log
from theatreplan.outputs.common.atomic import replacing
from theatreplan.outputs.common.pages import render

_MOST_CODES, _LONGEST_CODE = 12, 30
"""A column with more or longer values is not one of codes, and may be about patients. None of it is quoted."""


def write_draft(folder: Path, paths: Sequence[Path]) -> tuple[list[Export], list[str]]:
    """Gives what was found, and the open questions. The exports stay where they are."""
    if (folder / SETTINGS_FILE).exists():
        raise input_error(folder, f"already holds {SETTINGS_FILE}", "Choose a new folder: nothing is overwritten.")
    exports, questions = survey(paths)
    if not exports:
        raise input_error(
            "--from", "names no file with a header row that suggests a table", "Give CSV files or workbooks."
        )
    settings = Settings(
        files={it.table.name: _path_from(folder, it.path) for it in exports},
        sheets={it.table.name: it.sheet for it in exports if it.sheet},
        columns={it.table.name: it.guessed for it in exports},
    )
    settings = settings.starting(_first_day(exports, settings))
    questions += [*_choices(exports), *_trial(folder, settings)]
    text = render(
        "draft.toml",
        exports=exports,
        settings=settings,
        questions=questions,
        classes=_unknown_classes(exports, settings),
        statuses={it.table.name: list(_statuses(it)) for it in exports},
        quoted=lambda value: json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f"),
        one_line=lambda text: " ".join("".join(it if it.isprintable() else " " for it in text).split()),
    )
    with replacing(folder, (SETTINGS_FILE,)) as stage:
        (stage / SETTINGS_FILE).write_text(text, "utf-8")
    return exports, questions


def _path_from(folder: Path, path: Path) -> str:
    """Relative for a file in the folder, so that the folder can be moved."""
    folder, path = folder.resolve(), path.parent.resolve() / path.name
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _first_day(exports: Sequence[Export], settings: Settings) -> date:
    """Of the sessions from next Monday on or, if all are earlier, of them all."""
    days: list[date] = []
    for export in (it for it in exports if it.table is SESSIONS):
        with suppress(InputError):
            records = clean(read_table(export.path, SESSIONS, settings), SESSIONS, settings.input).records.values()
            days = [date.fromisoformat(it["date"]) for it in records if "1990" < (it["date"] or "") < "2199"]
    return min([day for day in days if day >= settings.start] or days or [settings.start])


def _choices(exports: Sequence[Export]) -> Iterator[str]:
    for export in exports:
        for name, headers in export.offered.items():
            if len(headers) > 1:
                yield f"{export.path.name}: which column is {name}, {' or '.join(headers)}? Uncomment one below."
            elif name in export.doubted:
                yield f"{export.path.name}: is {headers[0]} the {name}? Its values are not those of the other table."


def _trial(folder: Path, settings: Settings) -> list[str]:
    """What `validate` would say under these settings, without the cells that it would quote."""
    faults: list[Fault] = []
    raw = read_tables(folder, settings, also=(ARRIVALS.name, THEATRE_LOG.name))
    warnings = [f"{table.source}: {warning}" for table in raw.tables.values() for warning in table.warnings]
    try:
        snapshot = validate(raw, estimated=THEATRE_LOG.name in raw.tables)
        faults += [fault for rejection in snapshot.rejected for fault in rejection.faults]
        warnings += snapshot.warnings
        warnings += arrivals.warnings if (arrivals := validate_arrivals(raw, snapshot)) else []
    except InputError as error:
        faults += error.faults
    try:
        warnings += log.warnings if (log := validate_log(raw)) else []
    except InputError as error:
        faults += error.faults
    return [*_by_kind(faults), *(f"{warning}." for warning in dict.fromkeys(warnings))]


def _by_kind(faults: Sequence[Fault]) -> Iterator[str]:
    kinds: dict[object, list[Fault]] = {}
    for fault in faults:
        kinds.setdefault((fault.source, fault.column, fault.problem), []).append(fault)
    for first, *others in kinds.values():
        yield first.describe() + (f" Likewise in {len(others):,} more rows." if others else "")


def _codes(cells: Sequence[str]) -> list[str]:
    """The commonest first."""
    found = [cell for cell, _ in Counter(cells).most_common()]
    return found if len(found) <= _MOST_CODES and all(len(cell) <= _LONGEST_CODE for cell in found) else []


def _unknown_classes(exports: Sequence[Export], settings: Settings) -> list[str]:
    """The list's classes, unless all are known. Their days are a clinical matter, and are never guessed."""
    cells = [
        cell for it in exports if it.table is WAITING_LIST for cell in it.cells.get(it.headers.get("priority", ""), ())
    ]
    classes = {label_key(code): code for code in reversed(_codes(cells)) if code}
    return [] if classes.keys() <= set(map(label_key, settings.priorities)) else sorted(classes.values())


def _statuses(export: Export) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each status column's header, the values that seem to be waiting, and the others."""
    for header in filter(is_status, export.unused):
        if codes := _codes(export.cells[header]):
            yield header, [it for it in codes if not says_gone(it)], [it for it in codes if says_gone(it)]
