"""Averages over an angle: in closed form where the integrand's class has one, and otherwise as a quadrature.

The classes are trigonometric polynomials and those over powers of one 1 + q cos + k sin: over a revolution, over an
arc with symbolic ends, or under the sign of a + b cos + c sin. `sympy.integrate` is never called; it would hang.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy
from sympy import Expr, Integral, Matrix, Piecewise, Symbol, cos, false, pi, sin, true
from sympy.core.relational import Relational

from symorb.base.errors import InputError, quoted
from symorb.symbolic import integrals
from symorb.symbolic.algebra import Polynomials, ordered, shortest, tidy
from symorb.symbolic.ellipse import integrand_on_ellipse
from symorb.symbolic.functions import Clamp
from symorb.symbolic.integrals import B, K, Q
from symorb.symbolic.names import matched_by_name, symbols_of
from symorb.symbolic.switches import as_branches
from symorb.symbolic.system import System, as_expression, as_system

FOURIER, RESIDUES, ARCS, QUADRATURE = "Fourier terms", "residues", "reduction formulas on arcs", "quadrature"
_COS, _SIN, _INVERSE_W = Symbol("_cos", real=True), Symbol("_sin", real=True), Symbol("_inverse_w", positive=True)
_PLAIN_W = Symbol("_w")
_LARGEST_TO_TIDY = 6000  # operations
_LARGEST_SQUARE = sympy.Rational(49, 50)  # of the eccentricity
_MOST_STEADY_TESTS = 5
_MOST_ARCS = 6  # of one sign in a revolution
Arc = tuple[Expr, Expr]
Pieces = list[tuple[Expr, Arc | None]]  # integrands and where they hold; None for the whole revolution


class _NoClosedForm(Exception):
    pass


def average(expression: Expr, angle: Symbol, arc: Arc | None = None) -> Expr:
    """The mean over a revolution of `angle`. With `arc` = (start, end), the expression counts only there.

    What has no closed form comes back as a `sympy.Integral`, which differentiates and compiles like the rest.
    Over an angle of the orbit, r, w, u and the anomalies move as they do on the ellipse.
    """
    return mean_on_ellipse(expression, angle, arc)[0]


def average_routes(expression: Expr, angle: Symbol, arc: Arc | None = None) -> list[str]:
    """How `average` treats an expression: by Fourier terms, residues, reduction formulas on arcs, or quadrature."""
    return mean_on_ellipse(expression, angle, arc)[1]


def mean_on_ellipse(
    expression: Expr, angle: Symbol, arc: Arc | None, own: Collection[str] = ()
) -> tuple[Expr, list[str]]:
    """The mean and its routes. The `own` names are constants of the user's, whatever they mean to us."""
    if not isinstance(angle, Symbol):
        raise InputError(f"the angle to average over must be a sympy Symbol, not {quoted(angle)}")
    if arc is not None and not (isinstance(arc, tuple | list) and len(arc) == 2):
        raise InputError(f"the arc must be a pair of a start and an end, not {quoted(arc)}")
    whole = sympy.Tuple(as_expression(expression), *map(as_expression, arc or (0, 2 * pi)))
    matched = matched_by_name([angle, *symbols_of(whole)])
    expression, *ends = (part.xreplace(matched) for part in whole)
    expression = expression.replace(lambda node: isinstance(node, sympy.Derivative), lambda node: node.doit(deep=False))
    expression, angle, limits = integrand_on_ellipse(expression, angle, (ends[0], ends[1]), own)
    # e, or q and k, or f and g, are those of an ellipse; but over an arc e may be a hyperbola's.
    vectors = ("qk", "fg", *["e"] * (arc is None))
    averager = Averager(angle, tuple(vector for vector in vectors if not set(vector) & set(own)))
    return averager.mean(expression, arc and limits), list(averager.routes)


