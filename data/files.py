"""Write files so that nothing is lost."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import UsageError

DRAFT_SUFFIX = ".part"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft beside `path` that takes its place only once it is whole, so that an interruption does no harm."""
    destination = Path(path).resolve()
    draft = destination.parent / f".{uuid.uuid4().hex}{DRAFT_SUFFIX}"
    try:
        draft.touch()
        try:
            if destination.exists():
                shutil.copymode(destination, draft)
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(destination)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise UsageError(f"Could not write {path}: {reason}. Any earlier file there is unchanged.") from error


def check_outputs(source: str, *outputs: str | None) -> None:
    """Refuses, before any long work, outputs that have nowhere to go or would overwrite the data."""
    taken = {Path(source).resolve()}
    for output in filter(None, outputs):
        path = Path(output).resolve()
        if path in taken:
            raise UsageError(f"{output} is already used in this command, and would be overwritten. Name another file.")
        if path.is_dir() or not path.parent.is_dir():
            raise UsageError(f"Cannot write {output}. Name a file in a folder that exists.")
        taken.add(path)
