"""The marks that make a function of the runtime compiled code. Nothing is compiled until it is needed.

Such code has numbers, lanes, contiguous arrays, records and tuples; `if`, `while` and `for`; and calls. It allocates
nothing and raises nothing.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from symorb.runtime.compiler import calling, ir, lowering, machine_code
from symorb.runtime.compiler.memory import Address, View, leaves, mapped

WHOLE, REAL = ir.Emitted(ir.INT, ""), ir.Emitted(ir.FLOAT, "")
FLOATS = Address("", float)


def array_of(rank: int, dtype: Any = float) -> View:
    """For the arguments of an entry point, as are WHOLE, REAL, and tuples of these."""
    return View(Address("", dtype), (WHOLE,) * rank)


ROW, TABLE, WHOLE_ROW = array_of(1), array_of(2), array_of(1, np.int64)


def helper(function: Callable[..., Any], is_inlined: bool = False) -> Any:
    """A function that only compiled code calls."""
    return functools.wraps(function)(lambda *arguments: lowering.call_helper(function, arguments, is_inlined))


def inlined(function: Callable[..., Any]) -> Any:
    """A helper on the hot path, where a call would cost as much as the work."""
    return helper(function, is_inlined=True)


class EntryPoint:
    """A function that returns a whole number or nothing. Python can call it, unless it takes bare addresses."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...], releases_gil: bool = True) -> None:
        self._function, self._arguments, self._releases_gil = function, arguments, releases_gil
        self.job = f"{function.__module__}:{function.__name__}"

    @functools.cached_property
    def _symbol(self) -> str:
        return machine_code.symbol_for(self._function.__name__, self.job)

    def written(self) -> ir.Module:
        code = lowering.lowered(self._function, module := ir.Module(), self._arguments, self._symbol, "", "noinline")
        if not any(isinstance(argument, Address) for argument in self._arguments):
            calling.add_wrapper(module, f"{self._symbol}_wrapper", code, self._arguments, self._releases_gil)
        return module

    def object_code(self) -> bytes:
        return machine_code.object_code(self._symbol, self.written, True, self.job)

    @functools.cached_property
    def address(self) -> int:
        """For `call_at`, or for C: an array is then its address and its lengths."""
        return machine_code.address_of(self._symbol, self.object_code)

    @functools.cached_property
    def built_in(self) -> Callable[..., int]:
        """The quickest way to call it. Arguments that are not as declared raise a TypeError."""
        return calling.built_in(self.job, machine_code.address_of(self._symbol, self.object_code, "_wrapper"))

    def __call__(self, *arguments: Any) -> int:
        return self.built_in(*arguments)


def entry_point(*arguments: Any, is_brief: bool = False) -> Callable[[Callable[..., Any]], EntryPoint]:
    """Work of microseconds is brief: to hand the GIL to another thread and back would take far longer."""
    return lambda function: EntryPoint(function, arguments, releases_gil=not is_brief)


def call_at(address: Any, *arguments: Any, result_kind: str = ir.INT) -> Any:
    """Call an entry point without compiling it again as a part of the caller."""
    callee = ir.emit(ir.POINTER, f"inttoptr {address} to ptr")
    return ir.call(result_kind, callee.name, *leaves(mapped(lambda leaf: leaf, arguments)))