class Averager:
    def __init__(self, angle: Symbol, vectors: tuple[str, ...] | None = None) -> None:
        """`vectors` are the names of components that make a length under 1. If None, every 1/w is an ellipse's."""
        self.angle, self._vectors = angle, vectors
        self.routes: dict[str, None] = {}

    def mean(self, expression: Expr, arc: Arc | None = None) -> Expr:
        expression = as_branches(self._with_plain_powers(as_expression(expression)))
        if expression is sympy.nan:
            return expression
        by_tests: dict[tuple[Any, ...], Expr] = {}
        for term in sympy.Add.make_args(expression):
            tests = self._steady_tests(term)
            by_tests[tests] = by_tests.get(tests, 0) + term
        return sympy.Add(*(self._in_cases(part, tests, arc) for tests, part in by_tests.items()))

    def _with_plain_powers(self, expression: Expr) -> Expr:
        """w**-2.0 and 1/(1 + 2*e*cos + e**2*cos**2) are both w**-2."""

        def plain(power: Expr) -> Expr:
            if not float(power.exp).is_integer():
                return power
            is_multiplied_out = power.exp < 0 and power.base.is_Add and sympy.count_ops(power.base) < 60
            is_multiplied_out = is_multiplied_out and any(x.base.has(self.angle) for x in power.base.atoms(sympy.Pow))
            factored = sympy.factor(power.base) if is_multiplied_out else power.base
            has_power = any(
                x.is_Pow and x.base.is_Add and x.exp > 1
                for x in sympy.Mul.make_args(factored)
                if x.is_Pow and x.exp.is_Integer
            )
            return (factored if has_power else power.base) ** int(power.exp)

        return expression.replace(lambda x: x.is_Pow and x.exp.is_Number and x.base.has(self.angle), plain)

    def _steady_tests(self, node: Expr) -> tuple[Any, ...]:
        """Those that do not change with the angle, but choose between branches that do."""
        conditions = (test for item in node.atoms(Piecewise) if item.has(self.angle) for _, test in item.args)
        tests = (test for condition in conditions for test in condition.atoms(Relational))
        return tuple(ordered({test for test in tests if not test.has(self.angle)}))

    def _in_cases(self, expression: Expr, tests: tuple[Any, ...], arc: Arc | None) -> Expr:
        if len(tests) > _MOST_STEADY_TESTS:
            return self._by_quadrature(expression, arc)
        if tests:
            holds, fails = (self.mean(expression.xreplace({tests[0]: truth}), arc) for truth in (true, false))
            return Piecewise((holds, tests[0]), (fails, True))
        closed, rest = self._separated(expression)
        means = []
        for part in self._groups(closed):
            try:
                means.append(self._closed_form(part, arc))
            except _NoClosedForm:
                rest += part
        return sympy.Add(*means, self._by_quadrature(rest, arc))

    def _by_quadrature(self, expression: Expr, arc: Arc | None) -> Expr:
        if arc is None and expression.has(sin):
            expression = sympy.Add(*(x for x in sympy.Add.make_args(expression) if not self._is_odd(x)))
        if expression == 0:
            return sympy.S.Zero
        self.routes[QUADRATURE] = None
        return self._integral(expression, arc)

    def _is_odd(self, term: Expr) -> bool:
        """And periodic and free of poles, so that its mean is zero."""
        calls = {type(x) for x in term.atoms(sympy.Function) if x.has(self.angle)}
        if not calls <= {sin, cos, sympy.exp} or sympy.count_ops(term) > 200:
            return False
        try:
            for base in self._denominators(term):
                self._vector(base)
        except _NoClosedForm:
            return False
        mirrored, shifted = (term.xreplace({self.angle: x}) for x in (-self.angle, self.angle + 2 * pi))
        return bool(mirrored == -term and shifted == term)

    def _integral(self, expression: Expr, arc: Arc | None) -> Expr:
        return Integral(expression, (self.angle, *(arc or (0, 2 * pi)))) / (2 * pi)

    def _is_elliptic(self, vector: tuple[Expr, Expr]) -> bool:
        square = tidy(vector[0] ** 2 + vector[1] ** 2)
        symbols = ordered(square.free_symbols)
        if self._vectors is None or not symbols:
            return True
        if not any({symbol.name for symbol in symbols} <= set(names) for names in self._vectors):
            return False
        # A quadratic form stays under 1 within the unit circle if its matrix has no eigenvalue above 1.
        matrix = sympy.hessian(square, symbols) / 2
        is_quadratic = not matrix.free_symbols and sympy.expand(square - (matrix * Matrix(symbols)).dot(symbols)) == 0
        return bool(is_quadratic and (sympy.eye(len(symbols)) - matrix).is_positive_semidefinite)

    def _may_close(self, node: Expr) -> bool:
        if not node.has(self.angle):
            return True
        if isinstance(node, sin | cos):
            return bool(node.args[0].diff(self.angle).is_Integer)
        if isinstance(node, Piecewise):
            return all(self._may_close(value) for value, _ in node.args)
        return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)) and all(
            map(self._may_close, node.args)
        )

    def _separated(self, node: Expr) -> tuple[Expr, Expr]:
        """The part that may have a closed form, and the rest, multiplying out no more than that takes."""
        if self._may_close(node):
            return node, sympy.S.Zero
        if node.is_Add:
            closed, rest = zip(*map(self._separated, node.args), strict=True)
            return sympy.Add(*closed), sympy.Add(*rest)
        mixed = [factor for factor in sympy.Mul.make_args(node) if not self._may_close(factor)]
        if len(mixed) == 1 and mixed[0].is_Add:
            others = sympy.Mul(*(factor for factor in node.args if factor != mixed[0]))
            closed_part, rest_part = self._separated(mixed[0])
            return others * closed_part, others * rest_part
        return sympy.S.Zero, node

    def _groups(self, expression: Expr) -> list[Expr]:
        """Terms with the same denominators and conditions go together, so that their averages can cancel."""
        groups: dict[tuple[Any, ...], Expr] = {}
        for term in sympy.Add.make_args(expression):
            key = tuple(self._denominators(term)), tuple(self._switching_functions(term))
            groups[key] = groups.get(key, 0) + term
        return [group for group in groups.values() if group != 0]

    def _denominators(self, node: Expr) -> list[Expr]:
        return ordered(
            {power.base for power in node.atoms(sympy.Pow) if power.exp.is_negative and power.base.has(self.angle)}
        )

    def _conditions(self, node: Expr) -> list[Any]:
        return ordered(test for test in node.atoms(Relational) if test.has(self.angle))

    def _switching_functions(self, node: Expr) -> list[Expr]:
        differences = [test.lhs - test.rhs for test in self._conditions(node)]
        return ordered({-d if d.could_extract_minus_sign() else d for d in differences})

    def _pieces(self, expression: Expr, arc: Arc | None) -> Pieces:
        """Split at the zeros of the one switching function, with the angle counted from the middle of the first arc."""
        functions = self._switching_functions(expression)
        if not functions:
            return [(expression, arc)]
        if len(functions) > 1 or arc is not None or not self._may_close(functions[0]):
            raise _NoClosedForm
        function = self._without_w(functions[0])
        multiples = {abs(x.args[0].diff(self.angle)) for x in function.atoms(sin, cos) if x.has(self.angle)}
        count = int(min(multiples)) if len(multiples) == 1 and min(multiples) <= _MOST_ARCS else 1
        function = function.xreplace({self.angle: self.angle / count})
        level, with_cos, with_sin = self._linear(function)
        wave = function - level
        if isinstance(wave, cos | sin) and wave.args[0].diff(self.angle) == 1:
            middle, amplitude = self.angle - wave.args[0] + (pi / 2 if isinstance(wave, sin) else 0), sympy.S.One
        else:
            middle, amplitude = sympy.atan2(with_sin, with_cos), sympy.sqrt(tidy(with_cos**2 + with_sin**2))
        ratio = -level / amplitude
        half = sympy.acos(Clamp(ratio, -1, 1))
        if ratio.is_number and 0.99 < abs(ratio) < 1:  # sympy can take an arccosine so near its end for zero
            narrow = 2 * sympy.asin(sympy.sqrt((1 - abs(ratio)) / 2))
            half = narrow if ratio > 0 else pi - narrow
        pieces: Pieces = []
        for side, ends in ((1, (-half, half)), (-1, (half, 2 * pi - half))):
            signs = {
                test: side if test.lhs - test.rhs == functions[0] else -side for test in self._conditions(expression)
            }
            branch = expression.xreplace({test: test.func(sign, 0) for test, sign in signs.items()})
            for turn in range(count):
                shifted = as_expression(branch).xreplace({self.angle: self.angle + (middle + 2 * pi * turn) / count})
                pieces.append((shifted, (ends[0] / count, ends[1] / count)))
        return pieces

    def _in_cos_and_sin(self, expression: Expr) -> Expr:
        replacements = {}
        for wave in expression.atoms(sin, cos):
            if wave.has(self.angle):
                multiple, phase = (
                    wave.args[0].diff(self.angle),
                    sympy.expand(wave.args[0]).as_independent(self.angle, as_Add=True)[0],
                )
                unit = _COS + sympy.sign(multiple) * sympy.I * _SIN
                c, s = sympy.expand(unit ** abs(multiple)).as_real_imag()
                replacements[wave] = (
                    c * cos(phase) - s * sin(phase) if isinstance(wave, cos) else s * cos(phase) + c * sin(phase)
                )
        return expression.xreplace(replacements)

    def _linear(self, expression: Expr) -> tuple[Expr, Expr, Expr]:
        """The constant, and the factors of the cosine and the sine."""
        polynomial = self._in_cos_and_sin(expression)
        parts = polynomial.xreplace({_COS: 0, _SIN: 0}), polynomial.diff(_COS), polynomial.diff(_SIN)
        if not polynomial.is_polynomial(_COS, _SIN) or any(sympy.expand(part).has(_COS, _SIN) for part in parts):
            raise _NoClosedForm
        return as_expression(parts[0]), sympy.expand(parts[1]), sympy.expand(parts[2])

    def _vector(self, base: Expr) -> tuple[Expr, tuple[Expr, Expr]]:
        """The level, and the q and k, of a level times w."""
        level, with_cos, with_sin = self._linear(base)
        if level == 0:
            raise _NoClosedForm
        q, k = tidy(with_cos / level), tidy(with_sin / level)
        if (q**2 + k**2 - 1).is_nonnegative:
            raise _NoClosedForm
        return level, (q, k)

    def _without_w(self, function: Expr) -> Expr:
        """A function of the same sign. On an ellipse, a factor 1/w is positive."""
        factors = []
        for factor in sympy.Mul.make_args(function):
            if factor.is_Pow and factor.exp.is_negative and factor.base.has(self.angle):
                level, vector = self._vector(factor.base)
                if not self._is_elliptic(vector):
                    raise _NoClosedForm
                factor = level**factor.exp
            factors += [factor] * (not factor.is_positive)
        return sympy.Mul(*factors)

    def _over_w(self, expression: Expr) -> tuple[Expr, tuple[Expr, Expr] | None]:
        """The expression as a polynomial in the cosine, the sine and 1/w; and the q and k of w."""
        vectors, replacements = set(), {}
        for base in self._denominators(expression):
            level, vector = self._vector(base)
            vectors.add(vector)
            replacements[base] = level / _INVERSE_W
        if len(vectors) > 1:
            raise _NoClosedForm
        return self._in_cos_and_sin(expression.xreplace(replacements)), next(iter(vectors), None)

    def _closed_form(self, expression: Expr, arc: Arc | None) -> Expr:
        totals: dict[tuple[Expr, Expr] | None, Expr] = {}
        routes: dict[str, None] = {}
        for integrand, ends in self._pieces(expression, arc):
            polynomial, vector = self._over_w(integrand)
            known = (
                {}
                if vector is None
                else {part: value for part, value in zip((Q, K), vector, strict=True) if value == 0}
            )
            for (cosines, sines, power), factor in _by_monomial(polynomial).items():
                waves = integrals.monomial(cosines, sines)
                if power < 0:
                    waves, power = integrals.times_w(waves, -power), 0
                value = (
                    integrals.mean(waves, power) if ends is None else integrals.over_arc(waves, power, *ends) / (2 * pi)
                )
                totals[vector] = totals.get(vector, 0) + factor * value.xreplace(known)
                routes[ARCS if ends else RESIDUES if power else FOURIER] = None
        closed = sympy.Add(*(_simplified(total, vector) for vector, total in totals.items()))
        if closed.has(_COS, _SIN, _INVERSE_W, _PLAIN_W, Q, K, B):
            raise _NoClosedForm
        self.routes |= routes
        # An arc can keep clear of the poles that 1/w has beyond the ellipse. The closed form fails on nearing them.
        open_ones = [vector for vector in totals if vector and ARCS in routes and not self._is_elliptic(vector)]
        is_closed = sympy.And(*(tidy(q**2 + k**2) < _LARGEST_SQUARE for q, k in open_ones))
        return Piecewise((closed, is_closed), (self._integral(expression, arc), True)) if open_ones else closed


