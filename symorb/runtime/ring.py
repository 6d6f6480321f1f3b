"""The average of the equations of motion over one revolution, to second order, and the short-period terms.

A first pass at the mean elements gives the short-period terms as the running integral of the rates, less its trend and
its mean. A second pass at the osculating elements so found gives mean rates of second order: the J2-squared terms,
and drag at the height where the spacecraft really is. Time is treated as one more element, so its short-period term is
the equation of the centre. Means are over the true longitude.

The slow state is the mean longitude, then the other states of the kernel after its time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from symorb.runtime.collocation import integrate_row, place, truncation, weigh
from symorb.runtime.compiling import helper, inlined
from symorb.runtime.kernel import call
from symorb.runtime.lanes import NODES, WIDTH, Array, Pointer, get, load, put, skip, smallest, spread, store, total
from symorb.runtime.rule import FRACTIONS, SAMPLES, WEIGHTS
from symorb.runtime.workspace import DIFFERENCES, FIRST_STATE, INCREMENT, SIDE, SLOTS, START, ZOOMS, Run, Work

TURN = 2 * math.pi
EXTRA_INPUTS = 2  # after the sides: the mean longitude, and the interval of the space weather
HEIGHT, APOGEE, AXIS, FITNESS = range(4)  # outputs of the guard kernel, after the switches
MOST_PARTS = 32
_MOST_ROOTS = 32
_MOST_SCANS = 200  # for dips; a function that is only rounding noise bends everywhere
_STRAIGHT = 0.01  # the change of the slope from one sample to the next, over the slope
_LOW, _HIGH, _CURSOR = range(3)  # of a scan
MOST_PANELS = MOST_PARTS + _MOST_ROOTS
assert 2 * MOST_PANELS <= SLOTS * DIFFERENCES  # the predictor's memory holds two sets of short-period terms

# Rows of `Ring.sums`, which has a column for each state.
RATE, OFFSET, TIME_MEAN, _RUNNING, _LEVEL = range(5)
SUM_ROWS = 5
# Rows of `Ring.cuts`: where each panel ends, as a fraction of the revolution, and the switch that flips there.
_END, _FLIP = range(2)

RING = np.dtype(
    [(name, np.int64) for name in ("switches", "parts", "panels")]
    + [(name, np.float64) for name in ("anchor", "interval", "truncation", "lowest", "fitness", "first_pace")]
)


class Ring(NamedTuple):
    run: Run
    work: Work
    state: Any  # one RING record
    sums: Array
    cuts: Array


@inlined
def _fill(rows: Pointer, row: int, value: float) -> None:
    for node in range(0, NODES, WIDTH):
        store(rows, row, node, value)


@helper
def _hold(ring: Ring, t: float, y: Array) -> None:
    """Put the slow state into the inputs, the same at all nodes."""
    run, work = ring.run, ring.work
    for row in range(run.states):
        put(work.ledger, row, START, y[row] if row else t)
        _fill(work.inputs, FIRST_STATE + row, y[row] if row else t)
    extra = FIRST_STATE + run.states + ring.state.switches
    _fill(work.inputs, extra, y[0] - TURN * math.floor((y[0] - ring.state.anchor) / TURN))
    _fill(work.inputs, extra + 1, ring.state.interval)


@helper
def _guards_between(ring: Ring, low: float, high: float) -> None:
    run, work = ring.run, ring.work
    place(work.inputs, work.rule, SAMPLES, ring.state.anchor + TURN * low, TURN * (high - low))
    run.nodes_span = 0.0
    call(run.guard_kernel, work.inputs, work.guards, work.guard_parameters, work.guard_fields)


@helper
def _add_cut(ring: Ring, end: float, switch: int) -> None:
    position = ring.state.panels
    if position < MOST_PANELS:
        while position > 0 and ring.cuts[_END, position - 1] > end:
            ring.cuts[_END, position], ring.cuts[_FLIP, position] = (
                ring.cuts[_END, position - 1],
                ring.cuts[_FLIP, position - 1],
            )
            position -= 1
        ring.cuts[_END, position], ring.cuts[_FLIP, position] = end, switch
        ring.state.panels += 1


@helper
def _scan(ring: Ring, switch: int, depth: int, low: float, high: float) -> None:
    work = ring.work
    _guards_between(ring, low, high)
    for node in range(0, NODES, WIDTH):
        store(work.zooms, depth, node, load(work.guards, switch, node))
    put(work.zooms, ZOOMS + depth, _LOW, low)
    put(work.zooms, ZOOMS + depth, _HIGH, high)
    put(work.zooms, ZOOMS + depth, _CURSOR, 1)


@inlined
def _bend(work: Work, depth: int, node: int) -> float:
    """The change of the slope at a sample, per mean spacing."""
    node = min(max(node, 1), NODES - 2)
    place, value = get(work.rule, SAMPLES, node), get(work.zooms, depth, node)
    before = (value - get(work.zooms, depth, node - 1)) / (place - get(work.rule, SAMPLES, node - 1))
    after = (get(work.zooms, depth, node + 1) - value) / (get(work.rule, SAMPLES, node + 1) - place)
    return abs(after - before) / NODES


@helper
def _cut_at_roots(ring: Ring, switch: int, low: float, high: float) -> None:
    """Zoom in on a change of sign until it is a straight line, and on whatever bends enough to hide a pair of them."""
    work, depth, scans = ring.work, 0, 0
    _scan(ring, switch, depth, low, high)
    if low == 0.0:
        put(work.watch, switch, SIDE, -1.0 if work.zooms[0] < 0.0 else 1.0)
    while depth >= 0:
        node = int(get(work.zooms, ZOOMS + depth, _CURSOR))
        if node == NODES:
            depth -= 1
            continue
        put(work.zooms, ZOOMS + depth, _CURSOR, node + 1)
        left, right = get(work.zooms, depth, node - 1), get(work.zooms, depth, node)
        crosses, nearest = (left < 0.0) != (right < 0.0), min(abs(left), abs(right))
        bend = max(_bend(work, depth, node - 1), _bend(work, depth, node))
        if not crosses and not (nearest < bend and scans < _MOST_SCANS):
            continue
        origin = get(work.zooms, ZOOMS + depth, _LOW)
        reach = get(work.zooms, ZOOMS + depth, _HIGH) - origin
        before, after = (
            origin + reach * get(work.rule, SAMPLES, node - 1),
            origin + reach * get(work.rule, SAMPLES, node),
        )
        if depth + 1 < ZOOMS and not (crosses and depth > 0 and bend < _STRAIGHT * abs(right - left)):
            depth, scans = depth + 1, scans + 1
            _scan(ring, switch, depth, before, after)
        elif crosses:
            _add_cut(ring, before + (after - before) * left / (left - right), switch)


@helper
def _cut(ring: Ring) -> None:
    """Split the revolution into equal parts, and again wherever a switching function changes sign."""
    state = ring.state
    state.panels = 0
    for part in range(state.parts):
        _add_cut(ring, (part + 1) / state.parts, -1)
    for switch in range(state.switches):
        for half in range(2):
            _cut_at_roots(ring, switch, half / 2, (half + 1) / 2)


@inlined
def _enter_panel(ring: Ring, panel: int) -> tuple[float, float]:
    """Set the longitudes and the sides. Panels are entered in order. Return where it starts and its width."""
    run, work = ring.run, ring.work
    sides = FIRST_STATE + run.states
    low = ring.cuts[_END, panel - 1] if panel else 0.0
    if panel == 0:
        for switch in range(ring.state.switches):
            _fill(work.inputs, sides + switch, get(work.watch, switch, SIDE))
    elif ring.cuts[_FLIP, panel - 1] >= 0:
        flipped = sides + int(ring.cuts[_FLIP, panel - 1])
        _fill(work.inputs, flipped, -get(work.inputs, flipped, 0))
    width = ring.cuts[_END, panel] - low
    start, span = ring.state.anchor + TURN * low, TURN * width
    if start != run.nodes_start or span != run.nodes_span:
        place(work.inputs, work.rule, FRACTIONS, start, span)
        run.nodes_start, run.nodes_span = start, span
    return low, width


@inlined
def _terms(ring: Ring, copy: int, panel: int) -> Pointer:
    return skip(ring.work.history, (copy * MOST_PANELS + panel) * ring.run.states * NODES)


@inlined
def _weighted(work: Work, rows: Pointer, row: int) -> float:
    lanes = spread(0.0)
    for node in range(0, NODES, WIDTH):
        lanes += load(rows, row, node) * load(work.rule, WEIGHTS, node)
    return total(lanes)


@inlined
def _moment(work: Work, rows: Pointer, row: int, low: float, width: float) -> float:
    """A panel's share in the value, at the start of the revolution, of the periodic integral of a row."""
    lanes = spread(0.0)
    for node in range(0, NODES, WIDTH):
        lever = low - 0.5 + width * load(work.rule, FRACTIONS, node)
        lanes += load(rows, row, node) * load(work.rule, WEIGHTS, node) * lever
    return TURN * width * total(lanes)


