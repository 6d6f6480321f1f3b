"""Whether two formulas are the same: tested at seeded points with 50 digits, then proved by polynomial arithmetic."""

import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import mpmath
import sympy
from sympy import Expr, Integral, Symbol

from symorb.errors import InputError, quoted
from symorb.symbolic.algebra import Polynomials, ordered, shortest, tidy
from symorb.symbolic.functions import Tabulated
from symorb.symbolic.printing import as_latex, as_text
from symorb.symbolic.switches import as_branches
from symorb.symbolic.symbols import UNITS
from symorb.symbolic.system import as_expression

Ranges = Mapping[Any, tuple[float, float]]
_ELEMENT_RANGES = {"e": (0.05, 0.8), "i": (0.15, 3.0), **dict.fromkeys("qkfg", (-0.55, 0.55))}
_LARGEST_TO_PROVE = 2500  # operations
_BRANCHING = (sympy.Piecewise, sympy.sign, sympy.Min, sympy.Max)
_FUNCTIONS = {"Clamp": lambda x, low, high: max(low, min(x, high)), "Floor": mpmath.floor}


@dataclass(frozen=True)
class Comparison:
    """It is true if the formulas are equal. If they are not, `point` is where they differ most, with `values` there."""

    equal: bool
    proved: bool
    digits: int  # to which they agree at the worst point tried
    difference: Expr  # the first less the second
    point: dict[str, float] = field(default_factory=dict)
    values: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return self.equal

    def __str__(self) -> str:
        if self.equal:
            return "proved identical" if self.proved else f"equal numerically to {self.digits} digits"
        place = ", ".join(f"{name} = {value:g}" for name, value in self.point.items()) or "every point"
        difference = as_text(self.difference)
        difference = difference if len(difference) < 600 else difference[:600] + " ..."
        return (
            f"not equal: the difference is {difference}; "
            f"at {place} they are {self.values[0]:.9g} and {self.values[1]:.9g}"
        )

    def _repr_latex_(self) -> str | None:
        return None if self.equal else f"$$\\text{{not equal; the difference is }} {as_latex(self.difference)}$$"


def compare(hand: Expr, derived: Expr, ranges: Ranges | None = None) -> Comparison:
    """Symbols are matched by name. `ranges` says where to try them; elements keep to an ellipse by default."""
    hand, derived, symbols = _in_common(hand, derived)
    has_floats = bool(hand.atoms(sympy.Float) | derived.atoms(sympy.Float))
    exact = {
        number: sympy.Rational(repr(float(number))) for number in hand.atoms(sympy.Float) | derived.atoms(sympy.Float)
    }
    hand, derived = hand.xreplace(exact), derived.xreplace(exact)
    is_slow = hand.has(Integral) or derived.has(Integral)
    precision, needed = (22, 13) if is_slow else (50, 14 if has_floats else 30)
    # Formulas with branches may differ only between their two edges, which takes many points to find.
    count = 4 if is_slow else 600 if any(as_branches(f).has(*_BRANCHING) for f in (hand, derived)) else 24
    with mpmath.workdps(precision):
        samples = _samples(hand, derived, symbols, {str(name): span for name, span in (ranges or {}).items()}, count)
        noise = mpmath.mpf(10) ** (needed - precision + 4)
        errors = [abs(a - b) / max(abs(a), abs(b), noise) for _, a, b in samples]
        digits = max(min(int(-mpmath.log10(max(errors) or mpmath.eps)), precision - 4), 0)
    point, *values = samples[errors.index(max(errors))]
    if digits >= needed:
        return Comparison(
            True, _is_zero(hand - derived, {s: sympy.Float(v) for s, v in point.items()}), digits, sympy.S.Zero
        )
    difference = hand - derived
    difference = (
        shortest(difference, tidy(difference)) if sympy.count_ops(difference) < 250 and not is_slow else difference
    )
    return Comparison(
        False,
        False,
        digits,
        difference,
        {symbol.name: float(value) for symbol, value in point.items()},
        tuple(map(float, values)),
    )


