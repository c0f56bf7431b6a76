"""A model's variable, from the prior that a user gave for it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.mixture import MixtureTransformWarning
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from ...data.errors import UsageError
from ...data.threads import quietly
from ..arithmetic.logspace import Tensor
from .workings import as_prior_expression, as_workings


def variable_with_prior(name: str, prior: Any, dim: str | None) -> Tensor:
    """One value, or one for each label of `dim`."""
    model = pm.modelcontext(None)
    shape = (len(model.coords[dim]),) if dim else ()
    if isinstance(prior, pt.Variable):
        _check_shape(name, prior.type.shape, shape)
        if not _is_distribution(prior):
            return _from_expression(name, prior, shape, dim)
        # PyMC's advice on transforms is for pm.sample: lz.fit lays such a prior out by itself.
        with quietly(MixtureTransformWarning):
            # A copy, since the user may pass one object twice.
            return model.register_rv(change_dist_size(prior, shape), name, dims=(dim,) if dim else None)
    if callable(prior):
        return _from_function(name, prior(name), shape, dim)
    try:
        value = np.asarray(prior, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(
            f'{name} must be a .dist(), a number, a function of the name or a formula such as "~ log(volts)", '
            f"not {prior!r}."
        ) from None
    _check_shape(name, value.shape, shape)
    return pm.Data(name, np.broadcast_to(value, shape).copy(), dims=dim)


def _is_distribution(variable: Tensor) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, MeasurableOp)


def _from_expression(name: str, prior: Tensor, shape: tuple[int, ...], dim: str | None) -> Tensor:
    """Such as 1 + Gamma.dist(2, 2): each distribution in it becomes a variable, and the parameter follows."""
    model = pm.modelcontext(None)
    distributions = [each for each in ancestors([prior]) if _is_distribution(each)]
    parts = [each for each in ancestors([prior], blockers=distributions) if _is_distribution(each)]
    if not parts or any(part.name for part in parts):
        raise UsageError(f"{name}: pass a .dist(), arithmetic on .dist()s, or a function of the name that builds it.")
    labels = [f"{name}[{label}]" for label in model.coords[dim]] if dim else [name]
    named = {}
    for index, part in enumerate(parts):
        # A prior of one value gives each label an independent copy.
        copy = change_dist_size(part, shape if not prior.ndim else (), expand=True)
        named[part] = model.register_rv(copy, f"{name}_part_{index}")
        as_workings(named[part], labels)
    value = vectorize_graph(prior, named)
    return as_prior_expression(pm.Deterministic(name, pt.broadcast_to(value, shape) if dim else value, dims=dim))


def _from_function(name: str, made: Any, shape: tuple[int, ...], dim: str | None) -> Tensor:
    model = pm.modelcontext(None)
    if not isinstance(made, pt.Variable) or (_is_distribution(made) and not made.name):
        raise UsageError(f"The function for {name} must create a named variable, as pm.Gamma(name, 4, 2) does.")
    if dim or not made.ndim:
        _check_shape(name, made.type.shape, shape)
    if name not in model.named_vars:
        made = pm.Deterministic(name, made)
    if dim and made.ndim:
        model.named_vars_to_dims.setdefault(name, (dim,))
    return pt.broadcast_to(made, shape) if dim and not made.ndim else made


def _check_shape(name: str, given: tuple[int | None, ...], wanted: tuple[int, ...]) -> None:
    if given not in ((), wanted) and not (wanted and given in ((1,), (None,))):
        need = f"one value, or {wanted[0]} in the labels' sorted order" if wanted else "one value"
        raise UsageError(f"{name} has shape {given}. It needs {need}.")
