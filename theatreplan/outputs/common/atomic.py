"""Writing a set of files so that a reader never finds a half-written one, or a mix of old and new."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock

from theatreplan.etl.errors import input_error

STAGING_PREFIX = ".staging-"
"""A staging folder holds `new` and `old` files, its owner's `lock`, and, while files are moved, the list `arriving`."""


def require_writable(folder: Path) -> None:
    """Raise an input error if `folder` cannot be written. Call this before any long work, and before reading it."""
    with _raise_as_input_error(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    recover_files(folder)


@contextmanager
def replace_files(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a staging folder. If the block ends without an error, its files replace all `names` in `folder`.

    Other files in `folder` are left alone. All old files are removed before a new one is added. The last of
    `names` is removed first and added last, so a reader who finds that file knows that the set is complete.
    """
    recover_files(folder)
    with _raise_as_input_error(folder):
        work = folder / f"{STAGING_PREFIX}{uuid4().hex[:12]}"
        work.mkdir(parents=True)  # not mkdtemp: on Windows, the files would keep its owner-only permissions
        old, new = work / "old", work / "new"
        with _own_staging_folder(work):
            old.mkdir()
            new.mkdir()
            yield new
            arriving = [name for name in names if (new / name).exists()]
            (work / "arriving").write_text(json.dumps(arriving), "utf-8")
            _flush_to_disk(new, work / "arriving")
            for name in reversed(names):
                if os.path.lexists(folder / name):
                    (folder / name).replace(old / name)
            for name in arriving:
                (new / name).replace(folder / name)
            (work / "arriving").unlink()


def recover_files(folder: Path) -> None:
    """Put back the files that a killed process was replacing in `folder`, and remove what it had staged."""
    for work in folder.glob(f"{STAGING_PREFIX}*"):
        # Without `old` or `new`, its owner may be about to lock it. A lock that is held raises an OSError too.
        if (work / "old").exists() or (work / "new").exists():
            with suppress(OSError):
                if not (work / "lock").exists() and any((work / "new").glob("*")):  # left by an earlier release
                    (work / "arriving").write_text("[]", "utf-8")
                with _own_staging_folder(work):
                    pass


def write_file(path: Path, content: bytes) -> None:
    """Write one file, so that a reader never finds it half written."""
    with replace_files(path.parent, [path.name]) as stage:
        (stage / path.name).write_bytes(content)


@contextmanager
def _own_staging_folder(work: Path) -> Iterator[None]:
    """Lock a staging folder. At the end, undo any unfinished moves, and remove the folder only if that worked."""
    is_undone = False
    try:
        with FileLock(work / "lock", timeout=0):
            try:
                yield
            finally:
                _undo_moves(work)
                is_undone = True
                for part in ("old", "new"):
                    shutil.rmtree(work / part, ignore_errors=True)
    finally:
        if is_undone:
            shutil.rmtree(work, ignore_errors=True)  # Windows removes the lock's file only once it is closed


def _undo_moves(work: Path) -> None:
    """Move the new files out again, and the old ones back. This can itself be interrupted and repeated."""
    folder, old, new = work.parent, work / "old", work / "new"
    try:
        arriving = json.loads((work / "arriving").read_text("utf-8"))
    except (FileNotFoundError, ValueError):
        return  # no move had begun, or all had ended
    for name in reversed(arriving):
        if not os.path.lexists(new / name) and os.path.lexists(folder / name):
            (folder / name).replace(new / name)
    for path in sorted(old.glob("*"), key=lambda path: [path.name] == arriving[-1:]):
        if not os.path.lexists(folder / path.name):
            path.replace(folder / path.name)
    (work / "arriving").unlink()


def _flush_to_disk(folder: Path, *more: Path) -> None:
    for path in (*folder.rglob("*"), *more):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


@contextmanager
def _raise_as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Choose a folder that you can write to, with space left, and close its files in other programs."
        raise input_error(folder, f"cannot be written ({error.strerror})", remedy) from None
