"""Plots of one quantity's posterior: against its prior, and with the Bayes estimates."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..data.errors import UsageError, collecting_warnings
from ..inference.results.fit import Fit
from ..losses.draws import Draws
from ..losses.functions import AnyLoss, check_loss
from ..losses.tables import check_probability, marginals
from .drawing import GREY, LARGEST_DRAWN, axes, colour, finish, log_ticks, plain, remark
from .field_words import LIVES, quantity_words, variable_words
from .numbers import number, percent
from .prior_sample import prior_draws as prior_draws, prior_fit

_BINS = 40
_MOST_CURVES = 8


def prior_posterior(
    fit: Fit, var_name: str | Callable[[Fit], xr.DataArray], *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Histograms of the prior and the posterior of a variable, or of a quantity that follows from the variables.

    Parameters
    ----------
    fit
        The result of `lz.fit`. A loaded fit has no model to draw the prior from.
    var_name
        A variable, such as `"scale"` or `"scale[wear]"`; a life, such as `"b10"`, `"b1"`, `"median"`, `"mttf"` or
        `"b10[wear]"`; or a function from a fit to draws.
    label
        The quantity's name on the axis.
    ax
        The Axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> lz.plots.prior_posterior(fit, "shape")
    >>> lz.plots.prior_posterior(fit, lambda fit: fit.at(celsius=40).survival(1000))
    """
    if not isinstance(fit, Fit):
        raise UsageError(f"Expected the result of lz.fit, not {type(fit).__name__}.")
    derive = var_name if callable(var_name) else _life_named(fit, var_name)
    if derive is None:
        text = str(var_name)
        posteriors = _few(_draws(fit, text), text)
        priors = prior_draws(fit, text if text in fit.idata["posterior"] else text.partition("[")[0])
        name, is_life = variable_words(fit, text)
    else:
        if not isinstance(draws := derive(fit), xr.DataArray):
            raise UsageError("The function must return draws, as lambda fit: fit.quantile(0.1) does.")
        if "row" in draws.dims:
            raise UsageError(
                "The life depends on the conditions. Choose some, as in lambda fit: fit.at(celsius=40).quantile(0.1)."
            )
        name, is_life = quantity_words(draws), draws.name in LIVES
        posteriors = _few(_draws(draws, None), name)
        # Whatever there is to say of the conditions has just been said.
        with collecting_warnings():
            priors = {key: each.values for key, each in _draws(derive(prior_fit(fit)), None).items()}
    pairs = {key: (priors[key], each.values) for key, each in posteriors.items()}
    return draw_prior_posterior(pairs, label or name, fit.failure, ax, is_life)


def _life_named(fit: Fit, name: str) -> Callable[[Fit], xr.DataArray] | None:
    """`None` for a variable of the model, even one with such a name."""
    if not isinstance(name, str):
        raise UsageError(f"var_name must be a name, or a function of the fit, not {type(name).__name__}.")
    found = re.fullmatch(r"(b(\d*\.?\d+)|median|mttf|mean_life)(?:\[(.+)\])?", name, re.IGNORECASE)
    if found is None:
        return None
    word, percentage, cause = found.groups()
    if word in fit.idata["posterior"]:
        return None
    if percentage or word.lower() == "median":
        return lambda each: each.quantile(float(percentage or 50) / 100, cause)
    return lambda each: each.mean_life(cause)


def _few(posteriors: dict[str, Draws], name: str) -> dict[str, Draws]:
    if len(posteriors) > _MOST_CURVES:
        raise UsageError(f"{name} has too many values to draw. Choose one, such as {next(iter(posteriors))!r}.")
    return posteriors


