"""Variational equations: how the Cartesian state at a fixed time moves with the initial state and with parameters."""

import sympy
from sympy import Symbol

from symorb.symbolic.calculation import Module
from symorb.symbolic.forces import Term
from symorb.symbolic.motion import Motion
from symorb.symbolic.symbols import t


def variational_equations(term: Term, parameters: tuple[Symbol, ...]) -> Module:
    """The states are followed by a column of derivatives for each initial state, and then for each parameter."""
    motion = Motion(term, "cartesian")
    steps, states = motion.steps, motion.states
    time_rate, rates = motion.rates()
    causes = [f"{state}0" for state in states] + [str(parameter) for parameter in parameters]
    columns = sympy.Matrix([[Symbol(f"{state}_by_{cause}", real=True) for cause in causes] for state in states])
    # A parameter is a state that stands still: its row of the transition matrix is constant.
    by_causes = columns.col_join(sympy.eye(len(causes))[len(states) :, :])
    variables = (*states, *parameters)
    variations, variation_rates = list(columns.T), list((steps.jacobian(rates, variables) * by_causes).T)
    inputs = motion.inputs(variations)
    outputs = motion.per_variable(time_rate, [*states, *variations], [*rates, *variation_rates])

    leads: dict[str, sympy.Expr] = {}
    for number, switch in enumerate(motion.switches):
        function = motion.form.of_state(switch)
        (speed,) = steps.tangent([function], {t: 1} | dict(zip(states, map(steps.let, rates), strict=True)))
        changes = steps.jacobian([function], variables) * by_causes
        leads |= {f"switch_{number}_by_{cause}": change / speed for cause, change in zip(causes, changes, strict=True)}
    return Module(
        "Cartesian equations of motion with their variational equations.",
        (
            steps.routine("rates", "Rates of the states and of their derivatives.", inputs, outputs),
            *(
                [steps.routine("leads", "How much sooner each switch comes, per unit of each cause.", inputs, leads)]
                if leads
                else []
            ),
        ),
    )
