"""The scale on which a formula acts on a parameter, which keeps the parameter within its range."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from ..arithmetic.logspace import Tensor


class Link(NamedTuple):
    words: str
    """With {} for the parameter."""
    forward: Callable[[Tensor], Tensor]
    backward: Callable[[Tensor], Tensor]
    backward_on_arrays: Callable[[np.ndarray], Any]


# Saved files hold these names.
LINKS = {
    "none": Link("{}", lambda x: x, lambda x: x, lambda x: x),
    "log": Link("log({})", pt.log, pt.exp, np.exp),
    "logit": Link("logit({})", lambda p: pt.log(p) - pt.log1p(-p), pt.sigmoid, expit),
    "log above one": Link("log({} - 1)", lambda x: pt.log(x - 1), lambda x: 1 + pt.exp(x), lambda x: 1 + np.exp(x)),
}
