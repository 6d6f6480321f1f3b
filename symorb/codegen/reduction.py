"""Reduce a routine to statements that each do one primitive thing to sums of products, with nothing done twice."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy
from sympy import Basic, Expr, Symbol
from sympy.logic import boolalg

from symorb.base.errors import InputError, quoted
from symorb.symbolic.bessel import ScaledBessel, unscaled
from symorb.symbolic.calculation import Calculation, Local, Routine
from symorb.symbolic.functions import Clamp, Floor, Legendre, Ramp, Tabulated, Where, ZeroAsOne, pairs_of
from symorb.symbolic.switches import as_branches

COPY = "{0}"
_CALLS = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.asin: "asin",
    sympy.acos: "acos",
    sympy.atan2: "atan2",
    Floor: "floor",
}
_LOGIC = {boolalg.And: " & ", boolalg.Or: " | "}
_LARGEST_UNROLLED_POWER = 1024


class _Expm1(sympy.Function):
    pass


_IN_OTHER_TERMS: dict[type, Callable[..., Basic]] = {
    sympy.tan: lambda x: sympy.sin(x) / sympy.cos(x),
    sympy.cot: lambda x: sympy.cos(x) / sympy.sin(x),
    sympy.sec: lambda x: 1 / sympy.cos(x),
    sympy.csc: lambda x: 1 / sympy.sin(x),
    sympy.atan: lambda x: sympy.atan2(x, 1, evaluate=False),
    sympy.sinh: lambda x: (_Expm1(x) - _Expm1(-x)) / 2,
    sympy.cosh: lambda x: (sympy.exp(x) + sympy.exp(-x)) / 2,
    sympy.tanh: lambda x: _Expm1(2 * Clamp(x, -20, 20)) / (_Expm1(2 * Clamp(x, -20, 20)) + 2),
    sympy.asinh: lambda x: sympy.log(x + sympy.sqrt(x**2 + 1)),
    sympy.acosh: lambda x: sympy.log(x + sympy.sqrt(x**2 - 1)),
    sympy.atanh: lambda x: sympy.log((1 + x) / (1 - x)) / 2,
    boolalg.ITE: lambda test, then, otherwise: (test & then) | (~test & otherwise),
}


@dataclass(frozen=True)
class Statement:
    targets: tuple[Symbol, ...]
    form: str  # Python, with {0}, {1}, ... for the operands
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class Reduced:
    statements: list[Statement]
    outputs: list[Expr]
    fields: list[tuple[str, int]]  # name and order of derivative, by slot


def as_float(number: Basic) -> float:
    try:
        value = float(number if number.is_Number else number.evalf(30))
    except (TypeError, OverflowError):
        value = math.nan
    if math.isnan(value) or (math.isinf(value) and abs(number) != sympy.oo):
        raise InputError("an expression holds a constant that is not a real number within the range of floats")
    return value


class _Lowering:
    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self.fields: list[tuple[str, int]] = []
        self._lowered: dict[Basic, Expr] = {}
        self._emitted: dict[tuple[str, tuple[Expr, ...]], tuple[Symbol, ...]] = {}

    def emit(self, form: str, *operands: Expr, names: tuple[str, ...] = ("",)) -> tuple[Symbol, ...]:
        if (form, operands) not in self._emitted:
            targets = tuple(Local(f"{name or '_'}#{len(self.statements)}.{n}") for n, name in enumerate(names))
            self.statements.append(Statement(targets, form, operands))
            self._emitted[form, operands] = targets
        return self._emitted[form, operands]

    def one(self, form: str, *operands: Expr, name: str = "") -> Symbol:
        return self.emit(form, *operands, names=(name,))[0]

    def define(self, step: Symbol, body: Expr) -> None:
        value = self.lower(body)
        anonymous = isinstance(step, Local) and step.is_anonymous
        self._lowered[step] = (
            value if anonymous and value.is_Atom else self.one(COPY, value, name="" if anonymous else step.name)
        )

    def lower(self, node: Basic) -> Expr:
        if node not in self._lowered:
            self._lowered[node] = self._lower(node)
        return self._lowered[node]

    def _lower(self, node: Basic) -> Expr:
        if node.is_Symbol or node.is_Rational or node in (sympy.oo, -sympy.oo):
            return node
        if node is sympy.nan:
            return self.one("spread(math.nan)")
        if isinstance(node, boolalg.BooleanAtom):
            return self.one("spread(1.0) > 0.0" if node else "spread(1.0) < 0.0")
        if node.is_number and not node.has(Tabulated, Clamp, Floor, Legendre, Ramp, ScaledBessel, _Expm1):
            return sympy.Float(as_float(node))
        if node.is_Add or node.is_Mul:
            return node.func(
                *(self._atom(part) if node.is_Mul and part.is_Add else self.lower(part) for part in node.args)
            )
        if node.is_Pow:
            return self._power(node.base, node.exp)
        if isinstance(node, Legendre):
            for degree in range(node.args[1], node.args[0] - 1, 16):  # from below, to keep the recursion shallow
                self.lower(Legendre(degree, *node.args[1:]))
            return self._atom(node.by_recurrence())
        if isinstance(node, sympy.besseli):
            return self._atom(unscaled(node))
        if isinstance(node, ScaledBessel):
            steps = Calculation()
            value = steps.let(node.func(node.args[0], self._atom(node.args[1])).in_steps(steps))
            names = {
                step: Local(f"_#bessel{len(self.statements)}.{n}", real=True) for n, step in enumerate(steps.steps)
            }
            for step, body in steps.steps.items():
                self.define(names[step], body.xreplace(names))
            return self.lower(value.xreplace(names))
        if isinstance(node, Ramp):
            return self._atom(node.definition())
        if isinstance(node, sympy.Piecewise | Where):
            return self._branches(pairs_of(node))
        if isinstance(node, Tabulated):
            return self._look_up(node)
        if node.func in _IN_OTHER_TERMS:
            return self._atom(_IN_OTHER_TERMS[node.func](*node.args))
        return self._function(node)

    def _function(self, node: Basic) -> Expr:
        if isinstance(node, sympy.Abs):
            return self.one("abs({0})", self.lower(node.args[0]))
        if isinstance(node, sympy.sin | sympy.cos):
            angle = self.lower(node.args[0])
            stem = _stem(angle)
            sine, cosine = self.emit("sincos({0})", angle, names=(f"sin_{stem}", f"cos_{stem}") if stem else ("", ""))
            return sine if isinstance(node, sympy.sin) else cosine
        if isinstance(node, ZeroAsOne):
            return self.one("where({0} == 0.0, 1.0, {0})", self._atom(node.args[0]))
        if isinstance(node, Clamp):
            value, low, high = map(self.lower, node.args)
            value = value if low == -sympy.oo else self.one("maximum({0}, {1})", value, low)
            return value if high == sympy.oo else self.one("minimum({0}, {1})", value, high)
        slots = [f"{{{n}}}" for n in range(len(node.args))]
        if node.is_Relational:
            form = f"{{0}} {node.rel_op} {{1}}"
        elif node.func in _LOGIC:
            form = _LOGIC[node.func].join(slots)
        elif isinstance(node, boolalg.Not):
            form = "~{0}"
        elif node.func in _CALLS or isinstance(node, _Expm1):
            form = f"{_CALLS.get(node.func, 'expm1')}({', '.join(slots)})"
        elif (branches := as_branches(node)).func != node.func:
            return self._atom(branches)
        else:
            raise InputError(
                f"the function {quoted(node.func.__name__)} cannot be compiled; write it with elementary functions"
            )
        return self.one(form, *map(self.lower, node.args))

    def _atom(self, node: Basic) -> Expr:
        value = self.lower(node)
        return value if value.is_Atom else self.one(COPY, value)

    def _branches(self, pairs: list[tuple[Expr, Basic]]) -> Expr:
        if not pairs:
            return self.lower(sympy.nan)
        value, condition = pairs[0]
        if condition is sympy.true:
            return self.lower(value)
        return self.one("where({0}, {1}, {2})", self.lower(condition), self.lower(value), self._branches(pairs[1:]))

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.is_Float and (2 * float(exponent)).is_integer():
            exponent = sympy.Rational(exponent)
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= _LARGEST_UNROLLED_POWER):
            return self.one("power({0}, {1})", self.lower(base), self.lower(exponent))
        value = self._atom(base)
        stem = _stem(value)
        if exponent.q == 2:
            value, stem = self.one("sqrt({0})", value, name=stem and f"sqrt_{stem}"), stem and f"sqrt_{stem}"
        if exponent < 0:
            value = self.one("1.0 / {0}", value, name=stem and f"inv_{stem}")
        factors, count = [], abs(exponent.p)
        while count:
            factors += [value] * (count % 2)
            count //= 2
            value = self.one("{0} * {0}", value) if count else value
        return sympy.Mul(*factors)

    def _look_up(self, node: Tabulated) -> Expr:
        key = node.field, len(node.axes)
        if key not in self.fields:
            self.fields.append(key)
        derivatives = itertools.combinations_with_replacement(range(node.labels, len(node.args)), len(node.axes))
        names = tuple(node.sibling(c, axes).func.__name__ for axes in derivatives for c in range(node.components))
        arguments = ", ".join(f"spread({{{n}}})" if a.is_number else f"{{{n}}}" for n, a in enumerate(node.args))
        form = f"look_up(fields, {self.fields.index(key)}, ({arguments},), {tuple(range(len(names)))})"
        return self.emit(form, *map(self.lower, node.args), names=names)[names.index(node.func.__name__)]


def _stem(value: Expr) -> str:
    """The name that a value's own name can build on; empty if it has none."""
    name = value.name.partition("#")[0] if value.is_Symbol else ""
    return "" if name.startswith("_") or len(name) > 14 else name


