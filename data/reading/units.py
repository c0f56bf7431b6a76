"""The unit of the ages, as the headers give it. They must share one: the reader converts none."""

import re

from ..errors import DataError
from ..lifedata import LifeData
from .options import listed
from .table import Roles, Table
from .vocabulary import MONTHS, SCALES, header_words, plain, words

IN_DAYS = "Ages from dates are in days."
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
_AGES = ("time", "lower", "upper", "entry", "truncated_at", "suspension_time")
_ONLY_NAMED = {
    word: word for word in words("kilocycles megacycles revolutions reversals operations actuations landings")
}
_ONLY_NAMED |= {"kcycles": "kilocycles", "revs": "revolutions", "stunden": "hours", "heures": "hours", "horas": "hours"}


def time_unit(data: LifeData) -> str:
    """Such as "hours". It is empty unless the file's headers leave no doubt."""
    roles = data.reading.roles if data.reading else {}
    headers = [roles[role] for role in _AGES if role in roles]
    if data.warranty is not None:
        named = {_UNIT.get(word) for header in roles.values() for word in plain(header).split() if len(word) > 3}
        named |= {"months"} if _are_months(data.warranty.periods) else set()
        return str(named.pop()) if len(named := named - {None}) == 1 else "periods"
    if ("start" in roles and not headers) or (data.reading and IN_DAYS in data.reading.notes and data.repaired):
        return "days"
    return unit_in(headers)


def unit_in(headers: list[str]) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(headers))
    said = re.findall(r"[^\W\d_]+|\d{2,}", spaced.casefold())
    # Such as "hours (x1000)" or "log cycles".
    if any(word.isdigit() or word in (SCALES | words("x e log ln")) - words("of in") for word in said):
        return ""
    # A letter alone is more often a symbol than a unit.
    units = {(_UNIT | _ONLY_NAMED).get(word) for word in said if len(word) > 1 or len(said) > len(headers)} - {None}
    return str(units.pop()) if len(units) == 1 else ""


def _are_months(labels: list[str]) -> bool:
    """Whether the first two are one month and the next, as 2024-12 and 2025-01 are, or Jun and Jul."""
    numbers = []
    for label in labels[:2]:
        dated = re.fullmatch(r"\d{4}-(\d\d)", label)
        numbers.append(int(dated[1]) if dated else MONTHS.get(plain(label), 0))
    return len(numbers) == 2 and all(numbers) and (numbers[1] - numbers[0]) % 12 == 1


def check_units(table: Table, roles: Roles) -> None:
    headers = [roles[role].name for role in _AGES if role in roles]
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
