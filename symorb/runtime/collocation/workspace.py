"""The memory of one integration: a record of scalars, and rows of floats. Its size is set at the start.

The independent variable is an angle, or scaled to act like one. State 0 is the time. A kernel's inputs are the
variable, its cosine and sine, the states, and the side (+1 or -1) of each switch.
"""

from typing import Any, NamedTuple

import numpy as np

from symorb.runtime.compiling import ROW, TABLE, WHOLE_ROW, array_of, inlined
from symorb.runtime.lanes import NODES, WIDTH, Array, Pointer, aligned, skip, start_of

FIRST_STATE = 3  # its row among a kernel's inputs
SLOTS = 32  # steps of 1, 1/2, ... 1/16 revolution are remembered, numbered as in a binary heap
RING = 8  # revolutions that are remembered, with the present one
REFINEMENTS = 6  # the depth of the search for a root

# Columns of the `ledger`, which has a row for each state.
START, CARRY, INCREMENT, WEIGHT, GROUP_FIRST, GROUP_END, FLOOR, TOLERANCE_FACTOR = range(8)
CHANGE = 8  # WIDTH columns
# Columns of `watch`, which has a row for each guard.
ACTION, WANTED, FROM_START, GATE, SIDE, SLACK, TRIAL_SIDE, TRIAL_SLACK, NEXT_ROOT, NEXT_SLOPE, END_SLACK = range(11)
# What happens when a guard changes sign.
RECORD, STOP, SWITCH, NOTHING = range(4)
# Rows of `mesh`, which has a column for each slot.
BLOCKED_UNTIL, PATIENCE, LAST_VISIT, DEPTH, MARGIN, LAST_MARGIN, ORDER = range(7)

_COUNTS = (
    "states switches guards rates_kernel guard_kernel angle_rate_kernel deepest_level pause_at_switch has_only_limits"
)
_PROGRESS = "revolution level streak steps rejections step_limit sampled crossed fired rapid_switches misses"
_FLAGS = "started not_finite is_trusted"
_FLOATS = "direction tolerance end_time anchor phase contraction first_change nodes_start nodes_span"
RUN = np.dtype(
    [(name, np.int64) for name in f"{_COUNTS} {_PROGRESS} {_FLAGS}".split()]
    + [(name, np.float64) for name in _FLOATS.split()]
)
Run = Any  # one RUN record
# Kinds of arguments: the parameters and fields of two kernels, and what `lay_out` takes after the run.
RUNS, KERNELS = array_of(1, RUN), (ROW, WHOLE_ROW) * 2
MEMORY = TABLE, KERNELS, TABLE, ROW


class Work(NamedTuple):
    rule: Pointer
    rate_parameters: Pointer
    rate_fields: Pointer
    guard_parameters: Pointer
    guard_fields: Pointer
    ledger: Pointer
    watch: Pointer
    mesh: Pointer
    inputs: Pointer  # of the kernels, at the nodes
    rates: Pointer
    shifts: Pointer  # states at the nodes less the states at the start
    series: Pointer  # Legendre coefficients of the rates, times the length of the step
    probes: Pointer  # inputs at chosen places in the step
    guards: Pointer
    basis: Pointer
    refinements: Pointer
    scratch: Pointer
    history: Pointer


def new_rows(states: int, switches: int, guards: int) -> Array:
    """Uninitialised rows for `lay_out`."""
    rows = 2 * (FIRST_STATE + states + switches) + 3 * states + guards + NODES + 2 * REFINEMENTS + 3
    return np.empty((rows + SLOTS * RING * states) * NODES + WIDTH)


@inlined
def lay_out(run: Run, rule: Array, kernels: Any, run_tables: Array, rows: Array) -> Work:
    """`run_tables` holds the ledger, the watch and the mesh, which last from call to call and which Python reads."""
    states, inputs_count = run.states * NODES, (FIRST_STATE + run.states + run.switches) * NODES
    ledger = start_of(run_tables)
    watch = skip(ledger, states)
    inputs = aligned(start_of(rows))
    rates = skip(inputs, inputs_count)
    probes = skip(rates, 3 * states)
    guards = skip(probes, inputs_count)
    basis = skip(guards, run.guards * NODES)
    refinements = skip(basis, NODES * NODES)
    scratch = skip(refinements, 2 * REFINEMENTS * NODES)
    return Work(
        start_of(rule),
        start_of(kernels[0]),
        start_of(kernels[1]),
        start_of(kernels[2]),
        start_of(kernels[3]),
        ledger,
        watch,
        skip(watch, run.guards * NODES),
        inputs,
        rates,
        skip(rates, states),
        skip(rates, 2 * states),
        probes,
        guards,
        basis,
        refinements,
        scratch,
        skip(scratch, 3 * NODES),
    )
