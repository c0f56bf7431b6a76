"""Find out whether a model function looks at its data, so that a study can build the model only once."""

from typing import Any

from ...data.errors import UsageError
from ...data.lifedata import LifeData


class Watched(LifeData):
    """Stands in for `data`, and notes any look at it other than at its labels."""

    def __init__(self, data: LifeData) -> None:
        self.watched, self.was_read = data, False

    @property
    def labels(self) -> tuple[str, ...]:
        return self.watched.labels

    def __getattr__(self, name: str) -> Any:
        if name == "watched":
            raise AttributeError(name)
        self.was_read = True
        return getattr(self.watched, name)


def unwatched(data: LifeData) -> LifeData:
    """The data themselves, for the two uses that a study repeats for each data set: rows and time scale."""
    if not isinstance(data, LifeData):
        raise UsageError(f"data must be a LifeData, not {type(data).__name__}. Make one with lz.read(...).")
    return data.watched if isinstance(data, Watched) else data
