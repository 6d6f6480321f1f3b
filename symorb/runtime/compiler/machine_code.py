"""From the text of a module to code in memory, by way of the cache."""

import ctypes
import functools
import logging
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from symorb.base import files
from symorb.runtime import ahead
from symorb.runtime.compiler import calling, ir

_LOCK = threading.RLock()
_loaded: set[str] = set()


@functools.cache
def _processor() -> tuple[str, str]:
    """numba's settings for another processor hold here too."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    return name, os.environ.get(
        "NUMBA_CPU_FEATURES", "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    )


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*_processor(), opt=2, codemodel="jitdefault", jit=True)


@functools.cache
def _engine() -> Any:
    for name in calling.API:
        llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def translated(written: ir.Module, is_optimised: bool, as_assembly: bool = False) -> Any:
    """Its object code."""
    module, machine = llvm.parse_assembly(str(written)), _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    if is_optimised:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = options.loop_interleaving = False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
    return machine.emit_assembly(module) if as_assembly else machine.emit_object(module)


def symbol_for(name: str, *identity: str | bytes) -> str:
    """A name that changes with all that shapes the code: `identity`, the runtime, the compiler and the processor."""
    tools = repr((sys.version, llvmlite.__version__, llvm.get_process_triple(), _processor()))
    return f"{name}_{files.digest(*identity, ahead.runtime_digest(), tools)[:32]}"


def object_code(symbol: str, write: Callable[[], ir.Module], is_optimised: bool, job: str = "") -> bytes:
    """From the cache, from the process that may be compiling `job` ahead, or else made now."""
    read = functools.partial(files.read_cached, entry := f"compiled/{symbol}.bin")
    if (code := read()) is None:
        logging.getLogger("symorb").info("Compiling for the first run; later runs start at once.")
        if (code := ahead.awaited(job, read)) is None:
            files.write_cached(entry, code := translated(write(), is_optimised))
    return code


def address_of(symbol: str, code: Callable[[], bytes], suffix: str = "") -> int:
    """Of the function that is named `symbol` and `suffix`, in code that is loaded only once."""
    with _LOCK:
        if symbol not in _loaded:
            _engine().add_object_file(llvm.ObjectFileRef.from_data(code()))
            _engine().finalize_object()
            _loaded.add(symbol)
        return int(_engine().get_function_address(symbol + suffix))
