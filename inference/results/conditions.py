"""Conditions as a user gives them to `at`, and a lifetime's parameters under them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.shape import Shape, Shape_i

from ...data.causes import label_key, label_text
from ...data.columns import covariates
from ...data.errors import UsageError, warn
from ...losses.marks import TAILS_ATTRIBUTE
from ...models.parameters.regression import Regression, VariableDraws
from ..engine.density import Density
from ..engine.graph_values import at_draws, evaluate
from ..engine.variables import ModelVariables, Observation
from .curves import KnownCurves

type GivenConditions = Mapping[str, Any] | pd.DataFrame | None

_RESERVED = ("chain", "draw", "time", "p", "age", "cause", "horizon", "row")
"""Dimensions that results have already."""


@dataclass(frozen=True)
class Conditions:
    columns: dict[str, np.ndarray]
    """Each with one value, or one for each condition."""
    rows: int
    coords: dict[str, np.ndarray]
    """The dimension that they give a result: none for a single condition."""

    @classmethod
    def parse(
        cls, table: GivenConditions, named: Mapping[str, Any], ranks: Mapping[str, int], needed: list[str]
    ) -> "Conditions":
        """`ranks` has each name that may be given, with the number of axes of one of its values."""
        if not isinstance(table, Mapping | pd.DataFrame | None):
            raise UsageError(
                f"Give the conditions by name, as in at({next(iter(ranks), 'celsius')}=40), or as a DataFrame."
            )
        spellings = {label_key(name): name for name in ranks}
        given = {}
        for name, value in {**({} if table is None else dict(table.items())), **named}.items():
            known = name if name in ranks else spellings.get(label_key(str(name)))
            if known is not None:
                given[known] = covariates({known: value})[0][known]
            # A table may have other columns.
            elif name in named or not isinstance(table, pd.DataFrame):
                raise UsageError(f"The model has no condition {name!r}. It has {list(ranks)}.")
        if missing := [name for name in needed if name not in given]:
            raise UsageError(f"Give {', '.join(map(repr, missing))} too: the lifetime depends on {needed}.")
        lists = {name: value for name, value in given.items() if value.ndim > ranks[name]}
        lengths = {len(value) for value in lists.values()}
        if len(lengths) > 1 or 0 in lengths or any(value.ndim > ranks[name] + 1 for name, value in lists.items()):
            raise UsageError("Give each condition one value, or lists of one length, which are paired in order.")
        rows = max(lengths, default=1)
        columns = {
            name: value if name in lists else np.repeat(value[None], rows, axis=0) for name, value in given.items()
        }
        return cls(columns, rows, _coords(lists) if lists else {})

    def take(self, rows: np.ndarray) -> "Conditions":
        return Conditions({name: column[rows] for name, column in self.columns.items()}, len(rows), {})


def _coords(lists: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    (name, first), *others = lists.items()
    if not others and first.ndim == 1 and name not in _RESERVED and pd.Index(first).is_unique:
        return {name: first}
    labels = [
        ", ".join(
            f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={label_text(value)}"
            for name, value in zip(lists, row, strict=True)
        )
        for row in zip(*(v.tolist() if v.dtype.kind not in "mM" else v for v in lists.values()), strict=True)
    ]
    return {"condition": np.array(labels) if len(set(labels)) == len(labels) else np.arange(len(labels))}


class Response(ABC):
    """How a lifetime's parameters depend on conditions."""

    @abstractmethod
    def parse(self, table: GivenConditions, named: Mapping[str, Any]) -> Conditions: ...

    @abstractmethod
    def parameters(self, draws: VariableDraws, conditions: Conditions, seed: int | None) -> list[np.ndarray]:
        """Each over (draw, condition)."""

    @abstractmethod
    def outside(self, conditions: Conditions) -> list[str]:
        """A sentence for each condition beyond those tested."""

    def doubts(self, conditions: Conditions) -> list[str]:
        """Those, and any other that the user should hear."""
        return self.outside(conditions)


