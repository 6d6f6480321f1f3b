"""Jumps and corners in a force, turned into smooth branches and the functions that choose between them.

Within a step every choice is frozen, so the step is smooth; the integrator ends it where a switching function
changes sign.
"""

from collections.abc import Sequence

import sympy
from sympy import Basic, Expr, Piecewise, Symbol, pi, sin
from sympy.core.relational import GreaterThan, LessThan, StrictGreaterThan, StrictLessThan

from symorb.symbolic.functions import Floor
from symorb.symbolic.symbols import STATE

_INEQUALITIES = GreaterThan | LessThan | StrictGreaterThan | StrictLessThan


def as_branches(expression: Basic) -> Basic:
    """Write every function that has a jump or a corner through Piecewise and Floor, which differentiate cleanly."""
    if expression.is_Atom:
        return expression
    arguments = [as_branches(argument) for argument in expression.args]
    x = arguments[0] if arguments else expression
    if isinstance(expression, sympy.Abs):
        return Piecewise((x, x >= 0), (-x, True))
    if isinstance(expression, sympy.sign):
        return Piecewise((1, x > 0), (-1, x < 0), (0, True))
    if isinstance(expression, sympy.Heaviside):
        return Piecewise((1, x > 0), (0, x < 0), (arguments[1], True))
    if isinstance(expression, sympy.Max | sympy.Min):
        for other in arguments[1:]:
            x = Piecewise((x, x - other >= 0 if isinstance(expression, sympy.Max) else other - x >= 0), (other, True))
        return x
    if isinstance(expression, sympy.floor):
        return Floor(x)
    if isinstance(expression, sympy.ceiling):
        return -Floor(-x)
    if isinstance(expression, sympy.Mod):
        return x - arguments[1] * Floor(x / arguments[1])
    if isinstance(expression, sympy.frac):
        return x - Floor(x)
    return expression if arguments == list(expression.args) else expression.func(*arguments)


def side(number: int) -> Symbol:
    """+1 where switching function `number` is positive or zero, else -1."""
    return Symbol(f"side_{number}", real=True)


def freeze(expressions: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The expressions with their choices made by `side` symbols, and the switching functions, inner ones first."""
    numbers: dict[Expr, int] = {}
    known: dict[Basic, Basic] = {}

    def side_of(function: Expr) -> Symbol:
        return side(numbers.setdefault(function, len(numbers)))

    def frozen(node: Basic) -> Basic:
        if node.is_Atom or not node.has(*STATE):
            return node
        if node not in known:
            known[node] = rebuilt(node)
        return known[node]

    def rebuilt(node: Basic) -> Basic:
        if isinstance(node, _INEQUALITIES):
            excess = frozen(node.gts) - frozen(node.lts)
            if not excess.has(*STATE):
                return node.func(*map(frozen, node.args))
            return side_of(-excess) < 0 if isinstance(node, StrictGreaterThan | StrictLessThan) else side_of(excess) > 0
        if isinstance(node, Floor):
            # The side tells the parity, which fixes the value until half a cell beyond either jump.
            x = frozen(node.args[0])
            odd = (1 - side_of(sin(pi * x))) / 2
            return 2 * Floor((x - odd) / 2 + sympy.Rational(1, 4)) + odd
        return node.func(*map(frozen, node.args))

    return [frozen(expression) for expression in expressions], list(numbers)