@helper
def _first_pass(ring: Ring, copy: int) -> None:
    """Leave the short-period terms of first order in `_terms`."""
    run, work, sums = ring.run, ring.work, ring.sums
    for row in range(run.states):
        sums[_RUNNING, row] = sums[_LEVEL, row] = 0.0
    for panel in range(ring.state.panels):
        _, width = _enter_panel(ring, panel)
        for row in range(run.states if panel else 0):
            _fill(work.inputs, FIRST_STATE + row, get(work.ledger, row, START))
        call(run.rates_kernel, work.inputs, work.rates, work.rate_parameters, work.rate_fields)
        terms = _terms(ring, copy, panel)
        for row in range(run.states):
            increment = integrate_row(work, row, TURN * width)
            for node in range(0, NODES, WIDTH):
                store(terms, row, node, load(work.shifts, row, node) + sums[_RUNNING, row])
            sums[_RUNNING, row] += increment
            sums[_LEVEL, row] += width * _weighted(work, terms, row)
    low = 0.0
    for panel in range(ring.state.panels):
        terms, width = _terms(ring, copy, panel), ring.cuts[_END, panel] - low
        for row in range(run.states):
            for node in range(0, NODES, WIDTH):
                trend = sums[_RUNNING, row] * (low - 0.5 + width * load(work.rule, FRACTIONS, node))
                store(terms, row, node, load(terms, row, node) - trend - sums[_LEVEL, row])
        low += width


