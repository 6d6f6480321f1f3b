"""Formulas whose integrals have no closed form: adaptive Gauss-Legendre quadrature of their generated integrands."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from symorb.base.errors import SolverError
from symorb.runtime.collocation.rule import FRACTIONS, RULE, SAMPLES, WEIGHTS
from symorb.runtime.kernel import BoundKernel, Field
from symorb.runtime.lanes import NODES, Array

_MOST_PANELS = 4000
# Halves would hide an integrand's symmetry, and a jump at a round fraction.
_SPLIT = 0.46
_FIRST_STRETCHES, _MOST_STRETCHES = 16, 20_000  # of the search for the zeros of the switches
_NARROWEST_DIP, _NARROWEST_ROOT = 1e-11, 1e-15


def _at_fractions(kernel: BoundKernel, point: Array, fractions: Array) -> Array:
    """Outputs shaped [stretch, node, output]."""
    values = kernel(np.column_stack([np.tile(point, (fractions.size, 1)), fractions.ravel()]))
    return values.reshape(*fractions.shape, -1)


def zeros_of(switches: BoundKernel, point: Array) -> Array:
    """The fractions at which any output changes sign, in order.

    The search refinements in wherever samples cross zero, or bend enough to hide a pair of crossings between them.
    """
    starts, widths = np.arange(_FIRST_STRETCHES) / _FIRST_STRETCHES, np.full(_FIRST_STRETCHES, 1 / _FIRST_STRETCHES)
    while len(starts) and widths.max() > _NARROWEST_ROOT:
        fractions = starts[:, None] + widths[:, None] * RULE[SAMPLES]
        values = _at_fractions(switches, point, fractions)
        is_suspect = (values[:, 1:] < 0) != (values[:, :-1] < 0)
        if widths.max() > _NARROWEST_DIP and len(starts) < _MOST_STRETCHES / NODES:
            with np.errstate(invalid="ignore"):
                slopes = np.diff(values, axis=1) / np.diff(RULE[SAMPLES])[:, None] / NODES
                bends = np.pad(abs(np.diff(slopes, axis=1)), ((0, 0), (1, 1), (0, 0)), "edge")
            reach = 2 * np.maximum(bends[:, 1:], bends[:, :-1])
            is_suspect |= np.minimum(abs(values[:, 1:]), abs(values[:, :-1])) < reach
        chosen = is_suspect.any(axis=2)
        starts, widths = fractions[:, :-1][chosen], np.diff(fractions, axis=1)[chosen]
        if len(starts) > _MOST_STRETCHES:
            if widths.max() > _NARROWEST_DIP:
                raise SolverError("an integrand switches too often to be averaged; split it, or smooth it")
            break  # a function that only touches zero is lost in rounding there
    return starts[np.diff(starts, prepend=-1.0) > (_NARROWEST_DIP if len(starts) > _MOST_STRETCHES else 0.0)]


def mean_over_fraction(integrands: BoundKernel, point: Array, tolerance: float, cuts: Array) -> tuple[Array, bool]:
    """The mean of each output as the last input goes from 0 to 1, relative to the mean of its size.

    Panels end at the `cuts`. Also whether all have converged; one that has not is NaN.
    """

    def on_panels(starts: Array, widths: Array) -> tuple[Array, Array]:
        values = _at_fractions(integrands, point, starts[:, None] + widths[:, None] * RULE[FRACTIONS])
        weights = (widths[:, None] * RULE[WEIGHTS])[..., None]
        return (values * weights).sum(axis=1), (abs(values) * weights).sum(axis=1)

    ends = np.unique(np.concatenate([[0.0, _SPLIT, 1.0], cuts]))
    is_wide = np.diff(ends) > 4 * _NARROWEST_ROOT
    starts, widths = ends[:-1][is_wide], np.diff(ends)[is_wide]
    coarse, _ = on_panels(starts, widths)
    total, size, used = np.zeros(coarse.shape[1]), np.zeros(coarse.shape[1]), -4 * len(cuts)
    while True:
        starts, widths = np.append(starts, starts + _SPLIT * widths), np.append(_SPLIT * widths, (1 - _SPLIT) * widths)
        (fine, sizes), used = on_panels(starts, widths), used + len(starts)
        size = np.maximum(size, sizes.sum(axis=0))
        is_rough = abs(sum(np.split(fine, 2)) - coarse) > tolerance * size
        is_open = np.tile(is_rough.any(axis=1), 2) & (used < _MOST_PANELS)
        total += fine[~is_open].sum(axis=0)
        if not is_open.any():
            return np.where(is_rough.any(axis=0), np.nan, total), not is_rough.any()
        starts, widths, coarse = starts[is_open], widths[is_open], fine[is_open]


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
        helpers = (getattr(module, f"{name}_{part}", None) for part in ("integrands", "switches"))
        self._integrands, self._switches = (kernel and kernel.bind(values, fields) for kernel in helpers)
        self._tolerance = tolerance
        self.kernels = [kernel for kernel in (self._main, self._integrands, self._switches) if kernel]

    def __call__(self, points: Array) -> Array:
        if self._integrands is None or not len(points):
            return self._main(points)
        means, has_converged = [], []
        for point in points:
            cuts = np.empty(0) if self._switches is None else zeros_of(self._switches, point)
            with np.errstate(invalid="ignore"):
                mean, is_done = mean_over_fraction(self._integrands, point, self._tolerance, cuts)
            means.append(mean)
            has_converged.append(is_done)
        results = self._main(np.hstack([points, means]))
        if np.isnan(results[~np.array(has_converged)]).any():  # else it was in a branch that is not taken
            raise SolverError("an average does not converge: its integrand is singular or too rough")
        return results
