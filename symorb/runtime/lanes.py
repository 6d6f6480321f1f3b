"""Eight floats that move together in compiled code, and the raw memory that they come from.

Arithmetic on them is LLVM vector arithmetic: one AVX-512 instruction, two of AVX2, four of NEON. The loop vectoriser
gives up on calls and on kernels with many rows; an explicit type cannot fail to vectorise.

Memory is a pointer to rows of NODES floats.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from symorb.runtime.compiler import ir
from symorb.runtime.compiler.ir import LANES, WIDTH, Emitted, as_kind
from symorb.runtime.compiler.memory import Address

NODES = 32

Array = np.ndarray[Any, np.dtype[Any]]
# Names for annotations in compiled code.
Lanes = Any
Pointer = Any


def spread(number: Any) -> Lanes:
    return as_kind(LANES, number)


def lanewise(formula: Callable[..., Any]) -> Any:
    """A function of lanes. Plain numbers are spread to all of them."""
    return lambda *numbers: formula(*map(spread, numbers))


def where(condition: Any, if_true: Any, if_false: Any) -> Lanes:
    return condition.choose(if_true, if_false)


reverse = lanewise(lambda a: a.shuffled(list(range(WIDTH))[::-1]))
# One instruction each. If either value is NaN, the second is returned.
larger = lanewise(lambda a, b: (a > b).choose(a, b))
smaller = lanewise(lambda a, b: (a < b).choose(a, b))


def _across_lanes(combine: Callable[[Emitted, Emitted], Emitted]) -> Any:
    def reduce(a: Emitted) -> Emitted:
        for distance in (4, 2, 1):
            a = combine(a, a.shuffled([lane ^ distance for lane in range(WIDTH)]))
        return a.first_lane

    return lanewise(reduce)


total, largest, smallest = map(_across_lanes, (operator.add, larger, smaller))


def load(rows: Pointer, row: int, node: int) -> Lanes:
    """The lanes that start there."""
    return rows.skip(row * NODES).skip(node).read(LANES)


def store(rows: Pointer, row: int, node: int, lanes: Lanes) -> None:
    rows.skip(row * NODES).skip(node).write(LANES, lanes)


def get(rows: Pointer, row: int, column: int) -> float:
    return rows.skip(row * NODES)[column]


def put(rows: Pointer, row: int, column: int, number: float) -> None:
    rows.skip(row * NODES)[column] = number


def skip(pointer: Pointer, count: int) -> Pointer:
    """The pointer that many items on."""
    return pointer.skip(count)


def start_of(array: Any) -> Pointer:
    return array.start


def aligned(pointer: Pointer) -> Pointer:
    """The next address at which lanes do not straddle a cache line; at most WIDTH floats on."""
    return pointer.skip((-ir.emit(ir.INT, f"ptrtoint {pointer} to i64") & 63) >> 3)


def on_stack(count: Any) -> Pointer:
    """Room for so many floats, until the function returns."""
    room = f"double, {as_kind(ir.INT, count)}, align 64"
    return Address(
        ir.current().reserve(room) if isinstance(count, int) else ir.emit(ir.POINTER, f"alloca {room}").name, float
    )


def reread_memory() -> None:
    """Later loads are truly loads. LLVM would pick what was just stored out of its register, which is slower."""
    ir.current().do('fence syncscope("singlethread") seq_cst')
