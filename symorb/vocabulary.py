"""A user's expression, as text or from sympy, put into the symbols of the symbolic layer."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Basic, Expr, Symbol
from sympy.logic.boolalg import Boolean

from symorb.errors import InputError, quoted, unknown
from symorb.io.expressions import parse_condition, parse_expression
from symorb.symbolic import symbols as s
from symorb.symbolic.angles import with_angles_placed
from symorb.symbolic.figure import Figure
from symorb.symbolic.switches import with_default
from symorb.symbolic.system import as_expression

_CORE = {symbol.name: symbol for symbol in (*s.POSITION, *s.VELOCITY, s.r, s.v, s.t, s.mu, s.R)}


@dataclass(frozen=True)
class Number:
    """A run-time parameter. Changing its value recompiles nothing."""

    symbol: Symbol
    given: float
    label: str = ""  # the name that the user knows it by
    scale: float = 1.0  # from the user's unit to the kernel's
    shown: Expr | None = None  # what stands for it in printed equations, if not the symbol

    @property
    def value(self) -> float:
        return self.given * self.scale


@functools.cache
def _known(figure: Figure, with_elements: bool) -> dict[str, Expr]:
    """The names that a user's own parameter may hide."""
    names = {"mass": s.m, "altitude": figure.height}
    return names | ({"vr": s.vr, **s.OSCULATING} if with_elements else {})


def _stand_in(name: str) -> Symbol:
    return Symbol(f"known_{name}", real=True)


_ANGLES = tuple(map(_stand_in, ("raan", "argp", "true_anomaly", "u")))


@functools.lru_cache(maxsize=512)
def _parsed(
    given: str | Basic, parameters: tuple[str, ...], prefix: str, known: tuple[str, ...], is_condition: bool
) -> tuple[Basic, bool]:
    """The expression over stand-ins for the known names, and whether it holds an angle."""
    names = _CORE | {name: _stand_in(name) for name in known} | {name: _own(prefix, name) for name in parameters}
    if isinstance(given, str):
        expression = (parse_condition if is_condition else parse_expression)(given, names)
    else:
        if is_condition == isinstance(given, Expr) or not isinstance(given, Expr | Boolean):
            raise InputError(
                f"{quoted(given)} must be {'a condition, such as z > 0' if is_condition else 'a scalar expression'}"
            )
        if unbound := sorted(symbol.name for symbol in given.free_symbols if symbol.name not in names):
            raise InputError(unknown("symbol", unbound[0], names) + "; a constant of your own goes in `parameters`")
        expression = given.xreplace({symbol: names[symbol.name] for symbol in given.free_symbols})
    expression = expression.replace(lambda node: isinstance(node, sympy.Piecewise), with_default)
    return expression, expression.has(sympy.atan2, *_ANGLES)


@functools.lru_cache(maxsize=512)
def _in_state(
    parsed: Basic, values: tuple[tuple[Symbol, float], ...] | None, figure: Figure, is_event: bool
) -> tuple[Basic, tuple[tuple[Symbol, float], ...]]:
    """The expression and an event's gate in the symbols of the state, and the floats that became parameters.

    `values` are those of the parameters, if there are angles to place.
    """
    expression, gate = (parsed, None) if values is None else with_angles_placed(parsed, _ANGLES, dict(values), is_event)
    literals: dict[Expr, Symbol] = {}
    meanings = {_stand_in(name): value for name, value in _known(figure, True).items()}
    parts = [expression] if gate is None else [expression, gate]
    lifted = sympy.Tuple(*(_with_literals_lifted(part, literals, "literal").xreplace(meanings) for part in parts))
    return lifted, tuple((symbol, float(value)) for value, symbol in literals.items())


