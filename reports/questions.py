"""What may be asked of a fit, by the command line, `fit.answers` or `fit.report`. It is checked before any fit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..data.errors import UsageError

if TYPE_CHECKING:
    from ..data.lifedata import LifeData
    from ..losses.functions import AnyLoss

_PLAN = ("age", "reliability", "confidence", "duration", "failures")


@dataclass(frozen=True)
class Questions:
    """`Fit.answers` describes the fields."""

    at: Any = None
    along: Any = None
    repeat: bool | float | None = None
    life: Sequence[float] = ()
    survival: Sequence[float] = ()
    hazard: Sequence[float] = ()
    mcf: Sequence[float] = ()
    forecast: Sequence[float] = ()
    shipments: Sequence[int] | Mapping[float, int] | None = None
    cost: float | None = None
    plan: dict[str, Any] | None = None
    """The arguments of `plan_test`."""
    replace: tuple[float, float] | None = None
    without: Sequence[str] = ()
    versus: str | None = None
    mle: bool = False
    flexible: bool = True
    losses: "Sequence[AnyLoss]" = ()
    prob: float = 0.95
    hpd: bool = False
    time_unit: str | None = None

    @classmethod
    def of(cls, **given: Any) -> "Questions":
        """From the user's keywords, of which any list may be one value, and any may be `None`."""
        known = [each.name for each in fields(cls) if each.name != "plan"] + [f"plan_{name}" for name in _PLAN]
        if unknown := [name for name in given if name not in known]:
            raise UsageError(f"There is no question or option {unknown[0]!r}. There are: {', '.join(known)}.")
        given = {name: value for name, value in given.items() if value is not None}
        plan = _plan({name: given.pop(f"plan_{name}") for name in _PLAN if f"plan_{name}" in given})
        lists: dict[str, Any] = {name: _listed(given.get(name, ())) for name in ("without", "losses")}
        lists |= {name: _times(name, given.get(name, ())) for name in ("survival", "hazard", "mcf", "forecast")}
        lists["life"] = _percentages(given.get("life", ()))
        if "replace" in given:
            given["replace"] = _costs(given["replace"])
        found = cls(**given | lists, plan=plan)
        for name in (name for name in ("shipments", "cost") if name in given and not found.forecast):
            raise UsageError(f"{spelled(name)} belongs to a forecast. Give its length too, as in --forecast 12.")
        if "along" in given and ("at" in given or "versus" in given):
            raise UsageError(f"{spelled('along')} gives all the conditions. Ask for --at or --versus apart from it.")
        if "repeat" in given and "along" not in given:
            raise UsageError(f"{spelled('repeat')} is the length of a profile's cycle. Give {spelled('along')} too.")
        if "cost" in given and not _is_between(given["cost"], 0, math.inf):
            raise UsageError(f"{spelled('cost')} is the cost of one failure: a number above 0, not {found.cost!r}.")
        if not _is_between(found.prob, 0, 1):
            raise UsageError(f"{spelled('prob')} must lie between 0 and 1, such as 0.95, not {found.prob!r}.")
        return found

    @property
    def asks_for_figures(self) -> bool:
        """Whether the usual lives come second to something that was asked for."""
        asked = self.life, self.survival, self.hazard, self.mcf, self.forecast, self.plan, self.replace, self.versus
        return any(asked)

    @property
    def names_conditions(self) -> bool:
        return self.at is not None or self.along is not None

    @property
    def needs_a_lifetime(self) -> bool:
        return self.asks_for_figures or self.names_conditions or bool(self.without) or self.mle

    def check_against(self, data: "LifeData", is_regression: bool) -> None:
        if self.mcf and not data.repaired:
            raise UsageError(f"{spelled('mcf')} is for systems that are repaired: --model repairable.")
        of_one_life: dict[str, Any] = {
            "life": self.life,
            "survival": self.survival,
            "plan_age": self.plan,
            "without": self.without,
        }
        of_one_life |= {"along": self.along is not None}
        for name in (name for name, asked in of_one_life.items() if asked and data.repaired):
            raise UsageError(
                f"{spelled(name)} is for units that fail once. Of systems that are repaired, "
                "ask --mcf, --hazard, --forecast, --replace, --at or --versus."
            )
        if self.along is not None and not is_regression:
            raise UsageError(f'{spelled("along")} needs a regression, as by --formula "scale ~ arrhenius(celsius)".')
        if self.forecast and not data.has("in service") and self.shipments is None:
            raise UsageError(
                "No unit is still running in service, so there is nothing to forecast. Add new units with "
                f"{spelled('shipments')}."
            )
        if self.shipments is not None and is_regression and not self.names_conditions:
            raise UsageError(f"In a regression, new shipments need their conditions. Give them with {spelled('at')}.")


def spelled(name: str) -> str:
    """On the command line and in Python."""
    return f"--{name.replace('_', '-')} ({name}=)"


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _is_between(value: Any, lower: float, upper: float) -> bool:
    return isinstance(value, Real) and lower < float(value) < upper


def _times(name: str, given: Any) -> list[float]:
    if not all(time == 0 or _is_between(time, 0, math.inf) for time in _listed(given)):
        raise UsageError(f"{spelled(name)} takes a finite time of 0 or more, in the data's own unit.")
    return sorted(set(map(float, _listed(given))))


def _percentages(given: Any) -> list[float]:
    if not all(_is_between(each, 0, 100) for each in _listed(given)):
        raise UsageError(f"{spelled('life')} takes the percentage that have failed, between 0 and 100: 1 for B1 life.")
    return sorted(set(map(float, _listed(given))))


def _costs(given: Any) -> tuple[float, float]:
    try:
        planned, failure = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        planned = failure = math.nan
    if not (_is_between(planned, 0, math.inf) and _is_between(failure, 0, math.inf)):
        raise UsageError(
            f"{spelled('replace')} takes two costs above 0, PLANNED:FAILURE: that of a planned replacement and that "
            f"of one after a failure, as in 100:800. It got {given!r}."
        )
    return planned, failure


def _plan(given: dict[str, Any]) -> dict[str, Any] | None:
    if given and not {"age", "reliability"} <= set(given):
        raise UsageError("A test plan needs its claim. Give both --plan-age and --plan-reliability.")
    for name, value in given.items():
        flag = spelled(f"plan_{name}")
        if name in ("reliability", "confidence") and not _is_between(value, 0, 1):
            raise UsageError(f"{flag} must be a fraction between 0 and 1, such as 0.9, not {value!r}.")
        if name in ("age", "duration") and not _is_between(value, 0, math.inf):
            raise UsageError(f"{flag} must be a finite time above 0, not {value!r}.")
        if not _is_between(value, -1, math.inf):
            raise UsageError(f"{flag} must be 0 or more, not {value!r}.")
    return given or None
