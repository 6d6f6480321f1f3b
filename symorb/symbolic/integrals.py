"""Closed-form integrals of P(cos, sin) / w**n, where w = 1 + q cos + k sin and P is a polynomial.

A trigonometric polynomial is a dict of Fourier terms: harmonic j maps to the factors of cos j x and sin j x. Results
are in Q, K and B = sqrt(1 - Q**2 - K**2), for which the caller substitutes.
"""

import functools
import math

import sympy
from sympy import Expr, Piecewise, Rational, Symbol, atan2, cos, log, sin

Waves = dict[int, tuple[Expr, Expr]]
Q, K = Symbol("_Q", real=True), Symbol("_K", real=True)
B = Symbol("_B", positive=True)
_W: Waves = {0: (sympy.S.One, sympy.S.Zero), 1: (Q, K)}
_ZERO = sympy.S.Zero


def _gathered(terms: list[tuple[int, Expr, Expr]]) -> Waves:
    sums: dict[int, tuple[list[Expr], list[Expr]]] = {}
    for j, with_cos, with_sin in terms:
        cosines, sines = sums.setdefault(abs(j), ([], []))
        cosines.append(with_cos)
        sines.append(sympy.sign(j) * with_sin)
    waves = {j: (sympy.expand(sympy.Add(*c)), sympy.expand(sympy.Add(*s))) for j, (c, s) in sorted(sums.items())}
    return {j: pair for j, pair in waves.items() if pair != (0, 0)}


def _combined(*parts: tuple[Expr, Waves]) -> Waves:
    return _gathered([(j, factor * c, factor * s) for factor, waves in parts for j, (c, s) in waves.items()])


def _product(first: Waves, second: Waves) -> Waves:
    terms = []
    for i, (a, b) in first.items():
        for j, (c, d) in second.items():
            terms += [
                (i + j, (a * c - b * d) / 2, (a * d + b * c) / 2),
                (i - j, (a * c + b * d) / 2, (b * c - a * d) / 2),
            ]
    return _gathered(terms)


def _derivative(waves: Waves) -> Waves:
    return {j: (j * s, -j * c) for j, (c, s) in waves.items() if j}


def _value(waves: Waves, angle: Expr) -> Expr:
    return sympy.Add(*(c * cos(j * angle) + s * sin(j * angle) for j, (c, s) in waves.items()))


def times_w(waves: Waves, power: int) -> Waves:
    return functools.reduce(_product, [_W] * power, waves)


@functools.cache
def monomial(cosines: int, sines: int) -> Waves:
    if cosines + sines == 0:
        return {0: (sympy.S.One, _ZERO)}
    last = (sympy.S.One, _ZERO) if cosines else (_ZERO, sympy.S.One)
    return _product(monomial(cosines - bool(cosines), sines - (not cosines)), {1: last})


@functools.cache
def _residue(harmonic: int, power: int) -> Expr:
    """The mean of exp(i j x) / w**power, over (-Q - iK)**j.

    For power 1 and w = c + Q cos + K sin, the one pole inside the unit circle gives it. Each higher power is a
    derivative by c, with B**2 = c**2 - Q**2 - K**2.
    """
    level = Symbol("_c")
    value = 1 / (B * (level + B) ** harmonic)
    for n in range(1, power):
        value = sympy.factor(-(value.diff(level) + value.diff(B) * level / B) / n)
    return sympy.factor(value.subs(level, 1))


def _harmonic_of_inverse(harmonic: int, power: int) -> tuple[Expr, Expr]:
    """The means of cos j x / w**power and sin j x / w**power."""
    real, imaginary = sympy.expand((-Q - sympy.I * K) ** harmonic).as_real_imag()
    return real * _residue(harmonic, power), imaginary * _residue(harmonic, power)


def mean(waves: Waves, power: int) -> Expr:
    """Over a whole revolution."""
    if power == 0:
        return waves.get(0, (_ZERO,))[0]
    return sympy.Add(
        *(a * b for j, pair in waves.items() for a, b in zip(pair, _harmonic_of_inverse(j, power), strict=True))
    )