def _by_monomial(polynomial: Expr) -> dict[tuple[int, int, int], Expr]:
    """The factor of each product of powers of the cosine, the sine and 1/w. The last may be negative."""
    positive = {
        power: _PLAIN_W**-power.exp
        for power in polynomial.atoms(sympy.Pow)
        if power.base == _INVERSE_W and power.exp < 0
    }
    polynomial = as_expression(polynomial.xreplace(positive))
    ring = Polynomials([polynomial, _COS, _SIN, _INVERSE_W, _PLAIN_W])
    places = [ring.generators.index(symbol) for symbol in (_COS, _SIN, _INVERSE_W, _PLAIN_W)]
    groups: dict[tuple[int, int, int], Any] = {}
    for powers, number in ring.without_squares(ring.of(polynomial), _SIN, _COS).items():
        key = powers[places[0]], powers[places[1]], powers[places[2]] - powers[places[3]]
        rest = tuple(0 if n in places else power for n, power in enumerate(powers))
        groups[key] = groups.get(key, ring.ring.zero) + ring.ring({rest: number})
    return {key: ring.expression(ring.canonical(group)) for key, group in sorted(groups.items())}


def _simplified(total: Expr, vector: tuple[Expr, Expr] | None) -> Expr:
    """Each inverse function with its own factor, and the rational rest."""
    plain = total if vector is None else total.xreplace(_meanings(vector))
    if total.has(Piecewise) or sympy.count_ops(total) > _LARGEST_TO_TIDY:
        return plain
    inverses = {
        function: Symbol(f"_inverse{n}") for n, function in enumerate(ordered(total.atoms(sympy.atan, sympy.atan2)))
    }
    total = as_expression(total.xreplace(inverses))
    factors = {function: total.diff(stand_in) for function, stand_in in inverses.items()}
    if any(factor.has(*inverses.values()) for factor in factors.values()):
        return plain
    factors[sympy.S.One] = as_expression(total.xreplace(dict.fromkeys(inverses.values(), 0)))
    meanings = {} if vector is None else _meanings(vector)
    parts = [function.xreplace(meanings) * _as_one_fraction(factor, vector) for function, factor in factors.items()]
    return shortest(sympy.Add(*parts), plain)


