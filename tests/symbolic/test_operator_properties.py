"""Seeded cases: `average` against mpmath, and `pontryagin` against differences and a search."""

import itertools
import random

import mpmath
import numpy as np
import pytest
import sympy
from support import IS_THOROUGH
from sympy import Abs, Max, Piecewise, Rational, cos, exp, sign, sin, sqrt

import symorb
from symorb.controls import Angle, Bang, Direction, Stationary

x, b, c, d = sympy.symbols("x b c d", real=True)


def integrand_and_corners(draws):
    """With the functions at whose zeros it has jumps or corners."""
    level, phase = Rational(draws.randint(-12, 12), 10), draws.choice([0, c, Rational(7, 10)])
    wave, fast = cos(x - phase) - level, sin(draws.randint(1, 4) * x + phase)
    narrow = cos(x - c) - (1 - Rational(1, 10 ** draws.randint(3, 8)))
    switch, corners = draws.choice(
        [
            (1, []),
            (sign(wave), [wave]),
            (Abs(fast), [fast]),
            (Max(wave, 0), [wave]),
            (Piecewise((cos(x), d > 0), (2, True)), []),
            (Piecewise((1, (d > 0) & (wave > 0)), (sin(x), d < -1), (0, True)), [wave]),
            (Piecewise((1, narrow > 0), (0, True)), [narrow]),
            (Piecewise((1, (wave > 0) & (sin(x) > 0)), (-1, True)), [wave, sin(x)]),
        ]
    )
    w = draws.choice([1 + b * cos(x), 1 + b * sin(x + phase), 2 - b * cos(x) + b * sin(x) / 2, b * cos(x) - 3])
    waves = cos(x) ** draws.randint(0, 2) * sin(x + phase) ** draws.randint(0, 1)
    return switch * waves * draws.choice([1, w, 1 / w, 1 / w**2, exp(b * cos(x)), sqrt(Abs(w))]), corners


def zeros(function, low, high, near):
    grid = np.union1d(np.linspace(low, high, 2001), [t for t in near + 2 * np.pi * np.arange(-3, 4) if low < t < high])
    values = [function(t) for t in grid]
    brackets = (grid[n : n + 2] for n in range(len(grid) - 1) if (values[n] < 0) != (values[n + 1] < 0))
    return [mpmath.findroot(function, tuple(bracket), solver="anderson", verify=False) for bracket in brackets]


@pytest.mark.parametrize("seed", range(300) if IS_THOROUGH else range(0, 300, 30))
def test_an_average_agrees_with_mpmath(seed):
    draws = random.Random(seed)
    integrand, corners = integrand_and_corners(draws)
    arc = draws.choice([None, None, (-1, 1), (Rational(1, 2), 9), (d, d + 2)])
    mean = symorb.average(integrand, x, arc)
    assert mean.free_symbols <= {b, c, d}
    evaluate = symorb.compiled({"mean": mean + (b + c + d) * sympy.Symbol("nil")})
    for size in (0.0, 0.03, draws.uniform(-0.9, 0.9), *[1.1] * (arc == (-1, 1) and not integrand.has(sin(x + c)))):
        values = {b: size, c: draws.uniform(-3, 3), d: draws.uniform(-2, 2)}
        low, high = (float(sympy.sympify(end).subs(values)) for end in arc or (0, 2 * sympy.pi))
        function, *edges = (sympy.lambdify(x, sympy.sympify(f).subs(values), "mpmath") for f in (integrand, *corners))
        ends = sorted([*np.linspace(low, high, 9), *(t for edge in edges for t in zeros(edge, low, high, values[c]))])
        truth, scale = (mpmath.quad(f, ends) / (2 * np.pi) for f in (function, lambda t: abs(function(t))))  # noqa: B023
        found = evaluate(**{symbol.name: value for symbol, value in values.items()}, nil=0)["mean"]
        assert found == pytest.approx(float(truth), abs=1e-7 * float(scale) + 1e-12), (integrand, arc, values)


def control_problem(draws):
    """Rates, a cost, the controls, and every value that those may take. Names clash with ours, and assumptions vary."""
    names = draws.sample(["x", "p_x", "H", "t", "gain_u_1", "I1", "r", "primer_u", "dH_du"], 2)
    first, second, u, w = (sympy.Symbol(name, real=True) for name in (*names, "u", "w"))
    plain_first, plain_u = sympy.Symbol(names[0]), sympy.Symbol("u")
    drift = [draws.choice([second**2, sin(first) * second, exp(-(first**2)), Abs(plain_first)]) for _ in range(3)]
    gain = draws.choice([1, 2 + cos(second), first, second - first])
    circle = np.linspace(0, 2 * np.pi, 721)
    pushes, price, controls, choices = draws.choice(
        [
            ((u, 0), Abs(plain_u), [Bang(u, (-1, 0, 1))], lambda _: [(-1,), (0,), (1,)]),
            ((u, u**2), u, [Bang(plain_u, (0, first**2 + 1))], lambda at: [(0,), (at[0] ** 2 + 1,)]),
            ((u, u * first), plain_u**2, [Stationary(u)], lambda _: np.linspace(-30, 30, 601)[:, None]),
            ((sin(u), 0), u, [Stationary(u)], lambda _: circle[:361, None]),
            ((cos(u), 2 * sin(u)), 1, [Angle(plain_u)], lambda _: circle[:, None]),
            ((u, w), 1, [Direction(u, w)], lambda _: np.column_stack([np.cos(circle), np.sin(circle)])),
        ]
    )
    rates = {first: drift[0] + gain * pushes[0], second: drift[1] + pushes[1]}
    return rates, drift[2] + price, controls, choices


@pytest.mark.parametrize("seed", range(300) if IS_THOROUGH else range(0, 300, 10))
def test_the_control_is_a_maximum_and_the_costates_follow_its_hamiltonian(seed):
    draws = random.Random(seed)
    rates, cost, controls, choices = control_problem(draws)
    extremals = symorb.pontryagin(rates, cost, controls)
    states, costates, steering = list(rates), list(extremals.costates.values()), list(extremals.control)
    assert len({symbol.name for symbol in (*states, *costates, *steering)}) == 4 + len(steering)

    def numeric(expression):
        by_name = {symbol.name: sympy.Symbol(f"s{n}") for n, symbol in enumerate((*states, *costates, *steering))}
        plain = sympy.sympify(expression).xreplace({s: by_name[s.name] for s in sympy.sympify(expression).free_symbols})
        return sympy.lambdify(list(by_name.values()), plain, [{"Clamp": np.clip}, "numpy"])

    hamiltonian = numeric(sum(p * rate for p, rate in zip(costates, rates.values(), strict=True)) - cost)
    laws = [numeric(extremals.control[symbol]) for symbol in steering]

    def best(point):
        return [float(law(*point, *np.zeros(len(laws)))) for law in laws]

    for _, index in itertools.product(range(3), range(2)):
        point = np.array([draws.uniform(-2, 2) for _ in range(4)])
        greatest = max(hamiltonian(*point, *choice) for choice in choices(point))
        assert hamiltonian(*point, *best(point)) >= greatest - 1e-9
        ahead, behind = (hamiltonian(*at, *best(at)) for at in point + np.outer([1e-6, -1e-6], np.eye(4)[index]))
        rate = numeric(extremals.costate_equations[costates[index]])(*point, *best(point))
        assert rate == pytest.approx(-(ahead - behind) / 2e-6, rel=1e-5, abs=1e-6)
