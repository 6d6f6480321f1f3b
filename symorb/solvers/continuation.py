"""Newton's method, and following a solution while a problem changes."""

from collections.abc import Callable

import numpy as np

from symorb.runtime.lanes import Array

Equations = Callable[[Array], tuple[Array, Array] | None]  # the residual and its Jacobian, or None if there are none


def newton(
    equations: Equations, guess: Array, tolerance: float, patience: int = 7, reach: float = 0.6
) -> tuple[Array, int] | None:
    """The root and the iterations that it took. It gives up early, because a shorter step of the caller's is
    cheaper.
    """
    unknowns, best = guess, np.inf
    for count in range(patience):
        if (found := equations(unknowns)) is None:
            return None
        residual, jacobian = found
        size = abs(residual).max()
        if not size < (2 * best if count < 2 or patience > 10 else 0.9 * best) or not np.isfinite(jacobian).all():
            return None
        best = min(best, size)
        try:
            step = np.linalg.solve(jacobian, residual)
        except np.linalg.LinAlgError:
            step = np.full(len(residual), np.inf)
        if not abs(step).max() < 1e4 * size:  # as when a symmetry leaves an unknown undetermined
            step = np.linalg.lstsq(jacobian, residual, rcond=1e-9)[0]
        if size < tolerance:
            # Nearly singular, the last step could do more harm than good.
            return (unknowns - step if abs(step).max() < 30 * size else unknowns), count
        unknowns = unknowns - step * min(1.0, reach / max(abs(step).max(), 1e-300))
    return None


def follow(
    solve: Callable[[float, Array], tuple[Array, int] | None],
    start: Array,
    first_step: float = 0.25,
    least_step: float = 1e-3,
    most_solves: int = 60,
    is_enough: Callable[[Array], bool] = lambda solution: False,
) -> tuple[float, Array]:
    """From the solution at share 0 toward share 1. Return the share reached and the solution there."""
    share, solution, slope, step = 0.0, start, np.zeros_like(start), first_step
    for _ in range(most_solves):
        step = min(step, 1 - share)
        goal = share + step if share + 1.2 * step < 1 else 1.0
        if (found := solve(goal, solution + slope * (goal - share))) is None:
            step /= 3
            if step < least_step:
                break
            continue
        slope, solution, share = (found[0] - solution) / (goal - share), found[0], goal
        if share == 1 or is_enough(solution):
            break
        step *= 2.0 if found[1] <= 1 else 1.4 if found[1] == 2 else 0.9
    return share, solution