@helper
def _survey_panel(ring: Ring, low: float, width: float) -> None:
    run, work, state, sums = ring.run, ring.work, ring.state, ring.sums
    call(run.guard_kernel, work.inputs, work.guards, work.guard_parameters, work.guard_fields)
    for node in range(0, NODES, WIDTH):
        state.lowest = min(state.lowest, smallest(load(work.guards, state.switches + HEIGHT, node)))
        state.fitness = min(state.fitness, smallest(load(work.guards, state.switches + FITNESS, node)))
    if low == 0.0:
        state.first_pace = get(work.rates, 0, 0)
    for row in range(run.states):
        put(work.ledger, row, INCREMENT, TURN * width * _weighted(work, work.rates, row))
        sums[OFFSET, row] += _moment(work, work.rates, row, low, width)
        # The semi-major axis stands in the place of the time.
        values, place_in = (work.inputs, FIRST_STATE + row) if row else (work.guards, state.switches + AXIS)
        for node in range(0, NODES, WIDTH):
            store(work.basis, 0, node, load(values, place_in, node) * load(work.rates, 0, node))
        sums[TIME_MEAN, row] += width * _weighted(work, work.basis, 0)
    if width > 1e-9:
        weigh(run, work.ledger, TURN * width)
        state.truncation = max(state.truncation, truncation(run, work, TURN * width))


@helper
def average(ring: Ring, t: float, y: Array, survey: bool) -> bool:
    """Fill the row RATE, per radian. A survey fills the other rows and the measures too. False if it cannot be done."""
    run, work, state, sums = ring.run, ring.work, ring.state, ring.sums
    _hold(ring, t, y)
    _cut(ring)
    _first_pass(ring, 0)
    state.truncation, state.lowest, state.fitness = 0.0, math.inf, math.inf
    for row in range(run.states):
        sums[RATE, row] = sums[OFFSET, row] = sums[TIME_MEAN, row] = 0.0
    for panel in range(state.panels):
        low, width = _enter_panel(ring, panel)
        terms = _terms(ring, 0, panel)
        for row in range(run.states):
            for node in range(0, NODES, WIDTH):
                store(work.inputs, FIRST_STATE + row, node, get(work.ledger, row, START) + load(terms, row, node))
        call(run.rates_kernel, work.inputs, work.rates, work.rate_parameters, work.rate_fields)
        for row in range(run.states):
            sums[RATE, row] += width * _weighted(work, work.rates, row)
        if survey:
            _survey_panel(ring, low, width)
    check = 0.0
    for row in range(run.states):
        check += sums[RATE, row]
        sums[TIME_MEAN, row] /= sums[RATE, 0]
    return math.isfinite(check) and sums[RATE, 0] > 0.0 and not (work.rate_fields[0] or work.guard_fields[0])


@helper
def resolved_survey(ring: Ring, t: float, y: Array) -> bool:
    """A survey with as many equal parts as the integrands need."""
    while average(ring, t, y, True):
        if ring.state.truncation <= 1.0 or ring.state.parts == MOST_PARTS:
            return ring.state.panels < MOST_PANELS
        ring.state.parts *= 2
    return False


@helper
def anchor_at_apogee(ring: Ring, t: float, y: Array) -> None:
    """Nodes are densest at the ends of panels, and so at the apsides, where the integrands peak."""
    _hold(ring, t, y)
    _guards_between(ring, 0.0, 0.0)
    ring.state.anchor = get(ring.work.guards, ring.state.switches + APOGEE, 0)


@helper
def complete_offsets(ring: Ring, t: float, y: Array, ahead: Array) -> None:
    """After a survey, make the row OFFSET the short-period terms of second order at the anchor.

    What it lacks is that the terms of first order themselves drift with the slow state.
    """
    run, sums, step = ring.run, ring.sums, 1e-2
    for row in range(run.states):
        ahead[row] = y[row] + step * (sums[RATE, row] if row else 1.0)
    _hold(ring, t + step * sums[RATE, 0], ahead)
    _first_pass(ring, 1)
    low = 0.0
    for panel in range(ring.state.panels):
        width = ring.cuts[_END, panel] - low
        for row in range(run.states):
            now, later = (
                _moment(ring.work, _terms(ring, 0, panel), row, low, width),
                _moment(ring.work, _terms(ring, 1, panel), row, low, width),
            )
            sums[OFFSET, row] -= (later - now) / step
        low += width
