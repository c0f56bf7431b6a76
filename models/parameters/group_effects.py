"""The effects of (1 | group), in coordinates that sample well whether a group has two units or two thousand."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ..arithmetic.data_constants import as_data
from ..arithmetic.logspace import Tensor
from .defaults import Default
from .given_priors import variable_with_prior
from .regression import Predictor
from .workings import as_default

MOST_EFFECTS = 25_000
"""The draws of so many take 1.2 GB."""

_SD_PER_EFFECT_SD = 0.4
"""Groups differ less than a covariate's levels may: for a scale, the default is HalfNormal(1)."""
_MOST_INFORMATION_PER_FAILURE = 1e4


def with_free_name(predictor: Predictor, group: str) -> Predictor:
    """Adds "_group" to the name of the group's effects until it is free, as for (1 | coef)."""
    model, name = pm.modelcontext(None), predictor.effect_name(group)
    taken = {*model.named_vars, *model.coords}
    # PyMC keeps these endings for its own use.
    if taken.isdisjoint([name, f"{name}_sd", f"{name}_level"]) and not name.endswith(("__", "::")):
        return predictor
    return with_free_name(replace(predictor, renamed={**predictor.renamed, group: f"{name}_group"}), group)


def group_effects(
    predictor: Predictor, group: str, prior: Any, default: Default, dim: str | None, data: LifeData
) -> Tensor:
    """Normal effects on the link's scale, over (label, level) or (level)."""
    model, design, name = pm.modelcontext(None), predictor.design, predictor.effect_name(group)
    shared_by = len(model.coords[dim]) if dim else 1
    _check_number(model, group, len(design.groups[group]), shared_by)
    model.add_coord(f"{name}_level", design.groups[group])
    if prior is None:
        sd = as_default(pm.HalfNormal(predictor.sd_name(group), _SD_PER_EFFECT_SD * default.effect_sd, dims=dim))
    else:
        sd = variable_with_prior(predictor.sd_name(group), prior, dim)
    information = _information(design.group_codes(group, data[group]), len(design.groups[group]), default, data)
    transform = PartlyCentred(as_data(information / shared_by))
    dims = (*filter(None, [dim]), f"{name}_level")
    return pm.Normal(name, 0.0, pt.shape_padright(sd), dims=dims, default_transform=transform)


def _check_number(model: pm.Model, group: str, levels: int, shared_by: int) -> None:
    earlier = (rv for rv in model.free_RVs if isinstance(model.rvs_to_transforms[rv], PartlyCentred))
    total = levels * shared_by + sum(
        prod(len(model.coords[d]) for d in model.named_vars_to_dims[rv.name]) for rv in earlier
    )
    if total > MOST_EFFECTS:
        in_all = f", which makes {total:,} effects in all" if total > levels else ""
        raise UsageError(
            f"(1 | {group}) has {levels:,} groups{in_all}, and the limit is {MOST_EFFECTS:,} group effects. "
            "Group by something coarser, fit a random sample of the groups, or leave the term out."
        )


def _information(codes: np.ndarray, levels: int, default: Default, data: LifeData) -> np.ndarray:
    """Roughly the precision that each group's own data give its effect. It affects only the speed of sampling."""
    weight = data.count * data.failed
    failures = np.bincount(codes, weight, levels)
    degrees = failures.sum() - np.count_nonzero(failures)
    if not default.is_life or degrees < 2:
        return failures
    log_t = np.log(np.where(data.failed, data.upper, 1.0))
    deviations = log_t - (np.bincount(codes, weight * log_t, levels) / failures.clip(1))[codes]
    return failures / max(weight @ deviations**2 / degrees, 1 / _MOST_INFORMATION_PER_FAILURE)


class PartlyCentred(Transform):
    """Samples each effect in units of its own posterior sd, given the groups' sd.

    That is the non-centred form for a group with few data, and the centred form for one with many
    (Papaspiliopoulos, Roberts and Sköld, 2007).
    """

    name = "partly_centred"

    def __init__(self, information: Tensor) -> None:
        self.information = information

    def _width(self, sd: Tensor) -> Tensor:
        return sd / pt.sqrt(1 + pt.sqr(sd) * self.information)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / self._width(inputs[-1])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * self._width(inputs[-1])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) + pt.log(self._width(inputs[-1]))
