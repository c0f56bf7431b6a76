"""Put a problem to lifezoo, through its public names and the switch for the plain route."""

import math
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import pymc as pm

import lifezoo as lz
from lifezoo.inference.engine import routes

from .catalogue import PROFILES, STEP_STARTS
from .priors import Experts, Prior
from .problems import Problem
from .sampling import Rows, Service

_BY_HAND: dict[str, Callable[..., Any]] = {
    "Mixture": lambda weight, mu, sigma, shape, scale: lz.Mixture(
        [weight, 1 - weight], A=lz.LogNormal(mu, sigma), B=lz.LogLogistic(shape, scale)
    ),
    "CompetingRisks": lambda mu, sigma, shape, scale: lz.CompetingRisks(
        A=lz.LogNormal(mu, sigma), B=lz.InverseWeibull(shape, scale)
    ),
    "LimitedFailure": lambda fraction, shape, scale: lz.LimitedFailure(fraction, lz.Weibull(shape, scale)),
    "nested": lambda fraction, early_scale, shape, scale: lz.CompetingRisks(
        A=lz.LimitedFailure(fraction, lz.Exponential(early_scale)), B=lz.LogLogistic(shape, scale)
    ),
}


def life_data(problem: Problem) -> lz.LifeData:
    if problem.triangle is not None:
        return lz.read_warranty(problem.triangle, length=math.inf)
    if problem.model.history == "repairs":
        return _from_a_log(problem.rows, problem.seed)
    rows, labels = problem.rows, np.array(problem.model.labels)
    options: dict[str, Any] = {"lower": rows.lower, "upper": rows.upper, "count": rows.count, "entry": rows.entry}
    if problem.labelled:
        options["cause"] = ["" if possible.all() else "|".join(labels[possible]) for possible in rows.causes]
    if np.isfinite(rows.truncated_at).any():
        options["truncated_at"] = rows.truncated_at
    if problem.model.history == "steps":
        return _from_two_tables(problem.rows, options)
    columns = rows.columns if problem.model.formula else {}
    if problem.service is not None:
        options, columns = _as_histories(problem, problem.service, options, columns)
    return lz.LifeData(**options, columns=columns or None)


def _from_two_tables(rows: Rows, options: dict[str, Any]) -> lz.LifeData:
    units = pd.DataFrame({"cause": ""} | options | {name: rows.columns[name] for name in ("profile", "supplier")})
    starts = rows.columns["step unit"][0] * STEP_STARTS
    steps = [(number, *step) for number, levels in enumerate(PROFILES) for step in zip(starts, levels, strict=True)]
    ordered = units[["lower", "upper", "count", "entry", "cause", "profile", "supplier"]]
    return lz.read(ordered, profiles=pd.DataFrame(steps, columns=["profile", "start", "x"]))


def _from_a_log(rows: Rows, seed: int) -> lz.LifeData:
    """A line for each repair and each end, shuffled."""
    log = pd.DataFrame(rows.columns | {"age": rows.lower, "event": np.where(rows.failed, "repair", "end")})
    log["entry"] = pd.Series(rows.entry).groupby(log["system"]).transform("min")
    return lz.read_repairs(log.drop(columns="last repair").sample(frac=1, random_state=seed), unit="system", time="age")


def _as_histories(problem: Problem, service: Service, *tables: dict[str, Any]) -> list[dict[str, Any]]:
    """Cuts each unit's time in service into equal spans, a row for each, and shuffles the rows."""
    unit = np.random.default_rng(problem.seed).permutation(np.repeat(np.arange(len(service.spans)), service.spans))
    place, spans = pd.Series(unit).groupby(unit).cumcount().to_numpy(), service.spans[unit]
    rows, columns = ({name: np.asarray(values)[unit] for name, values in table.items()} for table in tables)
    is_last, age = place == spans - 1, rows["lower"]
    rows |= {"entry": age * (place / spans), "lower": age * ((place + 1) / spans)}
    rows |= {"upper": np.where(is_last, rows["upper"], np.inf), "removed": service.removed[unit] & is_last}
    if problem.model.parts == "series":
        rows["cause"] = np.where(is_last, rows["cause"], "")
    return [rows | {"unit": unit}, columns]


def build(problem: Problem) -> pm.Model:
    model, data = problem.model, life_data(problem)
    if model.zoo is None:
        with pm.Model() as by_hand:
            free = {label: _variable([prior], label) for label, prior in problem.priors.items()}
            lz.observe("life", _BY_HAND[model.name](**{**problem.truth, **free}), data)
        return by_hand
    given: dict[str, Any] = {}
    passed = [each.name for each in model.parameters if each.name not in problem.defaulted and not each.latent]
    for name in dict.fromkeys(passed):
        labels = [each.label for each in model.parameters if each.name == name]
        if name.endswith("_coef"):
            # Competing causes share the prior of a term.
            terms = {label[len(name) + 1 : -1].split(", ")[-1]: problem.priors[label] for label in labels}
            given[name] = {term: _variable([prior]) for term, prior in terms.items()}
        elif labels[0] in problem.priors:
            given[name] = _variable([problem.priors[label] for label in labels])
        else:
            given[name] = [problem.truth[label] for label in labels] if len(labels) > 1 else problem.truth[name]
    if model.formula:
        name, text = model.formula
        terms = given.pop(f"{name}_coef", {})
        if f"{name}_lot_sd" in given:
            terms["lot_sd"] = given.pop(f"{name}_lot_sd")
        given[name] = lz.Formula(text, terms, "cumulative" if model.history == "steps" else None)
    return getattr(lz.models, model.zoo)(data, **model.options, **given)


def fit(problem: Problem, model: pm.Model) -> lz.Fit:
    with patch.object(routes, "ALWAYS_PLAIN", problem.way == "plain route"):
        found = lz.fit(
            model, seed=problem.seed, method="gibbs" if problem.way == "Gibbs" else "nuts", progressbar=False
        )
    if problem.way == "given draws":
        return lz.from_idata(found.idata, model)
    if problem.way == "saved":
        with TemporaryDirectory() as folder:
            found.save(path := Path(folder, "fit.nc"))
            return lz.load(path)
    return found


def _variable(priors: list[Prior], name: str | None = None) -> Any:
    """A `.dist()`, or a variable if it has a name. Several priors of one kind make a vector."""
    first = priors[0]
    arguments: dict[str, Any]
    if isinstance(first, Experts):
        arguments = {"w": first.weights, "comp_dists": [_variable([each]) for each in first.opinions]}
    elif len(priors) == 1:
        arguments = first.arguments
    else:
        arguments = {key: np.array([each.arguments[key] for each in priors]) for key in first.arguments}
    kind = getattr(pm, first.kind)
    return kind(name, **arguments) if name else kind.dist(**arguments)


def draws(fit: lz.Fit, label: str) -> np.ndarray:
    name, _, element = label.partition("[")
    variable = fit.idata.posterior[name]
    for dim, each in zip(variable.dims[2:], element[:-1].split(",") if element else [], strict=True):
        variable = variable.isel({dim: list(map(str, variable[dim].values)).index(each.strip())})
    return variable.values.ravel()
