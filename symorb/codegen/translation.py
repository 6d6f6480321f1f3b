"""The routines of the tables, and other helpers, as plain Python on one lane. `c_translation` goes on to C.

So each has one source, which the runtime compiles as it stands. They keep to loops over ranges, `while`, `if`,
arithmetic, the primitives of `runtime.lanes`, and calls of each other.
"""

import ast
import copy
import inspect
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

_PRIMITIVES = {
    "load": "{0}[{2}]",
    "store": "{0}[{2}] = {3}",
    "skip": "{0}[{1}:]",
    "spread": "{0}",
    "smallest": "{0}",
    "where": "{1} if {0} else {2}",
    "on_stack": "new_room({0})",
    "sqrt": "math.sqrt({0})",
    "floor": "{0} // 1.0",
    "sincos": "math.sin({0}), math.cos({0})",
}


@dataclass
class Helpers:
    functions: dict[str, ast.FunctionDef] = field(default_factory=dict)  # each after those that it calls
    constants: dict[str, float] = field(default_factory=dict)

    def add(self, routine: Callable[..., Any]) -> str:
        """Add it with all that it needs, and return its name."""
        function = inspect.unwrap(routine)
        if (name := function.__name__.lstrip("_")) not in self.functions:
            (tree,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
            assert isinstance(tree, ast.FunctionDef)
            tree.name, tree.decorator_list = name, []
            tree.body = _OneLane(self, function.__globals__).statements(tree.body)
            self.functions[name] = ast.fix_missing_locations(tree)
        return name


def _is(node: ast.AST, value: int) -> bool:
    return isinstance(node, ast.Constant) and type(node.value) is int and node.value == value


class _OneLane(ast.NodeTransformer):
    def __init__(self, helpers: Helpers, namespace: dict[str, Any]) -> None:
        self._helpers, self._namespace, self._numbers = helpers, namespace, {"WIDTH": 1}

    def statements(self, body: Iterable[ast.stmt]) -> list[ast.stmt]:
        return self.visit(ast.Module(list(body), [])).body

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._numbers:
            return ast.Constant(self._numbers[node.id])
        if type(value := self._namespace.get(node.id)) in (int, float):
            self._helpers.constants[name := node.id.lstrip("_")] = value  # type: ignore[assignment]
            return ast.Name(name, ast.Load())
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        neutral = 1 if isinstance(node.op, ast.Mult) else 0 if isinstance(node.op, ast.Add) else -1
        return node.right if _is(node.left, neutral) else node.left if _is(node.right, neutral) else node

    def visit_For(self, node: ast.For) -> Any:
        if ast.unparse(node.iter) != "range(WIDTH)":
            return self.generic_visit(node)
        self._numbers[ast.unparse(node.target)] = 0
        return self.statements(node.body)

    def visit_Assign(self, node: ast.Assign) -> Any:
        """An exported table is constant, and asks for no missing tile."""
        return None if ast.unparse(node.targets[0]).startswith("data[") else self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> Any:
        value = self.visit(node.value)
        return value if isinstance(value, ast.stmt) else ast.Expr(value)

    def visit_Call(self, node: ast.Call) -> Any:
        node.args = [self.visit(argument) for argument in node.args]
        name = ast.unparse(node.func)
        if name in _PRIMITIVES:
            (statement,) = ast.parse(_PRIMITIVES[name].format(*(f"({ast.unparse(x)})" for x in node.args))).body
            return statement.value if isinstance(statement, ast.Expr) else statement
        if inspect.isfunction(called := self._namespace.get(name)):
            node.func = ast.Name(self._helpers.add(called), ast.Load())
        return node


def as_python(function: ast.FunctionDef) -> str:
    plain = copy.deepcopy(function)
    plain.returns = None
    for argument in plain.args.args:
        argument.annotation = None
    return ast.unparse(plain)
