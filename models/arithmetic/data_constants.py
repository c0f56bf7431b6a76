"""The mark on constants that belong to the data, and not to a model's structure."""

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable

from .logspace import Tensor


def as_data(values: np.ndarray) -> Tensor:
    """A constant that changes with the data, and so must not be compiled into a model's structure."""
    constant = pt.constant(values)
    constant.tag.lifezoo_is_data = True
    return constant


def is_data(variable: Tensor) -> bool:
    return isinstance(variable, SharedVariable) or getattr(variable.tag, "lifezoo_is_data", False)
