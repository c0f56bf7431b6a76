"""A parameter that follows a formula: its coefficients, its groups' effects, and its value for each row."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.causes import label_key
from ...data.errors import UsageError, warn
from ...data.lifedata import LifeData
from ..arithmetic.data_constants import as_data
from ..arithmetic.logspace import Tensor
from ..formulas.design import Design, learn
from ..formulas.indicators import recoded
from ..formulas.whitening import constant_direction, whitening
from .defaults import Default
from .exposure import checked_exposure
from .given_priors import variable_with_prior
from .group_effects import group_effects, with_free_name
from .life_scale import is_on_a_quantile
from .links import LINKS
from .regression import Exposure, Predictor
from .workings import as_default, as_workings, is_marked


@dataclass(frozen=True)
class Formula:
    """A formula for a parameter of a zoo model, with priors of your own for some of its terms.

    Parameters
    ----------
    text
        Such as `"~ arrhenius(celsius) + supplier + (1 | lot)"`. It is parsed, and never run.
    priors
        By term or label, in the data's own units and on the link's scale: a `.dist()`, or a number that fixes the
        coefficient. `"lot_sd"` is the standard deviation of the effects of `(1 | lot)`.
    exposure
        What a unit's past conditions do, where they change. Under "cumulative", Nelson's model for step-stress tests,
        it carries its wear with it. Under "current", its hazard is that of the present conditions at its age, as if
        it had always been under them. That is the default, with a warning.

    Examples
    --------
    >>> scale = lz.Formula("~ arrhenius(celsius)", priors={"arrhenius(celsius)": pm.Normal.dist(0.7, 0.1)})
    >>> model = lz.models.weibull(data, scale=scale)
    """

    text: str
    priors: Mapping[str, Any] = field(default_factory=dict)
    exposure: Exposure = None

    def __post_init__(self) -> None:
        if self.exposure not in (None, "current", "cumulative"):
            raise UsageError(f'exposure must be "cumulative" or "current", not {self.exposure!r}.')
        if not isinstance(self.text, str) or not isinstance(self.priors, Mapping):
            raise UsageError(
                'A Formula takes text and a dict of priors, as in Formula("~ x", {"x": pm.Normal.dist()}).'
            )


def regression_on(name: str, formula: Formula, default: Default, dim: str | None, data: LifeData) -> Tensor:
    """The parameter's value for each row; with `dim`, a list of those, one for each label."""
    model = pm.modelcontext(None)
    vars(model).setdefault("lifezoo_formulas", {})[name] = formula
    design, matrix = learn(formula.text, data, [_term_in(key, name) for key in formula.priors])
    exposure, doubts = checked_exposure(name, formula.exposure, design, matrix, default, data)
    design = replace(design, doubts=[*design.doubts, *doubts])
    warn(*design.doubts)
    if design.offsets and not default.is_life:
        raise UsageError(f"Eyring's law is about a scale of life, which {name} is not. Use arrhenius(...) for it.")
    if not design.labels:
        raise UsageError(f"The formula {design.text!r} needs an intercept or another fixed term.")
    predictor = Predictor(name, design, default.link, exposure=exposure)
    by_column, by_group = _sort_priors(formula.priors, predictor)
    labels = list(model.coords[dim]) if dim else []
    offset = design.offset(data.columns, len(data))
    coefficients = _coefficients(predictor, matrix, offset, data, by_column, default.under_a_formula(), dim)
    effects = {}
    # Beside (1 | lot_sd), the name scale_lot_sd must still be the sd of the lots.
    for group in sorted(design.groups, key=lambda group: group.count("_sd")):
        predictor = with_free_name(predictor, group)
        effects[group] = group_effects(predictor, group, by_group.get(group), default, dim, data)
    columns = as_data(matrix)

    def value(k: int | None) -> Tensor:
        linear = columns @ (coefficients if k is None else coefficients[k])
        for group, effect in effects.items():
            linear += (effect if k is None else effect[k])[
                as_data(design.group_codes(group, data[group]).astype(np.int64))
            ]
        return predictor.marked(LINKS[default.link].backward(linear + offset if design.offsets else linear), k)

    return [value(k) for k in range(len(labels))] if dim else value(None)


def given_formula(model: pm.Model, name: str) -> Formula:
    """That of a parameter of a zoo model, with its priors."""
    return model.lifezoo_formulas[name]


def _term_in(key: str, name: str) -> str:
    return key.removeprefix(f"{name}_coef[")[:-1] if key.startswith(f"{name}_coef[") else key


def _sort_priors(priors: Mapping[str, Any], predictor: Predictor) -> tuple[dict[int, Any], dict[str, Any]]:
    """By column of the design, and by group. A label's own prior goes before its term's."""
    design, name = predictor.design, predictor.name
    # The later spelling wins: "lot_sd" is the sd of (1 | lot) even beside (1 | lot_sd).
    forms = ("{}", "1|{}", "(1|{})", "{}_sd")
    exact = {form.format(group): group for form in forms for group in design.groups}
    exact |= {predictor.sd_name(group): group for group in design.groups}
    spellings = {label_key(spelling): group for spelling, group in exact.items()}
    found, by_group = [], {}
    for key, prior in priors.items():
        if columns := design.find(_term_in(key, name)):
            found.append((columns, prior))
        elif label_key(key) in spellings:
            by_group[exact.get(key, spellings[label_key(key)])] = prior
        else:
            known = [*dict.fromkeys([*design.terms, *design.labels]), *(f"{group}_sd" for group in design.groups)]
            raise UsageError(f"The formula for {name} has no term {key!r} to put a prior on. It has {known}.")
    found.sort(key=lambda pair: -len(pair[0]))
    return {column: prior for columns, prior in found for column in columns}, by_group


