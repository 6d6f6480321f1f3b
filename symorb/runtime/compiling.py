"""numba with a disk cache that can be trusted.

numba's own cache watches one file, so it misses an edited helper; it also loads damaged machine code, and two
processes can corrupt its index. Here an entry is one sealed file, named by the function's own source file, by the
helpers that it can inline and by the compiler and processor.
"""

import functools
import logging
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, ccallback, codegen, compiler, serialize, sigutils
from numba.core.registry import cpu_target

from symorb.base import files
from symorb.runtime.lanes import primitive

_RUNTIME = Path(__file__).parent
# No allocation in compiled code, so no reference counting either. Only contraction to fused multiply-add is allowed:
# the other fast-math flags would remove the checks for NaN and the compensated sums.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
KERNEL_HELPERS = ("compiling.py", "lanes.py", "elementary.py", "kernel.py")


@functools.cache
def _helpers_digest(names: tuple[str, ...] | None) -> str:
    return files.sources_digest(_RUNTIME.rglob("*.py") if names is None else [_RUNTIME / name for name in names])


class _SealedCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any], helpers: tuple[str, ...] | None) -> None:
        self._function = function
        self._helpers = helpers

    def _entry(self, signature: Any, target: Any) -> str:
        function = self._function
        source = function.__globals__.get("__source__") or Path(function.__code__.co_filename).read_bytes()
        versions = (numba.__version__, llvmlite.__version__, sys.version, target.magic_tuple())
        arguments = sigutils.normalize_signature(signature)[0]
        identity = repr((function.__module__, function.__qualname__, [str(a) for a in arguments], versions))
        return f"compiled/{function.__name__}-{files.digest(source, _helpers_digest(self._helpers), identity)[:32]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        stored = files.read_cached(self._entry(sig, target_context.codegen()))
        if stored is None:
            logging.getLogger("symorb").info("Compiling for the first run; later runs start at once.")
            return None
        # Unlike numba's cache this does not refresh the context, which only compiling needs and which takes 0.3 s.
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))

    def save_overload(self, sig: Any, data: Any) -> None:
        files.write_cached(self._entry(sig, data.codegen), serialize.dumps(data._reduce()))


def entry_point(function: Callable[..., Any], releases_gil: bool = True) -> Any:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(nogil=releases_gil, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _SealedCache(function, None)
    return dispatcher


def brief_entry_point(function: Callable[..., Any]) -> Any:
    """For work of microseconds: handing the GIL to another thread and back would take far longer."""
    return entry_point(function, releases_gil=False)


class _LinkedOnly(codegen.JITCodeLibrary):
    """Code that is optimised and turned into machine code only as part of its callers.

    numba does both again at every level of calls, which took two thirds of the time to compile.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def helper(function: Callable[..., Any], is_inlined: bool = False) -> Any:
    """Compile a function that only compiled code calls."""

    @functools.cache
    def compiled(*arguments: Any) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, _OPTIONS | {"forceinline": is_inlined, "nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _LinkedOnly(context.codegen(), function.__qualname__)
        return compiler.compile_extra(cpu_target.typing_context, context, function, arguments, None, flags, {}, library)

    @functools.wraps(function)
    def emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    return primitive(lambda *arguments: compiled(*arguments).signature.return_type)(emit_call)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper on the hot path, where a call would cost as much as the work."""
    return helper(function, is_inlined=True)


def c_function(function: Callable[..., Any], signature: Any, helpers: tuple[str, ...] | None = None) -> Any:
    """Compile a function to be called through its `address`, so that its callers never recompile."""
    compiled = ccallback.CFunc(function, sigutils.normalize_signature(signature), locals={}, options=dict(_OPTIONS))
    if function.__module__ in sys.modules:  # numba finds a cached function's module by name
        compiled._cache = _SealedCache(function, helpers)
    compiled.compile()
    return compiled
