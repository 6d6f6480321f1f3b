"""Plain flights from row to row in compiled code, for when Python's share would outweigh the steps.

It does what `fly` does while the equinoctial elements serve, with the same steps and the same results.
"""

import math
from typing import Any

import numpy as np

from symorb.runtime.collocation import stepping
from symorb.runtime.collocation.integration import NO_TIMES, ON_THE_ANCHOR, Problem
from symorb.runtime.collocation.rule import RULE
from symorb.runtime.collocation.workspace import RUNS, START, new_rows
from symorb.runtime.compiling import ROW, TABLE, WHOLE_ROW, call_at, entry_point, helper
from symorb.runtime.kernel import BoundKernel, call
from symorb.runtime.lanes import NODES, WIDTH, Array, Pointer, get, on_stack, start_of, store

LEAST_W_TO_ENTER = 0.05  # well above the guard's limit, so that the formulation does not flicker
LEAST_E_TO_ANCHOR = (
    0.02  # at the apogee. The rate of time has poles near it, and a step's nodes are densest at its ends
)
UNFIT = -1  # a status: the elements do not suit the row
_STEPS_IN_A_CALL = 4096
# The columns of a flight's orders, which its parameters follow.
END, TOLERANCE, STATUS, FIRST_PARAMETER = range(4)
# The places in `links`. Those of `turn` follow, among the parameters of the rates, the guards and the conversions.
_ADVANCE, _TO_ELEMENTS, _FROM_ELEMENTS, _NEXT, _IS_BEGUN, _TURNS = range(6)


@helper
def _converted(address: int, parameters: Array, values: Pointer, found: Pointer) -> None:
    """`values` has six rows, of which only the first column is filled."""
    for row in range(6):
        value = get(values, row, 0)
        for node in range(0, NODES, WIDTH):
            store(values, row, node, value)
    call(address, values, found, start_of(parameters), values)


@entry_point((WHOLE_ROW, RUNS, TABLE, *stepping.ARGUMENTS, ROW, ROW), TABLE, TABLE)
def advance_rows(memory: Any, rows: Array, orders: Array) -> int:
    """Carry each row to its end. Return FINISHED after the last, or GOING or NEEDS_DATA to be called again."""
    links, fresh_runs, fresh_tables, runs, rule, kernels, run_tables, work, records, to_elements, from_elements = memory
    run, budget, given, found = runs[0], _STEPS_IN_A_CALL, on_stack(6 * NODES), on_stack(12 * NODES)
    for n in range(links[_NEXT], len(rows)):
        links[_NEXT] = n
        if not links[_IS_BEGUN]:
            for place in range(orders.shape[1] - FIRST_PARAMETER):
                if place < len(kernels[0]):
                    kernels[0][place] = orders[n, FIRST_PARAMETER + place]
                else:
                    kernels[2][place - len(kernels[0])] = orders[n, FIRST_PARAMETER + place]
            for number, parameters in enumerate((kernels[0], kernels[2], to_elements, from_elements)):
                if links[_TURNS + number] >= 0:
                    is_prograde = rows[n, 1] * rows[n, 5] >= rows[n, 2] * rows[n, 4]
                    parameters[links[_TURNS + number]] = 1.0 if is_prograde else -1.0
            for row in range(6):
                given[row * NODES] = rows[n, 1 + row]
            _converted(links[_TO_ELEMENTS], to_elements, given, found)
            longitude = get(found, 5, 0)
            if not (get(found, 6, 0) > LEAST_W_TO_ENTER and math.isfinite(longitude)):
                orders[n, STATUS] = UNFIT
                continue
            runs[0] = fresh_runs[0]
            for place in range(run_tables.size):
                start_of(run_tables)[place] = start_of(fresh_tables)[place]
            for row in range(run.states):
                run_tables[row, START] = get(found, row - 1, 0) if 0 < row < 6 else rows[n, row + 1 if row else 0]
            run.end_time, run.tolerance = orders[n, END], orders[n, TOLERANCE]
            run.direction = math.copysign(1.0, run.end_time - rows[n, 0])
            run.anchor = get(found, 8, 0) if get(found, 7, 0) > LEAST_E_TO_ANCHOR else longitude
            run.phase = (longitude - run.anchor) * run.direction / math.tau % 1.0
            if not ON_THE_ANCHOR < run.phase < 1 - ON_THE_ANCHOR:
                run.anchor, run.phase = longitude, 0.0
            links[_IS_BEGUN] = 1
        run.step_limit = run.steps + run.rejections + budget
        status = call_at(links[_ADVANCE], runs, rule, kernels, run_tables, work, records)
        if status == stepping.GOING or status == stepping.NEEDS_DATA:
            return status
        for row in range(5):
            given[row * NODES] = run_tables[1 + row, START]
        given[5 * NODES] = run.anchor + run.direction * math.tau * run.phase
        _converted(links[_FROM_ELEMENTS], from_elements, given, found)
        for column in range(rows.shape[1]):
            rows[n, column] = get(found, column - 1, 0) if 0 < column < 7 else run_tables[max(column - 1, 0), START]
        orders[n, STATUS], links[_IS_BEGUN], budget = status, 0, run.step_limit - run.steps - run.rejections
    links[_NEXT] = 0
    return stepping.FINISHED


class Direct:
    """The memory for such flights of one problem, which has no events. One thread uses it at a time."""

    def __init__(self, problem: Problem, to_elements: BoundKernel, from_elements: BoundKernel) -> None:
        self._problem, bound = problem, (problem.rates, problem.guard, to_elements, from_elements)
        rates, guards, *conversions = (kernel.parameters.copy() for kernel in bound)
        self._runs, kernels = problem.run.copy(), (rates, problem.rates.fields, guards, problem.guard.fields)
        records = NO_TIMES, np.empty((0, 1 + problem.states)), np.empty((1, 3 + problem.states))
        work = new_rows(problem.states, problem.switches, problem.guards)
        self._run_tables = problem.run_tables.copy()
        arguments = self._runs, RULE, kernels, self._run_tables, work, records
        turns = [x.kernel.parameters.index("turn") if "turn" in x.kernel.parameters else -1 for x in bound]
        addresses = stepping.advance.address, to_elements.address, from_elements.address
        self._links = np.array([*addresses, 0, 0, *turns], np.int64)
        self._memory = self._links, problem.run, problem.run_tables, *arguments, *conversions

    @property
    def run(self) -> Any:
        """The record of the last flight."""
        return self._runs[0]

    @property
    def time_s(self) -> float:
        return float(self._run_tables[0, START])

    def advance(self, rows: Array, orders: Array, is_new: bool) -> int | None:
        """Fly rows of floats in place. The number of the one under way, if it must be called again."""
        if is_new:
            self._links[_NEXT] = self._links[_IS_BEGUN] = 0
        if (status := advance_rows.built_in(self._memory, rows, orders)) == stepping.FINISHED:
            return None
        if status == stepping.NEEDS_DATA:
            self._problem.rates.refill()
            self._problem.guard.refill()
        return int(self._links[_NEXT])
