"""The rows' likelihood at arrays of parameter values, where there is no model."""

import numpy as np
import pytensor.tensor as pt

from ...data.lifedata import LifeData
from ..arithmetic.logspace import in_double_precision
from ..arrays.interpreter import Program
from ..arrays.kernels import batched
from ..families import Family
from .blocks import block_log_likelihood, sort_rows, with_nodes

_CELLS_AT_ONCE = 500_000


@in_double_precision
def row_log_likelihoods(life: Family, data: LifeData) -> np.ndarray:
    """Over (draw, row), for one unit of each row. The lifetime's parameters are over the same, flattened."""
    parameters = [value.reshape(-1, len(data)) for value in life.values()]
    total = np.zeros((len(parameters[0]), len(data)))
    inputs = [pt.dvector() for _ in parameters]
    for kind, arrays in sort_rows(life, data).items():
        block = with_nodes(kind, arrays)
        fields = {name: pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim) for name, array in block.items()}
        terms = block_log_likelihood(life.with_values(iter(inputs)), kind, fields)
        program = Program([*inputs, *fields.values()], [terms])
        step = max(1, _CELLS_AT_ONCE // max(1, *(array.size for array in block.values())))
        for draws in (slice(start, start + step) for start in range(0, len(total), step)):
            values = [each[draws].T[..., None] for each in parameters]
            total[draws, block["row"]] += program(*values, *map(batched, block.values()))[0][..., 0].T
    return total
