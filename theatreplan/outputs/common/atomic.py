"""Writing a set of files so that a reader never finds a half-written one, or a mix of old and new."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from theatreplan.etl.errors import input_error


def require_writable(folder: Path) -> None:
    """Raise an input error if `folder` cannot be written. Call this before any long work."""
    with _raise_as_input_error(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()


@contextmanager
def replace_files(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a staging folder. If the block ends without an error, its files replace all `names` in `folder`.

    Other files in `folder` are left alone. All old files are removed before a new one is added. The last of
    `names` is removed first and added last, so a reader who finds that file knows that the set is complete.
    """
    with _raise_as_input_error(folder):
        folder.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=".staging-", dir=folder))
        old, new = work / "old", work / "new"
        try:
            old.mkdir()
            new.mkdir()
            yield new
            _flush_to_disk(new)
            leaving = [(folder / name, old / name) for name in reversed(names) if os.path.lexists(folder / name)]
            arriving = [(new / name, folder / name) for name in names if (new / name).exists()]
            _move_all(leaving + arriving)
        finally:
            shutil.rmtree(work, ignore_errors=True)


def write_file(path: Path, content: bytes) -> None:
    """Write one file, so that a reader never finds it half written."""
    with replace_files(path.parent, [path.name]) as stage:
        (stage / path.name).write_bytes(content)


def _flush_to_disk(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Move each source to its target. On any error or interrupt, move everything back."""
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(started):
            if not os.path.lexists(source):
                target.replace(source)
        raise


@contextmanager
def _raise_as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Choose a folder that you can write to, with space left, and close its files in other programs."
        raise input_error(folder, f"cannot be written ({error.strerror})", remedy) from None
