"""A lifetime's parameters under any conditions, from draws of a model with formulas. It is plain data, and is saved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from hashlib import sha256
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ...data.causes import label_key, label_text
from ..arithmetic.logspace import Tensor
from ..formulas.design import Design
from ..formulas.records import design_from_record, design_record
from .links import LINKS

type VariableDraws = Mapping[str, np.ndarray]
"""The model's variables, each over the draws and then its own axes."""
type Exposure = Literal["current", "cumulative"] | None
type Step = list[Any]
"""["formula", name, label's index], ["variable", name], ["number", value], ["index", step, k], or an operation's
name and its arguments."""

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Exp": np.exp,
    "Log": np.log,
    "Neg": np.negative,
    "Sub": np.subtract,
    "TrueDiv": np.divide,
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *terms: reduce(np.multiply, terms),
}


@dataclass(frozen=True)
class Predictor:
    """One parameter's formula."""

    name: str
    design: Design
    link: str
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The name of a group's effects, where the usual one was taken."""
    exposure: Exposure = None
    """`None` if the user did not say, and no unit's conditions changed."""

    def effect_name(self, group: str) -> str:
        # netCDF takes a slash for a path.
        return self.renamed.get(group, f"{self.name}_{group.replace('/', '_')}")

    def sd_name(self, group: str) -> str:
        return f"{self.effect_name(group)}_sd"

    def marked(self, value: Tensor, k: int | None) -> Tensor:
        value.tag.lifezoo_formula = self, k
        return value

    def described(self, coefficients: Tensor) -> Tensor:
        words = f"{LINKS[self.link].words.format(self.name)} {self.design.text}"
        coefficients.tag.lifezoo_shown = {self.name: words}
        return coefficients

    def at(
        self, draws: VariableDraws, k: int | None, columns: Mapping[str, np.ndarray], rows: int, seed: int | None
    ) -> np.ndarray:
        """Over (draw, row)."""

        def of_label(name: str) -> np.ndarray:
            return draws[name] if k is None else draws[name][:, k]

        linear = of_label(f"{self.name}_coef") @ self.design.matrix(columns, rows).T + self.design.offset(columns, rows)
        for group in self.design.groups:
            names = np.broadcast_to(columns.get(group, np.array([None])), rows)
            codes = self.design.group_codes(group, names)
            effects = of_label(self.effect_name(group))[:, codes]
            which, new = pd.factorize(names[codes < 0], use_na_sentinel=False)
            scores = [_new_scores(len(linear), seed, self.effect_name(group), k, level) for level in new]
            if scores:
                effects[:, codes < 0] = of_label(self.sd_name(group))[:, None] * np.transpose(scores)[:, which]
            linear = linear + effects
        return LINKS[self.link].backward_on_arrays(linear)


def _new_scores(count: int, seed: int | None, name: str, k: int | None, level: Any) -> np.ndarray:
    """A new group has the same effect wherever it is named, so that two conditions can be compared within it."""
    if seed is None:
        return np.zeros(count)
    key = sha256(repr((name, k, "" if pd.isna(level) else label_key(label_text(level)))).encode()).digest()
    return np.random.default_rng([seed, *key[:8]]).standard_normal(count)


