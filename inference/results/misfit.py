"""Whether a lifetime suits the data: observed against expected failures, in cells of exposure.

Each row is put on the scale of its own cumulative hazard, on which a right model fails at a rate of 1. That scale is
cut into cells, and each cell may multiply the rate by a factor of its own. The likelihood ratio for those factors is
about chi-squared for every kind of row, and a little smaller where the parameters were fitted to the same data.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Literal, NamedTuple

import numpy as np
import scipy
from scipy.special import chdtrc, gammaln

from ...data.causes import label_text
from ...data.lifedata import LifeData
from ...models.arrays import numerics
from ...models.families import Family
from ...models.likelihood.effective_ages import has_overruns, on_the_clock
from ..findings import rounded
from .weighted_sample import weighted_sample

FEWEST_FAILURES = 8
_MOST_CELLS, _FAILURES_PER_CELL = 9, 4
_MOST_GROUPS, _FAILURES_PER_GROUP = 5, 8
_MOST_INEXACT_ROWS = 20_000
_TYPICAL_ERROR, _LOCAL_ERROR = 0.1, np.log(1.5)
"""In log hazard. A misfit matters if it is this large across the failures, or surely this large somewhere."""
_LARGEST_LOG_FACTOR = 8.0
_FRAILTY_VARIANCES = np.geomspace(1e-3, 30, 40)


@dataclass(frozen=True)
class Misfit:
    p_value: float
    """Allowing for every test that was made, by Bonferroni's rule. It is 1 if no misfit is large enough to matter."""
    where: str = ""
    pattern: Literal["ages", "survivors", "conditions", "systems"] = "ages"
    """What is wrong: the shape over the ages, that the oldest units do not fail, the effect of the conditions, or
    that repaired systems differ from each other."""


