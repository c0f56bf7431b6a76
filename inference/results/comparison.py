"""`lz.compare`: rank fits by leave-one-out cross-validation, leaving out one unit at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from ...data.causes import label_key
from ...data.errors import UsageError, warn
from ...data.threads import exclusively, quietly
from ...losses.draws import PARETO_K_LIMIT
from ...models.arrays import numerics
from ...models.likelihood.on_arrays import row_log_likelihoods
from ..engine.batches import slices
from .fit import Fit, Pick
from .lifetime import FittedLifetime

_ROWS_IN_FULL = 5000
_SURPRISING_ROWS = 500
_SAMPLED_ROWS = 1500
_CELLS_AT_ONCE = 2_000_000


@exclusively()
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
        if not all(lifetime.family.is_normalised for lifetime in fit.lifetimes.values()):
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


def _labels_predicted(lifetime: FittedLifetime) -> np.ndarray:
    """For each row, a code for the labels whose probability the likelihood includes; 0 for none."""
    data, family = lifetime.data, lifetime.family
    codes = np.array([hash(tuple(sorted(map(label_key, labels)))) if labels else 0 for labels in data.causes.sets])
    predicted = bool(family.labels) and not family.labels_given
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
        if len(rows) > _ROWS_IN_FULL:
            # A row's score differs little from its log-likelihood at the posterior mean. That difference is
            # found for the most surprising rows and a sample of the rest, which stands for them all.
            elpd[rows] = _row_terms(fit, fit.lifetimes[name], rows, lambda draws: draws.mean(axis=0, keepdims=True))[0]
            surprising, rest = np.split(rows[np.argpartition(elpd[rows], _SURPRISING_ROWS)], [_SURPRISING_ROWS])
            sampled = np.random.default_rng(0).choice(rest, _SAMPLED_ROWS, replace=False)
            weight[sampled] *= count[rest].sum() / count[sampled].sum()
            rows = np.sort(np.r_[surprising, sampled])
        terms = _row_terms(fit, fit.lifetimes[name], rows, np.asarray)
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
        with quietly():
            log_weights, k[varies] = array_stats.psislw(terms[varies], r_eff=1.0, axis=-1)
        elpd[varies] = logsumexp(log_weights + terms[varies], axis=1) - logsumexp(log_weights, axis=1)
    return elpd, k


def _row_terms(fit: Fit, lifetime: FittedLifetime, rows: np.ndarray, pick: Pick) -> np.ndarray:
    """Over (draw, row), for one unit of each of the sorted rows."""
    if fit.source is not None:
        density, x = fit.source
        return density.pointwise(density.observation(lifetime.name), pick(np.concatenate(x)), rows)
    step = _CELLS_AT_ONCE // numerics.size(fit.life_at(lifetime, rows[:1], pick))
    chunks = (rows[some] for some in slices(len(rows), step))
    return np.hstack(
        [row_log_likelihoods(fit.life_at(lifetime, each, pick), lifetime.data.take(each)) for each in chunks]
    )
