"""Ages must share one unit: the reader converts none."""

from ..errors import DataError
from .options import listed
from .table import Roles, Table
from .vocabulary import header_words, plain

_SPELLINGS = {
    "seconds": "s sec secs second seconds",
    "minutes": "mins minute minutes",
    "hours": "h hr hrs hour hours",
    "days": "d day days",
    "weeks": "wk wks week weeks",
    "months": "mo month months",
    "years": "yr yrs year years",
    "km": "km kilometers kilometres",
    "miles": "mi mile miles",
    "cycles": "cycle cycles",
}
_UNIT = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def check_units(table: Table, roles: Roles) -> None:
    headers = [
        roles[role].name
        for role in ("time", "lower", "upper", "entry", "truncated_at", "suspension_time")
        if role in roles
    ]
    units = {_UNIT.get(plain(header).rpartition(" ")[2]) for header in headers} - {None}
    if len(units | ({"days"} if "start" in roles else set())) > 1:
        source = " and the ages from dates, which are days," if "start" in roles else ""
        raise DataError(f"The columns {listed(headers)}{source} are in different units. Convert them to one.")
    if "start" in roles or table.is_own:
        return
    for column in table.columns:
        if header_words(column.name) in ("unit", "units", "time unit", "time units", "uom"):
            found = {_UNIT.get(plain(cell)) for cell in column.distinct[0][:100].to_pylist() if cell}
            if None not in found and len(found) > 1:
                raise DataError(
                    f"The column {column.name!r} gives the times in different units "
                    f"({listed(sorted(map(str, found)))}). Convert them to one."
                )
