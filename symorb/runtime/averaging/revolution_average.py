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

from symorb.runtime.collocation.rule import FRACTIONS, SAMPLES, WEIGHTS
from symorb.runtime.collocation.step import integrate_row, place, truncation, weigh
from symorb.runtime.collocation.workspace import (
    DIFFERENCES,
    FIRST_STATE,
    INCREMENT,
    REFINEMENTS,
    SIDE,
    SLOTS,
    START,
    Run,
    Work,
)
from symorb.runtime.compiling import helper, inlined
from symorb.runtime.kernel import call
from symorb.runtime.lanes import NODES, WIDTH, Array, Pointer, get, load, put, skip, smallest, spread, store, total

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

# Rows of `Revolution.sums`, which has a column for each state.
RATE, OFFSET, TIME_MEAN, _RUNNING, _LEVEL = range(5)
SUM_ROWS = 5
# Rows of `Revolution.cuts`: where each panel ends, as a fraction of the revolution, and the switch that flips there.
_END, _FLIP = range(2)

REVOLUTION = np.dtype(
    [(name, np.int64) for name in ("switches", "parts", "panels")]
    + [(name, np.float64) for name in ("anchor", "interval", "truncation", "lowest", "fitness", "first_s_per_rad")]
)


class Revolution(NamedTuple):
    run: Run
    work: Work
    state: Any  # one REVOLUTION record
    sums: Array
    cuts: Array


@inlined
def _fill(rows: Pointer, row: int, value: float) -> None:
    for node in range(0, NODES, WIDTH):
        store(rows, row, node, value)


@helper
def _hold(revolution: Revolution, t: float, y: Array) -> None:
    """Put the slow state into the inputs, the same at all nodes."""
    run, work = revolution.run, revolution.work
    for row in range(run.states):
        put(work.ledger, row, START, y[row] if row else t)
        _fill(work.inputs, FIRST_STATE + row, y[row] if row else t)
    extra = FIRST_STATE + run.states + revolution.state.switches
    _fill(work.inputs, extra, y[0] - TURN * math.floor((y[0] - revolution.state.anchor) / TURN))
    _fill(work.inputs, extra + 1, revolution.state.interval)


@helper
def _guards_between(revolution: Revolution, low: float, high: float) -> None:
    run, work = revolution.run, revolution.work
    place(work.inputs, work.rule, SAMPLES, revolution.state.anchor + TURN * low, TURN * (high - low))
    run.nodes_span = 0.0
    call(run.guard_kernel, work.inputs, work.guards, work.guard_parameters, work.guard_fields)


@helper
def _add_cut(revolution: Revolution, end: float, switch: int) -> None:
    position = revolution.state.panels
    if position < MOST_PANELS:
        while position > 0 and revolution.cuts[_END, position - 1] > end:
            revolution.cuts[_END, position], revolution.cuts[_FLIP, position] = (
                revolution.cuts[_END, position - 1],
                revolution.cuts[_FLIP, position - 1],
            )
            position -= 1
        revolution.cuts[_END, position], revolution.cuts[_FLIP, position] = end, switch
        revolution.state.panels += 1


@helper
def _scan(revolution: Revolution, switch: int, depth: int, low: float, high: float) -> None:
    work = revolution.work
    _guards_between(revolution, low, high)
    for node in range(0, NODES, WIDTH):
        store(work.refinements, depth, node, load(work.guards, switch, node))
    put(work.refinements, REFINEMENTS + depth, _LOW, low)
    put(work.refinements, REFINEMENTS + depth, _HIGH, high)
    put(work.refinements, REFINEMENTS + depth, _CURSOR, 1)


@inlined
def _bend(work: Work, depth: int, node: int) -> float:
    """The change of the slope at a sample, per mean spacing."""
    node = min(max(node, 1), NODES - 2)
    place, value = get(work.rule, SAMPLES, node), get(work.refinements, depth, node)
    before = (value - get(work.refinements, depth, node - 1)) / (place - get(work.rule, SAMPLES, node - 1))
    after = (get(work.refinements, depth, node + 1) - value) / (get(work.rule, SAMPLES, node + 1) - place)
    return abs(after - before) / NODES