def _in_common(hand: Expr, derived: Expr) -> tuple[Expr, Expr, list[Symbol]]:
    pair = [as_expression(hand), as_expression(derived)]
    for formula in pair:
        if not isinstance(formula, Expr):
            raise InputError(f"{quoted(formula)} is not a scalar expression; compare one component at a time")
        if tables := formula.atoms(Tabulated):
            raise InputError(
                f"the formula reads the table {min(table.field for table in tables)!r}, "
                "so it has no closed form to compare"
            )
    by_name = {symbol.name: symbol for formula in pair for symbol in ordered(formula.free_symbols)}
    hand, derived = (
        formula.xreplace({symbol: by_name[symbol.name] for symbol in formula.free_symbols}) for formula in pair
    )
    return hand, derived, [by_name[name] for name in sorted(by_name)]


def _evaluator(formula: Expr, symbols: list[Symbol]) -> Callable[..., Any]:
    # lambdify writes code, so no name of the user's may reach it.
    everything = [*symbols, *(symbol for symbol in ordered(formula.atoms(Symbol)) if symbol not in symbols)]
    plain = {symbol: Symbol(f"v{n}", real=True) for n, symbol in enumerate(everything)}
    arguments = [plain[symbol] for symbol in symbols]
    body = as_branches(formula.xreplace(plain))
    return sympy.lambdify(
        arguments, body, [_FUNCTIONS | {"quad": _quad}, "mpmath"], cse=not body.has(Integral), docstring_limit=0
    )


def _quad(function: Callable[..., Any], limits: tuple[Any, Any]) -> Any:
    return mpmath.quad(function, mpmath.linspace(*limits, 5), method="gauss-legendre")


def _samples(
    hand: Expr, derived: Expr, symbols: list[Symbol], ranges: Ranges, count: int
) -> list[tuple[dict[Symbol, Any], Any, Any]]:
    def span(symbol: Symbol, is_wide: bool) -> tuple[float, float]:
        usual = (
            (-math.pi, math.pi)
            if UNITS.get(symbol.name) == "rad"
            else (-1.9, 1.9)
            if is_wide and not symbol.is_positive
            else (0.3, 1.9)
        )
        return ranges.get(symbol.name) or _ELEMENT_RANGES.get(symbol.name) or usual

    draws, evaluators, samples = random.Random(0), [_evaluator(formula, symbols) for formula in (hand, derived)], []
    for attempt in range(20 * count):
        # Four digits, so that the point can be printed and tried by hand.
        point = {symbol: mpmath.mpf(f"{draws.uniform(*span(symbol, attempt % 2 == 1)):.4g}") for symbol in symbols}
        try:
            values = [mpmath.mpmathify(evaluate(*point.values())) for evaluate in evaluators]
        except (ArithmeticError, ValueError, TypeError, AttributeError):  # the last from atan2 of a complex number
            continue
        except NameError as error:
            raise InputError(f"a function cannot be evaluated: {error}") from None
        if all(mpmath.isfinite(value) and value.imag == 0 for value in values):
            samples.append((point, values[0].real, values[1].real))
        if len(samples) == count:
            break
    if len(samples) < min(count, 6):
        raise InputError(
            "the formulas are not both real at the points tried; check the signs under roots, or give `ranges`"
        )
    return samples


def _is_zero(difference: Expr, point: dict[Symbol, Any]) -> bool:
    """Each factor under a root keeps the sign that it has at the point."""
    if difference.has(Integral, sympy.Piecewise) or sympy.count_ops(difference) > _LARGEST_TO_PROVE:
        return bool(difference == 0)
    roots: dict[Expr, Symbol] = {}

    def rooted(power: Expr) -> Expr:
        factors = []
        for base, exponent in (factor.as_base_exp() for factor in sympy.Mul.make_args(tidy(power.base))):
            base = -base if base.xreplace(point).evalf(15).is_negative else base
            root = (
                sympy.sqrt(base)
                if base.is_number
                else roots.setdefault(base, Symbol(f"_root{len(roots)}", positive=True))
            )
            factors.append(root ** (exponent * power.exp.p))
        return sympy.Mul(*factors)

    plain = sympy.expand_trig(difference).replace(
        lambda node: node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and not node.is_number, rooted
    )
    numerator = sympy.together(plain).as_numer_denom()[0]
    ring = Polynomials([numerator, *roots, *roots.values()])
    polynomial = ring.of(numerator)
    for base, root in reversed(roots.items()):
        polynomial = ring.with_square_replaced(polynomial, root, ring.of(base))
    return bool(ring.expression(ring.canonical(polynomial)) == 0)
