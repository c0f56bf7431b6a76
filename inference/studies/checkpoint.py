"""A folder that keeps a study's finished chunks."""

import json
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...data.errors import UsageError
from ...data.files import DRAFT_SUFFIX, replacing

FORMAT = 2
"""Format 1 has the same files. Its studies had another default prior for a scale, which they keep."""


class Checkpoint:
    """Without a folder, it keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self._folder = None if folder is None else Path(folder)

    def _saved_identity(self) -> dict[str, Any] | None:
        if self._folder is None or not self._folder.exists():
            return None
        try:
            if not any(path.suffix != DRAFT_SUFFIX for path in self._folder.iterdir()):
                return None
            identity = json.loads((self._folder / "study.json").read_text())
            if identity["format"] <= FORMAT:
                return identity
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise UsageError(f"{self._folder} is not a checkpoint that this lifezoo can read. Name a new folder.")

    def seed(self) -> int | None:
        return (self._saved_identity() or {}).get("seed")

    def has_earlier_defaults(self) -> bool:
        return (self._saved_identity() or {}).get("format") == 1

    def open(self, identity: dict[str, Any]) -> None:
        """Starts the folder, or checks that it holds this same study."""
        if (saved := self._saved_identity()) is None:
            self._write("study.json", lambda file: file.write(json.dumps(identity | {"format": FORMAT}).encode()))
        elif differ := [name for name, value in identity.items() if saved.get(name) != value]:
            raise UsageError(
                f"The checkpoint {self._folder} belongs to a different study (it differs in {'; '.join(differ)}). "
                "Name another folder, or delete that one."
            )

    def read(self, name: str) -> dict[str, np.ndarray] | None:
        """`None` for a chunk that is missing or damaged, which is then simply run again."""
        if self._folder is None:
            return None
        try:
            with (self._folder / f"{name}.npz").open("rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, name: str, arrays: dict[str, Any]) -> None:
        self._write(f"{name}.npz", lambda file: np.savez(file, **arrays))

    def _write(self, name: str, content: Callable[[IO[bytes]], object]) -> None:
        if self._folder is None:
            return
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._folder / name) as draft, draft.open("wb") as file:
            content(file)