@helper
def _cut_at_roots(revolution: Revolution, switch: int, low: float, high: float) -> None:
    """Zoom in on a change of sign until it is a straight line, and on whatever bends enough to hide a pair of them."""
    work, depth, scans = revolution.work, 0, 0
    _scan(revolution, switch, depth, low, high)
    if low == 0.0:
        put(work.watch, switch, SIDE, -1.0 if work.refinements[0] < 0.0 else 1.0)
    while depth >= 0:
        node = int(get(work.refinements, REFINEMENTS + depth, _CURSOR))
        if node == NODES:
            depth -= 1
            continue
        put(work.refinements, REFINEMENTS + depth, _CURSOR, node + 1)
        left, right = get(work.refinements, depth, node - 1), get(work.refinements, depth, node)
        crosses, nearest = (left < 0.0) != (right < 0.0), min(abs(left), abs(right))
        bend = max(_bend(work, depth, node - 1), _bend(work, depth, node))
        if not crosses and not (nearest < bend and scans < _MOST_SCANS):
            continue
        origin = get(work.refinements, REFINEMENTS + depth, _LOW)
        reach = get(work.refinements, REFINEMENTS + depth, _HIGH) - origin
        before, after = (
            origin + reach * get(work.rule, SAMPLES, node - 1),
            origin + reach * get(work.rule, SAMPLES, node),
        )
        if depth + 1 < REFINEMENTS and not (crosses and depth > 0 and bend < _STRAIGHT * abs(right - left)):
            depth, scans = depth + 1, scans + 1
            _scan(revolution, switch, depth, before, after)
        elif crosses:
            _add_cut(revolution, before + (after - before) * left / (left - right), switch)


@helper
def _cut(revolution: Revolution) -> None:
    """Split the revolution into equal parts, and again wherever a switching function changes sign."""
    state = revolution.state
    state.panels = 0
    for part in range(state.parts):
        _add_cut(revolution, (part + 1) / state.parts, -1)
    for switch in range(state.switches):
        for half in range(2):
            _cut_at_roots(revolution, switch, half / 2, (half + 1) / 2)


@inlined
def _enter_panel(revolution: Revolution, panel: int) -> tuple[float, float]:
    """Set the longitudes and the sides. Panels are entered in order. Return where it starts and its width."""
    run, work = revolution.run, revolution.work
    sides = FIRST_STATE + run.states
    low = revolution.cuts[_END, panel - 1] if panel else 0.0
    if panel == 0:
        for switch in range(revolution.state.switches):
            _fill(work.inputs, sides + switch, get(work.watch, switch, SIDE))
    elif revolution.cuts[_FLIP, panel - 1] >= 0:
        flipped = sides + int(revolution.cuts[_FLIP, panel - 1])
        _fill(work.inputs, flipped, -get(work.inputs, flipped, 0))
    width = revolution.cuts[_END, panel] - low
    start, span = revolution.state.anchor + TURN * low, TURN * width
    if start != run.nodes_start or span != run.nodes_span:
        place(work.inputs, work.rule, FRACTIONS, start, span)
        run.nodes_start, run.nodes_span = start, span
    return low, width


@inlined
def _terms(revolution: Revolution, copy: int, panel: int) -> Pointer:
    return skip(revolution.work.history, (copy * MOST_PANELS + panel) * revolution.run.states * NODES)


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
def _first_pass(revolution: Revolution, copy: int) -> None:
    """Leave the short-period terms of first order in `_terms`."""
    run, work, sums = revolution.run, revolution.work, revolution.sums
    for row in range(run.states):
        sums[_RUNNING, row] = sums[_LEVEL, row] = 0.0
    for panel in range(revolution.state.panels):
        _, width = _enter_panel(revolution, panel)
        for row in range(run.states if panel else 0):
            _fill(work.inputs, FIRST_STATE + row, get(work.ledger, row, START))
        call(run.rates_kernel, work.inputs, work.rates, work.rate_parameters, work.rate_fields)
        terms = _terms(revolution, copy, panel)
        for row in range(run.states):
            increment = integrate_row(work, row, TURN * width)
            for node in range(0, NODES, WIDTH):
                store(terms, row, node, load(work.shifts, row, node) + sums[_RUNNING, row])
            sums[_RUNNING, row] += increment
            sums[_LEVEL, row] += width * _weighted(work, terms, row)
    low = 0.0
    for panel in range(revolution.state.panels):
        terms, width = _terms(revolution, copy, panel), revolution.cuts[_END, panel] - low
        for row in range(run.states):
            for node in range(0, NODES, WIDTH):
                trend = sums[_RUNNING, row] * (low - 0.5 + width * load(work.rule, FRACTIONS, node))
                store(terms, row, node, load(terms, row, node) - trend - sums[_LEVEL, row])
        low += width