def _with_literals_lifted(node: Basic, literals: dict[Expr, Symbol], stem: str) -> Basic:
    if node.is_Float:
        return sympy.sign(node) * literals.setdefault(abs(node), Symbol(f"{stem}{len(literals) + 1}", real=True))
    if node.is_Pow and node.exp.is_Float:  # an exponent shapes the code
        exponent = sympy.Rational(node.exp) if (2 * float(node.exp)).is_integer() else node.exp
        return _with_literals_lifted(node.base, literals, stem) ** exponent
    if not node.has(sympy.Float):
        return node
    # sympy orders a sum by its coefficients; this order does not change with them.
    parts = (
        sorted(node.args, key=lambda part: sympy.default_sort_key(part.as_coeff_Mul()[1])) if node.is_Add else node.args
    )
    return node.func(*(_with_literals_lifted(part, literals, stem) for part in parts))


def _own(prefix: str, name: str) -> Symbol:
    return Symbol(f"{prefix}_{name}", real=True)


class Vocabulary:
    """The names of one force or event. `numbers` gathers its parameters, and the floats in its expressions."""

    def __init__(self, prefix: str, parameters: Mapping[Any, float], figure: Figure, with_elements: bool) -> None:
        self._prefix, self._figure, self._with_elements = prefix, figure, with_elements
        self._names = tuple(map(str, parameters))
        self.numbers = []
        for key, value in parameters.items():
            name = str(key)
            if name in _CORE or self._names.count(name) > 1:
                raise InputError(f"the name {name!r} is already in use; give the parameter another", "parameters")
            if not isinstance(key, str | Symbol) or (isinstance(key, str) and not name.isidentifier()):
                raise InputError(f"{quoted(key)} cannot name a parameter; use letters, digits and _", "parameters")
            shown = key if isinstance(key, Symbol) else Symbol(name, real=True)
            self.numbers.append(Number(_own(prefix, name), value, name, shown=shown))
        self._parameter_count = len(self.numbers)

    def translate(self, key: str, given: Any, is_condition: bool = False, label: str = "") -> Any:
        """`key` names the expression in messages. A plain number becomes a parameter too."""
        return self._translated(key, given, is_condition, label, is_event=False)[0]

    def event(self, key: str, given: Any) -> Sequence[Expr]:
        """An event's function; and if it has angles, its gate, which is negative where one of them jumps."""
        return self._translated(key, given, False, "", is_event=True)

    def _translated(self, key: str, given: Any, is_condition: bool, label: str, is_event: bool) -> Sequence[Any]:
        try:
            if isinstance(given, int | float) and not isinstance(given, bool) and not is_condition:
                if not math.isfinite(given):
                    raise InputError(f"{given} is not a finite number")
                if given == 0 and not label:
                    return [sympy.S.Zero]
                symbol = self._next_constant()
                self.numbers.append(Number(symbol, given, label, shown=sympy.Float(given)))
                return [symbol]
            given = given if isinstance(given, str) else as_expression(given)
            known = tuple(_known(self._figure, self._with_elements))
            parsed, has_angles = _parsed(given, self._names, self._prefix, known, is_condition)
            values = tuple((n.symbol, n.value) for n in self.numbers[: self._parameter_count]) if has_angles else None
            parts, literals = _in_state(parsed, values, self._figure, is_event)
        except InputError as error:
            raise InputError(f"{key}: {error}", key) from None
        return self._with_shared_literals(parts, literals).args

    def _next_constant(self) -> Symbol:
        return _own(self._prefix, str(len(self.numbers) + 1))  # no name of the user's begins with a digit

    def _with_shared_literals(self, expression: Basic, literals: tuple[tuple[Symbol, float], ...]) -> Basic:
        """Number the floats across the force's expressions, so that equal parts of them stay equal."""
        renamed = []
        for symbol, value in literals:
            earlier = [n.symbol for n in self.numbers[self._parameter_count :] if n.given == value and not n.label]
            if not earlier:
                earlier = [self._next_constant()]
                self.numbers.append(Number(earlier[0], value, shown=sympy.Float(value)))
            renamed.append((symbol, earlier[0]))
        return _renamed(expression, tuple(renamed))


@functools.lru_cache(maxsize=512)
def _renamed(expression: Basic, pairs: tuple[tuple[Symbol, Symbol], ...]) -> Basic:
    return expression.xreplace(dict(pairs))