class _Cell(NamedTuple):
    """A range of the cumulative hazard, for some of the rows."""

    low: float
    high: float
    members: np.ndarray

    def exposure(self, hazard: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        return self.members[rows] * (hazard[rows].clip(self.low, self.high) - self.low)


class _Comparison(NamedTuple):
    """The arrays are over the cells."""

    p_value: float
    factor: np.ndarray
    observed: np.ndarray
    expected: np.ndarray


@np.errstate(all="ignore")
def worst_misfit(life: Family, data: LifeData, accumulates: bool = False) -> Misfit:
    """For one value of the parameters, or one for each row."""
    found = []
    for name, own_life, own_data in _views(life, data):
        if own_data.failures >= FEWEST_FAILURES:
            rows = _HazardRows(own_life, own_data, accumulates)
            found += [rows.by_system()] if data.repaired and data.units > 1 else []
            found += [rows.by_age(name)]
            found += [rows.by_condition(name)] if numerics.size(own_life) > 1 and not has_overruns(data) else []
    worst = min(found, key=lambda each: each.p_value, default=Misfit(1.0))
    return Misfit(min(1.0, worst.p_value * max(len(found), 1)), worst.where, worst.pattern)


def _views(life: Family, data: LifeData) -> Iterator[tuple[str, Family, LifeData]]:
    """All the units, and each cause where the failures can be told apart. Separate groups are judged one by one."""
    if not life.labels_given:
        yield "", life, data
    if len(life.labels) < 2 and not life.labels_given:
        return
    possible = data.possible_causes(life.labels)
    is_known = not (data.has("inexact") or data.has("truncated")) and np.all(possible[data.rows("failed")].sum(1) == 1)
    for (label, part), own in zip(life.components.items(), possible.T, strict=True):
        if life.labels_given and own.any():
            yield f" in the group {label}", numerics.take(part, own), data.take(own)
        elif life.labels_compete and life.innermost is life and is_known:
            yield f" from {label}", part, data.replace(upper=np.where(own, data.upper, np.inf))


class _HazardRows:
    """Rows with each age replaced by the cumulative hazard that the model gives it."""

    def __init__(self, life: Family, data: LifeData, accumulates: bool) -> None:
        self.life, self.data = life, data
        self._on_the_clock = on_the_clock(life, data, accumulates)
        self.lower = self._hazard(data.watched_lower)
        self.entry = self._hazard(data.entry) if data.has("late") else np.zeros(len(data))
        self.upper = self._hazard(data.time) if data.has("inexact") else self.lower
        self.limit = self._hazard(data.truncated_at) if data.has("truncated") else self.lower
        self.weight, self.dispersion = data.count.astype(float), 1.0
        # Each of these rows costs a term at every step of the search.
        if len(costly := np.flatnonzero(data.rows("inexact") | data.rows("truncated"))) > _MOST_INEXACT_ROWS:
            chosen, stands_for = weighted_sample(self.weight[costly], _MOST_INEXACT_ROWS)
            self.weight[costly] *= np.bincount(chosen, stands_for, len(costly))
            self.dispersion = float(stands_for.mean())

    def _hazard(self, ages: np.ndarray) -> np.ndarray:
        return -numerics.log_survival(self._on_the_clock, np.log(ages)[:, None])[:, 0].clip(-1e12)

    def by_system(self) -> Misfit:
        """The likelihood ratio for a gamma frailty. The other checks then allow for the scatter that it finds."""
        data, last = self.data, np.flatnonzero(self.data.rows("last"))
        seen, expected = data.sum_by_unit(lambda rows: np.stack([data.failed, self.lower - self.entry])[:, rows], last)
        count = data.count[last]
        expected = expected * (count @ seen) / (count @ expected)
        shape = 1 / _FRAILTY_VARIANCES[:, None]
        terms = gammaln(seen + shape) - gammaln(shape) - seen * np.log(shape) + expected
        gains = (terms - (seen + shape) * np.log1p(expected / shape)) @ count
        variance = _FRAILTY_VARIANCES[gains.argmax()] * (gains.max() > 0)
        self.dispersion *= 1 + variance * np.average(expected, weights=count * expected)
        # With no scatter the variance is on its boundary, which halves the chance.
        p_value = chdtrc(1, 2 * max(gains.max(), 0)) / 2 if variance > _TYPICAL_ERROR**2 else 1.0
        worst = ((seen - expected) / np.sqrt(expected + 1)).argmax()
        name = label_text(np.asarray(data.unit)[last[worst]])
        where = f"system {name!r}: {seen[worst]:,.0f} repairs seen, {expected[worst]:,.1f} by the model"
        return Misfit(float(p_value), where, "systems")

    def _edges(self, values: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Quantiles among the failures."""
        failed = np.flatnonzero(self.data.rows("failed"))
        count = self.data.count[failed]
        # Weights need a much slower sort.
        weights = None if np.all(count == 1) else count
        return np.unique(np.quantile(values[failed], fractions, weights=weights, method="inverted_cdf"))

    def by_age(self, name: str) -> Misfit:
        count = min(self.data.failures // _FAILURES_PER_CELL, _MOST_CELLS)
        # The first and last cells are the smallest, since most misfits show in the tails.
        inner = self._edges(self.upper, (1 - np.cos(np.pi * np.arange(1, count) / count)) / 2)
        held = self.data.rows("any")
        edges = np.unique(np.r_[self.entry[held].min(), inner, self.upper[held].max()])
        if len(edges) < 3:
            return Misfit(1.0)
        found = self._compared([_Cell(low, high, held) for low, high in pairwise([*edges[:-1], np.inf])])
        first, stop = _worst_span(found)
        widths = np.diff(edges)[first:stop]
        seen, modelled = (_percent(-np.expm1(-each)) for each in (widths @ found.factor[first:stop], widths.sum()))
        period = "early" if first == 0 else "late" if stop == len(edges) - 1 else "mid-life"
        ages = ""
        if self.data.repaired:
            observed, expected = found.observed[first:stop].sum(), found.expected[first:stop].sum()
            return Misfit(found.p_value, f"{period} repairs: {observed:,.0f} seen, {expected:,.1f} by the model")
        if numerics.size(self.life) == 1:
            start, end = (self.data.time[held][np.abs(self.upper[held] - edges[k]).argmin()] for k in (first, stop))
            ages = (
                f" (up to age {rounded(end, 4)})" if first == 0 else f" (ages {rounded(start, 4)} to {rounded(end, 4)})"
            )
        among = "" if first == 0 else ", of the units that were still running"
        where = f"{period} failures{name}{ages}: {seen} seen, {modelled} by the model{among}"
        has_survivors = period == "late" and found.factor[-1] < 0.5 and self.data.censored
        return Misfit(found.p_value, where, "survivors" if has_survivors else "ages")

    def by_condition(self, name: str) -> Misfit:
        """The rows in groups, from those that the model expects to last longest to those that it expects least to."""
        typical = np.log(np.median(self.data.time[self.data.rows("failed")]))
        risk = -numerics.log_survival(self.life, np.full((1, 1), typical))[:, 0].clip(-1e12)
        count = min(self.data.failures // _FAILURES_PER_GROUP, _MOST_GROUPS)
        group = np.searchsorted(self._edges(risk, np.arange(1, max(count, 2)) / max(count, 2)), risk)
        found = self._compared([_Cell(0.0, np.inf, group == k) for k in range(group.max() + 1)])
        first, stop = _worst_span(found)
        lives = "longest" if first == 0 else "shortest" if stop > group.max() else "middling"
        observed, expected = found.observed[first:stop].sum(), found.expected[first:stop].sum()
        counts = f"{observed:,.0f} seen, {expected:,.1f} by the model"
        return Misfit(found.p_value, f"failures{name} under the conditions of {lives} life: {counts}", "conditions")

    def _compared(self, cells: list[_Cell]) -> _Comparison:
        data, weight = self.data, self.weight
        exact, inexact, truncated = (
            np.flatnonzero(data.rows(k) & (weight > 0)) for k in ("exact", "inexact", "truncated")
        )

        def between(start: np.ndarray, end: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return np.transpose([cell.exposure(end, rows) - cell.exposure(start, rows) for cell in cells])

        everyone, at = slice(None), self.lower[exact]
        survived = np.array(
            [weight @ (c.exposure(self.lower, everyone) - c.exposure(self.entry, everyone)) for c in cells]
        )
        failures = np.array([weight[exact] @ (c.members[exact] & (at > c.low) & (at <= c.high)) for c in cells])
        # A failure within a span adds the log of its chance, and a limit of truncation takes its own away.
        spans = np.r_[between(self.lower, self.upper, inexact), between(self.entry, self.limit, truncated)]
        signed = np.r_[weight[inexact], -weight[truncated]]

        def loss(log_factor: np.ndarray) -> tuple[float, np.ndarray]:
            factor = np.exp(log_factor)
            hazard = (spans @ factor).clip(1e-300)
            value = failures @ log_factor - survived @ factor + signed @ np.log(-np.expm1(-hazard))
            return -value, factor * (survived - signed / np.expm1(hazard) @ spans) - failures

        at_one, excess = loss(np.zeros(len(cells)))
        best = np.log(failures / survived) if not len(spans) else np.zeros(len(cells))
        best = np.nan_to_num(best).clip(-_LARGEST_LOG_FACTOR, 3 * _LARGEST_LOG_FACTOR)
        if len(spans):
            best = scipy.optimize.minimize(
                loss, best, jac=True, bounds=[(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)] * len(cells)
            ).x
        deviance = 2 * (at_one - loss(best)[0]) / self.dispersion
        within = spans[: len(inexact)]
        observed = failures + weight[inexact] / -np.expm1(-within.sum(axis=1).clip(1e-300)) @ _share(within)
        expected = (observed + excess).clip(1e-9)
        surely = np.abs(np.log(observed.clip(0.5) / expected)) - 2 * np.sqrt(self.dispersion / observed.clip(1))
        matters = (deviance - len(cells)) * self.dispersion > _TYPICAL_ERROR**2 * data.failures
        # A fitted scale takes up one degree of freedom.
        p_value = chdtrc(max(len(cells) - 1, 1), deviance) if matters or surely.max() > _LOCAL_ERROR else 1.0
        return _Comparison(float(p_value), np.exp(best), observed, expected)


def _share(within: np.ndarray) -> np.ndarray:
    """Over (row, cell): the chance of failing in each cell, for a unit that is running at the start of its interval."""
    return -np.exp(within - within.cumsum(axis=1)) * np.expm1(-within)


def _worst_span(found: _Comparison) -> tuple[int, int]:
    """The run of cells whose failures are farthest from those expected, by Poisson's deviance."""

    def deviance(span: tuple[int, int]) -> float:
        observed, expected = found.observed[slice(*span)].sum(), found.expected[slice(*span)].sum()
        return observed * np.log(max(observed, 1e-9) / expected) - observed + expected

    return max(combinations(range(len(found.observed) + 1), 2), key=deviance)


def _percent(fraction: float) -> str:
    return f"{fraction:.0%}" if fraction >= 0.095 else f"{100 * fraction:.2g}%"
