"""The compiled loop for mean elements, and the way back from them to osculating ones."""

import math
from typing import Any

import numpy as np

from symorb.runtime.averaging.revolution_average import (
    OFFSET,
    RATE,
    TIME_MEAN,
    TURN,
    Revolution,
    anchor_at_apogee,
    average,
    complete_offsets,
    resolved_survey,
)
from symorb.runtime.averaging.runge_kutta import RESULT, step_factor, stepper
from symorb.runtime.collocation.workspace import WEIGHT, lay_out
from symorb.runtime.compiling import entry_point, helper, inlined
from symorb.runtime.lanes import Array, get

GOING, FINISHED, NEEDS_DATA, LEAVES_BAND, BREAKS_DOWN = range(5)

COURSE = np.dtype(
    [(name, np.int64) for name in ("steps", "sampled", "misses", "parts")]
    + [(name, np.float64) for name in ("t", "end_time", "step", "tolerance", "debt", "floor_km")]
    + [(name, np.float64) for name in ("interval_s", "interval_origin", "least_s_per_rad", "greatest_s_per_rad")]
)
# Rows of `vectors`.
STATE, _WEIGHTS, _SPARE = range(3)
VECTOR_ROWS = 3

_MARGIN_KM = 20.0
_GREATEST_STRAIN = 0.05  # the relative change of an element in a revolution
_NOTABLE_STRAIN = 2.5e-4  # of the size
_SHORT_REVOLUTIONS = 2.0  # a step this short costs more than the full equations, and its scales no longer separate
_MOST_SHORT_STEPS = 40.0  # a kink in the rates takes fewer
_MOST_MISSES = 200


@inlined
def _needs_data(revolution: Revolution) -> bool:
    return revolution.work.rate_fields[0] != 0 or revolution.work.guard_fields[0] != 0


@inlined
def _in_time(revolution: Revolution, rates: Array) -> None:
    for row in range(len(rates)):
        rates[row] = (revolution.sums[RATE, row] if row else 1.0) / revolution.sums[RATE, 0]


@helper
def _rates(revolution: Revolution, t: float, y: Array, rates: Array) -> bool:
    done = average(revolution, t, y, False)
    _in_time(revolution, rates)
    return done


_attempt = stepper(_rates)


@inlined
def _interval(course: Any, t: float) -> float:
    return float(math.floor((t - course.interval_origin) / course.interval_s))


@helper
def _survey(revolution: Revolution, parts: int, t: float, y: Array) -> bool:
    revolution.state.parts = max(parts, 1)
    anchor_at_apogee(revolution, t, y)
    return resolved_survey(revolution, t, y)


@helper
def _holds(revolution: Revolution, course: Any) -> bool:
    """Whether averaging still describes the motion that was just surveyed."""
    strain = 0.0
    for row in range(1, revolution.run.states):
        strain = max(strain, TURN * abs(revolution.sums[RATE, row]) * get(revolution.work.ledger, row, WEIGHT))
    shrinkage = TURN * abs(revolution.sums[RATE, 1]) * get(revolution.work.ledger, 1, WEIGHT)
    is_short = abs(course.step) < _SHORT_REVOLUTIONS * TURN * revolution.sums[RATE, 0]
    return (
        strain < _GREATEST_STRAIN
        and revolution.state.fitness > 0.0
        and revolution.state.lowest > course.floor_km + _MARGIN_KM
        and course.debt < _MOST_SHORT_STEPS
        and not (is_short and shrinkage > _NOTABLE_STRAIN)
    )


