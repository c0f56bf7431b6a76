"""Columns by name, for the readers whose tables have few roles: repairs and stress profiles."""

from collections.abc import Callable, Sequence

from ..errors import DataError
from .options import NO_COLUMN, Options, listed, option
from .profile import Profile
from .table import Table
from .vocabulary import header_words, plain


def matching(name: str, profiles: Sequence[Profile]) -> list[Profile]:
    """The columns that a name which the user typed may mean."""
    return (
        [p for p in profiles if p.name == name]
        or [p for p in profiles if plain(p.name) in (plain(name), f"column {name}")]
        or [p for p in profiles if header_words(p.name) == plain(name)]
    )


class NamedColumns:
    """Gives each role a column of its own: the one that the user named, or else the only one that suits it."""

    def __init__(self, table: Table, options: Options, may_be_values: Sequence[str] = ()) -> None:
        self.table, self.options, self.roles = table, options, dict[str, Profile]()
        self._profiles = [Profile(column, k, table, options.decimal) for k, column in enumerate(table.columns)]
        for role, name in options.names.items():
            if len(found := matching(name, self.free)) == 1 and name:
                self.roles[role] = found[0]
            elif role not in may_be_values and not options.declines(role):
                raise DataError(f"{option(role, name)} must match one column of its own. {table.listing}")

    @property
    def free(self) -> list[Profile]:
        return [each for each in self._profiles if each not in self.roles.values()]

    def find(self, role: str, *tests: Callable[[Profile], object], is_needed: bool = False) -> Profile | None:
        """By the first test that any column passes. If several do, the user must choose."""
        for suits in () if role in self.options.names else tests:
            if len(found := [each for each in self.free if suits(each) and not each.empty]) > 1:
                otherwise = "" if is_needed else f", or give {option(role, NO_COLUMN)}"
                raise DataError(
                    f"Any of the columns {listed([each.name for each in found])} could serve as {role}. Choose with "
                    f"{option(role, found[0].name)}{otherwise}."
                )
            if found:
                self.roles[role] = found[0]
                break
        return self.roles.get(role)
