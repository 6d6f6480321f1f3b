"""Follow a solution while its problem changes: a secant predictor, with a step set by the corrector's work.

See Allgower and Georg, Numerical Continuation Methods, chapters 2 and 6.
"""

from collections.abc import Callable

import numpy as np

from symorb.runtime.lanes import Array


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
