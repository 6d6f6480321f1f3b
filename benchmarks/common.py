"""Timing and reporting that the benchmarks share."""

import platform
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from pathlib import Path

import llvmlite.binding as llvm

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"


def best_seconds(run: Callable[[], object], budget_s: float = 0.4, least: int = 3) -> float:
    """The quickest of repeated warm runs."""
    run()
    times: list[float] = []
    while len(times) < least or sum(times) < budget_s:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*runs: Callable[[], object], rounds: int = 25) -> list[float]:
    """The quickest time of each. They take turns, so that a busy spell of the machine falls on all."""
    return [
        min(times) for times in zip(*([best_seconds(run, 0.02, 1) for run in runs] for _ in range(rounds)), strict=True)
    ]


def half_decades(first: int, last: int) -> list[float]:
    """From 10 to the power -first down to -last."""
    return [10 ** (-n / 2) for n in range(2 * first, 2 * last + 1)]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, row by row as they are measured."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def machine() -> str:
    versions = [f"{name} {metadata.version(name)}" for name in ("numba", "heyoka", "scipy")]
    return f"{llvm.get_host_cpu_name()}, Python {platform.python_version()}, {', '.join(versions)}"
