"""Between osculating elements, mean elements and the slow state that the averaged equations advance.

Mean elements are averages over time of a, f, g, h, k and the mean longitude. The slow state holds averages over the
true longitude, whose equations are simpler; users never see it. Rows are those of `Dynamics`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symorb.codegen.store import load
from symorb.earth import thermosphere
from symorb.earth.constants import DAY_S
from symorb.earth.time import Epoch, utc_days
from symorb.errors import InputError, SolverError
from symorb.model import Model, Setup
from symorb.orbit import Orbit, converter
from symorb.runtime.integration import Scale
from symorb.runtime.kernel import per_thread
from symorb.runtime.lanes import Array
from symorb.runtime.mean_integration import Intervals, MeanProblem
from symorb.symbolic import ring
from symorb.symbolic.figure import Figure
from symorb.symbolic.forces import Term

_DAYS_OF_A_CYCLE = (1, 2, 3)  # resonances after which the ground track repeats
_RESONANCE_WIDTH = 0.1  # the resonant angle's rate over the slower of the orbit's and the body's
_SLOW_ROTATOR = 40.0  # revolutions in one turn of the body; no orbit of the Earth makes 18
_CONVERSION_LIMIT = 1e-10
_GREATEST_SWING = 0.1  # of an osculating element from its mean
BREAKDOWN = "the perturbation rivals gravity, or the orbit is too eccentric or too near re-entry"


class Resonance(NamedTuple):
    """The orbit makes `revolutions` while the body turns `days` times. No revolutions means none is near."""

    revolutions: int = 0
    days: int = 1


EVERY_ORDER = Resonance(1, 0)  # of a body that hardly turns during a revolution


@functools.lru_cache(maxsize=64)
def _slow_term(terms: tuple[Term, ...], turning: tuple[Term, ...], figure: Figure) -> Term:
    return ring.slow_term(sum(terms, Term()), sum(turning, Term()), figure)


class Averaging:
    """A model's averaged kernels. One thread uses it at a time."""

    def __init__(self, setup: Setup, days_per_interval: int) -> None:
        self.setup, self.days_per_interval = setup, days_per_interval
        self.mu = setup.values["mu"]
        turning = [item for item in setup.contributions if item.tesserals]
        self._tesserals = turning[0].tesserals if turning else None
        others = tuple(item.term for item in setup.contributions if not item.tesserals)
        self.term = _slow_term(others, tuple(item.term for item in turning), setup.figure)
        self.has_mass = bool(setup.term.mass_rate != 0)
        self._spin = abs(setup.values["meridian_rate" if setup.figure.follows_iers else "spin"])
        self._problems: dict[tuple[float, Resonance], MeanProblem] = {}

    def resonance(self, pace_s: float) -> tuple[Resonance, float, float]:
        """The one that an orbit with this time per radian is near, and the paces between which that stays so."""
        if self._tesserals is None or self._tesserals.highest_order == 0:
            return Resonance(), 0.0, math.inf
        if pace_s * self._spin * _SLOW_ROTATOR < 1:
            return EVERY_ORDER, 0.0, 1.1 / (_SLOW_ROTATOR * self._spin) if self._spin else math.inf
        ratio, slower, faster = 1 / (pace_s * self._spin), 0.0, 1.1 * _SLOW_ROTATOR
        for days in _DAYS_OF_A_CYCLE:
            for count in range(1, self._tesserals.highest_order + 1):
                width = _RESONANCE_WIDTH * min(1, count / days) / days
                low, high = count / days - width, count / days + width
                if math.gcd(count, days) > 1:
                    continue
                if low <= ratio <= high:  # a little wider to leave than to enter
                    return (
                        Resonance(count, days),
                        1 / ((high + width / 4) * self._spin),
                        1 / ((low - width / 4) * self._spin),
                    )
                slower, faster = (
                    (max(slower, high - width / 4), faster) if high < ratio else (slower, min(faster, low + width / 4))
                )
        return Resonance(), 1 / (faster * self._spin), 1 / (slower * self._spin) if slower else math.inf

    def dropped_swing(self, resonance: Resonance, slow: Array) -> float:
        """About how far, in radians, the tesseral terms that the average drops swing the orbit as the body turns."""
        if self._tesserals is None or resonance.revolutions == 1:
            return 0.0
        return self._tesserals.strength(slow[2]) * math.sqrt(self.mu / slow[2] ** 3) / self._spin if self._spin else 0.0

    def problem(self, turn: float, resonance: Resonance) -> MeanProblem:
        if (turn, resonance) not in self._problems:
            module, fields = load(ring.ring_equations, self.term, self.setup.figure), self.setup.fields
            pace = (
                resonance.days / (resonance.revolutions * self._spin) if resonance.revolutions and self._spin else 0.0
            )
            values = self.setup.values | {
                "turn": turn,
                "resonant_pace": pace,
                "days_per_interval": self.days_per_interval,
            }
            if self._tesserals:
                fields = fields | {"harmonics": functools.partial(self._tesserals.table, resonance.revolutions)}
            intervals = Intervals()
            if "thermosphere" in fields:
                intervals = Intervals(self.days_per_interval * DAY_S, -utc_days(self.setup.epoch) * DAY_S)
            scales = [Scale(1), *[Scale(1, floor=1.0)] * 4, *[Scale(1)] * self.has_mass]
            self._problems[turn, resonance] = MeanProblem(
                module.rates.bind(values, fields), module.guards.bind(values, fields), scales, intervals
            )
        return self._problems[turn, resonance]

    def chart(self, row: Array) -> "Chart":
        """The axes and the resonance that suit a row."""
        _, x, y, _, vx, vy = row[:6].tolist()
        chart = Chart(self, 1.0 if x * vy >= y * vx else -1.0, Resonance())
        axis = chart.steady(row[None])[0, 2]
        return (
            chart._replace(resonance=self.resonance(math.sqrt(axis**3 / self.mu))[0]) if 0 < axis < math.inf else chart
        )


