"""Machine code as a built-in function of Python. ctypes would take longer over the arguments than a short flight does.

Arrays are read through the fields that numpy's C API keeps fixed, and refused unless they are as declared.
"""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from symorb.runtime.compiler import ir
from symorb.runtime.compiler.ir import FLOAT, INT, POINTER, VOID, Emitted, as_kind, call_declared, emit
from symorb.runtime.compiler.memory import Address, View, read_at

# The functions of Python's stable interface that the wrapper calls, with the kinds of their results.
API = {
    "PyErr_BadArgument": "i32",
    "PyErr_Occurred": POINTER,
    "PyEval_RestoreThread": VOID,
    "PyEval_SaveThread": POINTER,
    "PyFloat_AsDouble": FLOAT,
    "PyLong_AsLongLong": INT,
    "PyLong_FromLongLong": POINTER,
    "PyTuple_GetItem": POINTER,
}
_HEAD = object.__basicsize__  # it ends with the type
_DATA, _RANK, _SHAPE, _DTYPE, _FLAGS = (_HEAD + offset for offset in (0, 8, 16, 40, 48))
_LETTER, _BYTE_ORDER = _HEAD + 9, _HEAD + 10
_IS_CONTIGUOUS, _TAKES_A_TUPLE = 1, 1
_SWAPPED = ">" if sys.byteorder == "little" else "<"


def _api(name: str, *arguments: Emitted) -> Any:
    return call_declared(API[name], name, *arguments)


def _small_number(start: Emitted, offset: int, kind: str) -> Emitted:
    return emit(INT, f"zext {read_at(start, offset, kind)} to {INT}")


def _unpacked(given: Emitted, like: Any, array_type: Emitted, require: Callable[[Emitted], None]) -> Any:
    require(emit(ir.BOOL, f"icmp ne {given}, null"))
    if isinstance(like, Emitted):
        return _api("PyFloat_AsDouble" if like.kind == FLOAT else "PyLong_AsLongLong", given)
    if not isinstance(like, View):
        items = (_api("PyTuple_GetItem", given, as_kind(INT, n)) for n in range(len(like)))
        return tuple(_unpacked(x, y, array_type, require) for x, y in zip(items, like, strict=True))
    require(emit(ir.BOOL, f"icmp eq {read_at(given, _HEAD - 8, POINTER)}, {array_type.name}"))
    dtype, shape = read_at(given, _DTYPE, POINTER), read_at(given, _SHAPE, POINTER)
    require(
        (_small_number(given, _RANK, "i32") == len(like.shape))
        & (_small_number(given, _FLAGS, "i32") & _IS_CONTIGUOUS != 0)
        & (_small_number(dtype, _LETTER, "i8") == ord(like.start.dtype.char))
        & (_small_number(dtype, _BYTE_ORDER, "i8") != ord(_SWAPPED))
    )
    lengths = tuple(read_at(shape, 8 * axis, INT) for axis in range(len(like.shape)))
    return View(Address(read_at(given, _DATA, POINTER).name, like.start.dtype), lengths)


def add_wrapper(module: ir.Module, name: str, called: Any, like: tuple[Any, ...], releases_gil: bool) -> None:
    """A function for `built_in`, which gives `called` its arguments and returns a whole number."""
    with ir.writing(module, name) as function:
        array_type, given = (function.parameter(Emitted(POINTER, "")) for _ in range(2))
        function.result_kind, refusal = POINTER, function.new_block()

        def require(condition: Emitted) -> None:
            otherwise, onward = function.branch(condition), function.block
            function.block = otherwise
            function.jump(refusal, onward)

        arguments = _unpacked(given, like, array_type, require)
        require(emit(ir.BOOL, f"icmp eq {_api('PyErr_Occurred')}, null"))
        thread = _api("PyEval_SaveThread") if releases_gil else None
        result = called(*arguments)
        if thread is not None:
            _api("PyEval_RestoreThread", thread)
        function.do(f"ret {_api('PyLong_FromLongLong', as_kind(INT, 0 if result is None else result))}")
        function.block = refusal
        _api("PyErr_BadArgument")
        function.do("ret ptr null")
        function.block = function.new_block()


class _Definition(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


_definitions: list[_Definition] = []  # Python keeps no copy


def built_in(name: str, wrapper_address: int) -> Callable[..., int]:
    _definitions.append(definition := _Definition(name.encode(), wrapper_address, _TAKES_A_TUPLE, None))
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return new(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), np.ndarray, None)
