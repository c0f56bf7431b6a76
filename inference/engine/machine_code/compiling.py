"""From LLVM code to a C function, and such a function with the numbers that it reads."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir

from .elementary import WORD


class Compiled(NamedTuple):
    address: int
    engine: Any
    """Kept because the code is freed with it."""


def compiled(code: ir.Module) -> Compiled:
    """Its function `term`, for this processor."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    cpu, features = "", ""
    with suppress(RuntimeError):  # On some systems LLVM cannot tell.
        cpu, features = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    machine = binding.Target.from_default_triple().create_target_machine(cpu, features, opt=1, jit=True)
    module = binding.parse_assembly(str(code))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return Compiled(engine.get_function_address("term"), engine)


class CompiledTerm:
    """A compiled term with its numbers, which it keeps alive.

    A term takes (x, gradient, value, table), adds to `gradient` and `value`, and returns 1 unless it raised.
    """

    def __init__(self, function: Any, arrays: list[np.ndarray]) -> None:
        self.function, self.arrays = function, arrays
        self.table = np.array([word for array in arrays for word in (array.ctypes.data, *array.shape)], dtype=np.int64)


def c_function(module: ir.Module, name: str, result: Any, argument: Any) -> Any:
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(result, [argument]), name)


@contextmanager
def loop(build: ir.IRBuilder, length: Any, only_sums: bool = False) -> Iterator[Any]:
    """What is written within it runs for each value of the counter, from 0 up to `length`."""
    before, (test, body, after) = build.block, (build.append_basic_block() for _ in range(3))
    build.branch(test)
    build.position_at_end(test)
    counter = build.phi(WORD)
    counter.add_incoming(WORD(0), before)
    build.cbranch(build.icmp_signed("<", counter, length), body, after)
    build.position_at_end(body)
    yield counter
    counter.add_incoming(build.add(counter, WORD(1)), build.block)
    build.branch(test).set_metadata("llvm.loop", _loop_hints(build.module, only_sums))
    build.position_at_end(after)


def _loop_hints(module: ir.Module, only_sums: bool) -> Any:
    """Rows are few, so a loop is not unrolled, which would only take longer to compile."""
    hints = [["llvm.loop.interleave.count", ir.IntType(32)(1)], ["llvm.loop.unroll.runtime.disable"]]
    # The last few rows then go together too, under a mask. A loop that writes an array would be slowed by that.
    hints += [["llvm.loop.vectorize.predicate.enable", ir.IntType(1)(1)]] * only_sums
    listed = [module.add_metadata(each) for each in hints]
    # LLVM wants the list to begin with itself.
    node = ir.MDValue(module, [], str(len(module.metadata)))
    node.operands = (node, *listed)
    return node
