"""Equations against time, as modules for users to call on their own."""

from sympy import Expr, Symbol, cos, sin

from symorb.symbolic import symbols as s
from symorb.symbolic.calculation import Calculation, Module
from symorb.symbolic.elements import ElementSet
from symorb.symbolic.forces import Term
from symorb.symbolic.gauss import gauss_equations
from symorb.symbolic.motion import Cartesian, Equinoctial
from symorb.symbolic.quadratures import routines_of
from symorb.symbolic.secular import averaged_equations
from symorb.symbolic.system import Formulas


def formulas_module(pairs: tuple[tuple[Symbol, Expr], ...], inputs: tuple[Symbol, ...]) -> Module:
    return Module("A user's formulas.", routines_of("formulas", "Their values.", Formulas(dict(pairs)), inputs))


def gauss_module(elements: ElementSet) -> Module:
    system, inputs = gauss_equations(elements), (*elements.variables, *s.STW)
    return Module(
        f"Gauss's equations for the {elements.name} elements.",
        (
            *routines_of("in_time", "Rates of the elements in time.", system, inputs),
            *routines_of(
                "in_angle",
                f"Rates with {elements.fast} as the independent variable.",
                system.with_independent(elements.fast),
                inputs,
            ),
        ),
    )


def secular_module(term: Term, elements: ElementSet) -> Module:
    routines = routines_of(
        "rates", "Mean rates in time, to first order.", averaged_equations(term, elements), elements.slow
    )
    return Module(f"Averaged equations in the {elements.name} elements.", routines)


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
