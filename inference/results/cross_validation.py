"""Leave-one-out scores by Pareto-smoothed importance sampling, leaving out one whole unit at a time."""

from collections import ChainMap
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logsumexp, roots_hermitenorm

from ...data.threads import quietly
from ...models.arrays import numerics
from ...models.likelihood.on_arrays import row_log_likelihoods
from ...models.parameters.regression import Predictor
from ..engine.batches import slices
from .fit import Fit
from .lifetime import FittedLifetime
from .values import Pick
from .weighted_sample import weighted_sample

ROWS_IN_FULL = 5000
_SAMPLED_ROWS = 2500
_ROUGH_DRAWS = 8
_EFFECT_NODES = 9
_CELLS_AT_ONCE = 2_000_000


class Scores(NamedTuple):
    """The arrays are over the last rows of the units, and are for one unit of each."""

    count: np.ndarray  # type: ignore[assignment]
    elpd: np.ndarray
    pareto_k: np.ndarray
    p: float
    """The effective number of parameters."""


def leave_one_out(fit: Fit) -> Scores:
    count, elpd, pareto_k, p = zip(*(_scores(fit, each) for each in fit.lifetimes.values()), strict=True)
    return Scores(np.concatenate(count), np.concatenate(elpd), np.concatenate(pareto_k), sum(p))


def _scores(fit: Fit, lifetime: FittedLifetime) -> Scores:
    last = np.flatnonzero(lifetime.left_out.rows("last"))
    count = lifetime.data.count[last]
    if len(last) > ROWS_IN_FULL:
        return _from_a_sample(fit, lifetime, last)
    stored = fit.idata["log_likelihood"].get(lifetime.name) if "log_likelihood" in fit.idata.children else None
    # pm.compute_log_likelihood would have put a term for each row there, and not for each unit.
    if stored is not None and stored.shape[-1] == count.sum() and not _own_effects(lifetime):
        terms = np.concatenate(np.asarray(stored))[:, np.cumsum(count) - count]
    else:
        terms = _terms(fit, lifetime, last, np.asarray)
    elpd, pareto_k, p = _smoothed(terms)
    return Scores(count, elpd, pareto_k, float(count @ p))


