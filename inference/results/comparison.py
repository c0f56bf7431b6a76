"""`lz.compare`: rank fits by leave-one-out cross-validation, leaving out one unit at a time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data.causes import label_key
from ...data.errors import UsageError, warn
from ...data.lifedata import LifeData
from ...data.threads import exclusively
from ...losses.draws import PARETO_K_LIMIT
from .cross_validation import leave_one_out
from .fit import Fit
from .lifetime import FittedLifetime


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
    scores = {name: leave_one_out(fit) for name, fit in fits.items()}
    count = next(iter(scores.values())).count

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
        if len(fit.lifetimes) != len(first.lifetimes) or not all(_same_units(a.data, b.data) for a, b in pairs):
            raise UsageError(
                f"{first_name} and {name} were fitted to different data, so their scores cannot be compared. "
                "Fit both to the same rows, in the same order and units."
            )
        if not all(np.array_equal(_labels_predicted(a), _labels_predicted(b)) for a, b in pairs):
            raise UsageError(
                f"{first_name} and {name} predict different data: they do not both predict the same cause labels. "
                "Compare models that all use the causes, or fit every one to the data without the cause column."
            )


def _same_units(a: LifeData, b: LifeData) -> bool:
    return a.has_rows_of(b) and np.array_equal(a.rows("last"), b.rows("last"))


def _labels_predicted(lifetime: FittedLifetime) -> np.ndarray:
    """For each row, a code for the labels whose probability the likelihood includes; 0 for none."""
    data, family = lifetime.data, lifetime.family
    codes = np.array([hash(tuple(sorted(map(label_key, labels)))) if labels else 0 for labels in data.causes.sets])
    predicted = bool(family.labels) and not family.labels_given
    return codes[data.causes.codes] * (predicted & (data.failed | (not family.labels_compete)))
