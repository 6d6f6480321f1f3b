"""One step of Gauss-Legendre collocation, solved by Picard iteration, and its error."""

import math

from symorb.runtime.collocation.rule import FOLDED, FRACTIONS, HALF, TAILS, WEIGHTS
from symorb.runtime.collocation.workspace import (
    CHANGE,
    FIRST_STATE,
    FLOOR,
    GROUP_END,
    GROUP_FIRST,
    INCREMENT,
    START,
    TOLERANCE_FACTOR,
    WEIGHT,
    Run,
    Work,
)
from symorb.runtime.compiling import helper, inlined
from symorb.runtime.elementary import sincos
from symorb.runtime.kernel import call
from symorb.runtime.lanes import (
    NODES,
    WIDTH,
    Lanes,
    Pointer,
    get,
    larger,
    largest,
    load,
    put,
    reread_memory,
    reverse,
    spread,
    store,
    total,
    where,
)

FAILED = math.inf
_MOST_PASSES = 48
_ROUNDING = 1e-15
# An error at the end of a step is carried on and grows along the track. One inside the step is not.
_CARRIED_SHARE = 1e-3  # of the tolerance, for what the iteration leaves
_END_SHARE = 3e-2  # for the truncation at the end, whose estimate is itself cautious
_INSIDE_SHARE = 10.0
_LAGGING_SHARE = 1e-2  # for the last change of the states, if the time has not followed it
EXACT_INSIDE = _END_SHARE / _INSIDE_SHARE  # a step with less error than this is as good inside as it must be at its end


@inlined
def place(inputs: Pointer, fractions: Pointer, row: int, start: float, span: float) -> None:
    """Fill the rows of the independent variable."""
    for node in range(0, NODES, WIDTH):
        variable = start + span * load(fractions, row, node)
        sine, cosine = sincos(variable)
        store(inputs, 0, node, variable)
        store(inputs, 1, node, cosine)
        store(inputs, 2, node, sine)


@inlined
def _folded(rates: Pointer, row: int, node: int) -> tuple[Lanes, Lanes]:
    near, mirrored = load(rates, row, node), reverse(load(rates, row, NODES - WIDTH - node))
    return near + mirrored, near - mirrored


@inlined
def _update(work: Work, row: int, node: int, shift: Lanes, start: float) -> Lanes:
    change = abs(shift - load(work.shifts, row, node))
    store(work.shifts, row, node, shift)
    store(work.inputs, FIRST_STATE + row, node, start + shift)
    return change


def _integrate(work: Work, rows: tuple[int, ...], span: float) -> list[float]:
    """New values of these states at the nodes, from their rates. Return their increments over the step.

    The nodes are symmetric, so the even and odd parts of the rates integrate apart, for half the multiplications. Rows
    that go together share the loads of the matrix. Its loops are run while compiling.
    """
    folded, means, halves = work.basis, [], (0, WIDTH)
    for n, row in enumerate(rows):
        evens, odds = zip(*(_folded(work.rates, row, node) for node in halves), strict=True)
        for place, lanes in enumerate((*evens, *odds)):
            store(folded, n, place * WIDTH, lanes)
        means.append(total(evens[0] * load(work.rule, WEIGHTS, 0) + evens[1] * load(work.rule, WEIGHTS, WIDTH)))
    reread_memory()

    def products(first: int) -> list[list[Lanes]]:
        sums = [[spread(0.0)] * 2 for _ in rows]
        for k in range(HALF):
            matrix = [load(work.rule, FOLDED + k, first + node) for node in halves]
            factors = (spread(get(folded, n, first + k)) for n in range(len(rows)))
            sums = [
                [x + f * y for x, y in zip(pair, matrix, strict=True)] for pair, f in zip(sums, factors, strict=True)
            ]
        return sums

    swings, levels = products(0), products(HALF)
    for row, mean, swing, level in zip(rows, means, swings, levels, strict=True):
        start, change = get(work.ledger, row, START), None
        for node, odd, even in zip(halves, swing, level, strict=True):
            even += 0.5 * mean
            near = _update(work, row, node, span * (even + odd), start)
            both = larger(near, _update(work, row, NODES - WIDTH - node, span * reverse(even - odd), start))
            change = both if change is None else larger(change, both)
        store(work.ledger, row, CHANGE, change)
        put(work.ledger, row, INCREMENT, span * mean)
    return [span * mean for mean in means]


@helper
def integrate_row(work: Work, row: int, span: float) -> float:
    return _integrate(work, (row,), span)[0]


@inlined
def _correct_time_rates(run: Run, work: Work) -> None:
    """Bring the rates of time up to the new states. `work.scratch` holds the angle rate at the old ones.

    The time would else be a pass behind, and its error would outweigh all others by the inverse of the contraction.
    """
    call(run.angle_rate_kernel, work.inputs, work.basis, work.rate_parameters, work.rate_fields)
    for node in range(0, NODES, WIDTH):
        ratio = load(work.scratch, 0, node) / load(work.basis, 0, node)
        store(work.rates, 0, node, load(work.rates, 0, node) * where(abs(ratio - 1.0) < 0.5, ratio, 1.0))
        store(work.scratch, 0, node, load(work.basis, 0, node))


@inlined
def weigh(run: Run, ledger: Pointer, span: float) -> None:
    """Errors are relative to the size of a state's vector; those of time are relative to the time per radian."""
    put(ledger, 0, WEIGHT, abs(span / get(ledger, 0, INCREMENT)))
    for row in range(1, run.states):
        size = get(ledger, row, FLOOR)
        for member in range(int(get(ledger, row, GROUP_FIRST)), int(get(ledger, row, GROUP_END))):
            start = get(ledger, member, START)
            size = max(size, abs(start), abs(start + get(ledger, member, INCREMENT)))
        put(ledger, row, WEIGHT, 1.0 / (size * get(ledger, row, TOLERANCE_FACTOR)))


