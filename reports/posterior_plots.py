"""Plots of one quantity's posterior: against its prior, and with the Bayes estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from matplotlib.axes import Axes
from pytensor.graph.traversal import ancestors

from ..data.errors import UsageError
from ..inference.results.fit import Fit
from ..losses.draws import Draws
from ..losses.functions import AnyLoss, check_loss
from ..losses.tables import check_probability, marginals, row_labels
from .drawing import GREY, LARGEST_DRAWN, axes, colour, finish, log_ticks, number, percent, plain, remark

_PRIOR_DRAWS = 4000
_BINS = 40
_MOST_CURVES = 8


def prior_posterior(fit: Fit, var_name: str, *, ax: Axes | None = None) -> Axes:
    """Histograms of a variable's prior and posterior.

    Parameters
    ----------
    fit
        The result of `lz.fit`. A loaded fit has no model to draw the prior from.
    var_name
        Such as `"scale"` or `"scale[wear]"`.
    ax
        The Axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> lz.plots.prior_posterior(fit, "shape")
    """
    if not isinstance(fit, Fit):
        raise UsageError(f"Expected the result of lz.fit, not {type(fit).__name__}.")
    posteriors = _draws(fit, var_name)
    if len(posteriors) > _MOST_CURVES:
        raise UsageError(f"{var_name} has too many values to draw. Name one, such as {next(iter(posteriors))!r}.")
    name = var_name if var_name in fit.idata["posterior"] else var_name.partition("[")[0]
    priors = prior_draws(fit, name)
    pairs = {label: (priors[label], each.values) for label, each in posteriors.items()}
    return draw_prior_posterior(pairs, var_name, fit.failure, ax)


def draw_prior_posterior(
    pairs: dict[str, tuple[np.ndarray, np.ndarray]], name: str, failure: str, ax: Axes | None
) -> Axes:
    reach = np.concatenate([[*_range(prior, 0.01), *_range(after, 0.001)] for prior, after in pairs.values()])
    log = _wants_log(reach)
    ax = axes(ax)
    for index, (label, (prior, posterior)) in enumerate(pairs.items()):
        suffix, shade = f" of {label}" if len(pairs) > 1 else "", colour(index)
        _histogram(ax, posterior, log, fill=True, color=shade, alpha=0.55, label=plain(f"posterior{suffix}"))
        _histogram(ax, prior, log, color=shade if suffix else "#444444", label=plain(f"prior{suffix}"))
    return _finish(ax, name, reach, log, failure)


def prior_draws(fit: Fit, name: str) -> dict[str, np.ndarray]:
    """By row label. A transform such as `ordered` cuts the prior down, which `pm.draw` alone ignores."""
    model = fit.model
    if model is None:
        raise UsageError("A loaded fit has no model to draw the prior from. Build the model and fit it again.")

    def sources(variable: Any) -> set[Any]:
        return set(ancestors([variable])) & set(model.free_RVs)

    own = sources(model[name])
    related = [rv for rv in model.free_RVs if sources(rv) & own]
    if any(sources(potential) & set(related) for potential in model.potentials):
        raise UsageError(f"A Potential shapes the prior of {name}, so it cannot be drawn. Use a distribution.")
    allowed = pt.as_tensor(np.array(True))
    for rv in related:
        if (transform := model.rvs_to_transforms.get(rv)) is not None:
            allowed &= ~pt.isnan(transform.forward(rv, *rv.owner.inputs)).any()
    try:
        with np.errstate(all="ignore"):
            draws, kept = pm.draw([model[name], allowed], _PRIOR_DRAWS, fit.seed, mode="FAST_COMPILE")
    except NotImplementedError:
        raise UsageError(
            f"The prior of {name} is improper, or has no random generator, so it cannot be drawn. "
            "Give it a proper prior."
        ) from None
    if kept.sum() < _PRIOR_DRAWS / 50:
        raise UsageError(
            f"The prior of {name} cannot be drawn: its transform rules out nearly all of the distribution. "
            "Write the constraint into the distribution."
        )
    array = fit.idata["posterior"].to_dataset()[name]
    labels = row_labels(name, [array[dim].values for dim in array.dims[2:]])
    return dict(zip(labels, draws[kept].reshape(-1, len(labels)).T.astype(float), strict=True))


def estimates(
    posterior: Any,
    losses: AnyLoss | Sequence[AnyLoss],
    var_name: str | None = None,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One quantity's posterior, with its HPD interval and each loss's estimate.

    An estimate about which `lz.estimate` warns is dotted, and called doubtful.

    Parameters
    ----------
    posterior
        A `Fit`, a `DataArray` such as `fit.at(celsius=40).quantile(0.1)`, or any other draws that `lz.estimate` takes.
    losses
        A loss, or a list of them.
    var_name
        Which quantity, if there are several, as `lz.estimate` labels it.
    prob
        The interval's probability.
    ax
        The Axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> lz.plots.estimates(fit.quantile(0.1), [lz.losses.SquaredError(), lz.losses.Entropy(1)])
    """
    check_probability(prob)
    found = _draws(posterior, var_name)
    if len(found) > 1:
        raise UsageError(f"Choose one quantity with var_name. There are: {', '.join(list(found)[:20])}.")
    [(name, draws)] = found.items()
    if isinstance(posterior, xr.DataArray):
        name += "".join(f", {k} = {value.item()}" for k, value in posterior.coords.items() if not value.ndim)
    finite = np.abs(draws.values) < LARGEST_DRAWN
    if not finite.any():
        raise UsageError(f"No draw of {name} is finite and small enough to draw. Try an earlier quantile.")
    chosen = [check_loss(loss) for loss in (losses if isinstance(losses, list | tuple) else [losses])]
    results = [draws.estimate(loss) for loss in chosen]
    lower, upper = map(float, draws.interval(prob))
    reach = np.r_[_range(draws.values[finite], 0.002), lower, upper, [result.estimate for result in results]]
    reach = reach[np.abs(reach) < LARGEST_DRAWN]
    log = _wants_log(reach)

    ax = axes(ax)
    label = "posterior" if finite.all() else f"posterior ({1 - finite.mean():.1%} is not finite)"
    _histogram(ax, np.where(finite, draws.values, np.inf), log, fill=True, color=GREY, alpha=0.4, label=label)
    gap = " (spans a gap)" if draws.gap(lower, upper) else ""
    ax.plot(
        np.clip([lower, upper], reach.min(), reach.max()),
        [0.012, 0.012],
        color="#444444",
        linewidth=4,
        solid_capstyle="butt",
        transform=ax.get_xaxis_transform(),
        label=f"{percent(prob)} HPD: {number(lower)} to {number(upper)}" + gap,
    )
    for index, (loss, result) in enumerate(zip(chosen, results, strict=True)):
        label = plain(f"{loss}: {number(result.estimate, 4)}{' (doubtful)' if result.warning else ''}")
        if abs(result.estimate) < LARGEST_DRAWN:
            ax.axvline(result.estimate, color=colour(index), ls=":" if result.warning else "-", label=label)
        else:
            remark(ax, f"{loss}: no finite estimate")
    return _finish(ax, name, reach, log, draws.failure)


