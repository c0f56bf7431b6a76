"""Data sets drawn from a known lifetime, under a censoring scheme."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from ...data.causes import Causes, label_text
from ...data.errors import DataError, UsageError
from ...data.lifedata import LifeData
from ...data.schemes import Complete, Scheme
from ...data.threads import exclusively
from ...models.arrays import numerics
from ...models.families import Family
from ...models.standard import repairable
from ..engine.density import Density
from ..results.values import Values
from ..sampling.fitting import check_whole, chosen_seed

ModelFunction = Callable[[LifeData], pm.Model]


def simulate(
    model: ModelFunction | Family,
    truth: Mapping[str, Any] | None = None,
    *,
    n: int,
    censoring: Scheme | None = None,
    causes: str | None = None,
    seed: int | None = None,
) -> LifeData:
    """One data set of `n` units, as `lz.study` makes them.

    Parameters
    ----------
    model, truth
        A function from data to a `pm.Model` with the values of its parameters, or a family of numbers alone.
    n
        The number of units.
    censoring
        A scheme such as `lz.TypeI(700)`. By default every unit is seen to fail.
    causes
        "shown" or "hidden"; see `lz.study` for the default. A family's causes are shown by default.
    seed
        The same seed gives the same data.

    Examples
    --------
    >>> lz.simulate(lz.Weibull(2, 100), n=50, censoring=lz.TypeI(120), seed=1)
    """
    check_whole("n", n, 1)
    if isinstance(model, Family):
        if truth is not None:
            raise UsageError("A family already has its parameters. Leave out truth, or pass a model function.")
        if model.is_repairable:
            raise UsageError("lz.simulate draws units that fail once, and not histories of repairs.")
        shown = _shown(causes, default=True)
        source = Source(Values.of(model).life, shown, model.labels if shown else ())
    else:
        source = World.of(model, truth or {}, causes).source
    return source.datasets(n, checked_scheme(censoring), 1, np.random.default_rng(chosen_seed(seed)))[0]


def checked_scheme(censoring: Scheme | None) -> Scheme:
    if censoring is not None and not isinstance(censoring, Scheme):
        raise UsageError(f"censoring must be a scheme such as lz.TypeII(0.2), or None, not {censoring!r}.")
    return censoring or Complete()


@dataclass(frozen=True)
class Source:
    life: Family
    """With a single value of each parameter."""
    shown: bool
    declared: tuple[str, ...]
    """Labels that every data set lists, whether or not one of its units happens to have them."""

    def datasets(self, n: int, scheme: Scheme, count: int, rng: np.random.Generator) -> list[LifeData]:
        life, separate = self.life, self.life.labels_given
        if separate and not self.shown:
            raise UsageError('With design="separate" every unit has its label. Use causes="shown".')
        # Code 0 is "unknown". Separate groups are of equal size.
        codes = np.broadcast_to(1 + np.arange(n) % len(life.labels) if separate else 0, (count, n))
        lives = numerics.sample(life, rng, np.zeros((count, n)), codes - 1)
        chance = rng.random((count, n, 1))
        if self.shown and life.labels and not separate:
            shares = numerics.label_shares(life, np.log(lives))
            codes = 1 + (chance > shares.cumsum(axis=-1)[..., :-1]).sum(axis=-1)
        if isinstance(scheme, Complete) and np.isinf(lives).any():
            raise UsageError("Some units never fail, so the test needs an end. Use censoring=lz.TypeI(end).")
        sets = ((), *((label,) for label in self.declared))
        found = []
        for own_lives, own_codes in zip(lives, codes, strict=True):
            lower, upper = scheme.record(own_lives, rng)
            rows = np.array([lower, upper, own_codes if separate else own_codes * np.isfinite(upper)])
            rows = rows[:, np.lexsort(rows[::-1])]
            first = np.flatnonzero(np.concatenate([[True], (rows[:, 1:] != rows[:, :-1]).any(axis=0), [True]]))
            lower, upper, code = rows[:, first[:-1]]
            found.append(
                LifeData(lower, upper, count=first[1:] - first[:-1], cause=Causes(sets, code.astype(np.int32)))
            )
        return found


@dataclass(frozen=True)
class World:
    """A model function with the truth from which its data are drawn."""

    source: Source
    density: Density
    """On the natural scale, for placeholder data."""
    point: np.ndarray
    """The truth, with shape (1, 1, dim)."""

    @classmethod
    @exclusively()
    def of(cls, model: ModelFunction, truth: Mapping[str, Any], causes: str | None) -> "World":
        if isinstance(model, pm.Model) or not callable(model):
            raise UsageError("model must be a function from data to a pm.Model, such as lz.models.weibull.")
        flat = _by_label(truth)
        labels = tuple(sorted({name.partition("[")[2][:-1] for name in flat if "[" in name}))
        shown = _shown(causes, default=bool(labels))
        declared = labels if shown else ()
        if getattr(model, "func", model) is repairable:
            raise UsageError("Studies and lz.simulate draw units that fail once, and not histories of repairs.")
        try:
            built = model(_placeholder(declared))
        except DataError:
            if declared or not labels:
                raise
            built = model(_placeholder(declared := labels))
        density = Density.of(built, natural=True)
        if len(built.observed_RVs) != 1 or len(density.observations) != 1 or density.observations[0].per_row:
            raise UsageError("A study needs a model whose only data are one lifetime, the same for every row.")
        point = _point(density, truth, flat)
        life = density.life.with_values(iter(density.parameters(density.observations[0], point)))
        for words, holds in life.conditions():
            if not np.all(holds):
                raise UsageError(f"The truth is impossible: {words}.")
        return cls(Source(life, shown, life.labels if shown else declared), density, point)


def _shown(causes: str | None, default: bool) -> bool:
    if causes not in (None, "shown", "hidden"):
        raise UsageError(f'causes must be "shown" or "hidden", not {causes!r}.')
    return default if causes is None else causes == "shown"


def _by_label(truth: Mapping[str, Any]) -> dict[str, float]:
    """`{"rate": {"A": 1}}` and `{"rate[A]": 1}` are the same. A list's labels count from 1."""
    flat: dict[str, float] = {}
    for name, value in truth.items():
        if not isinstance(value, Mapping) and np.ndim(value):
            value = {f"{k:0{len(str(len(value)))}}": each for k, each in enumerate(value, start=1)}
        cells = (
            {f"{name}[{label_text(k)}]": v for k, v in value.items()} if isinstance(value, Mapping) else {name: value}
        )
        try:
            flat |= {label: float(each) for label, each in cells.items()}
        except (TypeError, ValueError):
            raise UsageError(f"The truth of {name} must be a number, or numbers by label, not {value!r}.") from None
    return flat


