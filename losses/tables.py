"""Estimates and intervals as tables, from any source of a posterior."""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.errors import UsageError, warn
from ..data.threads import exclusively
from .draws import Draws
from .functions import AnyLoss, SquaredError, check_loss
from .marginals import Estimate, Marginal, Marginals
from .marks import FAILURE_ATTRIBUTE, WORKINGS_ATTRIBUTE, fingerprint, read_tails

Names = str | Sequence[str] | None


@exclusively()
def estimate(posterior: Any, loss: AnyLoss | None = None, var_names: Names = None) -> pd.DataFrame:
    """The Bayes estimate of each variable under a loss.

    The columns are `estimate`, `risk` (the posterior expected loss), `mcse` (the estimate's Monte Carlo standard
    error, where there are draws) and `warning`, empty when all is well.

    Parameters
    ----------
    posterior
        A `Fit`, an ArviZ `DataTree`, a `Dataset` or a `DataArray`, or the result of an approximation.
    loss
        One of `lz.losses`, by default squared error.
    var_names
        The variables wanted, by default all.

    Examples
    --------
    >>> lz.estimate(fit.quantile(0.1), lz.losses.Entropy(1))
    """
    loss = SquaredError() if loss is None else check_loss(loss)
    found = marginals(posterior, var_names)
    return pd.DataFrame([each.estimate(loss) for each in found.values()], list(found), list(Estimate._fields))


@exclusively()
def hpd(posterior: Any, prob: float = 0.95, var_names: Names = None) -> pd.DataFrame:
    """The shortest interval that holds `prob` of each variable's posterior. Warns where it spans a gap.

    Parameters
    ----------
    posterior
        A `Fit`, an ArviZ `DataTree`, a `Dataset` or a `DataArray`, or the result of `lz.exact`.
    prob
        The mass inside the interval.
    var_names
        The variables wanted, by default all.

    Examples
    --------
    >>> lz.hpd(fit.survival(100), prob=0.9)
    """
    found = marginals(posterior, var_names)
    table, gaps = intervals(found, prob)
    warn(*_failures(found), *gaps)
    return table


def _failures(found: dict[str, Marginal]) -> list[str]:
    return list({each.failure: None for each in found.values() if isinstance(each, Draws) and each.failure})


@exclusively()
def median(posterior: Any, var_names: Names = None) -> pd.Series:
    """The posterior median of each variable.

    Parameters
    ----------
    posterior
        A `Fit`, an ArviZ `DataTree`, a `Dataset` or a `DataArray`.
    var_names
        The variables wanted, by default all.

    Examples
    --------
    >>> lz.losses.median(fit)
    """
    return _of_draws(posterior, var_names, "median", lambda draws: float(np.median(draws.values)))


@exclusively()
def mode(posterior: Any, var_names: Names = None) -> pd.Series:
    """The peak of each variable's marginal density, estimated by a kernel; for a count, its commonest value.

    Parameters
    ----------
    posterior
        A `Fit`, an ArviZ `DataTree`, a `Dataset` or a `DataArray`.
    var_names
        The variables wanted, by default all.

    Examples
    --------
    >>> lz.losses.mode(fit)
    """
    return _of_draws(posterior, var_names, "mode", Draws.mode)


def intervals(found: dict[str, Marginal], prob: float) -> tuple[pd.DataFrame, list[str]]:
    """HPD intervals, and a warning for each that spans a gap."""
    check_probability(prob)
    ends, gaps = [], []
    for label, marginal in found.items():
        lower, upper = (float(np.squeeze(end)) for end in marginal.interval(prob))
        ends.append((lower, upper))
        if isinstance(marginal, Draws) and not marginal.failure and (gap := marginal.gap(lower, upper)):
            gaps.append(
                f"The {100 * prob:g}% HPD interval of {label} spans a gap: values from {gap[0]:.3g} to "
                f"{gap[1]:.3g} are much less likely than those on either side. "
                "Plot the posterior before you quote it."
            )
    return pd.DataFrame(ends, list(found), ["lower", "upper"]), gaps


def check_probability(prob: float) -> None:
    if not 0 < prob < 1:
        raise UsageError(f"prob must lie between 0 and 1, such as 0.95, not {prob}.")


