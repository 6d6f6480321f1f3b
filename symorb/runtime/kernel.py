"""The one calling convention of all generated code.

    kernel(inputs, outputs, parameters, fields)

`inputs` and `outputs` are rows of NODES floats, and `parameters` holds one float each. `fields` holds a flag and then,
for each tabulated function, the addresses of its routine and of its data. A routine takes one set of lanes:

    missing = routine(data, arguments, results)

It returns 1 if its table lacks a piece, which raises the flag. The caller then returns to Python, which fills the
table and asks again: tables stay small on long runs, and no Python runs under compiled code.
"""

import ctypes
import functools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from symorb.base.errors import InputError, SolverError, unknown
from symorb.base.quantities import BASE, floats_in, in_unit
from symorb.runtime.compiler import ir, tracing
from symorb.runtime.compiling import FLOATS, REAL, ROW, TABLE, WHOLE, WHOLE_ROW, EntryPoint, call_at, entry_point
from symorb.runtime.lanes import (
    NODES,
    WIDTH,
    Array,
    Lanes,
    Pointer,
    get,
    load,
    on_stack,
    start_of,
    store,
)

_ROUTINE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)


def call(address: int, inputs: Pointer, outputs: Pointer, parameters: Pointer, fields: Pointer) -> None:
    """Run a kernel, in compiled code."""
    call_at(address, inputs, outputs, parameters, fields, result_kind=ir.VOID)


def look_up(fields: Pointer, slot: int, arguments: tuple[Lanes, ...], labels: tuple[int, ...]) -> tuple[Lanes, ...]:
    """Call a field's routine, in a kernel. It gives one result for each label."""
    given, results = on_stack(len(arguments) * WIDTH), on_stack(len(labels) * WIDTH)
    for n, argument in enumerate(arguments):
        store(given, 0, n * WIDTH, argument)
    data = ir.emit(ir.POINTER, f"inttoptr {fields[2 * slot + 2]} to ptr")
    missing = call_at(fields[2 * slot + 1], data, given, results)
    fields[0] |= missing
    return tuple(load(results, 0, n * WIDTH) for n in range(len(labels)))


class Excerpt(NamedTuple):
    """As much of a table as an export needs."""

    routine: Callable[..., int]
    data: Array
    limits: tuple[float, float] | None = None  # of the first argument


class Table:
    """The routine and the data behind one derivative order of a tabulated function."""

    width = math.inf  # in the first argument, of what is made at a time

    def __init__(self, routine: Callable[..., int], data: Array) -> None:
        self.routine, self.data = routine, data

    @property
    def address(self) -> int:
        return _compiled_routine(self.routine).address

    def refill(self) -> None:
        """Supply the pieces that the routine found missing. A complete table has none."""

    def excerpt(self, *ranges: tuple[float, float]) -> Excerpt:
        """With all that these ranges of its first arguments need."""
        return Excerpt(self.routine, self.data)

    def at(self, count: int, *arguments: float) -> Array:
        """Its `count` results at one point."""
        lanes, results = np.repeat(np.array(arguments, float), WIDTH), np.empty((count, WIDTH))
        while _ROUTINE(self.address)(*(x.ctypes.data for x in (self.data, lanes, results))):
            self.refill()
        return results[:, 0]


@functools.cache
def _compiled_routine(routine: Callable[..., int]) -> EntryPoint:
    return EntryPoint(routine, (FLOATS,) * 3)


Field = Callable[[int], Table]  # from the order of derivative
_Made = TypeVar("_Made")


def per_thread(make: Callable[..., _Made], limit: int = 16) -> Callable[..., _Made]:
    """Remember what `make` returns, apart for each thread: routines write to their tables."""
    local = threading.local()

    @functools.wraps(make)
    def remembered(*arguments: Any) -> _Made:
        if not hasattr(local, "make"):
            local.make = functools.lru_cache(limit)(make)
        return local.make(*arguments)

    return remembered


class Kernel:
    """A generated function. Call it with its inputs and parameters by name; inputs may be arrays."""

    def __init__(
        self,
        function: Callable[..., None],
        inputs: tuple[str, ...],
        parameters: tuple[str, ...],
        outputs: tuple[str, ...],
        fields: tuple[tuple[str, int], ...],
        defaults: Mapping[str, float],
    ) -> None:
        self.function, self.defaults = function, defaults
        self.inputs, self.parameters, self.outputs, self.fields = inputs, parameters, outputs, fields
        self.__doc__ = function.__doc__

    @functools.cached_property
    def address(self) -> int:
        return tracing.address_of(self.function)

    def bind(self, values: Mapping[str, Any], fields: Mapping[str, Field] | None = None) -> "BoundKernel":
        """Fix the parameters and tables. Names that this kernel does not use are passed over."""
        fields = fields or {}
        try:
            parameters = np.array([values[name] for name in self.parameters], dtype=float)
            return BoundKernel(self, parameters, [fields[name](order) for name, order in self.fields])
        except KeyError as error:
            raise InputError(f"{self.function.__name__} needs a value for {error.args[0]!r}") from None

    def __call__(self, /, **values: Any) -> dict[str, Array]:
        valid = (*self.inputs, *self.parameters, *(name for name, _ in self.fields))
        for name in values:
            if name not in valid and not callable(values[name]):
                raise InputError(unknown("argument", name, valid))
        values = {name: in_unit(value, BASE, name) for name, value in values.items()}
        return self.bind({**self.defaults, **values}, values).named(values)


