"""Other opinions on a fit's answers: the flexible model's, and that of maximum likelihood."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.errors import FitError, LifezooError, UsageError, collecting_warnings
from ..inference.methods.maximum_likelihood import mle
from ..inference.progress import doing
from ..inference.results.conditions import Conditions
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.values import Values
from ..inference.sampling.fitting import fit as sample
from ..models.parameters.formula import Formula, given_formula
from ..models.standard import competing_risks, flexible, repairable
from .populations import Population
from .questions import spelled

_FEWEST_FAILURES = 2
_MOST_CAUSES = 3
_MOST_ROWS = 3000
_IN_THE_FLEXIBLE_MODEL = {"scale": "scale", "mu": "scale", "shape": "shape", "sigma": "shape"}


class SecondOpinion:
    """The flexible model on the same data, with the same formulas. It is fitted only when an answer needs it."""

    def __init__(self, chosen: Fit, lifetime: FittedLifetime, is_wanted: bool) -> None:
        self._chosen, self._lifetime, self._is_wanted = chosen, lifetime, is_wanted

    @cached_property
    def fit(self) -> Fit | None:
        """`None` where there is no like flexible model, or it fails."""
        life, data = self._lifetime.family, self._lifetime.data
        if not self._is_wanted or self._chosen.failure or data.failures < _FEWEST_FAILURES or life.labels_given:
            return None
        # A free restoration and a free hazard can hardly be told apart.
        if (restoration := self._lifetime.fixed_restoration) is None and data.repaired:
            return None
        if self._is_too_large or (formulas := self._formulas()) is None:
            return None
        # Masked causes would take minutes to tell apart, so they are pooled.
        is_known = np.all(data.possible_causes(life.labels)[data.rows("failed")].sum(axis=1) == 1)
        try:
            with collecting_warnings(), doing("fitting the flexible model, for a second opinion"):
                if data.repaired:
                    model = repairable(data, family="flexible", restoration=restoration, **formulas)
                elif life.labels_compete and is_known and 1 < len(life.labels) <= _MOST_CAUSES:
                    model = competing_risks(data, family="flexible", causes=life.labels, **formulas)
                else:
                    model = flexible(data.replace(cause=None), **formulas)
                found = sample(model, seed=self._chosen.seed, log_likelihood=False, progressbar=False)
        except LifezooError:
            return None
        return None if found.failure else found

    @property
    def _is_too_large(self) -> bool:
        """Rows that cannot be compressed each cost the flexible model about a hundredth of a second."""
        if (computation := self._chosen.computation) is None:
            return self._lifetime.differs_by_row and len(self._lifetime.data) > _MOST_ROWS
        if not {"polynomial", "coreset"} & set(computation.approximations):
            return computation.rows > _MOST_ROWS
        # Those stand for small data too, so what counts is the rows that they replaced.
        if self._chosen.source is not None:
            return len(self._chosen.source[0].rows.used[self._lifetime.name][0]) > _MOST_ROWS
        data = self._lifetime.data
        return len(data) > _MOST_ROWS and (
            self._lifetime.differs_by_row or data.has("inexact") or data.has("truncated")
        )

    def _formulas(self) -> dict[str, Any] | None:
        """Priors on the terms of a life carry over. Those on a shape or a spread do not."""
        if (regression := self._lifetime.regression) is None:
            return None if self._lifetime.differs_by_row else {}
        if not set(regression.predictors) <= set(_IN_THE_FLEXIBLE_MODEL):
            return None
        found = {}
        for name, predictor in regression.predictors.items():
            own = _IN_THE_FLEXIBLE_MODEL[name]
            given = given_formula(self._chosen.model, name).priors if own == "scale" and self._chosen.model else {}
            priors = {own + key.removeprefix(name) if key.startswith(f"{name}_") else key: given[key] for key in given}
            found[own] = Formula(predictor.design.text, priors, predictor.exposure)
        return found

    def values(self, population: Population) -> Values | None:
        if self.fit is None:
            return None
        if population.mission is not None:
            return self.fit.along_quietly(population.mission).values
        if population.at is None:
            return self.fit.values
        [lifetime] = self.fit.lifetimes.values()
        return self.fit.values_at(lifetime, _conditions(population))


class Classical:
    """The same model by maximum likelihood. `warnings` say what is wrong with that, or why there is none."""

    def __init__(self, chosen: Fit, is_wanted: bool) -> None:
        self.best, self.warnings = None, list[str]()
        if not is_wanted:
            return
        if chosen.model is None:
            raise UsageError(f"{spelled('mle')} needs the model, which a saved fit does not keep. Fit the data again.")
        try:
            with collecting_warnings():
                self.best = mle(chosen.model)
        except FitError as error:
            self.warnings = [f"There is no classical estimate. {str(error).partition('. ')[0].removesuffix('.')}."]
        else:
            self.warnings = [f"Of the classical estimate: {text}" for text in self.best.warnings]

    def values(self, population: Population) -> Values | None:
        if self.best is None or population.cell:
            return None
        values = self.best.probes(population.mission or (None if population.at is None else _conditions(population)))
        return values if population.cause is None else replace(values, life=values.life.components[population.cause])


def _conditions(population: Population) -> Conditions:
    return Conditions({name: np.array([value]) for name, value in (population.at or {}).items()}, 1, {})
