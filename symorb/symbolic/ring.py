"""Kernels for one revolution at frozen slow variables: the integrands of the mean rates and short-period terms.

They are the equations of motion, but for what must not stand still over a revolution or must not change within one.
The body turns in step with the orbit, as it does in a resonance; and the day of the space weather is an input.
"""

from sympy import Expr, Piecewise, Symbol, atan2

from symorb.symbolic import symbols as s
from symorb.symbolic.calculation import Module
from symorb.symbolic.figure import WITHOUT_POLAR_MOTION, Figure, meridian, meridian_rate
from symorb.symbolic.forces import DAY_NUMBER, Term
from symorb.symbolic.motion import Motion
from symorb.symbolic.switches import freeze

mean_longitude = s.quantity("mean_longitude", "rad")
interval = s.quantity("interval")
days_per_interval = s.quantity("days_per_interval")
resonant_pace = s.quantity("resonant_pace", "s/rad")  # the time per radian of an exactly resonant orbit


def slow_term(term: Term, turning_with_body: Term, figure: Figure) -> Term:
    lag = resonant_pace * (s.L - mean_longitude)
    shift = {meridian: meridian + meridian_rate * lag} if figure.follows_iers else {s.t: s.t + lag}
    total = term + turning_with_body.replaced(shift)
    return total.replaced(WITHOUT_POLAR_MOTION).replaced({DAY_NUMBER: interval * days_per_interval})


def timed_switches(term: Term) -> list[int]:
    """The switches that depend on nothing but the time."""
    others = set(s.STATE) - {s.t}
    return [number for number, function in enumerate(freeze(term.parts)[1]) if not function.free_symbols & others]


def ring_equations(term: Term, figure: Figure) -> Module:
    motion = Motion(term, "equinoctial")
    inputs = (*motion.inputs(), mean_longitude, interval)
    time_rate, rates = motion.rates()

    guards: dict[str, Expr] = {}
    sides: dict[Symbol, Expr] = {}
    for number, (side, function) in enumerate(zip(motion.sides, motion.switches, strict=True)):
        guards[f"switch_{number}"] = value = motion.form.of_state(function.xreplace(sides))
        sides[side] = motion.steps.let(Piecewise((1, value >= 0), (-1, True)))
    guards |= {
        "height": motion.form.of_state(figure.height),
        "apogee_longitude": Piecewise((atan2(-s.g, -s.f), 2500 * (s.f**2 + s.g**2) > 1), (0, True)),
        "a": s.p / (1 - s.f**2 - s.g**2),
        "fitness": motion.form.fitness(),
    }
    return Module(
        "One revolution at frozen slow variables.",
        (
            motion.steps.routine(
                "rates",
                "Rates against the true longitude.",
                inputs,
                motion.per_variable(time_rate, motion.states, rates),
            ),
            motion.steps.routine("guards", "Switching functions, and measures of the orbit.", inputs, guards),
        ),
    )
