"""Draws from a fit's prior: of one variable, or of all of them as a fit of their own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors

from ..data.errors import UsageError
from ..inference.results.fit import Fit
from ..losses.tables import row_labels

_PRIOR_DRAWS = 4000


def prior_draws(fit: Fit, name: str) -> dict[str, np.ndarray]:
    """By row label."""
    [draws] = _draw(fit, [_model(fit)[name]], name)
    array = fit.idata["posterior"].to_dataset()[name]
    labels = row_labels(name, [array[dim].values for dim in array.dims[2:]])
    return dict(zip(labels, draws.reshape(-1, len(labels)).T.astype(float), strict=True))


def prior_fit(fit: Fit) -> Fit:
    """The same fit with joint draws from the prior in place of the posterior's, as one chain."""
    model, posterior = _model(fit), fit.idata["posterior"].to_dataset()
    names = [str(name) for name in posterior.data_vars if name in model.named_vars]
    outputs = [model[name] for name in names]
    # Under a formula, the parameters follow from the variables.
    stored = [each for each in fit.lifetimes.values() if each.regression is None]
    for each in stored:
        if each.parameters is None or fit.source is None:
            raise UsageError(f"The lifetime {each.name!r} differs over too many rows to draw its prior for each.")
        outputs += [pt.as_tensor(value) for value in fit.source[0].observation(each.name).life.values()]
    drawn = _draw(fit, outputs, "the model")
    arrays = (array[None] for array in drawn)
    prior = xr.Dataset({name: (posterior[name].dims, next(arrays)) for name in names})
    prior = prior.assign_coords({dim: posterior[dim] for dim in posterior.coords if dim not in ("chain", "draw")})
    prior = prior.assign_coords(chain=[0], draw=np.arange(len(drawn[0])))
    lifetimes = dict(fit.lifetimes)
    for each in stored:
        parameters = [next(arrays).astype(float) for _ in each.parameters or ()]
        lifetimes[each.name] = replace(each, parameters=parameters, far_parameters=None)
    idata = xr.DataTree.from_dict({"posterior": prior, "sample_stats": xr.Dataset()})
    return replace(fit, idata=idata, lifetimes=lifetimes, far=None)


def _model(fit: Fit) -> pm.Model:
    if fit.model is None:
        raise UsageError("A loaded fit has no model to draw the prior from. Build the model and fit it again.")
    return fit.model


def _draw(fit: Fit, outputs: list[Any], name: str) -> list[np.ndarray]:
    """A transform such as `ordered` cuts the prior down, which `pm.draw` alone ignores."""
    model = _model(fit)

    def sources(*variables: Any) -> set[Any]:
        return set(ancestors(variables)) & set(model.free_RVs)

    own = sources(*outputs)
    related = [rv for rv in model.free_RVs if sources(rv) & own]
    if any(sources(potential) & set(related) for potential in model.potentials):
        raise UsageError(f"A Potential shapes the prior of {name}, so it cannot be drawn. Use a distribution.")
    allowed = pt.as_tensor(np.array(True))
    for rv in related:
        if (transform := model.rvs_to_transforms.get(rv)) is not None:
            allowed &= ~pt.isnan(transform.forward(rv, *rv.owner.inputs)).any()
    try:
        with np.errstate(all="ignore"):
            *draws, kept = pm.draw([*outputs, allowed], _PRIOR_DRAWS, fit.seed, mode="FAST_COMPILE")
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
    return [each[kept] for each in draws]
