"""Formulas whose integrals have no closed form: adaptive Gauss-Legendre quadrature of their generated integrands."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from symorb.errors import SolverError
from symorb.runtime.kernel import BoundKernel, Field
from symorb.runtime.lanes import NODES, Array
from symorb.runtime.rule import FRACTIONS, RULE, WEIGHTS

_MOST_PANELS = 4000
# Halves would hide an integrand's symmetry, and a jump at a round fraction.
_SPLIT = 0.46


def mean_over_fraction(integrands: BoundKernel, point: Array, tolerance: float) -> Array:
    """The mean of each output as the last input goes from 0 to 1, relative to the mean of its size."""

    def on_panels(starts: Array, widths: Array) -> tuple[Array, Array]:
        fractions = (starts[:, None] + widths[:, None] * RULE[FRACTIONS]).ravel()
        values = integrands(np.column_stack([np.tile(point, (len(fractions), 1)), fractions])).reshape(
            len(starts), NODES, -1
        )
        weights = (widths[:, None] * RULE[WEIGHTS])[..., None]
        return (values * weights).sum(axis=1), (abs(values) * weights).sum(axis=1)

    starts, widths = np.array([0.0, _SPLIT]), np.array([_SPLIT, 1 - _SPLIT])
    coarse, _ = on_panels(starts, widths)
    total, size, used = np.zeros(coarse.shape[1]), np.zeros(coarse.shape[1]), 0
    while used < _MOST_PANELS:
        starts, widths = np.append(starts, starts + _SPLIT * widths), np.append(_SPLIT * widths, (1 - _SPLIT) * widths)
        (fine, sizes), used = on_panels(starts, widths), used + len(starts)
        size = np.maximum(size, sizes.sum(axis=0))
        is_open = np.tile((abs(sum(np.split(fine, 2)) - coarse) > tolerance * size).any(axis=1), 2)
        total += fine[~is_open].sum(axis=0)
        if not is_open.any():
            return total
        starts, widths, coarse = starts[is_open], widths[is_open], fine[is_open]
    raise SolverError("an average does not converge: its integrand is singular or too rough")


class WithIntegrals:
    """A generated routine, called as if its integrals were closed forms."""

    def __init__(
        self,
        module: ModuleType,
        name: str,
        values: Mapping[str, Any],
        fields: Mapping[str, Field] | None = None,
        tolerance: float = 1e-12,
    ) -> None:
        self._main: BoundKernel = getattr(module, name).bind(values, fields)
        integrands = getattr(module, f"{name}_integrands", None)
        self._integrands: BoundKernel | None = integrands and integrands.bind(values, fields)
        self._tolerance = tolerance

    def __call__(self, points: Array) -> Array:
        if self._integrands is not None:
            points = np.hstack(
                [points, [mean_over_fraction(self._integrands, point, self._tolerance) for point in points]]
            )
        return self._main(points)