@dataclass(frozen=True)
class Regression:
    predictors: dict[str, Predictor]
    parameters: list[Step]
    """How each of the family's parameters follows from the predictors and the model's other variables."""
    fixed: dict[str, Any]
    """The values of the variables that have no draws."""

    @classmethod
    def of(cls, values: list[Tensor], variables: set[str], fixed: Mapping[str, np.ndarray]) -> Self | None:
        """From a family's parameters. `None` if none has a formula, or one is more than simple arithmetic."""
        predictors: dict[str, Predictor] = {}
        # A vector that no formula gave has a value for each row of the data alone.
        if any(value.ndim and value.owner and type(value.owner.op).__name__ == "Subtensor" for value in values):
            return None
        try:
            steps = [_step(value, predictors, variables | set(fixed)) for value in values]
        except _NotArithmetic:
            return None
        return cls(predictors, steps, {name: value.tolist() for name, value in fixed.items()}) if predictors else None

    @property
    def columns(self) -> list[str]:
        """Those of the fixed terms."""
        return list(dict.fromkeys(name for each in self.predictors.values() for name in each.design.variables))

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.predictors.values() for name in each.design.groups))

    @property
    def exposure(self) -> Exposure:
        given = {each.exposure for each in self.predictors.values()}
        return "cumulative" if "cumulative" in given else "current" if "current" in given else None

    def outside(self, columns: Mapping[str, np.ndarray]) -> list[str]:
        return list(dict.fromkeys(text for each in self.predictors.values() for text in each.design.outside(columns)))

    def new_groups(self, columns: Mapping[str, np.ndarray]) -> list[str]:
        designs = [each.design for each in self.predictors.values()]
        return list(dict.fromkeys(text for design in designs for text in design.new_groups(columns)))

    def at(
        self, draws: VariableDraws, columns: Mapping[str, np.ndarray], rows: int, seed: int | None
    ) -> list[np.ndarray]:
        """Each parameter over (draw, row). Without a `seed`, a new group has no effect."""
        count = len(next(iter(draws.values())))
        draws = {name: np.broadcast_to(value, (count, *np.shape(value))) for name, value in self.fixed.items()} | {
            **draws
        }

        def value(step: Step) -> Any:
            match step:
                case ["formula", name, k]:
                    return self.predictors[name].at(draws, k, columns, rows, seed)
                case ["variable", name]:
                    return draws[name][..., None]
                case ["number", number]:
                    return float(number)
                case ["index", inner, k]:
                    return value(inner)[:, k]
            return _OPERATIONS[step[0]](*map(value, step[1:]))

        with np.errstate(all="ignore"):
            return [np.broadcast_to(value(step), (count, rows)) for step in self.parameters]

    def record(self) -> dict[str, Any]:
        formulas = {
            name: {
                "link": each.link,
                "design": design_record(each.design),
                "renamed": each.renamed,
                "exposure": each.exposure,
            }
            for name, each in self.predictors.items()
        }
        return {"formulas": formulas, "parameters": self.parameters, "fixed": self.fixed}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        predictors = {
            name: Predictor(
                name,
                design_from_record(each["design"]),
                each["link"],
                dict(each.get("renamed", {})),
                each.get("exposure"),
            )
            for name, each in record["formulas"].items()
        }
        return cls(predictors, record["parameters"], record["fixed"])


class _NotArithmetic(Exception):
    pass


def _step(value: Tensor, predictors: dict[str, Predictor], variables: set[str]) -> Step:
    if marked := getattr(value.tag, "lifezoo_formula", None):
        predictors[marked[0].name] = marked[0]
        return ["formula", marked[0].name, marked[1]]
    if value.name in variables:
        return ["variable", value.name]
    if value.owner is None:
        if np.size(getattr(value, "data", ())) != 1:
            raise _NotArithmetic
        return ["number", value.data.item()]
    op, sources = value.owner.op, value.owner.inputs
    kind = type(getattr(op, "scalar_op", op) if type(op).__name__ == "Elemwise" else op).__name__
    if kind in ("DimShuffle", "Cast") and all(sources[0].type.broadcastable):
        return _step(sources[0], predictors, variables)
    # A cause's own bends are an index of an index.
    is_index = kind == "Subtensor" and len(sources) == 2 and not isinstance(op.idx_list[0], slice)
    if is_index and value.ndim == sources[0].ndim - 1 and hasattr(sources[1], "data"):
        return ["index", _step(sources[0], predictors, variables), int(sources[1].data)]
    if kind not in _OPERATIONS:
        raise _NotArithmetic
    return [kind, *(_step(source, predictors, variables) for source in sources)]
