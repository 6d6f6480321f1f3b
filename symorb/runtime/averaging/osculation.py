"""From slow states to the osculating ones, and to the averages over time."""

import math
from typing import Any

from symorb.runtime.averaging.revolution import (
    OFFSET,
    RATE,
    REVOLUTION_MEMORY,
    TIME_MEAN,
    TURN,
    VALUE,
    Revolution,
    needs_data,
    revolution_in,
)
from symorb.runtime.averaging.revolution_average import advanced, resolved_survey, survey_to
from symorb.runtime.compiling import REAL, ROW, TABLE, WHOLE, array_of, entry_point, helper
from symorb.runtime.lanes import Array


@helper
def _osculate(revolution: Revolution, t: float, y: Array, centre: Array, point: Array, close_rad: float) -> bool:
    """Fill `point` with the true longitude that is passed at time t, and the states there.

    `centre` holds the points of the last survey. The slow state moves along them until its own longitude is that one,
    by Newton's method inside a bracket.
    """
    state, points, count = revolution.state, revolution.points, revolution.state.order - 1
    lead, low, high = 0.0, -math.pi, math.pi
    for _ in range(60):
        ahead_s = points[VALUE, 0, 0] - t + revolution.edges[OFFSET, 0, 0, 0]
        correction = ahead_s / state.first_s_per_rad
        if abs(correction) < close_rad + 1e-15 * abs(t / state.first_s_per_rad) or high - low < close_rad:
            point[0], point[1] = state.anchor - correction, t
            for row in range(1, len(y)):
                point[1 + row] = points[VALUE, 0, row] + revolution.edges[OFFSET, 0, 0, row]
            return True
        low, high = (low, lead) if ahead_s > 0.0 else (lead, high)
        lead = lead - correction if low < lead - correction < high else (low + high) / 2
        point[0] = state.anchor = y[0] % TURN + lead
        for row in range(1, len(y)):
            point[row] = advanced(centre, count, row, lead)
        if not resolved_survey(revolution, advanced(centre, count, 0, lead), point):
            return False
    return False


@entry_point(REVOLUTION_MEMORY, TABLE, ROW, TABLE, TABLE, REAL, array_of(3), WHOLE)
def describe(
    memory: Any,
    slow: Array,
    intervals: Array,
    points: Array,
    means: Array,
    last_terms: float,
    centre: Array,
    first: int,
) -> int:
    """For rows of the time and the slow state, give the osculating points and the averages over time.

    Those are the semi-major axis, then the states after the time. `centre` is spare room like `Revolution.points`.
    The series ends with terms no larger than `last_terms`. Return how many rows are done.
    """
    revolution = revolution_in(memory)
    state = revolution.state
    for n in range(first, len(slow)):
        t, y = slow[n, 0], slow[n, 1:]
        state.interval, state.switch_time, state.anchor, state.parts = intervals[n], t, y[0] % TURN, 1
        is_done = survey_to(revolution, t, y, last_terms)
        for row in range(len(y)):
            means[n, row], centre[VALUE, 0, row] = (
                revolution.points[TIME_MEAN, 0, row],
                revolution.points[VALUE, 0, row],
            )
            for point in range(state.order - 1):
                centre[RATE, point, row] = revolution.points[RATE, point, row]
        if not (is_done and _osculate(revolution, t, y, centre, points[n], 0.1 * min(last_terms, 1e-6))):
            if needs_data(revolution):
                return n
            for row in range(len(y)):
                means[n, row] = points[n, row] = math.nan
    return len(slow)
