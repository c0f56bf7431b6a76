"""Find a point at which the data are possible, or say what rules them out."""

import numpy as np

from ...data.errors import FitError
from ..engine.density import Density
from ..engine.prior_text import describe_priors
from .newton import HOPELESS
from .peaks import climb
from .starts import scattered_points
from .subsamples import subsample

_IMPOSSIBLE_PER_UNIT = -1e6


def possible_start(density: Density, objective: str = "posterior") -> np.ndarray:
    """A point at which the data are possible. Raises a `FitError` that says why, if there seems to be none."""
    # A likelihood written as a Potential does not say how many data it sums over.
    floor = _IMPOSSIBLE_PER_UNIT * density.units if density.units else HOPELESS
    whole, density = density, subsample(density)
    for count in (0, 64 if density.dim else 0):
        x = scattered_points(density, "posterior", count)[None]
        value = density.log(objective, x)[0]
        if value.max() > floor:
            return x[0, value.argmax()]
    if density.dim:
        peaks = climb(density, objective, x[:, np.argsort(-value)[:4]])
        if peaks.value.max() > floor:
            return peaks.x[0, peaks.value.argmax()]
    priors = describe_priors(density.variables)
    settings = "; ".join(f"{name}: {words}" for name, words in priors.items())
    raise FitError(
        f"The data are impossible under this model: {_why_impossible(whole, x)}. "
        f"Change the fixed value or widen the prior that causes it{f' ({settings})' if settings else ''}, "
        "or give initvals at which they are possible."
    )


def _why_impossible(density: Density, x: np.ndarray) -> str:
    for quantity in density.variables.free:
        if not np.isfinite(density.evaluate([("prior", quantity.name)], x)[0]).any():
            return f"the prior of {quantity.name} has invalid arguments"
    for observation in density.observations:
        some = x[:, :8] if observation.per_row else x
        values = density.parameters(observation, some)
        life = observation.life.with_values(value.reshape(some.shape[1], -1) for value in values)
        for words, holds in life.conditions():
            if not np.all(holds, axis=-1).any():
                return f"in {observation.life}, {words}"
        best = np.nan_to_num(density.pointwise(observation, x[0, :8]), nan=-np.inf).max(axis=0)
        if best.min() < _IMPOSSIBLE_PER_UNIT:
            ranges = ", ".join(
                f"{p.name} = {np.nanmin(v):.3g}" if np.ptp(v) == 0 else f"{p.name} near {np.nanmedian(v):.3g}"
                for p, v in zip(life.parameters(), values, strict=True)
            )
            return f"row {best.argmin() + 1} has no chance under {observation.life} with {ranges}"
    return "the log-density is not finite anywhere that the priors allow"
