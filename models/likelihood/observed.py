"""`observe`: a family and the rows as one observed random variable."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import constant_fold
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...data.threads import exclusively
from ..arithmetic.logspace import Tensor, in_double_precision
from ..arrays import numerics
from ..families import Family
from .blocks import block_log_likelihood, check_labels, log_validity, sort_rows, with_nodes
from .effective_ages import accumulating, check_histories, on_the_clock
from .watching import unwatched

# Random lifetimes are drawn in NumPy by design, so PyTensor's remark about it tells users nothing.
warnings.filterwarnings("ignore", message="Numba will use object mode to run lifetime_rv")


class LifetimeRV(RandomVariable):
    """Its draws are uncensored lifetimes, one for each row; its log-density is the rows' likelihood."""

    __props__ = (*RandomVariable.__props__, "family", "data", "accumulates")
    _print_name = ("Lifetime", "\\operatorname{Lifetime}")

    def __init__(self, family: Family, data: LifeData, accumulates: bool, **options: Any) -> None:
        self.family, self.data, self.accumulates = family, data, accumulates
        signature = ",".join("()" for _ in family.values()) + "->()"
        super().__init__(**{"name": "lifetime", "signature": signature, "dtype": "float64"} | options)

    def __str__(self) -> str:
        return f"lifetime_rv{{{self.family}}}"

    def life(self, node: Apply) -> Family:
        """The family with the node's inputs as its parameters."""
        return self.family.with_values(map(_scalar_if_shared_by_rows, self.dist_params(node)))

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *values, size = arguments
        life = self.family.with_values(np.broadcast_to(value, size).reshape(-1, 1) for value in values)
        life = on_the_clock(life, self.data, self.accumulates)
        group = self.data.possible_causes(life.labels or [""]).argmax(axis=1)
        columns = self.data.entry, group, self.data.truncated_at
        return numerics.sample(life, rng, *(np.broadcast_to(each, size).reshape(-1, 1) for each in columns)).reshape(
            size
        )


def _scalar_if_shared_by_rows(value: Tensor) -> Tensor:
    if not all(value.type.broadcastable):
        return value
    if value.owner and isinstance(value.owner.op, DimShuffle) and value.owner.inputs[0].ndim == 0:
        return value.owner.inputs[0]
    return value.squeeze()


@_logprob.register(LifetimeRV)
@in_double_precision
def _row_log_likelihoods(op: LifetimeRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Tensor:
    life = op.family.with_values(map(_scalar_if_shared_by_rows, parameters))
    validity, total = log_validity(life), pt.zeros(len(op.data))
    life = accumulating(life, op.data) if op.accumulates else life
    for kind, arrays in sort_rows(life, op.data).items():
        if arrays["row"].size:
            block = {name: pt.constant(array) for name, array in with_nodes(kind, arrays).items()}
            total = total[block["row"]].inc(block["weight"] * block_log_likelihood(life, kind, block))
    message = "a lifetime's value is its data; for other data, call lz.observe again"
    # Under floatX=float32, PyMC rounds the observed values.
    unchanged = pt.eq(values[0].astype("float32"), pt.constant(op.data.time).astype("float32"))
    return check_parameters(total + validity, unchanged, msg=message, can_be_replaced_by_ninf=False)


@exclusively()
def observe(name: str, life: Family, data: LifeData) -> Tensor:
    """Add the likelihood of censored lifetimes to the model on the context stack.

    Parameters
    ----------
    name
        The observed variable's name.
    life
        A family whose parameters are numbers or PyMC expressions, with one value for all rows or one for each.
    data
        The rows.

    Returns
    -------
    The observed variable. Its predictive draws are uncensored lifetimes, one for each row, of a unit that was
    running at the row's entry and failed by any limit that the row has.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     lz.observe("life", lz.Weibull(pm.LogNormal("shape"), pm.LogNormal("scale", 7, 2)), data)
    """
    data = unwatched(data)
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise UsageError("Call lz.observe inside a `with pm.Model():` block.")
    if not isinstance(life, Family):
        raise UsageError(f"life must be a family such as lz.Weibull(shape, scale), not {life!r}.")
    check_labels(life, data)
    values = [_as_parameter(p.name, p.value, len(data), model.root) for p in life.parameters()]
    formulas = vars(model).get("lifezoo_formulas", {}).values()
    accumulates = any(formula.exposure == "cumulative" for formula in formulas)
    check_histories(life.with_values(iter(values)), data, accumulates)
    # The operation keeps the family's form only: its parameters are the node's inputs.
    op = LifetimeRV(life.form(), data, accumulates)
    variable = op(*values, size=len(data), rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
    rows = f"{model.name_for(name)}_row"
    model.add_coord(rows, length=len(data))
    return model.register_rv(variable, name, observed=data.time, dims=(rows,))


def _as_parameter(name: str, value: Any, rows: int, model: pm.Model) -> Tensor:
    tensor = pt.cast(value, "float64") if isinstance(value, pt.Variable) else pt.constant(np.asarray(value, float))
    for source in ancestors([tensor], blockers=model.basic_RVs):
        if source.owner and isinstance(source.owner.op, RandomVariable) and source not in model.basic_RVs:
            raise UsageError(
                f"{name} is a .dist() or belongs to another model. In a hand-written model, give it a name: "
                f'pm.LogNormal("{name}", ...).'
            )
    shape = _shape(tensor)
    if shape not in ((), (rows,)) and tensor.type.shape != (1,):
        raise UsageError(f"{name} has shape {shape}. Give one value, or one for each of {rows} rows.")
    return tensor


def _shape(tensor: Tensor) -> tuple[int | None, ...]:
    """Data and dims leave lengths out of the type, and a parameter too long would be cut short in silence."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    # Folding infers the shape without drawing from the priors.
    lengths = constant_fold(list(tensor.shape), raise_not_constant=False)
    return tuple(int(pt.as_tensor(n).eval(mode=Mode(linker="py", optimizer=None))) for n in lengths)
