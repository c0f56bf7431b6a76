"""PyTensor's operations as NumPy functions of arrays that end in two batch axes.

Operations are known by their classes' names, so that one which moves or disappears is merely run more slowly.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.special
from pytensor.graph.basic import Apply
from pytensor.tensor import subtensor

BATCH = (1, 1)

type Kernel = Callable[..., Any]


class NoBatchedForm(Exception):
    """These inputs must be taken a point at a time."""


def batched(value: Any) -> np.ndarray:
    """The same value at every point."""
    return np.asarray(value)[..., None, None]


def common_batch(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    batch = np.broadcast_shapes(*(x.shape[-2:] for x in arrays))
    return [np.broadcast_to(x, x.shape[:-2] + batch) for x in arrays]


def kernel_of(node: Apply) -> Kernel | None:
    op, ndim = node.op, getattr(node.inputs[0].type, "ndim", 0) if node.inputs else 0
    for name in _class_names(op):
        match name:
            case "Elemwise":
                return elementwise_kernel(node)
            case "DimShuffle":
                return _shuffler(op.new_order, ndim)
            case "CAReduce" if reducer := _REDUCERS.get(_own_name(op.scalar_op)):
                axes, dtype = tuple(range(ndim)) if op.axis is None else tuple(op.axis), node.outputs[0].type.dtype
                return lambda x: reducer.reduce(x, axis=axes, dtype=dtype)
            case "TypeCastingOp" | "ScalarFromTensor" | "TensorFromScalar" | "SpecifyShape":
                return lambda x, *_: x
            case "CheckAndRaise":
                return _checked
            case "LogAddExp":
                return lambda *terms: reduce(_log_add_exp, terms)
            case "MakeVector" if node.inputs:
                return lambda *items: np.stack(np.broadcast_arrays(*items))
            case "Join":
                return lambda *parts: np.concatenate(common_batch(parts), axis=op.axis)
            case "CumOp" if op.axis is not None:
                return lambda x: (np.cumsum if op.mode == "add" else np.cumprod)(x, axis=op.axis % ndim)
            case "Dot" if ndim == node.inputs[1].type.ndim == 2:
                return _matrix_product
            case "Shape":
                return lambda x: batched(np.array(x.shape[:-2], dtype=np.int64))
            case "Shape_i":
                return lambda x: batched(x.shape[op.i])
            case "Reshape":
                return lambda x, to: x.reshape((*to[..., 0, 0], *x.shape[-2:]))
            case "Alloc":
                return lambda x, *to: np.broadcast_to(x, (*(length.item() for length in to), *x.shape[-2:]))
            case "AllocEmpty":
                return lambda *to: np.zeros((*(length.item() for length in to), *BATCH), op.dtype)
            case "Subtensor" | "AdvancedSubtensor" if hasattr(subtensor, "unflatten_index_variables"):
                return lambda x, *indices: x[_index(op, indices)]
            case "IncSubtensor" | "AdvancedIncSubtensor" if hasattr(subtensor, "unflatten_index_variables"):
                return lambda x, y, *indices: _updated(op, x, y, indices)
    return None


def _class_names(op: Any) -> list[str]:
    """Of the operation's classes, unless a user's subclass may compute something else."""
    if type(op).__module__.partition(".")[0] not in ("pytensor", "pymc"):
        return []
    return [kind.__name__ for kind in type(op).__mro__]


def _own_name(op: Any) -> str:
    return next(iter(_class_names(op)), "")


def _shuffler(new_order: Sequence[Any], ndim: int) -> Kernel:
    kept = [axis for axis in new_order if axis != "x"]
    dropped = [axis for axis in range(ndim) if axis not in kept]
    order = (*dropped, *kept, ndim, ndim + 1)
    index = (0,) * len(dropped) + tuple(None if axis == "x" else slice(None) for axis in new_order)
    return lambda x: x.transpose(order)[index]


def _checked(x: np.ndarray, *conditions: np.ndarray) -> np.ndarray:
    if not all(map(np.all, conditions)):
        raise NoBatchedForm
    return x


def _matrix_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.shape[-2:] == BATCH:
        return (a[..., 0, 0] @ b.reshape(len(b), -1)).reshape(len(a), *b.shape[1:])
    return np.einsum("ij...,jk...->ik...", a, b)


def _index(op: Any, indices: Sequence[np.ndarray]) -> tuple[Any, ...]:
    if any(index.shape[-2:] != BATCH for index in indices):
        raise NoBatchedForm
    return tuple(subtensor.unflatten_index_variables([index[..., 0, 0][()] for index in indices], op.idx_list))


def _updated(op: Any, x: np.ndarray, y: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
    x, y = common_batch([x, y])
    x, index = np.array(x, dtype=np.result_type(x, y)), _index(op, indices)
    if op.set_instead_of_inc:
        x[index] = y
    elif getattr(op, "ignore_duplicates", False):
        x[index] += y
    else:
        np.add.at(x, index, np.broadcast_to(y, x[index].shape))
    return x


def _log_add_exp(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As `np.logaddexp`, from operations that NumPy vectorises: several times faster."""
    larger = np.maximum(a, b)
    total = np.minimum(a, b) - larger
    np.log1p(np.exp(total, out=total), out=total)
    return np.fmax(np.add(total, larger, out=total), larger, out=total)


_REDUCERS: dict[str, np.ufunc] = {
    "Add": np.add,
    "Mul": np.multiply,
    "Maximum": np.maximum,
    "Minimum": np.minimum,
    "AND": np.bitwise_and,
    "OR": np.bitwise_or,
}
_SCALAR_KERNELS: dict[str, Kernel] = {
    "Identity": lambda x: x,
    "Second": lambda like, x: np.broadcast_arrays(like, x)[1],
    "Clip": lambda x, low, high: np.where(x < low, low, np.minimum(x, high)),
    "Reciprocal": lambda x: 1.0 / x,
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


def elementwise_kernel(node: Apply) -> Kernel | None:
    """It works on any arrays, with batch axes or without."""
    if _own_name(node.op) != "Elemwise":
        return None
    op, dtype = node.op.scalar_op, node.outputs[0].type.dtype
    name = _own_name(op)
    if name == "Cast":
        return lambda x: np.asarray(x).astype(dtype)
    if name in _REDUCERS and len(node.inputs) != 2:
        return lambda *terms: reduce(_REDUCERS[name], terms)
    if kernel := _SCALAR_KERNELS.get(name) or getattr(op, "on_arrays", None):
        return kernel
    path, arity, results = getattr(op, "nfunc_spec", None) or ("", 0, 0)
    if (arity, results) != (len(node.inputs), 1):
        return None
    ufunc = getattr(scipy.special if path.startswith("scipy.special.") else np, path.rpartition(".")[2], None)
    if ufunc and dtype.startswith("float") and all("float" not in v.type.dtype for v in node.inputs[-2:]):
        # NumPy would take the logarithm of a small integer in half precision.
        return lambda *inputs: ufunc(*(np.asarray(x, dtype=dtype) for x in inputs))
    return ufunc
