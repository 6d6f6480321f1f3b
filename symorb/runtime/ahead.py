"""A first run compiles the integrators on another core, while it derives its equations on this one.

The other process only fills the cache. If it fails, the run compiles for itself. numba is imported late, so that the
process starts early.
"""

import contextlib
import functools
import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symorb.base import files
from symorb.base.machine import usable_cores

# The entry points of the full equations and of their plain flights, of the conversion of mean elements, and of their
# integration; each by the name of its module.
FLIGHT, PLAIN, CONVERSION, MEAN = "stepping", "direct", "osculation", "mean_stepping"


@dataclass
class _Share:
    process: subprocess.Popen[bytes]
    theirs: Sequence[str]
    ours: list[str]  # to be compiled while waiting


_shares: list[_Share] = []


@functools.cache
def runtime_digest() -> str:
    return files.sources_digest(Path(__file__).parent.rglob("*.py"))


def entry_points() -> dict[str, tuple[Any, tuple[Any, ...]]]:
    """Each with the types of its arguments."""
    from numba import from_dtype, typeof, types

    from symorb.runtime.averaging import mean_stepping, osculation, revolution
    from symorb.runtime.collocation import direct, stepping, workspace

    row, table, block = (types.Array(types.float64, rank, "C") for rank in (1, 2, 3))
    runs, courses = (from_dtype(record)[::1] for record in (workspace.RUN, mean_stepping.COURSE))
    kernels, (states, *arrays, nodes) = types.Tuple([row, types.int64[::1]] * 2), map(typeof, revolution.new_arrays(6))
    memory = types.Tuple([runs, types.Tuple([table, kernels, table, row]), states, types.Tuple(arrays), nodes])
    flight = runs, table, kernels, table, row, types.Tuple([row, table, table])
    return {
        FLIGHT: (stepping.advance, flight),
        PLAIN: (direct.advance_rows, (types.Tuple([types.int64[::1], runs, table, *flight, row, row]), table, table)),
        CONVERSION: (osculation.describe, (memory, table, row, table, table, types.float64, block, types.int64)),
        MEAN: (mean_stepping.advance, (memory, courses, table, table, table, row, table, types.int64)),
    }


def compile_now(*names: str) -> None:
    for entry_point, arguments in map(entry_points().__getitem__, names):
        entry_point.compile(arguments)


@contextlib.contextmanager
def compiling(theirs: Sequence[str], ours: Sequence[str] = ()) -> Iterator[None]:
    """For the time of a job that will need these, in this order; unless such a job has been done before."""
    mark = f"compiled/ahead-{files.digest(runtime_digest(), sys.version, *theirs)[:32]}.bin"
    if files.read_cached(mark) is not None or usable_cores() < 2:
        yield
        return
    command = [sys.executable, "-Pm", __name__, *theirs]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # so that it finds this very package
    with contextlib.suppress(OSError):
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        _shares.append(_Share(subprocess.Popen(command, env=variables, **quiet), theirs, list(ours)))
    try:
        yield
        files.write_cached(mark, b"")
    finally:
        while _shares:
            (process := _shares.pop().process).kill()
            process.wait()


def awaited(function: Callable[..., Any], read: Callable[[], bytes | None]) -> bytes | None:
    """The machine code that `read` finds, once the other process has written it. None if it never will."""
    for share in _shares:
        if function.__module__.rpartition(".")[2] in share.theirs:
            while read() is None and share.process.poll() is None:
                if share.ours:
                    compile_now(share.ours.pop())
                time.sleep(0.02)
    return read()


if __name__ == "__main__":
    gc.disable()
    compile_now(*sys.argv[1:])