@entry_point
def advance(
    revolution_memory: Any,
    courses: Any,
    table: Array,
    stages: Array,
    vectors: Array,
    times: Array,
    samples: Array,
    budget: int,
) -> int:
    """Take at most `budget` steps. `samples` get the slow state at `times`."""
    runs, memory, states, sums, cuts = revolution_memory
    revolution = Revolution(runs[0], lay_out(runs[0], *memory), states[0], sums, cuts)
    course, y, weights = courses[0], vectors[STATE], vectors[_WEIGHTS]
    direction, is_surveyed = math.copysign(1.0, course.step), False
    for _ in range(budget):
        period = TURN * revolution.sums[RATE, 0]
        interval = _interval(course, course.t + 1e-3 * direction)
        if not is_surveyed or interval != revolution.state.interval:
            revolution.state.interval = interval
            if not _survey(revolution, course.parts, course.t, y):
                return NEEDS_DATA if _needs_data(revolution) else BREAKS_DOWN
            period = TURN * revolution.sums[RATE, 0]
        if not _holds(revolution, course):
            return BREAKS_DOWN
        if course.t == course.end_time:
            return FINISHED
        if not course.least_s_per_rad <= revolution.sums[RATE, 0] <= course.greatest_s_per_rad:
            return LEAVES_BAND
        _in_time(revolution, stages[0])
        for row in range(len(y)):
            weights[row] = (get(revolution.work.ledger, row, WEIGHT) if row else 1e-2) / course.tolerance

        boundary = course.interval_origin + (interval + (direction > 0)) * course.interval_s
        end = direction * min(direction * (course.t + course.step), direction * boundary, direction * course.end_time)
        step = end - course.t
        error = _attempt(revolution, table, stages, course.t, y, step, weights)
        for row in range(len(y)):
            vectors[_SPARE, row] = stages[RESULT, row]
        sampled = course.sampled
        while error <= 1.0 and sampled < len(times) and (end - times[sampled]) * direction >= 0.0:
            _attempt(revolution, table, stages, course.t, y, times[sampled] - course.t, weights)
            for row in range(len(y)):
                samples[sampled, row] = stages[RESULT, row]
            sampled += 1
        parts = (
            revolution.state.parts // 2 if course.steps % 16 == 15 else revolution.state.parts
        )  # now and then, try fewer
        is_surveyed = error <= 1.0 and not _needs_data(revolution) and _survey(revolution, parts, end, vectors[_SPARE])
        if _needs_data(revolution):
            course.misses += 1
            if course.misses % _MOST_MISSES == 0:
                course.step *= 0.5
            return NEEDS_DATA
        is_surveyed = is_surveyed and revolution.state.lowest > course.floor_km
        course.debt = course.debt + 1.0 if abs(course.step) < _SHORT_REVOLUTIONS * period else 0.0
        if not is_surveyed:
            course.step = step * (0.5 if error <= 1.0 else step_factor(error))
            continue
        if abs(step) > 0.5 * abs(course.step) or step_factor(error) < 1.0:
            course.step = step * step_factor(error)
        course.t, course.sampled, course.misses, course.parts = end, sampled, 0, revolution.state.parts
        course.steps += 1
        for row in range(len(y)):
            y[row] = vectors[_SPARE, row]
    return GOING


@helper
def _osculate(revolution: Revolution, t: float, y: Array, spare: Array) -> bool:
    """Anchor the revolution at the true longitude that is passed at time t, by Newton's method inside a bracket."""
    state, sums = revolution.state, revolution.sums
    mean = y[0] % TURN
    low, high, state.anchor, state.parts = mean - math.pi, mean + math.pi, mean, 1
    for _ in range(60):
        if not resolved_survey(revolution, t, y):
            return False
        complete_offsets(revolution, t, y, spare)
        miss = state.anchor - mean + sums[OFFSET, 0] / sums[RATE, 0]
        correction = miss * sums[RATE, 0] / state.first_s_per_rad
        if abs(correction) < 1e-11 or high - low < 1e-11:
            state.anchor -= correction
            return not _needs_data(revolution)
        low, high = (low, state.anchor) if miss > 0.0 else (state.anchor, high)
        state.anchor = state.anchor - correction if low < state.anchor - correction < high else (low + high) / 2
    return False


@entry_point
def describe(
    revolution_memory: Any, courses: Any, slow: Array, points: Array, means: Array, spare: Array, first: int
) -> int:
    """For rows of the time and the slow state, give the osculating points and the averages over time.

    Those are the semi-major axis, then the states after the time. Return how many rows are done.
    """
    runs, memory, states, sums, cuts = revolution_memory
    revolution = Revolution(runs[0], lay_out(runs[0], *memory), states[0], sums, cuts)
    for n in range(first, len(slow)):
        t, y = slow[n, 0], slow[n, 1:]
        revolution.state.interval = _interval(courses[0], t)
        is_done = _osculate(revolution, t, y, spare)
        if _needs_data(revolution):
            return n
        blank = 0.0 if is_done else math.nan
        lead = revolution.state.anchor - y[0] % TURN
        points[n, 0], points[n, 1] = revolution.state.anchor + blank, t
        for row in range(len(y)):
            means[n, row] = revolution.sums[TIME_MEAN, row] + blank
            if row:
                points[n, 1 + row] = y[row] + revolution.sums[OFFSET, row] + lead * revolution.sums[RATE, row] + blank
    return len(slow)