class Chart(NamedTuple):
    """Conversions for many rows at once. Those for which averaging fails come out as NaN.

    A slow row is t, the mean longitude, p, f, g, h, k and the mass. A steady row is the same with a in place of p.
    """

    averaging: Averaging
    turn: float
    resonance: Resonance

    @property
    def problem(self) -> MeanProblem:
        return self.averaging.problem(self.turn, self.resonance)

    def _convert(self, name: str, values: Array) -> Array:
        return converter(name, self.averaging.mu, 0.0, self.turn)(values)

    def _steady_of_elements(self, times: Array, elements: Array, masses: Array) -> Array:
        steady = self._convert("to_mean_longitude", elements)
        return np.column_stack([times, steady[:, 5], steady[:, :5], masses])

    def steady(self, rows: Array) -> Array:
        return self._steady_of_elements(rows[:, 0], self._convert("to_equinoctial", rows[:, 1:7])[:, :6], rows[:, 7:])

    def rows(self, steady: Array) -> Array:
        elements = self._convert("from_mean_longitude", steady[:, [2, 3, 4, 5, 6, 1]])
        return np.column_stack([steady[:, 0], self._convert("from_equinoctial", elements), steady[:, 7:]])

    def described(self, slow: Array) -> tuple[Array, Array]:
        """The osculating and the mean elements of slow rows, as steady rows."""
        points, means = self.problem.describe(slow)
        osculating = self._steady_of_elements(slow[:, 0], points[:, [2, 3, 4, 5, 6, 0]], points[:, 7:])
        return osculating, np.column_stack([slow[:, :2], means[:, 0], means[:, 2:]])

    def slow_of_osculating(self, rows: Array) -> Array:
        return self._inverse(self.steady(rows), lambda slow: self.described(slow)[0])

    def slow_of_mean(self, rows: Array) -> Array:
        return self._inverse(self.steady(rows), lambda slow: self.described(slow)[1])

    def _inverse(self, target: Array, forward: Callable[[Array], Array]) -> Array:
        """The maps are near the identity, so each correction gains the order of the perturbation."""
        guess, last_size = target.copy(), np.full(len(target), math.inf)
        pending = np.arange(len(target))
        for _ in range(40):
            miss = difference(target[pending], forward(self.slow_of_steady(guess[pending])))
            guess[pending] += miss
            size = relative_size(miss, target[pending])
            is_done = (size < 1e-13) | ((size < _CONVERSION_LIMIT) & (size > last_size[pending] / 2)) | np.isnan(size)
            last_size[pending] = size
            if not len(pending := pending[~is_done]):
                break
        has_failed = ~(last_size < 1e3 * _CONVERSION_LIMIT) | ~(
            relative_size(difference(guess, target), target) < _GREATEST_SWING
        )
        guess[has_failed, 1:] = math.nan
        return self.slow_of_steady(guess)

    def steady_of_slow(self, slow: Array) -> Array:
        steady = slow.copy()
        steady[:, 2] = self._convert("to_mean_longitude", slow[:, [2, 3, 4, 5, 6, 1]])[:, 0]
        return steady

    def slow_of_steady(self, steady: Array) -> Array:
        slow = steady.copy()
        slow[:, 2] = self._convert("from_mean_longitude", steady[:, [2, 3, 4, 5, 6, 1]])[:, 0]
        return slow


def difference(first: Array, second: Array) -> Array:
    """Of steady rows, with the longitude the short way round."""
    result = first - second
    result[:, 1] = (result[:, 1] + math.pi) % math.tau - math.pi
    return result


def relative_size(change: Array, steady: Array) -> Array:
    scale = np.ones_like(steady)
    scale[:, 2], scale[:, 7:] = steady[:, 2], steady[:, 7:]
    return abs(change / scale).max(axis=1)


@per_thread
def averaging_for(model: Model, epoch: Epoch, days_per_interval: int = 1, solar_activity: float = 1.0) -> Averaging:
    return Averaging(model._new_setup(epoch, thermosphere.coarse(days_per_interval), solar_activity), days_per_interval)


def first_row(orbit: Orbit, setup: Setup) -> Array:
    return np.array([0.0, *orbit._state, *[setup.values.get("m")] * (setup.term.mass_rate != 0)])


def _converted(orbit: Orbit, model: Model, to_mean: bool) -> Orbit:
    orbit = orbit._about(model.body)
    if orbit.mean == to_mean:
        return orbit
    if orbit.elements()["e"] >= 1:
        raise InputError("mean elements exist only for an ellipse; give osculating ones", "mean")
    state = orbit._state
    if model.forces:
        averaging = averaging_for(model, orbit.epoch)
        row = first_row(orbit, averaging.setup)[None]
        chart = averaging.chart(row[0])
        slow = chart.slow_of_osculating(row) if to_mean else chart.slow_of_mean(row)
        state = chart.rows(chart.described(slow)[to_mean])[0, 1:7]
        if not np.isfinite(state).all():
            raise SolverError(f"this orbit has no mean elements: {BREAKDOWN}; work with osculating ones")
    return replace(orbit._moved(state, 0.0, to_mean, orbit.covariance), epoch=orbit.epoch)


def to_mean(orbit: Orbit, model: Model) -> Orbit:
    """The orbit's mean elements under the model: their averages over the time of one revolution."""
    return _converted(orbit, model, to_mean=True)


def to_osculating(orbit: Orbit, model: Model) -> Orbit:
    """The true state for mean elements under the model."""
    return _converted(orbit, model, to_mean=False)
