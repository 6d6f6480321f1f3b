"""Pointers, arrays and records of compiled code, and the tuples that hold them.

No index is checked, and none counts from the end.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symorb.base import files
from symorb.runtime.compiler.ir import FLOAT, INT, LANES, POINTER, Emitted, as_kind, current, emit, kind_of

_KINDS = {np.dtype(float): FLOAT, np.dtype(np.int64): INT}


class Address(Emitted):
    """Of floats, of whole numbers, or of records of those."""

    def __init__(self, name: str, dtype: Any, region: str = "") -> None:
        super().__init__(POINTER, name)
        self.dtype, self._region = np.dtype(dtype), region

    @property
    def layout(self) -> Any:
        return self.dtype

    def renamed(self, name: str) -> "Address":
        return Address(name, self.dtype)

    def skip(self, count: Any) -> "Address":
        return self.renamed(_offset(self, f"[{self.dtype.itemsize} x i8]", count))

    def _access(self) -> str:
        return f"{self}, align 8, {current().module.region(self._region or self.dtype.name)}"

    def read(self, kind: str) -> Emitted:
        return emit(kind, f"load {kind}, {self._access()}")

    def write(self, kind: str, number: Any) -> None:
        current().do(f"store {as_kind(kind, number)}, {self._access()}")

    def __getitem__(self, index: Any) -> Any:
        return Record(self.skip(index)) if self.dtype.names else self.skip(index).read(_KINDS[self.dtype])

    def __setitem__(self, index: Any, value: Any) -> None:
        for name in self.dtype.names or ():
            self[index].assign(name, getattr(value, name))
        if not self.dtype.names:
            self.skip(index).write(_KINDS[self.dtype], value)


def _offset(start: Emitted, item: str, count: Any) -> str:
    if isinstance(count, int) and not count:
        return start.name
    return emit(POINTER, f"getelementptr inbounds {item}, {start}, {as_kind(INT, count)}").name


def read_at(start: Emitted, offset_bytes: int, kind: str) -> Emitted:
    """From memory that is not ours, and so has no region."""
    return emit(kind, f"load {kind}, ptr {_offset(start, 'i8', offset_bytes)}")


class Record(NamedTuple):
    """Its fields are attributes."""

    start: Address

    def _field(self, name: str) -> Address:
        dtype, offset = self.start.dtype.fields[name]
        return Address(_offset(self.start, "i8", offset), dtype, region=name)

    def __getattr__(self, name: str) -> Emitted:
        return (field := self._field(name)).read(_KINDS[field.dtype])

    def assign(self, name: str, value: Any) -> None:
        (field := self._field(name)).write(_KINDS[field.dtype], value)


class View(NamedTuple):
    """A contiguous array. A slice of it may only leave out the first rows of the last axis that is indexed."""

    start: Address
    shape: tuple[Any, ...]

    @property
    def size(self) -> Any:
        return math.prod(self.shape)

    def part(self, index: Any) -> "View":
        indices = list(index) if isinstance(index, tuple) else [index]
        shape = rest = self.shape[len(indices) :]
        if isinstance(indices[-1], slice):
            indices[-1] = indices[-1].start
            shape = (self.shape[len(indices) - 1] - indices[-1], *rest)
        place = indices[0]
        for index, length in zip(indices[1:], self.shape[1:], strict=False):
            place = place * length + index
        return View(self.start.skip(functools.reduce(operator.mul, rest, place)), shape)


def constant_view(array: np.ndarray) -> View:
    name, kind = f"table_{files.digest(array.tobytes())[:16]}", _KINDS[array.dtype]
    if name not in (parts := current().module.parts):
        items = ", ".join(str(as_kind(kind, item)) for item in array.ravel().tolist())
        parts[name] = f"@{name} = private constant [{array.size} x {kind}] [{items}]"
    return View(Address(f"@{name}", array.dtype), array.shape)


def mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """Change each number or address in nested tuples. Numbers of Python are first made those of compiled code."""
    if not isinstance(value, tuple):
        return value if value is None else change(as_kind(kind_of(value), value))
    items = [mapped(change, item) for item in value]
    return tuple(items) if type(value) is tuple else type(value)(*items)


def leaves(value: Any) -> list[Any]:
    if isinstance(value, tuple):
        return [leaf for item in value for leaf in leaves(item)]
    return [] if value is None else [value]


def fitted(like: Any, value: Any) -> list[Emitted]:
    """The leaves of `value`, widened to those of `like`. A number does not become lanes, nor an address another."""
    pairs = list(zip(leaves(like), leaves(value), strict=True))
    if any(x.kind in (POINTER, LANES) and x.layout != getattr(y, "layout", None) for x, y in pairs):
        raise TypeError("a variable or a result cannot change its kind")
    return [as_kind(x.kind, y) for x, y in pairs]


def rebuilt(like: Any, names: list[str]) -> Any:
    """The value of that structure whose leaves have these names."""
    pending = iter(names)
    return mapped(lambda leaf: leaf.renamed(next(pending)), like)