def over_arc(waves: Waves, power: int, low: Expr, high: Expr) -> Expr:
    """The integral from `low` to `high`."""
    excess = max(waves, default=0) - power + 1
    if power == 0 or excess <= 0:
        return _by_reduction(waves, power, low, high)
    # The closed form divides by e**excess. Near e = 0 the Fourier series of 1/w**power takes over.
    limit, count = (Rational(1, 10), 11 + power) if excess <= 3 else (Rational(2, 5), 22 + 2 * power)
    series = [mean(monomial(0, 0), power) * _by_reduction(waves, 0, low, high)]
    two = sympy.Integer(2)
    for j in range(1, count):
        for unit, amount in zip(((two, _ZERO), (_ZERO, two)), _harmonic_of_inverse(j, power), strict=True):
            series.append(amount * _by_reduction(_product(waves, {j: unit}), 0, low, high))
    return Piecewise((sympy.Add(*series), limit**2 > Q**2 + K**2), (_by_reduction(waves, power, low, high), True))


def _by_reduction(waves: Waves, power: int, low: Expr, high: Expr) -> Expr:
    if power == 0:
        primitive = {j: (-s / j, c / j) for j, (c, s) in waves.items() if j}
        return mean(waves, 0) * (high - low) + _value(primitive, high) - _value(primitive, low)
    top = max(waves, default=0)
    if top < power:
        return _in_eccentric_anomaly(waves, power, low, high)
    # Divide the highest harmonic by w. That leaves a multiple of w' / w if it is the first.
    (c, s), size = waves[top], Symbol("_size")
    along, across = (c * Q + s * K) / size, (s * Q - c * K) / size
    quotient = {0: (along, _ZERO)} if top == 1 else {top - 1: (2 * along, 2 * across)}
    rest = {
        j: pair
        for j, pair in _combined((sympy.S.One, waves), (-sympy.S.One, _product(_W, quotient))).items()
        if j < top
    }
    logarithm = -across * (log(_value(_W, high)) - log(_value(_W, low))) if top == 1 else _ZERO
    total = _by_reduction(quotient, power - 1, low, high) + _by_reduction(rest, power, low, high) + logarithm
    return total.xreplace({size: Q**2 + K**2})


def _in_eccentric_anomaly(waves: Waves, power: int, low: Expr, high: Expr) -> Expr:
    """Here f = P / w**d, with d = power - 1, is a trigonometric polynomial of degree d in the eccentric anomaly E.

    With D = w d/dx = B d/dE, the product of D**2 + (j B)**2 over j = 1..d removes all of f but its mean. So f less
    its mean is D of something that the same product spells out, and E itself is never needed.
    """
    degree = power - 1

    def applied(numerator: Waves) -> Waves:
        return _combined(
            (sympy.S.One, _product(_derivative(numerator), _W)), (-degree, _product(numerator, _derivative(_W)))
        )

    operator = sympy.Poly(
        math.prod((Symbol("_D") + j**2 for j in range(1, degree + 1)), start=sympy.S.One), Symbol("_D")
    )
    constant, *factors = operator.all_coeffs()[::-1]
    parts, term = [], applied(waves)
    for order, factor in enumerate(factors, 1):
        parts.append((-factor / constant * (1 - Q**2 - K**2) ** (degree - order), term))
        term = applied(applied(term)) if order < degree else term
    numerator = _combined(*parts)
    periodic = [_value(numerator, end) / (B**2 * _value(_W, end)) ** degree for end in (low, high)]

    half, shape = (high - low) / 2, _value(_W, (high + low) / 2) - 1
    lag = atan2(sin(half) * ((B - 1) * cos(half) - shape), cos(half) ** 2 + shape * cos(half) + B * sin(half) ** 2)
    return mean(waves, power) * 2 * (half + lag) + periodic[1] - periodic[0]
