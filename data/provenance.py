"""`Reading`: what a reader made of a table."""

from dataclasses import dataclass, field

_MOST_UNUSED_SHOWN = 12


@dataclass(frozen=True)
class Reading:
    """Which column served as what, and which served as nothing.

    Parameters
    ----------
    roles
        The name of the column in each role.
    unused
        The other columns. They stay available as `data["name"]`.
    notes
        What else was decided, such as which status values meant failed.

    Examples
    --------
    >>> lz.read({"Hours": [10, 20], "State": ["F", "S"], "lot": [1, 2]}).reading.roles
    {'time': 'Hours', 'status': 'State'}
    """

    roles: dict[str, str]
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        """The reading as sentences, for display."""
        roles = ", ".join(f"{name!r} as {role}" for role, name in self.roles.items())
        lines = [f"Read {roles}.", *self.notes]
        if self.unused:
            names = ", ".join(map(repr, self.unused[:_MOST_UNUSED_SHOWN]))
            hidden = len(self.unused) - _MOST_UNUSED_SHOWN
            lines.append(f"Other columns: {names} and {hidden:,} more." if hidden > 0 else f"Other columns: {names}.")
        return lines