def _from_a_sample(fit: Fit, lifetime: FittedLifetime, last: np.ndarray) -> Scores:
    """A row's score is close to its log-likelihood at the posterior mean, and a sample of rows gives the difference.

    That difference grows with the row's count and with how much its term varies, so those decide its chance.
    """
    count = lifetime.data.count[last]
    rough = _terms(fit, lifetime, last, lambda draws: draws[:: -(-len(draws) // _ROUGH_DRAWS)])
    [elpd] = _terms(fit, lifetime, last, lambda draws: draws.mean(axis=0, keepdims=True))
    # The mean of several modes may lie where the posterior is low. Any draw then serves better.
    if not count @ elpd > (rough @ count).min():
        elpd = rough.mean(axis=0)
    size = count * ((rough - elpd) ** 2).mean(axis=0)
    size += 0.2 * count * size.sum() / count.sum() + 1e-300
    order = np.argsort(elpd, kind="stable")
    places, weight = weighted_sample(size[order], _SAMPLED_ROWS)
    chosen, weight = np.sort(order[places]), (weight * count[order[places]])[np.argsort(order[places])]
    exact, own_k, p = _smoothed(_terms(fit, lifetime, last[chosen], np.asarray))
    size[chosen], pareto_k = 0, np.zeros(len(last))
    elpd += (weight - count[chosen]) @ (exact - elpd[chosen]) * size / (count * size.sum())
    elpd[chosen], pareto_k[chosen] = exact, own_k
    return Scores(count, elpd, pareto_k, float(weight @ p))


def _smoothed(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unit's elpd, Pareto k and share of p, from log-likelihoods over (draw, unit)."""
    terms = terms.T
    elpd, k = terms.mean(axis=1), np.zeros(len(terms))
    # A term that barely varies has no tail to smooth.
    if (varies := np.ptp(terms, axis=1) > 1e-6).any():
        with quietly():
            from arviz_stats.base import array_stats

            log_weights, k[varies] = array_stats.psislw(terms[varies], r_eff=1.0, axis=-1)
        elpd[varies] = logsumexp(log_weights + terms[varies], axis=1) - logsumexp(log_weights, axis=1)
    return elpd, k, logsumexp(terms, axis=1) - np.log(terms.shape[1]) - elpd


def _terms(fit: Fit, lifetime: FittedLifetime, last: np.ndarray, pick: Pick) -> np.ndarray:
    """The log-likelihood over (draw, unit), for one unit of each of these last rows."""

    found = _own_effects(lifetime)
    return (
        _terms_of_new_systems(fit, lifetime, last, pick, *found)
        if found
        else _given_the_draws(fit, lifetime, last, pick)
    )


def _given_the_draws(fit: Fit, lifetime: FittedLifetime, last: np.ndarray, pick: Pick) -> np.ndarray:
    def of_chunk(rows: np.ndarray) -> np.ndarray:
        return row_log_likelihoods(fit.life_of_rows(lifetime, rows, pick), lifetime.data.take(rows))

    def of_rows(rows: np.ndarray) -> np.ndarray:
        if fit.source is not None:
            density, x = fit.source
            return density.pointwise(density.observation(lifetime.name), pick(np.concatenate(x)), rows)
        step = _CELLS_AT_ONCE // numerics.size(fit.life_at(lifetime, rows[:1], pick))
        return np.hstack([of_chunk(rows[some]) for some in slices(len(rows), step)])

    return lifetime.left_out.sum_by_unit(of_rows, last)


def _own_effects(lifetime: FittedLifetime) -> tuple[Predictor, str] | None:
    """The formula and the group that give each system which is left out an effect of its own, if just one does."""
    data, found = lifetime.left_out, []
    for predictor in lifetime.regression.predictors.values() if lifetime.regression and data.repaired else ():
        for group, levels in predictor.design.groups.items():
            codes = predictor.design.group_codes(group, data[group])
            if len(levels) == data.rows("last").sum() == len(np.unique(codes[data.rows("last")])):
                found.append((predictor, group))
    return found[0] if len(found) == 1 else None


def _terms_of_new_systems(
    fit: Fit, lifetime: FittedLifetime, last: np.ndarray, pick: Pick, predictor: Predictor, group: str
) -> np.ndarray:
    """With each one's effect integrated out, since only its own repairs tell of it. By Gauss-Hermite quadrature.

    The nodes follow the normal that the effect's posterior would be, given each draw of the systems' scatter.
    """
    posterior, name = fit.idata["posterior"].to_dataset(), predictor.effect_name(group)
    effects = posterior[name].values
    known = ChainMap[Any, Any](dict(posterior), lifetime.regression.fixed if lifetime.regression else {})
    sd = np.broadcast_to(known[predictor.sd_name(group)], effects.shape[:2])[..., None]
    precision = 1 / effects.var(axis=(0, 1))
    of_the_data = (precision - 1 / np.mean(sd**2)).clip(0)
    variance = 1 / (of_the_data + 1 / sd**2)
    pull = effects.mean(axis=(0, 1)) * precision * (of_the_data > 0)
    level = predictor.design.group_codes(group, lifetime.data[group][last])
    terms = []
    for node, weight in zip(*roots_hermitenorm(_EFFECT_NODES), strict=True):
        effect = pull * variance + node * np.sqrt(variance)
        log_weight = np.log(weight * np.sqrt(variance / (2 * np.pi)) / sd) + (node**2 - (effect / sd) ** 2) / 2
        moved = xr.DataTree.from_dict({"posterior": posterior.assign({name: posterior[name].copy(data=effect)})})
        given = _given_the_draws(replace(fit, idata=moved, source=None), lifetime, last, pick)
        terms.append(given + pick(np.concatenate(log_weight[..., level])))
    return logsumexp(terms, axis=0)
