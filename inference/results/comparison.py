"""`lz.compare`: rank fits by leave-one-out cross-validation, leaving out one unit at a time."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from ...data.causes import label_key
from ...data.errors import UsageError, warn
from ...losses.draws import PARETO_K_LIMIT
from ...models.families.combinators import SeparateGroups
from ...models.likelihood.on_arrays import row_log_likelihoods
from ...models.sindhu import MixtureAsPublished
from ..engine.batches import slices
from .fit import Fit
from .lifetime import Lifetime

_ROWS_IN_FULL = 5000
_SURPRISING_ROWS = 500
_SAMPLED_ROWS = 1500
_ROWS_AT_ONCE = 500
_ROWS_AT_THE_MEAN = 200_000


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Fits to the same data, best first, by expected log predictive density (PSIS-LOO).

    The columns are `rank`, `elpd` and its `se`, `p` (the effective number of parameters), `elpd_diff` (from
    the best, so never positive) and its `dse`, the largest `pareto_k`, and `warning`. A difference within about
    two `dse`, or below 4, does not separate two models.

    Parameters
    ----------
    fits
        Each fit under the name that its row is to have.

    Examples
    --------
    >>> lz.compare({"Weibull": lz.fit(lz.models.weibull(data)), "gamma": lz.fit(lz.models.gamma(data))})
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise UsageError('Pass a dict of fits by name, such as {"weibull": fit, "lognormal": other}.')
    _check_same_data(fits)
    scores = {name: _score(fit) for name, fit in fits.items()}
    count = np.concatenate([lifetime.data.count for lifetime in next(iter(fits.values())).lifetimes.values()])

    def total_and_error(rows: np.ndarray) -> tuple[float, float]:
        total, units = count @ rows, count.sum()
        return total, np.sqrt(count @ (rows - total / units) ** 2 * units / max(units - 1, 1))

    order = sorted(scores, key=lambda name: -(count @ scores[name].elpd))
    table = []
    for rank, name in enumerate(order):
        score, doubt = scores[name], ""
        if shaky := int(count[score.pareto_k > PARETO_K_LIMIT].sum()):
            doubt = f"LOO is unreliable for {shaky} influential units (Pareto k above {PARETO_K_LIMIT})"
        doubt = fits[name].failure.removesuffix(".") or doubt
        difference = total_and_error(score.elpd - scores[order[0]].elpd)
        table.append((rank, *total_and_error(score.elpd), score.p, *difference, score.pareto_k.max(), doubt))
    warn(*(f"{name}: {row[-1]}." for name, row in zip(order, table, strict=True) if row[-1]))
    return pd.DataFrame(table, order, ["rank", "elpd", "se", "p", "elpd_diff", "dse", "pareto_k", "warning"])


def _check_same_data(fits: Mapping[str, Fit]) -> None:
    (first_name, first), *others = fits.items()
    for name, fit in fits.items():
        if not fit.lifetimes or set(fit.idata["observed_data"].data_vars) - set(fit.lifetimes):
            raise UsageError(f"{name} has data other than lifetimes. Compare such fits with az.compare.")
        if any(isinstance(lifetime.family, MixtureAsPublished) for lifetime in fit.lifetimes.values()):
            raise UsageError(f"{name} uses as_published, whose likelihood is not a probability. Fit it without.")
    for name, fit in others:
        pairs = list(zip(first.lifetimes.values(), fit.lifetimes.values(), strict=False))
        if len(fit.lifetimes) != len(first.lifetimes) or not all(a.data.has_rows_of(b.data) for a, b in pairs):
            raise UsageError(
                f"{first_name} and {name} were fitted to different data, so their scores cannot be compared. "
                "Fit both to the same rows, in the same order and units."
            )
        if not all(np.array_equal(_labels_predicted(a), _labels_predicted(b)) for a, b in pairs):
            raise UsageError(
                f"{first_name} and {name} predict different data: they do not both predict the same cause labels. "
                "Compare models that all use the causes, or fit every one to the data without the cause column."
            )


def _labels_predicted(lifetime: Lifetime) -> np.ndarray:
    """For each row, a code for the labels whose probability the likelihood includes; 0 for none."""
    data, family = lifetime.data, lifetime.family
    codes = np.array([hash(tuple(sorted(map(label_key, labels)))) if labels else 0 for labels in data.causes.sets])
    predicted = bool(family.labels) and not isinstance(family, SeparateGroups)
    return codes[data.causes.codes] * (predicted & (data.failed | (not family.labels_compete)))


@dataclass(frozen=True)
class _Score:
    elpd: np.ndarray
    """For one unit of each row."""
    pareto_k: np.ndarray
    p: float


def _score(fit: Fit) -> _Score:
    scores = [_score_lifetime(fit, name) for name in fit.lifetimes]
    elpd, k = (np.concatenate([getattr(score, field) for score in scores]) for field in ("elpd", "pareto_k"))
    return _Score(elpd, k, sum(score.p for score in scores))


def _score_lifetime(fit: Fit, name: str) -> _Score:
    count = fit.lifetimes[name].data.count
    rows, elpd, weight = np.flatnonzero(count), np.zeros(len(count)), count.astype(float)
    if "log_likelihood" in fit.idata.children and len(rows) <= _ROWS_IN_FULL:
        by_unit = np.asarray(fit.idata["log_likelihood"][name])
        terms = by_unit.reshape(-1, by_unit.shape[-1])[:, (np.cumsum(count) - count)[rows]]
    else:
        terms_at = _row_terms(fit, name)
        if len(rows) > _ROWS_IN_FULL:
            # A row's score differs little from its log-likelihood at the posterior mean. That difference is
            # found for the most surprising rows and a sample of the rest, which stands for them all.
            elpd[rows] = terms_at(rows, True)[0]
            surprising, rest = np.split(rows[np.argpartition(elpd[rows], _SURPRISING_ROWS)], [_SURPRISING_ROWS])
            sampled = np.random.default_rng(0).choice(rest, _SAMPLED_ROWS, replace=False)
            weight[sampled] *= count[rest].sum() / count[sampled].sum()
            rows = np.sort(np.r_[surprising, sampled])
        terms = terms_at(rows, False)
    own, k = _leave_one_out(terms.T)
    left_out = np.setdiff1d(np.flatnonzero(count), rows)
    if left_out.size:
        elpd[left_out] += ((weight - count)[rows] @ (own - elpd[rows])) / count[left_out].sum()
    pareto_k = np.zeros(len(count))
    elpd[rows], pareto_k[rows] = own, k
    return _Score(elpd, pareto_k, float(weight[rows] @ (logsumexp(terms, axis=0) - np.log(len(terms)) - own)))


def _leave_one_out(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's elpd and Pareto k, from log-likelihoods over (row, draw)."""
    elpd, k = terms.mean(axis=1), np.zeros(len(terms))
    # A term that barely varies has no tail to smooth.
    if (varies := np.ptp(terms, axis=1) > 1e-6).any():
        with warnings.catch_warnings(action="ignore"):
            log_weights, k[varies] = array_stats.psislw(terms[varies], r_eff=1.0, axis=-1)
        elpd[varies] = logsumexp(log_weights + terms[varies], axis=1) - logsumexp(log_weights, axis=1)
    return elpd, k