@dataclass(frozen=True)
class ByFormula(Response):
    regression: Regression

    def parse(self, table: GivenConditions, named: Mapping[str, Any]) -> Conditions:
        needed = self.regression.columns
        return Conditions.parse(table, named, dict.fromkeys([*needed, *self.regression.groups], 0), needed)

    def parameters(self, draws: VariableDraws, conditions: Conditions, seed: int | None) -> list[np.ndarray]:
        return self.regression.at(draws, conditions.columns, conditions.rows, seed)

    def outside(self, conditions: Conditions) -> list[str]:
        return self.regression.outside(conditions.columns)

    def doubts(self, conditions: Conditions) -> list[str]:
        return self.outside(conditions) + self.regression.new_groups(conditions.columns)


class ByData(Response):
    """For a model written by hand, whose conditions are its `pm.Data`. The model itself is not changed."""

    def __init__(self, variables: ModelVariables, observation: Observation) -> None:
        self._variables, self._outputs = variables, observation.life.values()
        model = variables.model
        used = set(ancestors(self._outputs, blockers=model.free_RVs))
        self._free = [rv for rv in model.free_RVs if rv in used]
        self._data = {each.name: each for each in model.data_vars if each in used}
        self._is_checked = False
        self._rows = rows = len(observation.data)
        self._per_row = [name for name, each in self._data.items() if np.shape(variables.value(each))[:1] == (rows,)]
        if not self._data or (observation.per_row and not self._per_row):
            raise UsageError(
                "The lifetime has no conditions to set. Give a parameter a formula or, in a model of your own, hold "
                'each covariate in a pm.Data("name", ...).'
            )

    def parse(self, table: GivenConditions, named: Mapping[str, Any]) -> Conditions:
        ranks = {name: each.ndim - (name in self._per_row) for name, each in self._data.items()}
        return Conditions.parse(table, named, ranks, self._per_row)

    def parameters(self, draws: VariableDraws, conditions: Conditions, seed: int | None) -> list[np.ndarray]:
        if not self._is_checked:
            self._check_rows_stand_alone({name: values[:1] for name, values in draws.items()})
            self._is_checked = True
        shared = [name for name in conditions.columns if name not in self._per_row]
        steps = [slice(row, row + 1) for row in range(conditions.rows)] if shared else [slice(None)]
        found = [
            self._under(draws, {name: column[rows] for name, column in conditions.columns.items()}) for rows in steps
        ]
        return [np.concatenate(parts, axis=1) for parts in zip(*found, strict=True)]

    def _under(self, draws: VariableDraws, columns: dict[str, np.ndarray]) -> list[np.ndarray]:
        given = {self._data[name]: self._checked(name, column) for name, column in columns.items()}
        try:
            return self._evaluate(draws, given, len(next(iter(columns.values()), [None])))
        except (ValueError, IndexError) as error:
            raise UsageError(
                f"The lifetime cannot be worked out at these conditions ({error}). Every array with a value for each "
                "row must be a pm.Data, and an index must be one that the model has. Otherwise, use fit.under(...)."
            ) from None

    def _checked(self, name: str, column: np.ndarray) -> np.ndarray:
        kind = self._data[name].dtype
        if column.dtype.kind not in "biuf" or not np.all(np.isfinite(column)) or ("int" in kind and np.any(column % 1)):
            raise UsageError(f"{name} is a pm.Data of {kind}, which {column.tolist()} cannot be.")
        return (column if name in self._per_row else column[0]).astype(kind)

    def _evaluate(self, draws: VariableDraws, given: dict[Variable, np.ndarray], rows: int) -> list[np.ndarray]:
        fitted = {each: self._variables.value(each) for each in self._data.values()}
        known = fitted | {each: value for each, value in given.items() if each.name not in self._per_row}
        statistics = {each: evaluate(each, known) for each in self._statistics}
        values = at_draws(self._outputs, {rv: draws[rv.name] for rv in self._free}, fitted | given | statistics)
        return [np.broadcast_to(value.reshape(len(value), -1), (len(value), rows)) for value in values]

    @cached_property
    def _statistics(self) -> list[Variable]:
        """What sums up the fitted rows, as x.mean() does. New conditions must not change it."""
        of_rows, of_draws = {self._data[name] for name in self._per_row}, set(self._free)
        for node in toposort(self._outputs, blockers=self._free):
            if not of_draws.isdisjoint(node.inputs):
                of_draws.update(node.outputs)
            elif not of_rows.isdisjoint(node.inputs) and not isinstance(node.op, Shape | Shape_i):
                of_rows.update(node.outputs)
        return [each for each in of_rows if self._rows not in np.shape(self._variables.value(each))]

    def _check_rows_stand_alone(self, draw: VariableDraws) -> None:
        whole = self._evaluate(draw, {}, self._rows)
        for row in {0, self._rows // 2, self._rows - 1} if self._per_row else ():
            data = (self._data[name] for name in self._per_row)
            try:
                alone = self._evaluate(draw, {each: self._variables.value(each)[[row]] for each in data}, 1)
            # Some array is not a pm.Data, which the conditions themselves will show if it matters.
            except (ValueError, IndexError):
                return
            if not all(np.allclose(one, every[:, [row]], 1e-4, 0) for one, every in zip(alone, whole, strict=True)):
                raise UsageError(
                    "A row's lifetime depends on the other rows, as it does through a running sum or the mean of a "
                    "linear predictor, so it has no meaning at new conditions. Work such terms out before the model "
                    "and hold them in a pm.Data, or use fit.under(...)."
                )

    def outside(self, conditions: Conditions) -> list[str]:
        found = []
        for name in self._per_row:
            tested, column = self._variables.value(self._data[name]), conditions.columns[name]
            if np.any((column < tested.min(axis=0)) | (column > tested.max(axis=0))):
                found.append(
                    f"{name} is outside the {tested.min():.10g} to {tested.max():.10g} that was tested, so the answer "
                    "rests on the model holding there."
                )
        return found


def response_of(regression: Regression | None, density: Density | None, name: str) -> Response:
    if regression is not None:
        return ByFormula(regression)
    if density is None:
        raise UsageError(
            "This loaded fit has no formula, and the pm.Data of a model of your own are not saved. "
            "Use fit.under(...), or lz.from_idata(fit.idata, model).at(...)."
        )
    return ByData(density.variables, density.observation(name))


class AtConditions(ABC):
    """For results of a regression."""

    @abstractmethod
    def at(self, conditions: GivenConditions = None, /, **named: Any) -> KnownCurves: ...

    def acceleration_factor(
        self, use: GivenConditions, test: GivenConditions, *, p: float = 0.5, cause: str | None = None
    ) -> xr.DataArray:
        """How many times longer units last in use than on test.

        Parameters
        ----------
        use, test
            The two conditions, each as `at` takes them.
        p
            The fraction failed at which the two lives are compared. It matters only if the shape differs too.
        cause
            Compare this cause acting alone.

        Examples
        --------
        >>> lz.hpd(fit.acceleration_factor({"celsius": 40}, {"celsius": 125}))
        """
        lives = [self.at(each) for each in (use, test)]
        slow, fast = (each.quantile(p, cause) for each in lives)
        if set(slow.dims) & set(fast.dims) - {"chain", "draw", "p"}:
            raise UsageError("Give several conditions for use or for test, and one for the other.")
        if (undefined := float((np.isinf(slow) | np.isinf(fast)).mean())) > 0:
            ever = min(float((1 - each.survival(1e300, cause)).min()) for each in lives)
            share = f" in {undefined:.1%} of the draws" if "draw" in slow.dims else ""
            text = (
                f"Fewer than {100 * np.max(p):g}% of the units can ever fail{share}, so there are no such lives to "
                f"compare. Give a fraction that is always reached, such as p={ever / 2:.1g}."
            )
            if undefined > 0.5:
                raise UsageError(text)
            warn(text)
        attributes = {name: text for name, text in slow.attrs.items() if name != TAILS_ATTRIBUTE}
        return (slow / fast).rename("acceleration_factor").drop_attrs().assign_attrs(attributes)
