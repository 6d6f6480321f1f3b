"""Seeded formulas at orbital scales: no slip may pass, and no equal rewriting may fail."""

import collections
import random

from support import IS_THOROUGH
from sympy import (
    Abs,
    Heaviside,
    Integral,
    Max,
    Min,
    Piecewise,
    Rational,
    Symbol,
    besseli,
    cos,
    exp,
    log,
    pi,
    sign,
    sin,
    sqrt,
)

from symorb import compare
from symorb.symbols import R, a, e, i, mu, omega, r, t, v

H, x = Symbol("H", positive=True), Symbol("x", real=True)
HALF = Rational(1, 2)


def near(draws, value):
    """Another number, from far off to a part in a billion away."""
    return value * (1 + draws.choice([1, -1]) * Rational(1, draws.choice([3, 100, 10**5, 10**9])))


def threshold(draws):
    return draws.choice(
        [
            (r, draws.randint(6500, 45000)),
            (t, draws.randint(1, 999) * 10 ** draws.randint(1, 6)),
            (e, Rational(draws.randint(1, 999), 1000)),
            (v, Rational(draws.randint(100, 1100), 100)),
            (sin(omega), Rational(draws.choice([-1, 1]) * draws.randint(1, 999), 1000)),
            (a * (1 - e), draws.randint(6400, 9000)),
            (cos(i), Rational(draws.choice([-1, 1]) * draws.randint(1, 999), 1000)),
        ]
    )


# Each block gives a formula that is not constant, an equal rewriting, and a copy with a slip.
def power(draws):
    n = Rational(draws.choice([-7, -5, -3, 3, 4, 5]), draws.choice([1, 2]))
    return (R / r) ** n, exp(n * (log(R) - log(r))), (R / r) ** draws.choice([n + 1, near(draws, n)])


def motion(draws):
    rewritten = sqrt(mu * a - mu * a * e**2) / (a**2 * (1 - e) * (1 + e))
    return sqrt(mu / a**3 / (1 - e**2)), rewritten, sqrt(mu / a**3 / (1 - near(draws, 1) * e**2))


def root_of_a_square(draws):
    quantity, level = threshold(draws)
    expanded = sqrt(((quantity - level) ** 2).expand())
    return expanded, Abs(quantity - level), draws.choice([quantity - level, level - quantity])


def air(draws):
    base = draws.randint(6500, 7200)
    return exp(-(r - base) / H), exp(base / H) / exp(r / H), exp(-(r - near(draws, base)) / H)


def thin_air(draws):
    height = draws.randint(300, 2000)
    return exp(-height / H), exp(-height / (2 * H)) * sqrt(exp(-height / H)), near(draws, 1) * exp(-height / H)


def step(draws):
    quantity, level = threshold(draws)
    rewritten = draws.choice([1 + Heaviside(level - quantity), (3 - sign(quantity - level)) / 2])
    return (
        Piecewise((2, quantity < level), (1, True)),
        rewritten,
        Piecewise((2, quantity < near(draws, level)), (1, True)),
    )


def window(draws):
    quantity, level = threshold(draws)
    width = abs(level) * Rational(1, draws.choice([10**3, 10**4, 10**7]))
    both = Piecewise((3, (quantity > level - width) & (quantity < level + width)), (1, True))
    wider = Piecewise((3, Abs(quantity - level) < width * Rational(101, 100)), (1, True))
    return Piecewise((3, Abs(quantity - level) < width), (1, True)), both, draws.choice([1, wider])


def corner(draws):
    quantity, level = threshold(draws)
    half_sum = (quantity + level + Abs(quantity - level)) / 2
    return Max(quantity, level), draws.choice([half_sum, -Min(-quantity, -level)]), draws.choice([quantity, level])


def two_conditions(draws):
    (first, low), (second, high) = (r, draws.randint(6500, 45000)), (e, Rational(draws.randint(900, 999), 1000))
    product = 1 + Heaviside(first - low) * Heaviside(second - high)
    return Piecewise((2, (first > low) & (second > high)), (1, True)), product, 1 + Heaviside(second - high)


def kinked_integral(draws):
    n = draws.randint(1, 7)
    formula = Integral(Abs(sin(n * x + omega)) * (1 + e), (x, 0, 2 * pi))
    return formula, 4 * (1 + e), draws.choice([4 * (1 + near(draws, 1) * e), formula.subs(e, e**2)])


def residue_integral(draws):
    formula = Integral(1 / (1 + e * cos(x)) ** 2, (x, 0, 2 * pi))
    return formula, 2 * pi / (1 - e**2) ** (3 * HALF), 2 * pi / (1 - e**2) ** near(draws, 3 * HALF)


def peaked_integral(draws):
    swing = a * e / H
    formula = Integral(exp(swing * (cos(x) - 1)), (x, 0, 2 * pi))
    return formula, 2 * pi * exp(-swing) * besseli(0, swing), 2 * pi * exp(-swing) * besseli(0, near(draws, 1) * swing)


def switched_integral(draws):
    level = draws.randint(6600, 9000)

    def inside(limit, wave):
        return Integral(Piecewise((2, a * (1 - e * wave(x)) < limit), (1, True)), (x, 0, 2 * pi))

    return inside(level, cos), inside(level, sin), inside(level + draws.choice([1, 10, 1000]), cos)


SMOOTH = (power, motion, air, thin_air)
SWITCHED = (root_of_a_square, step, window, corner, two_conditions)
INTEGRALS = (kinked_integral, residue_integral, peaked_integral, switched_integral)


def case(seed):
    """A formula of up to three blocks, the same with each rewritten, and that with a slip in one of them."""
    draws = random.Random(seed)
    kinds = [*draws.sample(SMOOTH + SWITCHED, draws.randint(1, 3))]
    kinds[0] = draws.choice(INTEGRALS) if seed % 4 == 0 else kinds[0]
    blocks, wrong = [kind(draws) for kind in kinds], draws.randrange(len(kinds))
    weights = [draws.choice([1, Rational(1, 1000), 10**5, mu / a**2]) for _ in blocks]
    joins = [draws.choice(["sum", "product"]) for _ in blocks]

    def joined(parts):
        total = weights[0] * parts[0]
        for part, weight, join in zip(parts[1:], weights[1:], joins, strict=False):
            total = total + weight * part if join == "sum" else total * part
        return total

    slipped = [block[2 if n == wrong else draws.randrange(2)] for n, block in enumerate(blocks)]
    return joined([block[0] for block in blocks]), joined([block[1] for block in blocks]), joined(slipped)


def test_every_slip_is_caught_and_no_equal_rewriting_fails():
    seeds = range(520) if IS_THOROUGH else range(0, 520, 17)
    equal, slipped = collections.defaultdict(list), collections.defaultdict(list)
    for seed in seeds:
        formula, rewritten, mutant = case(seed)
        equal[compare(rewritten, formula).verdict].append(seed)
        slipped[compare(mutant, formula).verdict].append(seed)
    print({verdict: len(found) for verdict, found in equal.items()})
    assert slipped == {"not equal": list(seeds)}
    assert equal["not equal"] == []
    assert len(equal["undecided"]) < 0.02 * len(seeds)
