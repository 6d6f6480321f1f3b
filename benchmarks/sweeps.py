"""A dispersed sweep beside heyoka's batch mode, and how time and memory grow with the work."""

import concurrent.futures
import copy
import tracemalloc
from collections.abc import Callable, Iterator

import heyoka as hy
import numpy as np
import peers
from common import in_turns, table
from propagation import Case, decades

import symorb

CASE = Case("leo_j2")
DISPERSION = {
    "orbit.a_km": {"normal": [6878.137, 1.0]},
    "orbit.e": {"uniform": [0.0005, 0.0015]},
    "orbit.i_deg": {"normal": [51.6, 0.01]},
}


def our_sweep(members: int, workers: int, tolerance: float, days: float = 30) -> Callable[[], symorb.Sweep]:
    scenario = CASE.scenario.changed({"propagate.tolerance": tolerance, "propagate.duration_days": days})
    return lambda: symorb.sweep(scenario, random=DISPERSION, draws=members, seed=1, workers=workers)


def _states(result: symorb.Sweep) -> np.ndarray:
    columns = result.table()
    return np.column_stack([columns[name] for name in ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")])


def their_sweep(states: np.ndarray, workers: int, tolerance: float) -> Callable[[], np.ndarray]:
    """In batches of eight, the width of an AVX-512 register."""
    batches = states.reshape(-1, 8, 6).transpose(0, 2, 1)
    first = hy.taylor_adaptive_batch(peers.heyoka_system(CASE.tables), batches[0].copy(), tol=tolerance, fast_math=True)
    integrators = [copy.deepcopy(first) for _ in range(workers)]

    def run_share(integrator: hy.taylor_adaptive_batch_dbl, share: np.ndarray) -> np.ndarray:
        finals = np.empty_like(share)
        for batch, final in zip(share, finals, strict=True):
            integrator.set_time(0.0)
            integrator.state[:] = batch
            integrator.propagate_until(30 * 86400.0)
            final[:] = integrator.state
        return finals

    def run() -> np.ndarray:
        with concurrent.futures.ThreadPoolExecutor(workers) as pool:
            finals = np.concatenate(list(pool.map(run_share, integrators, np.array_split(batches, workers))))
        return finals.transpose(0, 2, 1).reshape(-1, 6)

    return run


def beside_batch_mode() -> Iterator[list[object]]:
    states = _states(our_sweep(1000, 2, 1e-9, days=0)())
    truth = their_sweep(states, 2, 1e-17)()

    def is_near(finals: np.ndarray) -> bool:
        return np.linalg.norm((finals - truth)[:, :3], axis=1).max() * 1e3 <= CASE.answer["allowed_error_m"]

    ours = next(value for value in decades(6, 14) if is_near(_states(our_sweep(1000, 2, value)())))
    theirs = next(value for value in decades(11, 17) if is_near(their_sweep(states, 2, value)()))
    runs = {
        f"symorb, {ours:g}": [our_sweep(1000, workers, ours) for workers in (1, 2)],
        "symorb, default": [our_sweep(1000, workers, 1e-12) for workers in (1, 2)],
        f"heyoka, {theirs:g}": [their_sweep(states, workers, theirs) for workers in (1, 2)],
    }
    for label, pair in runs.items():
        one_s, two_s = in_turns(*pair, rounds=20)
        yield [label, one_s * 1e3, two_s * 1e3, one_s / two_s]


def _peak_kb(run: Callable[[], object]) -> float:
    """Compiled code allocates nothing, so Python's count is the whole."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e3


def growth() -> Iterator[list[object]]:
    pairs = {
        "300 to 3000 days": [
            CASE.scenario.changed({"propagate.duration_days": days}).propagate for days in (300, 3000)
        ],
        "1000 to 10000 members": [our_sweep(members, 1, 1e-9) for members in (1000, 10000)],
    }
    for label, pair in pairs.items():
        small_s, large_s = in_turns(*pair, rounds=3)
        yield [label, large_s / small_s, *(round(_peak_kb(run)) for run in pair)]


def main() -> None:
    header = ["Tool and tolerance", "One thread, ms", "Two threads, ms", "Gain"]
    table("1000 dispersed members of leo_j2", header, beside_batch_mode())
    table("Ten times the work", ["Work", "Ratio of times", "Peak memory before, kB", "After, kB"], growth())