def _coefficients(
    predictor: Predictor,
    matrix: np.ndarray,
    offset: np.ndarray | float,
    data: LifeData,
    priors: dict[int, Any],
    default: Default,
    dim: str | None,
) -> Tensor:
    """In the data's own units, over (label, term) or (term).

    The intercept's default is the parameter's own default prior, at the average conditions. Slopes' defaults are
    independent normals on whitened columns. So neither depends on the covariates' units or origins.
    """
    model, name, design = pm.modelcontext(None), predictor.name, predictor.design
    model.add_coord(f"{name}_term", design.labels)
    count = data.count
    tested = slice(None) if count.all() else count > 0
    matrix, to_own, is_indicator = recoded(matrix[tested], design.products, design.levels, design.pairs)
    constant = constant_direction(matrix, is_indicator)
    anchored = constant is not None and not any(constant[column] for column in priors)
    in_constant = [] if constant is None else np.flatnonzero(constant).tolist()
    first = in_constant[0] if in_constant else None
    free = [column for column in range(len(design.labels)) if column not in priors and column != first]
    if (free and constant is None) or (not anchored and set(in_constant) - set(priors)):
        raise UsageError(
            f"Without an intercept, the formula for {name} has no default priors that hold in any units. "
            "Keep the intercept, or give every term a prior."
        )
    # The offset is averaged as one more column would be.
    if design.offsets:
        matrix, is_indicator = np.c_[matrix, np.asarray(offset)[tested]], np.r_[is_indicator, False]
    centre, whitened = whitening(matrix, count[tested], is_indicator, free)
    where = "the average conditions"
    if default.is_life and is_on_a_quantile() and data.failures and first is not None:
        # Life is best known there. Levels are averaged too, since the baseline may have had no failure.
        failures = (count * data.failed)[tested]
        centre = failures @ matrix / failures.sum() - np.eye(matrix.shape[1])[first]
        where = "the failures' average conditions"
    # A coefficient with a prior of its own is moved by nothing else.
    moved = np.isin(range(len(to_own)), list(priors), invert=True)[:, None] | np.eye(len(to_own), dtype=bool)
    to_coefficients = to_own * moved @ whitened[: len(to_own)]
    directions = to_own * moved / np.diag(to_own)
    parts = [
        pt.shape_padright(_own_prior(predictor, column, prior, dim)) * directions[:, column]
        for column, prior in priors.items()
    ]
    if free:
        parts.append(_whitened_slopes(predictor, free, to_coefficients, default, dim) @ to_coefficients.T)
    if anchored:
        assert first is not None
        link = LINKS[default.link]
        typical = as_default(default.create(f"{name}_typical", dim))
        words = f"{{}} at {where}" if is_marked(typical, "located") else f"such that {name} ~ {{}} at {where}"
        as_workings(typical, _labels(predictor, [first], dim), {f"{name}_coef[{design.labels[first]}]": words})
        average = np.linalg.solve(to_own.T, centre[: len(to_own)] + np.eye(len(to_own))[first])
        level = link.forward(typical) - (pt.add(*parts) * average).sum(axis=-1) if parts else link.forward(typical)
        if design.offsets:
            level -= as_data(centre[-1])
        parts.append(pt.shape_padright(level) * (to_own @ constant))
    coefficients = pm.Deterministic(f"{name}_coef", pt.add(*parts), dims=(*filter(None, [dim]), f"{name}_term"))
    return predictor.described(coefficients)


def _labels(predictor: Predictor, columns: list[int], dim: str | None) -> list[str]:
    leads = [f"{label}, " for label in pm.modelcontext(None).coords[dim]] if dim else [""]
    return [f"{predictor.name}_coef[{lead}{predictor.design.labels[column]}]" for lead in leads for column in columns]


def _own_prior(predictor: Predictor, column: int, prior: Any, dim: str | None) -> Tensor:
    name, label = f"{predictor.name}_coef_{column}", f"{predictor.name}_coef[{predictor.design.labels[column]}]"
    try:
        variable = variable_with_prior(name, prior, dim)
    except UsageError as error:
        raise UsageError(str(error).replace(name, label)) from None
    as_workings(pm.modelcontext(None)[name], _labels(predictor, [column], dim), {label: "{}"})
    return variable


def _whitened_slopes(
    predictor: Predictor, columns: list[int], to_coefficients: np.ndarray, default: Default, dim: str | None
) -> Tensor:
    design: Design = predictor.design
    shape = (*([len(pm.modelcontext(None).coords[dim])] if dim else []), len(columns))
    deviations = default.effect_sd * np.linalg.norm(to_coefficients, axis=1)
    shown = {
        f"{predictor.name}_coef[{design.labels[column]}]": f"Normal(mu=0, sigma={deviations[column]:.6g})"
        for column in columns
    }
    slopes = pm.Normal(f"{predictor.name}_whitened", 0.0, default.effect_sd, shape=shape)
    return as_workings(as_default(slopes), _labels(predictor, columns, dim), shown)