def draw_prior_posterior(
    pairs: dict[str, tuple[np.ndarray, np.ndarray]], name: str, failure: str, ax: Axes | None, is_life: bool = False
) -> Axes:
    if not all(_is_drawable(values).any() for pair in pairs.values() for values in pair):
        raise UsageError(f"No draw of {name} is finite and small enough to draw. Try an earlier quantile.")
    reach = np.concatenate([[*_range(prior, 0.01), *_range(after, 0.001)] for prior, after in pairs.values()])
    log = _wants_log(reach)
    ax = axes(ax)
    for index, (label, (prior, posterior)) in enumerate(pairs.items()):
        suffix, shade = f" of {label}" if len(pairs) > 1 else "", colour(index)
        # With an edge, so that a posterior far narrower than the prior still shows.
        filled: dict[str, Any] = {"fill": True, "facecolor": (shade, 0.55), "edgecolor": shade, "linewidth": 0.8}
        _histogram(ax, posterior, log, reach, f"posterior{suffix}", **filled)
        _histogram(ax, prior, log, reach, f"prior{suffix}", color=shade if suffix else "#444444")
    return _finish(ax, name, reach, log, failure, is_life)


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
    is_life = False
    if isinstance(posterior, xr.DataArray):
        name = quantity_words(posterior) if set(posterior.dims) <= {"chain", "draw"} else name
        is_life = posterior.name in LIVES
    elif isinstance(posterior, Fit):
        name, is_life = variable_words(posterior, name)
    finite = _is_drawable(draws.values)
    if not finite.any():
        raise UsageError(f"No draw of {name} is finite and small enough to draw. Try an earlier quantile.")
    chosen = [check_loss(loss) for loss in (losses if isinstance(losses, list | tuple) else [losses])]
    results = [draws.estimate(loss) for loss in chosen]
    lower, upper = map(float, draws.interval(prob))
    reach = np.r_[_range(draws.values, 0.002), lower, upper, [result.estimate for result in results]]
    reach = reach[np.abs(reach) < LARGEST_DRAWN]
    log = _wants_log(reach)

    ax = axes(ax)
    _histogram(ax, draws.values, log, reach, "posterior", fill=True, color=GREY, alpha=0.4)
    gap = " (spans a gap)" if draws.gap(lower, upper) else ""
    ax.plot(
        np.clip([lower, upper], reach.min(), reach.max()),
        [0.012, 0.012],
        color="#444444",
        linewidth=4,
        solid_capstyle="butt",
        transform=ax.get_xaxis_transform(),
        label=f"{percent(prob)} HPD (shortest) interval: {number(lower)} to {number(upper)}" + gap,
    )
    for index, (loss, result) in enumerate(zip(chosen, results, strict=True)):
        label = plain(f"{loss}: {number(result.estimate, 4)}{' (doubtful)' if result.warning else ''}")
        if abs(result.estimate) < LARGEST_DRAWN:
            ax.axvline(result.estimate, color=colour(index), ls=":" if result.warning else "-", label=label)
        else:
            remark(ax, f"{loss}: no finite estimate")
    return _finish(ax, name, reach, log, draws.failure, is_life)


def _draws(posterior: Any, var_name: str | None) -> dict[str, Draws]:
    found = {k: each for k, each in marginals(posterior, var_name).items() if isinstance(each, Draws)}
    if not found:
        raise UsageError("This plot needs draws. Use lz.fit.")
    return found


def _is_drawable(values: np.ndarray) -> np.ndarray:
    return np.abs(values) < LARGEST_DRAWN


def _range(values: np.ndarray, tail: float) -> np.ndarray:
    """Less any part of a tail so long that it would squeeze the bulk into one bar."""
    least, low, high, most = np.quantile(values[_is_drawable(values)], [tail, 0.1, 0.9, 1 - tail])
    if low > 0:
        factor = max(high / low, 100)
        least, most = max(least, low / factor) if least > 0 else least, min(most, high * factor)
    return np.array([least, most])


def _wants_log(reach: np.ndarray) -> bool:
    """Positive values over orders of magnitude. Fractions that fill their range read better as they are."""
    low, high = reach.min(), reach.max()
    is_fraction = 0.5 < high <= 1 and (low > 1e-3 or np.median(reach) > 0.1)
    return bool(low > 0 and high > 30 * low and not is_fraction)


def _histogram(ax: Axes, values: np.ndarray, log: bool, reach: np.ndarray, label: str, **style: Any) -> None:
    """Not a kernel estimate, which would blur bounds and modes. Draws out of sight still count in the area."""
    shown = values[_is_drawable(values)]
    if len(shown) < len(values):
        label += f" ({max(1 - len(shown) / len(values), 0.001):.1%} is not finite)"
    ends = _range(shown, 0.001).clip(reach.min(), reach.max())
    if log:
        shown, ends = np.log10(shown[shown > 0]), np.log10(ends)
    # A quantity that is all but fixed still needs bins of some width.
    bins = _BINS if np.ptp(ends) > 1e-9 * np.abs(ends).max() else 1
    counts, edges = np.histogram(shown, bins, tuple(ends))
    ax.stairs(counts / len(values) / np.diff(edges), 10**edges if log else edges, label=plain(label), **style)


def _finish(ax: Axes, name: str, reach: np.ndarray, log: bool, failure: str, is_life: bool) -> Axes:
    ends = np.log([reach.min(), reach.max()]) if log else np.array([reach.min(), reach.max()])
    ends = ends + (0.03 * np.ptp(ends) or 1.0) * np.array([-1, 1])
    if log:
        ax.set(xscale="log", xlim=np.exp(ends))
        log_ticks(ax.xaxis)
    else:
        ax.set_xlim(*ends)
    # Room for the legend.
    ax.set_ylim(0, 1.25 * ax.dataLim.y1)
    return finish(ax, name, "How probable (density)", None, failure, "x" if is_life else None)
