"""PyTensor's scalar operations as LLVM instructions. Every value is a double, and a boolean is 0 or 1."""

import ctypes
import re
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import scipy
from llvmlite import binding, ir
from pytensor.graph.basic import Apply
from pytensor.scalar import float64

from .elementary import DOUBLE, NAMES, elementary

_INTRINSICS = {"Sqrt": "sqrt", "Pow": "pow", "Abs": "fabs", "Sin": "sin", "Cos": "cos"}
_C_LIBRARY = {"Erf": "erf", "Erfc": "erfc", "GammaLn": "lgamma", "Tanh": "tanh"}
_COMPARISONS = {"LT": "<", "GT": ">", "LE": "<=", "GE": ">=", "EQ": "=="}
_OF_A_DOUBLE = "double (double, int __pyx_skip_dispatch)"

_special_functions: dict[Any, Any] = {}


class NeedsNumba(Exception):
    """The graph has something that is left to PyTensor's own compiler."""


class Scalars:
    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder, self.loops_entered, self.calls_numba = builder, 0, False

    def apply(self, node: Apply, inputs: list[Any], in_gradient: bool) -> Any:
        """Emits the code for one element of an elementwise node.

        In a gradient, 0 times or over anything is 0. That is how a branch that `where` discards drops out, even if
        its own slope is infinite.
        """
        result = self._result(node, inputs)
        name = type(node.op.scalar_op).__name__
        if not in_gradient or name not in ("Mul", "TrueDiv"):
            return result
        zeros = [self._builder.fcmp_ordered("==", x, DOUBLE(0)) for x in (inputs if name == "Mul" else inputs[:1])]
        return self._builder.select(reduce(self._builder.or_, zeros), DOUBLE(0), result)

    def _result(self, node: Apply, inputs: list[Any]) -> Any:
        op, build = node.op.scalar_op, self._builder
        name = type(op).__name__
        is_float, is_boolean = (node.outputs[0].dtype.startswith(kind) for kind in ("float", "bool"))
        if name in NAMES:
            return self._elementary(NAMES[name], *inputs)
        if name in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[name]}.f64", *inputs)
        if name in _C_LIBRARY:
            return self._call(_C_LIBRARY[name], *inputs)
        if name in _COMPARISONS:
            return self._number(build.fcmp_ordered(_COMPARISONS[name], *inputs))
        if name in ("Add", "Mul", "Maximum", "Minimum") or (name in ("AND", "OR") and is_boolean):
            return reduce(self.combiner(name), inputs)
        x = inputs[0]
        match name:
            case "Sub":
                return build.fsub(*inputs)
            case "TrueDiv":
                return build.fdiv(*inputs)
            case "Neg":
                return build.fneg(x)
            case "Reciprocal":
                return build.fdiv(DOUBLE(1), x)
            case "Sqr":
                return build.fmul(x, x)
            case "Sign":
                above, below = (self._number(build.fcmp_ordered(side, x, DOUBLE(0))) for side in "><")
                return build.select(build.fcmp_unordered("uno", x, x), x, build.fsub(above, below))
            case "Erfcx" | "Psi":
                return self._from_scipy(name.lower(), x)
            case "Identity" | "Second":
                return inputs[-1]
            case "Cast" if is_boolean:
                return self._number(self._holds(x))
            case "Cast" if is_float or not node.inputs[0].dtype.startswith("float"):
                return x
            case "NEQ":
                return self._number(build.fcmp_unordered("!=", *inputs))
            case "Invert" if is_boolean:
                return build.fsub(DOUBLE(1), x)
            case "IsNan":
                return self._number(build.fcmp_unordered("uno", x, x))
            case "IsInf":
                return self._number(build.fcmp_ordered("==", self._call("llvm.fabs.f64", x), DOUBLE(np.inf)))
            case "Switch":
                return build.select(self._holds(x), inputs[1], inputs[2])
            case "Sigmoid":
                return build.fdiv(DOUBLE(1), build.fadd(DOUBLE(1), self._elementary("exp", build.fneg(x))))
            case "Softplus":
                small = self._elementary("exp", build.fneg(self._call("llvm.fabs.f64", x)))
                return build.fadd(self.combiner("Maximum")(x, DOUBLE(0)), self._elementary("log1p", small))
            case "Log1mexp":
                far = self._elementary("log1p", build.fneg(self._elementary("exp", x)))
                near = self._elementary("log", build.fneg(self._elementary("expm1", x)))
                return build.select(build.fcmp_ordered("<", x, DOUBLE(-np.log(2))), far, near)
        return self._special(node, inputs)

    def combiner(self, name: str) -> Callable[[Any, Any], Any]:
        build = self._builder
        if name == "Set":
            return lambda _, new: new
        if name in ("Add", "Mul"):
            return build.fadd if name == "Add" else build.fmul
        sign = ">" if name in ("Maximum", "OR") else "<"

        def extreme(a: Any, b: Any) -> Any:
            # A NaN on either side wins, as in NumPy.
            return build.select(build.or_(build.fcmp_ordered(sign, a, b), build.fcmp_unordered("uno", a, a)), a, b)

        return extreme

    def _holds(self, x: Any) -> Any:
        return self._builder.fcmp_unordered("!=", x, DOUBLE(0))

    def _number(self, flag: Any) -> Any:
        return self._builder.uitofp(flag, DOUBLE)

    def _elementary(self, name: str, x: Any) -> Any:
        """Only a loop gains from our own, which take longer to compile than a call to the C library."""
        if not self.loops_entered:
            return self._call(name, x)
        return self._builder.call(elementary(self._builder.module, name), [x])

    def _call(self, name: str, *arguments: Any) -> Any:
        module = self._builder.module
        if name not in module.globals:
            function = ir.Function(module, ir.FunctionType(DOUBLE, [each.type for each in arguments]), name)
            for attribute in ("readnone", "nounwind"):
                function.attributes.add(attribute)
        return self._builder.call(module.globals[name], arguments)

    def _from_scipy(self, name: str, x: Any) -> Any:
        """Its compiled functions take a further argument, which means nothing to them."""
        binding.add_symbol(f"scipy_{name}", _address_in_scipy(name))
        return self._call(f"scipy_{name}", x, ir.IntType(32)(0))

    def _special(self, node: Apply, inputs: list[Any]) -> Any:
        """Emits a call to any other function of doubles, which PyTensor and Numba compile once in a process."""
        op = node.op.scalar_op
        if len(inputs) > 3 or any(each.dtype != "float64" for each in [*node.inputs, *node.outputs]):
            raise NeedsNumba
        self.calls_numba = True
        if op not in _special_functions:
            compiled = op.c_function() if hasattr(op, "c_function") else _through_numba(op, len(inputs))
            _special_functions[op] = (name := f"lifezoo_special_{len(_special_functions)}"), compiled
            binding.add_symbol(name, compiled.address)
        return self._call(_special_functions[op][0], *inputs)


@cache
def _address_in_scipy(name: str) -> int:
    """Of the function's version for real numbers."""
    from scipy.special import cython_special

    read = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_\d)?{name}", key) and scipy.LowLevelCallable(capsule).signature == _OF_A_DOUBLE:
            return read(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, _OF_A_DOUBLE.encode())
    raise NeedsNumba


def _through_numba(op: Any, arity: int) -> Any:
    # Slow to import, and most models need none of it.
    import numba
    from pytensor.link.numba.dispatch import numba_funcify

    kernel = numba_funcify(op, node=op.make_node(*(float64() for _ in range(arity))))
    kernel = kernel[0] if isinstance(kernel, tuple) else kernel
    wrappers = [lambda a: kernel(a), lambda a, b: kernel(a, b), lambda a, b, c: kernel(a, b, c)]
    return numba.cfunc(numba.float64(*[numba.float64] * arity), error_model="numpy")(wrappers[arity - 1])