def row_labels(name: str, coordinates: Sequence[Iterable[Any]]) -> list[str]:
    """Labels as `az.summary` writes them, such as `rate[A]`."""
    if not coordinates:
        return [name]
    return [f"{name}[{', '.join(map(str, cell))}]" for cell in product(*coordinates)]


def marginals(posterior: Any, var_names: Names = None) -> dict[str, Marginal]:
    """Each scalar's posterior, by row label."""
    names = [var_names] if isinstance(var_names, str) else [] if var_names is None else list(var_names)
    found = posterior.marginals if isinstance(posterior, Marginals) else _draws(posterior, names)
    if var_names is None:
        return dict(found)
    chosen: dict[str, Marginal] = {}
    for name in names:
        rows = {label: each for label, each in found.items() if name in (label, label.partition("[")[0])}
        if not rows:
            raise UsageError(f"There is no variable {name!r}. There are: {', '.join(list(found)[:20])}.")
        chosen |= rows
    return chosen


def _draws(posterior: Any, asked: Sequence[str]) -> dict[str, Marginal]:
    source = getattr(posterior, "idata", posterior)
    by_label = read_tails(source.attrs) if isinstance(source, xr.DataTree) else {}
    found: dict[str, Marginal] = {}
    for name, array in _arrays(source).items():
        is_asked = any(str(each).startswith(str(name)) for each in asked)
        if WORKINGS_ATTRIBUTE in array.attrs and not (is_asked or isinstance(source, xr.DataArray)):
            continue
        by_fingerprint = read_tails(array.attrs)
        failure = array.attrs.get(FAILURE_ATTRIBUTE) or getattr(source, "attrs", {}).get(FAILURE_ATTRIBUTE, "")
        array = _over_chains_and_draws(array)
        if "draw" in array.dims and array.size and array.dtype.kind in "biuf":
            array = array.transpose(..., "chain", "draw")
            labels = row_labels(str(name), [array[dim].values for dim in array.dims[:-2]])
            if len(set(labels)) < len(labels):
                raise UsageError(f"{name} has repeated coordinates, so its rows would share a label. Remove them.")
            for label, chains in zip(labels, array.values.reshape(-1, *array.shape[-2:]), strict=True):
                tails = by_fingerprint.get(fingerprint(chains)) if by_fingerprint else None
                found[label] = Draws(chains, tails or by_label.get(label), failure)
    if not found:
        raise UsageError("There are no posterior draws here: no numeric variable has a 'draw' or 'sample' dimension.")
    return found


def _arrays(source: Any) -> dict[Any, xr.DataArray]:
    if isinstance(source, xr.DataTree):
        source = (source["posterior"] if "posterior" in source.children else source).to_dataset()
    elif isinstance(source, np.ndarray) and source.ndim in (1, 2):
        source = xr.DataArray(np.atleast_2d(source), dims=("chain", "draw"))
    if isinstance(source, xr.DataArray):
        return {source.name or "x": source}
    if isinstance(source, xr.Dataset):
        return dict(source.data_vars)
    raise UsageError(f"Expected a posterior (a Fit, DataTree, Dataset or DataArray), not {type(source).__name__}.")


def _over_chains_and_draws(array: xr.DataArray) -> xr.DataArray:
    """`az.extract` stacks both into one dimension, `sample`, and may keep only some of them."""
    if "sample" in array.dims and "draw" not in array.dims:
        levels = [name for name in ("chain", "draw") if name in array.coords]
        if len(levels) == 2 and np.prod([len(np.unique(array[name])) for name in levels]) == array.sizes["sample"]:
            return array.unstack("sample")
        array = array.drop_vars(["sample", *levels], errors="ignore").rename(sample="draw")
    return array if "chain" in array.dims else array.expand_dims("chain")


def _of_draws(posterior: Any, var_names: Names, name: str, statistic: Callable[[Draws], float]) -> pd.Series:
    found = marginals(posterior, var_names)
    values = [statistic(each) for each in found.values() if isinstance(each, Draws)]
    if len(values) < len(found):
        raise UsageError(f"The {name} needs draws. Use lz.fit.")
    warn(*_failures(found))
    return pd.Series(values, list(found), name=name)
