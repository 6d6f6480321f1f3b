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
import llvmlite.binding as llvm
import numba
from numba.core import caching, ccallback, codegen, compiler, serialize, sigutils, types
from numba.core.registry import cpu_target

from symorb.base import files
from symorb.runtime import ahead
from symorb.runtime.lanes import primitive

# No allocation in compiled code, so no reference counting either. Only contraction to fused multiply-add is allowed:
# the other fast-math flags would remove the checks for NaN and the compensated sums.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_SPARED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "rewrite_semantic_constants",
    "dead_branch_prune",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "inline_overloads",
    "nopython_rewrites",
    "nopython_supported_feature_validation",
    "annotate_types",
}


def announce_compiling() -> None:
    logging.getLogger("symorb").info("Compiling for the first run; later runs start at once.")


class _SealedCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _entry(self, signature: Any, target: Any) -> str:
        function = self._function
        source = function.__globals__.get("__source__") or Path(function.__code__.co_filename).read_bytes()
        versions = (numba.__version__, llvmlite.__version__, sys.version, target.magic_tuple())
        arguments = sigutils.normalize_signature(signature)[0]
        identity = repr((function.__module__, function.__qualname__, [str(a) for a in arguments], versions))
        return f"compiled/{function.__name__}-{files.digest(source, ahead.runtime_digest(), identity)[:32]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        read = functools.partial(files.read_cached, self._entry(sig, target_context.codegen()))
        if (stored := read()) is None:
            announce_compiling()
            if (stored := ahead.awaited(self._function, read)) is None:
                return None
        # Unlike numba's cache this does not refresh the context, which only compiling needs and which takes 0.3 s.
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))

    def save_overload(self, sig: Any, data: Any) -> None:
        files.write_cached(self._entry(sig, data.codegen), serialize.dumps(data._reduce()))


class _Library(codegen.JITCodeLibrary):
    """Optimised once, as a whole. numba does so thrice, and for every function that it links."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that a helper which is inlined everywhere is dropped
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = options.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Compiler(compiler.CompilerBase):
    """Without the passes for what the runtime never does: closures, array expressions and the like."""

    def define_pipelines(self) -> list[Any]:
        if self.state.library is None:
            self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [pair for pair in manager.passes if pair[0].name() not in _SPARED_PASSES]
        manager.finalize()
        return [manager]


def entry_point(function: Callable[..., Any], releases_gil: bool = True) -> Any:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(nogil=releases_gil, no_cfunc_wrapper=True, pipeline_class=_Compiler, **_OPTIONS)(function)
    dispatcher._cache = _SealedCache(function)
    return dispatcher


def brief_entry_point(function: Callable[..., Any]) -> Any:
    """For work of microseconds: handing the GIL to another thread and back would take far longer."""
    return entry_point(function, releases_gil=False)


class _LinkedOnly(_Library):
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
        return compiler.compile_extra(
            cpu_target.typing_context, context, function, arguments, None, flags, {}, library, _Compiler
        )

    @functools.wraps(function)
    def emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    return primitive(lambda *arguments: compiled(*arguments).signature.return_type)(emit_call)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper on the hot path, where a call would cost as much as the work."""
    return helper(function, is_inlined=True)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function to be called through its `address`, so that its callers never recompile."""
    compiled = ccallback.CFunc(
        function, sigutils.normalize_signature(signature), locals={}, options=dict(_OPTIONS), pipeline_class=_Compiler
    )
    if function.__module__ in sys.modules:  # numba finds a cached function's module by name
        compiled._cache = _SealedCache(function)
    compiled.compile()
    return compiled


_machine_code: dict[Any, Any] = {}


def machine_code(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Of an entry point, for arguments whose types must be the same at every call of this."""
    if function not in _machine_code:
        function.compile(signature := tuple(map(numba.typeof, arguments)))
        _machine_code[function] = function.overloads[signature]
    return _machine_code[function]


def address_of(function: Any, arguments: tuple[Any, ...]) -> int:
    """For `call_at`, of such an entry point that returns a whole number."""
    compiled = machine_code(function, arguments)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@primitive(types.int64)
def call_at(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """call_at(address, *arguments): call an entry point without compiling it again as a part of the caller."""
    declared = context.call_conv.get_function_type(types.int64, sig.args[1:])
    function = builder.inttoptr(values[0], declared.as_pointer())
    return context.call_conv.call_function(builder, function, types.int64, sig.args[1:], values[1:])[1]