@helper
def _survey_panel(revolution: Revolution, low: float, width: float) -> None:
    run, work, state, sums = revolution.run, revolution.work, revolution.state, revolution.sums
    call(run.guard_kernel, work.inputs, work.guards, work.guard_parameters, work.guard_fields)
    for node in range(0, NODES, WIDTH):
        state.lowest = min(state.lowest, smallest(load(work.guards, state.switches + HEIGHT, node)))
        state.fitness = min(state.fitness, smallest(load(work.guards, state.switches + FITNESS, node)))
    if low == 0.0:
        state.first_s_per_rad = get(work.rates, 0, 0)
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
def average(revolution: Revolution, t: float, y: Array, survey: bool) -> bool:
    """Fill the row RATE, per radian. A survey fills the other rows and the measures too. False if it cannot be done."""
    run, work, state, sums = revolution.run, revolution.work, revolution.state, revolution.sums
    _hold(revolution, t, y)
    _cut(revolution)
    _first_pass(revolution, 0)
    state.truncation, state.lowest, state.fitness = 0.0, math.inf, math.inf
    for row in range(run.states):
        sums[RATE, row] = sums[OFFSET, row] = sums[TIME_MEAN, row] = 0.0
    for panel in range(state.panels):
        low, width = _enter_panel(revolution, panel)
        terms = _terms(revolution, 0, panel)
        for row in range(run.states):
            for node in range(0, NODES, WIDTH):
                store(work.inputs, FIRST_STATE + row, node, get(work.ledger, row, START) + load(terms, row, node))
        call(run.rates_kernel, work.inputs, work.rates, work.rate_parameters, work.rate_fields)
        for row in range(run.states):
            sums[RATE, row] += width * _weighted(work, work.rates, row)
        if survey:
            _survey_panel(revolution, low, width)
    check = 0.0
    for row in range(run.states):
        check += sums[RATE, row]
        sums[TIME_MEAN, row] /= sums[RATE, 0]
    return math.isfinite(check) and sums[RATE, 0] > 0.0 and not (work.rate_fields[0] or work.guard_fields[0])


@helper
def resolved_survey(revolution: Revolution, t: float, y: Array) -> bool:
    """A survey with as many equal parts as the integrands need."""
    while average(revolution, t, y, True):
        if revolution.state.truncation <= 1.0 or revolution.state.parts == MOST_PARTS:
            return revolution.state.panels < MOST_PANELS
        revolution.state.parts *= 2
    return False


@helper
def anchor_at_apogee(revolution: Revolution, t: float, y: Array) -> None:
    """Nodes are densest at the ends of panels, and so at the apsides, where the integrands peak."""
    _hold(revolution, t, y)
    _guards_between(revolution, 0.0, 0.0)
    revolution.state.anchor = get(revolution.work.guards, revolution.state.switches + APOGEE, 0)


@helper
def complete_offsets(revolution: Revolution, t: float, y: Array, ahead: Array) -> None:
    """After a survey, make the row OFFSET the short-period terms of second order at the anchor.

    What it lacks is that the terms of first order themselves drift with the slow state.
    """
    run, sums, step = revolution.run, revolution.sums, 1e-2
    for row in range(run.states):
        ahead[row] = y[row] + step * (sums[RATE, row] if row else 1.0)
    _hold(revolution, t + step * sums[RATE, 0], ahead)
    _first_pass(revolution, 1)
    low = 0.0
    for panel in range(revolution.state.panels):
        width = revolution.cuts[_END, panel] - low
        for row in range(run.states):
            now, later = (
                _moment(revolution.work, _terms(revolution, 0, panel), row, low, width),
                _moment(revolution.work, _terms(revolution, 1, panel), row, low, width),
            )
            sums[OFFSET, row] -= (later - now) / step
        low += width