def _point(density: Density, truth: Mapping[str, Any], flat: dict[str, float]) -> np.ndarray:
    flat, model = dict(flat), density.model
    for quantity in density.variables.free:
        # A list follows the model's own order, whatever its labels are.
        if np.ndim(truth.get(quantity.name, 0)) == 1 and len(truth[quantity.name]) == len(quantity.labels):
            values = [flat.pop(label) for label in _by_label({quantity.name: truth[quantity.name]})]
            flat |= dict(zip(quantity.labels, values, strict=True))
    wanted = [label for quantity in density.variables.free for label in quantity.labels]
    fixed = {v.name: density.variables.value(v) for v in model.data_vars if v.ndim == 0}
    extra = [name for name, value in flat.items() if name not in wanted and fixed.get(name) != value]
    if (missing := [label for label in wanted if label not in flat]) or extra:
        fault = f"lacks {missing}" if missing else f"has {extra}, which the model does not have or fixes otherwise"
        raise UsageError(f"truth {fault}. It needs a value for each of {wanted}.")
    return np.array([[[flat[label] for label in wanted]]])


def _placeholder(labels: tuple[str, ...]) -> LifeData:
    times = np.arange(1.0, 13 + len(labels))
    return LifeData(times, times, cause=np.resize(labels, len(times)) if labels else None)