def _draws(posterior: Any, var_name: str | None) -> dict[str, Draws]:
    found = {k: each for k, each in marginals(posterior, var_name).items() if isinstance(each, Draws)}
    if not found:
        raise UsageError("This plot needs draws. Use lz.fit.")
    return found


def _range(values: np.ndarray, tail: float) -> np.ndarray:
    return np.quantile(values[np.isfinite(values)], [tail, 1 - tail])


def _wants_log(reach: np.ndarray) -> bool:
    """Positive values over orders of magnitude. Fractions that fill their range read better as they are."""
    low, high = reach.min(), reach.max()
    return bool(low > 0 and high > 30 * low and not (low > 1e-3 and 0.5 < high <= 1))


def _histogram(ax: Axes, values: np.ndarray, log: bool, **style: Any) -> None:
    """Not a kernel estimate, which would blur bounds and modes. Draws out of sight still count in the area."""
    with np.errstate(all="ignore"):
        x = np.log10(values) if log else values
    counts, edges = np.histogram(x[np.isfinite(x)], _BINS, tuple(_range(x, 0.001)))
    ax.stairs(counts / len(x) / np.diff(edges), 10**edges if log else edges, **style)


def _finish(ax: Axes, name: str, reach: np.ndarray, log: bool, failure: str) -> Axes:
    ends = np.log([reach.min(), reach.max()]) if log else np.array([reach.min(), reach.max()])
    ends = ends + (0.03 * np.ptp(ends) or 1.0) * np.array([-1, 1])
    if log:
        ax.set(xscale="log", xlim=np.exp(ends))
        log_ticks(ax.xaxis)
    else:
        ax.set_xlim(*ends)
        ax.locator_params(axis="x", nbins=6)
    # Room for the legend.
    ax.set_ylim(0, 1.25 * ax.dataLim.y1)
    return finish(ax, name, "Density per factor of 10" if log else "Density", failure=failure)
