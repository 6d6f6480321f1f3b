"""Equations against time, as modules for users to call on their own."""

from sympy import Symbol, cos, sin

from symorb.symbolic import symbols as s
from symorb.symbolic.calculation import Calculation, Module, Routine
from symorb.symbolic.elements import ElementSet
from symorb.symbolic.forces import Term
from symorb.symbolic.gauss import gauss_equations
from symorb.symbolic.motion import Cartesian, Equinoctial
from symorb.symbolic.system import Formulas, System


def routine_of(name: str, summary: str, formulas: Formulas, inputs: tuple[Symbol, ...]) -> Routine:
    steps, named = Calculation(), {}
    for symbol, value in formulas.abbreviations.items():
        named[symbol] = steps.let(value.xreplace(named), symbol.name)
    label = f"d{{}}_d{formulas.independent}" if isinstance(formulas, System) else "{}"
    outputs = {label.format(symbol): value.xreplace(named) for symbol, value in formulas.abbreviated.items()}
    return steps.routine(name, summary, inputs, outputs)


def gauss_module(elements: ElementSet) -> Module:
    system, inputs = gauss_equations(elements), (*elements.variables, *s.STW)
    return Module(
        f"Gauss's equations for the {elements.name} elements.",
        (
            routine_of("in_time", "Rates of the elements in time.", system, inputs),
            routine_of(
                "in_angle",
                f"Rates with {elements.fast} as the independent variable.",
                system.with_independent(elements.fast),
                inputs,
            ),
        ),
    )


def model_module(term: Term) -> Module:
    routines = []
    for name, make in (("cartesian", Cartesian), ("equinoctial", _equinoctial)):
        steps = Calculation()
        form = make(steps)
        variables = form.states + ((s.L,) if name == "equinoctial" else ())
        rates = dict(zip(variables, form.time_rates(term), strict=False))
        rates |= {s.m: form.of_state(term.mass_rate)} if term.mass_rate != 0 else {}
        outputs = {f"d{variable}_dt": rate for variable, rate in rates.items()}
        routines.append(steps.routine(name, f"Rates in time, in {name} form.", (s.t, *rates), outputs))
    return Module("The equations of motion of one scenario.", tuple(routines))


def _equinoctial(steps: Calculation) -> Equinoctial:
    return Equinoctial(steps, {cos(s.L): cos(s.L), sin(s.L): sin(s.L)})