def reduce(routine: Routine) -> Reduced:
    lowering = _Lowering()
    for step, body in routine.steps.items():
        lowering.define(step, body)
    outputs = [lowering.lower(value) for value in routine.outputs.values()]

    operands = [operand for statement in lowering.statements for operand in statement.operands]
    names = (Local(f"_#shared{n}") for n in itertools.count())
    shared, results = sympy.cse(operands + outputs, symbols=names, order="none")
    rest = iter(results)
    statements = [replace(s, operands=tuple(itertools.islice(rest, len(s.operands)))) for s in lowering.statements]
    statements += [Statement((symbol,), COPY, (value,)) for symbol, value in shared]
    outputs = list(rest)
    return Reduced(_in_order_of_need(statements, outputs), outputs, lowering.fields)


def symbols_in(expressions: tuple[Expr, ...] | list[Expr]) -> list[Symbol]:
    """Every use of a symbol, in a fixed order."""
    return [node for expression in expressions for node in sympy.preorder_traversal(expression) if node.is_Symbol]


def _in_order_of_need(statements: list[Statement], outputs: list[Expr]) -> list[Statement]:
    """Each statement after those that it needs, and no statement that nothing needs."""
    position = {target: n for n, statement in enumerate(statements) for target in statement.targets}
    needs = [sorted({position[s] for s in symbols_in(statement.operands) if s in position}) for statement in statements]
    result: dict[int, Statement] = {}
    pending = sorted({position[s] for s in symbols_in(outputs) if s in position}, reverse=True)
    while pending:
        waiting = [n for n in needs[pending[-1]] if n not in result]
        if waiting:
            pending += waiting[::-1]
        else:
            result.setdefault(pending[-1], statements[pending[-1]])
            pending.pop()
    return list(result.values())
