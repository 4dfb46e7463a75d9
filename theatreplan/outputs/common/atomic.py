"""Writing a set of files so that a reader never meets a half-written one, or a mix of old and new."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from theatreplan.etl.errors import input_error


def require_writable(folder: Path) -> None:
    """Refuse now, before any long work is done."""
    with _os_errors(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A staging folder, whose files take the place of all `names` in `folder` if the block ends well.

    Other files in `folder` are left alone. All old files leave before a new one arrives, and the last
    name is the first to leave and the last to arrive: if it is there, so is the rest of its set.
    """
    with _os_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=".staging-", dir=folder))
        old, new = work / "old", work / "new"
        try:
            old.mkdir()
            new.mkdir()
            yield new
            for path in new.rglob("*"):
                if path.is_file():
                    with path.open("r+b") as file:
                        os.fsync(file.fileno())
            leaving = [(folder / name, old / name) for name in reversed(names) if os.path.lexists(folder / name)]
            _move_all(leaving + [(new / name, folder / name) for name in names if (new / name).exists()])
        finally:
            shutil.rmtree(work, ignore_errors=True)


def write_file(path: Path, content: bytes) -> None:
    with replacing(path.parent, [path.name]) as stage:
        (stage / path.name).write_bytes(content)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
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
def _os_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Choose a folder that you can write to, with space left, and close its files in other programs."
        raise input_error(folder, f"cannot be written ({error.strerror})", remedy) from None
