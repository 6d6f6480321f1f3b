"""One step of Dormand and Prince's method of order 8, for averaged equations. The tableau is scipy's."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from symorb.runtime.compiling import helper, inlined
from symorb.runtime.lanes import Array

STAGES = 12
# Rows of the tableau after those of the stages, and rows of `stages` after those of the rates.
_TIMES, _WEIGHTS, _FIFTH_ORDER, _THIRD_ORDER = range(STAGES, STAGES + 4)
RESULT = STAGES
STAGE_ROWS = STAGES + 1


@functools.cache
def tableau() -> Array:
    from scipy.integrate import DOP853

    return np.vstack([DOP853.A, DOP853.C, DOP853.B, DOP853.E5[:STAGES], DOP853.E3[:STAGES]])


def stepper(rates: Callable[..., bool]) -> Any:
    """`rates(context, t, y, out)` returns False if it cannot give them."""

    @helper
    def attempt(context: Any, table: Array, stages: Array, t: float, y: Array, step: float, weights: Array) -> float:
        """From the rates in `stages[0]`, fill `stages[RESULT]`. Return the error of the states that have weights."""
        result = stages[RESULT]
        for stage in range(1, STAGES + 1):
            factors = table[stage if stage < STAGES else _WEIGHTS]
            for n in range(len(y)):
                result[n] = y[n]
            for earlier in range(stage):
                for n in range(len(y)):
                    result[n] += step * factors[earlier] * stages[earlier, n]
            if stage < STAGES and not rates(context, t + table[_TIMES, stage] * step, result, stages[stage]):
                return math.inf
        fifth = third = 0.0
        for n in range(len(weights)):
            high = low = 0.0
            for stage in range(STAGES):
                high += table[_FIFTH_ORDER, stage] * stages[stage, n]
                low += table[_THIRD_ORDER, stage] * stages[stage, n]
            fifth += (high * weights[n]) ** 2
            third += (low * weights[n]) ** 2
        error = abs(step) * fifth / math.sqrt(fifth + 0.01 * third + 1e-300)
        return error if math.isfinite(error) else math.inf

    return attempt


@inlined
def step_factor(error: float) -> float:
    """For an error over its limit."""
    return min(5.0, max(0.2, 0.9 * (error + 1e-30) ** -0.125))
