"""What Python's own functions and indexing mean in compiled code."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symorb.runtime import elementary
from symorb.runtime.compiler.ir import BOOL, FLOAT, INT, Emitted, as_kind, emit, kind_of
from symorb.runtime.compiler.memory import View, constant_view


class Range(NamedTuple):
    first: Any
    end: Any
    step: Any = 1  # positive, unless it is known when compiling


class Complex(NamedTuple):
    real: Any
    imag: Any

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def __add__(self, other: Any) -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __rmul__(self, other: Any) -> "Complex":
        return self * other


def truth(number: Any) -> Emitted:
    return as_kind(BOOL, number if kind_of(number) == BOOL else number != 0)


def item(container: Any, index: Any) -> Any:
    container = constant_view(container) if isinstance(container, np.ndarray) else container
    if not isinstance(container, View):
        return container[index]
    return part if (part := container.part(index)).shape else part.start[0]


def set_item(container: Any, index: Any, value: Any) -> None:
    if isinstance(container, View):
        container, index = container.part(index).start, 0
    container[index] = value


def _whole(number: Emitted) -> Emitted:
    return emit(INT, f"fptosi {number} to {INT}") if number.kind == FLOAT else as_kind(INT, number)


def _extreme(is_better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def better(best: Any, other: Any) -> Any:
        return truth(is_better(other, best)).choose(other, best)

    return lambda *numbers: functools.reduce(better, numbers)


def _intrinsic(name: str) -> Callable[..., Emitted]:
    return lambda first, *others: as_kind(FLOAT, first).intrinsic(name, *others)


# For numbers of Python, these only stand in if one of the arguments is of compiled code.
OF_NUMBERS: dict[Any, Callable[..., Any]] = {
    bool: truth,
    int: _whole,
    float: functools.partial(as_kind, FLOAT),
    max: _extreme(lambda other, best: other > best),
    min: _extreme(lambda other, best: other < best),
    math.floor: _intrinsic("floor"),  # it stays a float
    math.sqrt: _intrinsic("sqrt"),
    math.copysign: _intrinsic("copysign"),
    math.hypot: lambda x, y: (x * x + y * y).intrinsic("sqrt"),
    math.isnan: lambda x: x != x,
    math.isfinite: lambda x: abs(x) < math.inf,
    math.sin: lambda x: elementary.sincos(x)[0].first_lane,
    math.cos: lambda x: elementary.sincos(x)[1].first_lane,
}
ALWAYS: dict[Any, Callable[..., Any]] = {
    range: lambda *limits: Range(*limits) if len(limits) > 1 else Range(0, *limits),
    len: lambda container: container.shape[0] if isinstance(container, View) else len(container),
    complex: Complex,
}