def _as_one_fraction(total: Expr, vector: tuple[Expr, Expr] | None) -> Expr:
    if vector is None:
        return shortest(total, tidy(total))
    # Elements such as e or q stand in the factors too, so they are put in first where they are plain symbols.
    simple = {part: value for part, value in zip((Q, K), vector, strict=True) if value.is_Atom}
    along, across = (simple.get(part, part) for part in (Q, K))
    total = as_expression(total.xreplace(simple))
    removed, other = (along, across) if across == 0 or (along != 0 and not simple) else (across, along)
    if not removed.is_Symbol:
        return tidy(total).xreplace(_meanings(vector))
    numerator, denominator = sympy.together(total).as_numer_denom()
    ring = Polynomials([numerator, removed, other, B])
    complement = 1 - ring.of(other) ** 2 - ring.of(B) ** 2
    in_b = tidy(ring.expression(ring.with_square_replaced(ring.of(numerator), removed, complement)) / denominator)
    # 1 - B loses its digits near e = 0.
    stable = in_b.xreplace({B - 1: -(along**2 + across**2) / (B + 1), 1 - B**2: along**2 + across**2})
    forms = [stable]
    if not sympy.denom(stable).has(B + 1):
        ring = Polynomials([top := sympy.numer(in_b), along, across, B])
        in_e = ring.with_square_replaced(ring.of(top), B, 1 - ring.of(along) ** 2 - ring.of(across) ** 2)
        forms.append(tidy(ring.expression(in_e) / sympy.denom(in_b)))
    return shortest(*(form.xreplace(_meanings(vector)) for form in forms))


