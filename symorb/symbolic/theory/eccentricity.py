"""Averages as series in e, with exponentials kept whole: over the eccentric anomaly they give Bessel functions.

See King-Hele, Satellite Orbits in an Atmosphere, chapter 4.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr, Symbol, cos, sin

from symorb.base.errors import InputError
from symorb.symbolic import symbols as s
from symorb.symbolic.averaging import Averager
from symorb.symbolic.elements import KEPLERIAN
from symorb.symbolic.forces import Term
from symorb.symbolic.perturbed import components
from symorb.symbolic.switches import switching_functions
from symorb.symbolic.system import Formulas
from symorb.symbolic.theory.presentation import harmonics_of

_COS, _SIN = Symbol("_cos_E", real=True), Symbol("_sin_E", real=True)
_DWELL = 1 - s.e * _COS  # the mean anomaly per unit of the eccentric one
_SIZES = {s.p: KEPLERIAN.semi_latus_rectum, s.w: (1 - s.e**2) / _DWELL, s.r: s.a * _DWELL}
_WAVES = {cos(s.theta): (_COS - s.e) / _DWELL, sin(s.theta): sympy.sqrt(1 - s.e**2) * _SIN / _DWELL}


class _Expansion:
    def __init__(self, count: int) -> None:
        self._count = count
        self._exponentials: dict[Expr, Symbol] = {}

    def coefficients(self, formula: Expr) -> list[Expr]:
        """Of the first powers of e."""
        formula = formula.replace(lambda x: isinstance(x, sin | cos) and x.has(s.theta), sympy.expand_trig)
        formula = formula.xreplace(_SIZES | _WAVES)
        for exponential in formula.atoms(sympy.exp):
            self._exponentials.setdefault(exponential, sympy.Dummy(positive=True))
        formula, found = formula.xreplace(self._exponentials), []
        is_smooth = not formula.has(s.theta) and not any(x.has(s.e) for x in switching_functions(formula))
        for power in range(self._count):
            found.append(sympy.sympify(formula.xreplace({s.e: sympy.S.Zero})))
            if not is_smooth or found[-1].has(sympy.nan, sympy.zoo, sympy.oo, sympy.DiracDelta):
                raise InputError(
                    "a force is not smooth in e at e = 0, so it has no series; leave `series` out", "series"
                )
            formula = formula.diff(s.e) / (power + 1) if power + 1 < self._count else formula
        return found

    def mean(self, integrand: Expr) -> Expr:
        whole = {stand_in: exponential for exponential, stand_in in self._exponentials.items()}
        factors: dict[Expr, Expr] = defaultdict(lambda: sympy.S.Zero)
        for term in sympy.Add.make_args(sympy.expand_mul(sympy.expand_multinomial(integrand))):
            factor, moving = term.as_independent(_COS, _SIN, *whole, as_Add=False)
            factors[moving] += factor
        means = (factor * _mean_of_product(moving, whole) for moving, factor in factors.items())
        return sympy.Add(*means)


def _mean_of_product(product: Expr, whole: Mapping[Symbol, Expr]) -> Expr:
    powers = dict(product.as_powers_dict()) if product != 1 else {}
    exponent = sympy.Add(*(powers.pop(x) * value.exp for x, value in whole.items() if x in powers))
    waves, swing = (powers.pop(_COS, 0), powers.pop(_SIN, 0)), sympy.factor(exponent.diff(_COS))
    if powers or swing.has(_COS) or exponent.has(_SIN) or not all(x == int(x) >= 0 for x in waves):
        return Averager(s.E).mean(product.xreplace(whole).xreplace({_COS: cos(s.E), _SIN: sin(s.E)}))
    harmonics = harmonics_of(tuple(map(int, waves))).items()
    bessels = (sympy.Rational(share) * sympy.besseli(k, swing) for ((k,), is_sine), share in harmonics if not is_sine)
    return sympy.exp(sympy.factor(exponent.subs(_COS, 0))) * sympy.Add(*bessels)


def _collected(mean: Expr) -> Expr:
    whole = {x: sympy.Dummy() for x in mean.atoms(sympy.exp, sympy.besseli, sympy.Integral)}
    tidied = sympy.factor(sympy.expand_mul(mean.xreplace(whole)))
    return tidied.xreplace({stand_in: x for x, stand_in in whole.items()})


def rates_in_powers_of_e(term: Term, rows: Mapping[Symbol, Sequence[Expr]], highest: int) -> dict[Symbol, Expr]:
    """Mean rates up to e**highest. `rows` are Gauss's coefficients, which may have a pole at e = 0."""
    named = {x: value for x, value in components(term, KEPLERIAN).items() if x not in _SIZES}
    pushes = Formulas({x: named.pop(x) for x in (*s.STW, s.m)}, named)
    expansion, rates = _Expansion(highest + 2), {}
    series = [expansion.coefficients(push * _DWELL) for push in pushes.values()]
    for variable, row in rows.items():
        factors = [expansion.coefficients(sympy.expand_mul(s.e * x)) for x in row]
        means = []
        for power in range(highest + 2):
            pairs = zip(factors, series, strict=True)
            integrand = sympy.Add(*(x[k] * y[power - k] for x, y in pairs for k in range(power + 1)))
            means.append(s.e ** (power - 1) * _collected(expansion.mean(integrand)))
        rates[variable] = sympy.factor_terms(sympy.Add(*means))
    return rates