@inlined
def truncation(run: Run, work: Work, span: float) -> float:
    """The estimated error of the polynomial over its limit: above 1, the step is too long."""
    inside_limit = _INSIDE_SHARE * run.tolerance
    end_limit = max(_END_SHARE * run.tolerance, _ROUNDING)
    worst = 0.0
    for row in range(run.states):
        even_outer, odd_outer = _folded(work.rates, row, 0)
        even_inner, odd_inner = _folded(work.rates, row, WIDTH)
        scale = abs(span) * get(work.ledger, row, WEIGHT)
        last = scale * _amplitude(work.rule, TAILS, even_outer, even_inner, odd_outer, odd_inner)
        # The integral of the first term left out peaks at 1/460 of its coefficient. The quadrature is exact to twice
        # the degree, where the terms have fallen by the fourth power of the decay seen; count on the square.
        at_end = 0.2 * last / end_limit
        if at_end > 1e-3:
            earlier = scale * _amplitude(work.rule, TAILS + 2, even_outer, even_inner, odd_outer, odd_inner)
            at_end *= min(1.0, last / earlier) ** 2
        worst = max(worst, last / (200.0 * inside_limit), at_end)
    return worst


@inlined
def _amplitude(
    rule: Pointer, row: int, even_outer: Lanes, even_inner: Lanes, odd_outer: Lanes, odd_inner: Lanes
) -> float:
    even = total(even_outer * load(rule, row, 0) + even_inner * load(rule, row, WIDTH))
    odd = total(odd_outer * load(rule, row + 1, 0) + odd_inner * load(rule, row + 1, WIDTH))
    return max(abs(even), abs(odd))


@inlined
def prepare(run: Run, work: Work, start: float, span: float) -> None:
    """Fill `work.inputs` from the guess in `work.shifts`."""
    if start != run.nodes_start or span != run.nodes_span:
        place(work.inputs, work.rule, FRACTIONS, start, span)
        run.nodes_start, run.nodes_span = start, span
    for row in range(run.states):
        for node in range(0, NODES, WIDTH):
            store(work.inputs, FIRST_STATE + row, node, get(work.ledger, row, START) + load(work.shifts, row, node))


@inlined
def _are_rates_finite(run: Run, work: Work) -> bool:
    check = spread(0.0)
    for row in range(run.states):
        near = load(work.rates, row, 0) + load(work.rates, row, WIDTH)
        check += near + (load(work.rates, row, HALF) + load(work.rates, row, HALF + WIDTH))
    return math.isfinite(total(check))


@helper
def solve_step(run: Run, work: Work, start: float, span: float) -> float:
    """Iterate from the guess in `work.shifts`. Return the error over its limit, or FAILED.

    A step stays trusted only if its guess was right, as it then just carries on steps whose error has been estimated.
    """
    prepare(run, work, start, span)
    previous, is_trusted, run.is_trusted = math.inf, run.is_trusted, 0
    knows_angle_rate, lagging_limit = False, run.tolerance * (_LAGGING_SHARE if run.angle_rate_kernel else 1.0)
    for count in range(1, _MOST_PASSES + 1):
        call(run.rates_kernel, work.inputs, work.rates, work.rate_parameters, work.rate_fields)
        # The states are still those of the last pass, so the caller can look for a switch that explains a NaN.
        run.not_finite = not _are_rates_finite(run, work)
        if run.not_finite or work.rate_fields[0]:
            return FAILED
        corrects_time = run.angle_rate_kernel != 0 and not (
            is_trusted and count == 1 and run.first_change < 0.3 * lagging_limit
        )
        if corrects_time and not knows_angle_rate:
            call(run.angle_rate_kernel, work.inputs, work.scratch, work.rate_parameters, work.rate_fields)
        knows_angle_rate = corrects_time
        for row in range(1, run.states + 1, 2):  # the time comes last
            if corrects_time and row + 1 >= run.states:
                _correct_time_rates(run, work)
            if row < run.states:
                _integrate(work, (row, row + 1 if row + 1 < run.states else 0), span)
            else:
                integrate_row(work, 0, span)
        if not get(work.ledger, 0, INCREMENT) * span > 0.0:
            return FAILED
        if (count <= 3 or count % 4 == 0) and not (is_trusted and count == 1 and run.level == 0):  # else as before
            weigh(run, work.ledger, span)

        changes = spread(0.0)
        for row in range(1, run.states):
            changes = larger(changes, get(work.ledger, row, WEIGHT) * load(work.ledger, row, CHANGE))
        change = largest(changes)
        contraction = run.contraction if count == 1 else change / previous
        run.first_change = change if count == 1 else run.first_change
        # Nothing feeds on the error of the time except time-dependent forces.
        time_settled = (
            largest(load(work.ledger, 0, CHANGE)) * get(work.ledger, 0, WEIGHT) * _CARRIED_SHARE <= run.tolerance
        )
        if change <= (run.tolerance if corrects_time else lagging_limit) and time_settled:
            at_rounding = change <= _ROUNDING or (count > 2 and contraction > 0.7)
            if at_rounding or change * contraction <= _CARRIED_SHARE * run.tolerance:
                if not at_rounding:
                    run.contraction = contraction
                run.is_trusted = is_trusted and count == 1
                return 0.5 if run.is_trusted else truncation(run, work, span)
        if count == 3 and change < 1e-3 and truncation(run, work, span) > 1e3 + change / run.tolerance:
            return FAILED  # more passes would not mend it
        if count > 6 and change > previous and change > 1.0:
            return FAILED
        previous = max(change, 1e-300)
    return FAILED
