"""A first run compiles the integrators on another core, while it derives its equations on this one.

The other process only fills the cache. If it fails, the run compiles for itself.
"""

import contextlib
import functools
import importlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from symorb.base import files
from symorb.base.machine import usable_cores

# Entry points, and functions that fill the cache, by module and name.
FLIGHT, PLAIN = "symorb.runtime.collocation.stepping:advance", "symorb.runtime.collocation.direct:advance_rows"
CONVERSION, MEAN = "symorb.runtime.averaging.osculation:describe", "symorb.runtime.averaging.mean_stepping:advance"
EXTREMALS = "symorb.runtime.averaging.extremals:integrate"
TABLEAU = "symorb.runtime.averaging.runge_kutta:tableau"

_others: dict[str, subprocess.Popen[bytes]] = {}  # by the entry points that they compile


@functools.cache
def runtime_digest() -> str:
    return files.sources_digest(Path(__file__).parent.rglob("*.py"))


@contextlib.contextmanager
def compiling(*jobs: str) -> Iterator[None]:
    """For the time of a command that will need these, in this order; unless such a command has been run before."""
    mark = f"compiled/ahead-{files.digest(runtime_digest(), sys.version, *jobs)[:32]}.bin"
    if files.read_cached(mark) is not None or usable_cores() < 2:
        yield
        return
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # so that it finds this very package
    with contextlib.suppress(OSError):
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        _others.update(
            dict.fromkeys(jobs, subprocess.Popen([sys.executable, "-Pm", __name__, *jobs], env=variables, **quiet))
        )
    try:
        yield
        files.write_cached(mark, b"")
    finally:
        while _others:
            (process := _others.popitem()[1]).kill()
            process.wait()


def awaited(job: str, read: Callable[[], bytes | None]) -> bytes | None:
    """The machine code that `read` finds, once the other process has written it. None if it never will."""
    while job in _others and read() is None and _others[job].poll() is None:
        time.sleep(0.01)
    return read()


if __name__ == "__main__":
    for module, name in (job.split(":") for job in sys.argv[1:]):
        job = getattr(importlib.import_module(module), name)
        getattr(job, "object_code", job)()
