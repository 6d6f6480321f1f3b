"""Compile a generated kernel by running it once on values that emit LLVM instructions.

A kernel is straight-line code on lanes, so there is nothing for numba to infer, and that took most of the time.
"""

import functools
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import config

from symorb.base import files
from symorb.runtime.compiling import announce_compiling
from symorb.runtime.lanes import NODES, WIDTH, Emitted

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR, _FLOATS = ir.VectorType(_DOUBLE, WIDTH), _DOUBLE.as_pointer()
_KERNEL = ir.FunctionType(ir.VoidType(), [_FLOATS, _FLOATS, _FLOATS, _INT64.as_pointer()])
_SOURCES = "tracing.py", "lanes.py", "elementary.py"
_LOCK = threading.Lock()


class _Trace:
    """What the names in a kernel mean while it is traced."""

    def __init__(self, name: str) -> None:
        self.module = ir.Module(name)
        self.function = ir.Function(self.module, _KERNEL, name)
        self.function.attributes.add("nounwind")
        self._entry = ir.IRBuilder(self.function.append_basic_block())  # for memory, which a loop must not pile up
        self._start = self.function.append_basic_block()
        self._builder = ir.IRBuilder(self._start)
        self._zero = Emitted(self._builder, ir.Constant(_VECTOR, None))

    def __getitem__(self, index: int) -> Emitted:
        """A parameter."""
        number = self._builder.load(self._builder.gep(self.function.args[2], [_INT64(index)]))
        first = self._builder.insert_element(self._zero.value, number, _INT32(0))
        return Emitted(self._builder, first).shuffled([0] * WIDTH)

    def range(self, first: int, end: int, step: int) -> Iterator[Any]:
        builder, before = self._builder, self._builder.block
        builder.branch(loop := self.function.append_basic_block())
        builder.position_at_end(loop)
        (node := builder.phi(_INT64)).add_incoming(_INT64(first), before)
        yield node
        node.add_incoming(following := builder.add(node, _INT64(step)), builder.block)
        after = self.function.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, _INT64(end)), loop, after)
        builder.position_at_end(after)

    def _cell(self, rows: Any, row: int, node: Any) -> Any:
        place = self._builder.gep(rows, [self._builder.add(node, _INT64(row * NODES))])
        return self._builder.bitcast(place, _VECTOR.as_pointer())

    def load(self, rows: Any, row: int, node: Any) -> Emitted:
        return Emitted(self._builder, self._builder.load(self._cell(rows, row, node), align=8))

    def store(self, rows: Any, row: int, node: Any, value: Emitted | float) -> None:
        self._builder.store(self._zero.like(value).value, self._cell(rows, row, node), align=8)

    def look_up(self, fields: Any, slot: int, arguments: Sequence[Emitted], labels: Sequence[int]) -> list[Emitted]:
        builder = self._builder
        given, results = (self._entry.alloca(_VECTOR, _INT32(len(items))) for items in (arguments, labels))
        for n, argument in enumerate(arguments):
            builder.store(self._zero.like(argument).value, builder.gep(given, [_INT32(n)]))
        routine, data = (builder.load(builder.gep(fields, [_INT64(2 * slot + offset)])) for offset in (1, 2))
        missing = builder.call(
            builder.inttoptr(routine, ir.FunctionType(_INT64, [_FLOATS] * 3).as_pointer()),
            [builder.inttoptr(data, _FLOATS), builder.bitcast(given, _FLOATS), builder.bitcast(results, _FLOATS)],
        )
        builder.store(builder.or_(builder.load(fields), missing), fields)
        return [Emitted(builder, builder.load(builder.gep(results, [_INT32(n)]))) for n in range(len(labels))]

    def _lanewise(self, formula: Callable[..., Any], *values: Emitted | float) -> Any:
        return formula(*map(self._zero.like, values))

    def text_of(self, kernel: Callable[..., None]) -> str:
        names = {
            name: functools.partial(self._lanewise, value.formula) if hasattr(value, "formula") else value
            for name, value in kernel.__globals__.items()
        }
        names |= {name: getattr(self, name) for name in ("range", "load", "store", "look_up")}
        inputs, outputs, _, fields = self.function.args
        types.FunctionType(kernel.__code__, names)(inputs, outputs, self, fields)
        self._builder.ret_void()
        self._entry.branch(self._start)
        return str(self.module)


@functools.cache
def _processor() -> tuple[str, str]:
    """numba's settings for another processor hold here too."""
    name = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    return name, llvm.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*_processor(), opt=2, codemodel="jitdefault", jit=True)


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def lowered(kernel: Callable[..., None], name: str = "kernel", as_assembly: bool = False) -> Any:
    """Its object code. The generator has already shared what is common, so no optimiser runs before the back end."""
    module, machine = llvm.parse_assembly(_Trace(name).text_of(kernel)), _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return machine.emit_assembly(module) if as_assembly else machine.emit_object(module)


@functools.cache
def _identity() -> str:
    sources = files.sources_digest(Path(__file__).parent / name for name in _SOURCES)
    return repr((sources, sys.version, llvmlite.__version__, llvm.get_process_triple(), _processor()))


_addresses: dict[str, int] = {}


def address_of(kernel: Callable[..., None]) -> int:
    """Of its machine code, which is kept in the cache under its own instructions."""
    code = kernel.__code__
    name = f"kernel_{files.digest(code.co_code, repr((code.co_consts, code.co_names)), _identity())[:32]}"

    def make() -> bytes:
        announce_compiling()
        return lowered(kernel, name)

    with _LOCK:
        if name not in _addresses:
            compiled = files.cached(f"compiled/{name.replace('_', '-')}.bin", make)
            _engine().add_object_file(llvm.ObjectFileRef.from_data(compiled))
            _engine().finalize_object()
            _addresses[name] = _engine().get_function_address(name)
        return _addresses[name]