def kernel(
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    outputs: tuple[str, ...],
    fields: tuple[tuple[str, int], ...] = (),
    defaults: Mapping[str, float] | None = None,
) -> Callable[[Callable[..., None]], Kernel]:
    """Mark a generated function. It compiles when it is first used."""
    return lambda function: Kernel(function, inputs, parameters, outputs, fields, defaults or {})


class BoundKernel:
    """A kernel with its numbers. One thread uses it at a time."""

    def __init__(self, kernel: Kernel, parameters: Array, tables: Sequence[Table]) -> None:
        self.kernel, self.parameters, self.tables = kernel, parameters, tables
        self.address: int = kernel.address
        pairs = [address for table in tables for address in (table.address, table.data.ctypes.data)]
        self.fields = np.array([0, *pairs], dtype=np.int64)

    def set(self, values: Mapping[str, float]) -> None:
        """Change parameters. Names that this kernel does not use are passed over."""
        pairs = zip(self.kernel.parameters, self.parameters.tolist(), strict=True)
        self.parameters[:] = [values.get(name, old) for name, old in pairs]

    def refill(self) -> None:
        for table in self.tables:
            table.refill()
        self.fields[0] = 0

    def __call__(self, inputs: Array) -> Array:
        """Outputs for inputs, both with one row for each point."""
        outputs = np.empty((len(inputs), len(self.kernel.outputs)))
        scratch = np.empty((inputs.shape[1] + outputs.shape[1], NODES))
        done = stalls = 0
        inputs = np.ascontiguousarray(inputs, dtype=float)
        while (
            reached := _evaluate(
                self.address, self.parameters, self.fields, inputs, outputs, scratch, done, NODES if stalls < 8 else 1
            )
        ) < len(inputs):
            # Points far apart can evict each other's pieces; one point at a time cannot.
            stalls = stalls + 1 if reached == done else 0
            if stalls > 32:
                raise SolverError("a table could not be filled for the point asked")
            done = reached
            self.refill()
        return outputs

    def named(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Outputs by name for inputs by name, which broadcast against each other."""
        absent = [name for name in self.kernel.inputs if name not in values]
        if absent:
            raise InputError(f"{self.kernel.function.__name__} needs a value for {absent[0]!r}")
        columns = np.broadcast_arrays(*(floats_in(values[name], BASE, name) for name in self.kernel.inputs))
        outputs = self(np.stack(columns, axis=-1).reshape(-1, len(columns)))
        return {name: outputs[:, i].reshape(columns[0].shape)[()] for i, name in enumerate(self.kernel.outputs)}


@entry_point(WHOLE, ROW, WHOLE_ROW, TABLE, TABLE, TABLE, WHOLE, WHOLE, is_brief=True)
def _evaluate(
    address: int, parameters: Array, fields: Any, inputs: Array, outputs: Array, scratch: Array, first: int, batch: int
) -> int:
    count, rows = inputs.shape
    for start in range(first, count, batch):
        filled = min(batch, count - start)
        for row in range(rows):
            for node in range(NODES):
                scratch[row, node] = inputs[start + min(node, filled - 1), row]
        call(address, start_of(scratch), start_of(scratch[rows:]), start_of(parameters), start_of(fields))
        if fields[0]:
            return start
        for node in range(filled):
            for row in range(outputs.shape[1]):
                outputs[start + node, row] = scratch[rows + row, node]
    return count


@entry_point(WHOLE, REAL, ROW, ROW, ROW, is_brief=True)
def at_one_point(address: int, first: float, second: Array, third: Array, results: Array) -> None:
    """Run a kernel that has no parameters and no tables, on inputs that come in three parts."""
    rows = 1 + len(second) + len(third)
    inputs, outputs = on_stack(rows * NODES), on_stack(len(results) * NODES)
    for row in range(rows):
        value = first if row == 0 else second[row - 1] if row <= len(second) else third[row - 1 - len(second)]
        for node in range(0, NODES, WIDTH):
            store(inputs, row, node, value)
    call(address, inputs, outputs, inputs, inputs)
    for row in range(len(results)):
        results[row] = get(outputs, row, 0)


@entry_point(WHOLE, TABLE, TABLE, is_brief=True)
def at_points(address: int, inputs: Array, outputs: Array) -> None:
    """As `at_one_point`, for arrays that have a column for each point."""
    (rows, count), given, found = inputs.shape, on_stack(len(inputs) * NODES), on_stack(len(outputs) * NODES)
    for start in range(0, count, NODES):
        filled = min(NODES, count - start)
        for row in range(rows):
            for node in range(NODES):
                given[row * NODES + node] = inputs[row, start + min(node, filled - 1)]
        call(address, given, found, given, given)
        for row in range(len(outputs)):
            for node in range(filled):
                outputs[row, start + node] = get(found, row, node)