def _meanings(vector: tuple[Expr, Expr]) -> dict[Symbol, Expr]:
    return {Q: vector[0], K: vector[1], B: sympy.sqrt(1 - tidy(vector[0] ** 2 + vector[1] ** 2))}


def average_system(system: System | Mapping[Symbol, Expr], angle: Symbol | str, small: Iterable[Symbol] = ()) -> System:
    """The first-order averaged equations of the slow variables.

    If `angle` is the independent variable, the rates are averaged as they are. Otherwise they are averaged over time,
    with the angle's rate taken where the `small` parameters are zero. Time itself is held still over a revolution.
    """
    system = as_system(system)
    names = set(map(str, small))
    small = [symbol for symbol in ordered(system.free_symbols) if symbol.name in names]
    is_independent = str(angle) == system.independent.name
    averager = Averager(system.independent if is_independent else system.symbol(angle))
    angle_rate = sympy.S.One if is_independent else as_expression(system[averager.angle].subs(dict.fromkeys(small, 0)))
    if angle_rate == 0:
        raise InputError(f"{angle} stands still without the small parameters, so it is not a fast angle")
    period = averager.mean(1 / angle_rate)
    averager.routes.clear()
    rates = {
        symbol: averager.mean(rate / angle_rate) / period for symbol, rate in system.items() if symbol != averager.angle
    }
    averaged = System(rates, system.independent, notes=(route_note(averager),))
    averaged.parameters = system.parameters
    return averaged


def route_note(averager: Averager) -> str:
    return f"averaged over {averager.angle} by {', '.join(averager.routes) or 'inspection'}"
