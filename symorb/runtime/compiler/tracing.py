"""Compile a generated kernel by running it once on values that emit instructions.

It is straight-line code in one loop, and its generator has shared what is common, so it needs no optimiser.
"""

import functools
import types
from collections.abc import Callable, Iterator

import numpy as np

from symorb.runtime.compiler import ir, machine_code
from symorb.runtime.compiler.memory import Address


def _loop(first: int, end: int, step: int) -> Iterator[ir.Emitted]:
    function = ir.current()
    before, following, after = function.block, ir.Emitted(ir.INT, function.new_name()), function.new_block()
    function.jump(body := function.new_block())
    yield (node := ir.emit(ir.INT, f"phi i64 [{first}, %{before}], [{following.name}, %{body}]"))
    function.do(f"{following.name} = add {node}, {step}")
    function.do(f"br {following < end}, label %{body}, label %{after}")
    function.block = after


def traced(kernel: Callable[..., None], name: str = "kernel") -> ir.Module:
    with ir.writing(module := ir.Module(), name) as function:
        arguments = [function.parameter(Address("", dtype)) for dtype in (float, float, float, np.int64)]
        types.FunctionType(kernel.__code__, kernel.__globals__ | {"range": _loop}, closure=kernel.__closure__)(
            *arguments
        )
    return module


def address_of(kernel: Callable[..., None], sources: str = "") -> int:
    """Of its machine code, which is kept in the cache under its own instructions.

    `sources` is a digest of whatever it calls outside the runtime.
    """
    code = kernel.__code__
    constants = [x for x in code.co_consts if not isinstance(x, types.CodeType)]  # whose text holds an address
    symbol = machine_code.symbol_for("kernel", code.co_code, repr((constants, code.co_names)), sources)
    write = functools.partial(traced, kernel, symbol)
    return machine_code.address_of(symbol, lambda: machine_code.object_code(symbol, write, is_optimised=False))