def _row_terms(fit: Fit, name: str) -> Callable[[np.ndarray, bool], np.ndarray]:
    """From sorted rows to their terms over (draw, row); or, if the second argument is true, at the posterior mean."""
    if fit.source is None:
        return partial(_terms_without_model, fit, fit.lifetimes[name])
    density, x = fit.source
    observation, x = next(o for o in density.observations if o.name == name), x.reshape(x.shape[0] * x.shape[1], -1)
    return lambda rows, at_mean: density.pointwise(observation, x.mean(axis=0)[None] if at_mean else x, rows)


def _terms_without_model(fit: Fit, lifetime: Lifetime, rows: np.ndarray, at_mean: bool) -> np.ndarray:
    def averaged(array: np.ndarray) -> np.ndarray:
        flat = array.reshape(-1, *array.shape[2:])
        return flat.mean(axis=0, keepdims=True) if at_mean else flat

    data, found = lifetime.data, []
    draws = {str(name): averaged(array.values) for name, array in fit.idata["posterior"].data_vars.items()}
    for some in (rows[part] for part in slices(len(rows), _ROWS_AT_THE_MEAN if at_mean else _ROWS_AT_ONCE)):
        if lifetime.regression is not None:
            parameters = lifetime.regression.at(
                draws, {k: v[some] for k, v in data.columns.items()}, len(some), fit.seed
            )
        elif lifetime.parameters is not None:
            parameters = [averaged(a[..., some] if a.ndim > 2 else a[..., None]) for a in lifetime.parameters]
        else:
            raise UsageError("A loaded regression needs its log_likelihood group to be compared. Fit it again.")
        found.append(row_log_likelihoods(lifetime.family, parameters, data.take(some)))
    return np.concatenate(found, axis=1)
