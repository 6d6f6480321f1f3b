"""A force in any set of elements, written to be read."""

import sympy
from sympy import Expr, ImmutableMatrix, Symbol

from symorb.symbolic import symbols as s
from symorb.symbolic.algebra import shortest, tidy
from symorb.symbolic.conversions import measures
from symorb.symbolic.elements import ElementSet, conic
from symorb.symbolic.figure import norm
from symorb.symbolic.forces import Term
from symorb.symbolic.functions import Legendre
from symorb.symbolic.gauss import abbreviations, gauss_equations
from symorb.symbolic.system import System

_E_SIN = Symbol("e_sin_anomaly", real=True)
_LARGEST_TO_TIDY = 4000  # operations


def _readable(expression: Expr) -> Expr:
    return expression.replace(lambda node: isinstance(node, Legendre), lambda node: node.multiplied_out())


def _by_coefficient(expression: Expr, state: set[Symbol]) -> Expr:
    """Tidy the terms that share their constants together, and so each harmonic apart from the others."""
    groups: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(sympy.expand_mul(expression, deep=False)):
        constant, moving = term.as_independent(*state, as_Add=False)
        number, constant = constant.as_coeff_Mul()
        groups[constant] = groups.get(constant, 0) + number * moving
    return sympy.Add(
        *(c * (tidy(part) if sympy.count_ops(part) < _LARGEST_TO_TIDY else part) for c, part in groups.items())
    )


def components(term: Term, elements: ElementSet) -> tuple[Expr, ...]:
    """S, T and W, and the rate of the mass, in the elements and in r, p and w."""
    _, radial_speed, transverse_speed = conic(s.p, s.w, _E_SIN)
    speed = sympy.sqrt(s.mu / s.p) * sympy.sqrt(s.w**2 + _E_SIN**2)
    frame = elements.frame
    vectors = [*(frame[:, 0] * s.r), *(frame[:, 0] * radial_speed + frame[:, 1] * transverse_speed)]
    known = dict(zip(s.POSITION + s.VELOCITY, vectors, strict=True)) | {s.vr: radial_speed, s.v: speed}
    term = Term.from_parts([_readable(part) for part in term.parts]).replaced(known)
    moving = {*elements.variables, s.r, s.p, s.w, s.t, _E_SIN}
    local = [
        sympy.Add(*(a * b for a, part in zip(frame[:, n], term.xyz, strict=True) for b in _terms(part)))
        for n in range(3)
    ]
    totals = [sympy.Add(local[n], *_terms(term.stw[n])) for n in range(3)]
    return tuple(
        _by_coefficient(part, moving).xreplace({_E_SIN: elements.e_sin_anomaly}) for part in (*totals, term.mass_rate)
    )


def _terms(expression: Expr) -> tuple[Expr, ...]:
    return sympy.Add.make_args(expression)


def element_equations(term: Term, elements: ElementSet) -> System:
    gauss = gauss_equations(elements)
    *stw, mass_rate = components(term, elements)
    absent = {symbol: 0 for symbol, value in zip(s.STW, stw, strict=True) if value == 0}
    rates = {symbol: rate.xreplace(absent) for symbol, rate in gauss.abbreviated.items()}
    named = abbreviations(elements) | {s.r: s.p / s.w} | dict(zip(s.STW, stw, strict=True))
    return System(rates | ({s.m: mass_rate} if mass_rate != 0 else {}), s.t, named)


def cartesian_equations(term: Term) -> System:
    position, velocity = ImmutableMatrix(s.POSITION), ImmutableMatrix(s.VELOCITY)
    momentum = Symbol("C", positive=True)
    normal = position.cross(velocity) / momentum
    frame = (position / s.r).row_join(normal.cross(position / s.r)).row_join(normal)
    perturbation = (term.xyz + frame * term.stw).applyfunc(_readable)
    moving = {*s.STATE, momentum}
    perturbation = perturbation.applyfunc(lambda part: shortest(part, _by_coefficient(part, moving)))
    rates = dict(zip(s.POSITION + s.VELOCITY, [*velocity, *(perturbation - s.mu * position / s.r**3)], strict=True))
    named = measures() | {momentum: norm(position.cross(velocity))}
    return System(rates | ({s.m: term.mass_rate} if term.mass_rate != 0 else {}), s.t, named)
