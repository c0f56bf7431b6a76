"""How a zoo model turns each argument into a parameter, and the default priors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.transforms import Transform

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ..arithmetic.logspace import Tensor
from ..likelihood.watching import unwatched

type Prior = Any
"""A `.dist()`, a number that fixes the parameter, a function of its name, or `None` for the default."""

Default = Callable[[str, str | None], Tensor]

TIME_SCALE = "lifezoo_time_scale"
LOG_SCALE_SD = 2.5


def new_model(data: LifeData, **labels: Sequence[str]) -> pm.Model:
    """A model that is not nested in any on the context stack, with a dimension for each set of labels."""
    unwatched(data)
    return pm.Model(model=None, coords={dim: list(values) for dim, values in labels.items()})


def parameter(name: str, prior: Prior, default: Default, dim: str | None = None) -> Tensor:
    """The model's variable `name`: one value, or one for each label of `dim`."""
    model = pm.modelcontext(None)
    shape = (len(model.coords[dim]),) if dim else ()
    if prior is None:
        return default(name, dim)
    if isinstance(prior, pt.Variable):
        if not (prior.owner and isinstance(prior.owner.op, MeasurableOp)):
            raise UsageError(f"{name}: pass a .dist(), or a function of the name that builds the expression.")
        _check_shape(name, prior.type.shape, shape)
        # A copy, since the user may pass one object twice.
        return model.register_rv(change_dist_size(prior, shape), name, dims=(dim,) if dim else None)
    if callable(prior):
        return _from_function(name, prior(name), shape, dim)
    try:
        value = np.asarray(prior, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be a .dist(), a number or a function of the name, not {prior!r}.") from None
    _check_shape(name, value.shape, shape)
    return pm.Data(name, np.broadcast_to(value, shape).copy(), dims=dim)


def _from_function(name: str, made: Any, shape: tuple[int, ...], dim: str | None) -> Tensor:
    model = pm.modelcontext(None)
    if not isinstance(made, pt.Variable) or (made.owner and isinstance(made.owner.op, MeasurableOp) and not made.name):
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


def typical_time(data: LifeData) -> float:
    """The geometric mean of the ages at which the units were last seen."""
    time = data.time
    seen = (time > 0) & (data.count > 0)
    return float(np.exp(np.average(np.log(time[seen]), weights=data.count[seen]))) if seen.any() else 1.0


def log_time_scale(data: LifeData) -> Tensor:
    model = pm.modelcontext(None)
    if TIME_SCALE not in model.named_vars:
        pm.Data(TIME_SCALE, typical_time(unwatched(data)))
    return pt.log(model[TIME_SCALE])


def scale(data: LifeData, **options: Any) -> Default:
    """Within a factor of 130 of the data's typical time, with probability 95%."""
    return lambda name, dim: pm.LogNormal(name, log_time_scale(data), LOG_SCALE_SD, dims=dim, **options)


def log_scale(data: LifeData) -> Default:
    return lambda name, dim: pm.Normal(name, log_time_scale(data), LOG_SCALE_SD, dims=dim)


def shape(name: str, dim: str | None) -> Tensor:
    """From 0.2 to 11, with probability 95%."""
    return pm.LogNormal(name, 0.4, 1.0, dims=dim)


def component_shape(name: str, dim: str | None) -> Tensor:
    """From 0.6 to 14. Without labels, a heavier tail would let one component collapse onto tied failures."""
    return pm.Gamma(name, 2.0, 0.4, dims=dim)


def spread(name: str, dim: str | None) -> Tensor:
    """The reciprocal of a `shape`."""
    return pm.LogNormal(name, -0.4, 1.0, dims=dim)


def fraction(name: str, dim: str | None) -> Tensor:
    return pm.Beta(name, 1.0, 1.0, dims=dim)


def rate(data: LifeData, power: Tensor) -> Default:
    """For a rate that multiplies t ** power. Conjugate, and worth half a failure."""

    def default(name: str, dim: str | None) -> Tensor:
        exposure = 0.05 * pt.exp(power * log_time_scale(data))
        return pm.Gamma(name, 0.5, exposure, dims=dim, default_transform=_LogOverScale())

    return default


class _LogOverScale(Transform):
    """Samples a gamma variable relative to its scale, which moves by powers of ten with a free shape."""

    name = "log_over_scale"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) - pt.log(inputs[-1])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(self.log_jac_det(value, *inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value + pt.log(inputs[-1])
