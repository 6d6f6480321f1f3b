"""Helpers in C99, from the plain Python that `translation` gives."""

import ast
import math
import re
import textwrap

from symorb.codegen.translation import Helpers

_INT, _FLOAT, _POINTER, _CONSTANT_POINTER = "int ", "double ", "double *", "const double *"
_ANNOTATIONS = {"int": _INT, "bool": _INT, "Pointer": _POINTER, "Function": "Function ", "None": "void "}
_NAMES = {"abs": "fabs", "min": "fmin", "max": "fmax", "inf": "INFINITY", "nan": "NAN", "pi": repr(math.pi)}
_CHOICE, _OR, _AND, _RELATION, _SUM, _PRODUCT, _UNARY, _ATOM = range(8)
_OPERATORS: dict[type, tuple[str, int]] = {
    ast.Or: ("||", _OR),
    ast.And: ("&&", _AND),
    ast.Eq: ("==", _RELATION),
    ast.NotEq: ("!=", _RELATION),
    ast.Lt: ("<", _RELATION),
    ast.LtE: ("<=", _RELATION),
    ast.Gt: (">", _RELATION),
    ast.GtE: (">=", _RELATION),
    ast.Add: ("+", _SUM),
    ast.Sub: ("-", _SUM),
    ast.Mult: ("*", _PRODUCT),
    ast.Div: ("/", _PRODUCT),
    ast.FloorDiv: ("/", _PRODUCT),
    ast.Mod: ("%", _PRODUCT),
}
_WRITTEN = {"results", "basis", "means", "room"}  # the pointers among the arguments through which a helper may write


def _returned(function: ast.FunctionDef) -> str:
    """A pointer that is returned leads into a table."""
    return _CONSTANT_POINTER if (kind := _annotated(function.returns)) == _POINTER else kind


def _annotated(annotation: ast.expr | None) -> str:
    return _ANNOTATIONS.get(ast.unparse(annotation) if annotation else "", _FLOAT)


class _Function:
    def __init__(self, tree: ast.FunctionDef, helpers: Helpers) -> None:
        self._tree, self._helpers = tree, helpers
        self._arguments = {argument.arg: _annotated(argument.annotation) for argument in tree.args.args}
        self._arguments |= {
            x: _CONSTANT_POINTER for x, kind in self._arguments.items() if kind == _POINTER and x not in _WRITTEN
        }
        self._types = {
            name: _INT if type(x) is int else _FLOAT for name, x in helpers.constants.items()
        } | self._arguments
        self._locals: dict[str, str] = {}

    def _type(self, node: ast.expr) -> str:
        match node:
            case ast.Name():
                return self._types[node.id]
            case ast.Constant():
                return _FLOAT if isinstance(node.value, float) else _INT
            case ast.Subscript(slice=ast.Slice()):
                return self._type(node.value)
            case ast.BinOp(left=first, right=second) | ast.IfExp(body=first, orelse=second):
                return _INT if self._type(first) == self._type(second) == _INT else _FLOAT
            case ast.UnaryOp():
                return self._type(node.operand)
            case ast.Call(func=ast.Name(id=name)) if name in self._helpers.functions:
                return _returned(self._helpers.functions[name])
            case ast.Compare() | ast.BoolOp() | ast.Call(func=ast.Name(id="int")):
                return _INT
        return _FLOAT

    def _text(self, node: ast.expr, least_binding: int = _CHOICE) -> str:
        text, binding = self._print(node)
        return text if binding >= least_binding else f"({text})"

    def _print(self, node: ast.expr) -> tuple[str, int]:
        match node:
            case ast.Name(id=name) | ast.Attribute(attr=name):
                return _NAMES.get(name, name), _ATOM
            case ast.Constant(value=int() | float() as value):
                return repr(value + 0), _ATOM
            case ast.Subscript(slice=ast.Slice(lower=ast.expr() as lower)):
                return f"{self._text(node.value, _SUM)} + {self._text(lower, _SUM)}", _SUM
            case ast.Subscript():
                return f"{self._text(node.value, _ATOM)}[{self._text(node.slice)}]", _ATOM
            case ast.UnaryOp():
                return ("!" if isinstance(node.op, ast.Not) else "-") + self._text(node.operand, _ATOM), _UNARY
            case ast.IfExp():
                return "{} ? {} : {}".format(
                    *(self._text(x, _OR) for x in (node.test, node.body, node.orelse))
                ), _CHOICE
            case ast.Call(func=ast.Name(id="int"), args=[value]):
                return f"(int){self._text(value, _ATOM)}", _UNARY
            case ast.Call():
                return f"{self._text(node.func)}({', '.join(map(self._text, node.args))})", _ATOM
            case ast.BinOp(op=ast.FloorDiv(), right=ast.Constant(value=float())):
                return f"floor({self._text(node.left)})", _ATOM
            case (
                ast.BinOp(left=first, op=operator, right=second)
                | ast.Compare(left=first, ops=[operator], comparators=[second])
                | ast.BoolOp(op=operator, values=[first, second])
            ):
                # Whole numbers divide and leave remainders as in Python only if they are not negative.
                sign, binding = _OPERATORS[type(operator)]
                left, right = (
                    self._text(first, max(binding, _RELATION)),
                    self._text(second, max(binding + 1, _RELATION)),
                )
                return f"{left} {sign} {right}", binding
        raise NotImplementedError(ast.unparse(node))

    def _assigned(self, target: ast.expr, value: ast.expr) -> list[str]:
        if isinstance(value, ast.Call) and ast.unparse(value.func) == "new_room":
            self._types[ast.unparse(target)] = _POINTER
            return [f"double {self._text(target)}[{self._text(value.args[0])}] = {{0}};"]
        if isinstance(target, ast.Name) and target.id not in self._types:
            self._types[target.id] = self._locals[target.id] = self._type(value)
        return [f"{self._text(target)} = {self._text(value)};"]

    def _assigned_together(self, targets: list[ast.expr], values: list[ast.expr]) -> list[str]:
        """A value waits under another name if a later one still needs its target."""
        now, later = [], []
        for n, (target, value) in enumerate(zip(targets, values, strict=True)):
            needed = {
                ast.unparse(part) for other in values[n + 1 :] for part in ast.walk(other) if isinstance(part, ast.expr)
            }
            waiting = ast.Name(f"next_{ast.unparse(target)}") if ast.unparse(target) in needed else target
            now += self._assigned(waiting, value)
            later += self._assigned(target, waiting) if waiting is not target else []
        return now + later

    def _block(self, head: str, body: list[ast.stmt]) -> list[str]:
        return [f"{head} {{", *(f"    {line}" for statement in body for line in self._lines(statement)), "}"]

    def _lines(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Expr(value=ast.Constant()):
                return []
            case ast.Expr():
                return [f"{self._text(node.value)};"]
            case ast.Return(value=ast.expr() as value):
                return [f"return {self._text(value)};"]
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                return self._assigned_together(targets, values)
            case ast.Assign(targets=[target]):
                return self._assigned(target, node.value)
            case ast.AugAssign():
                return [f"{self._text(node.target)} {_OPERATORS[type(node.op)][0]}= {self._text(node.value)};"]
            case ast.While():
                return self._block(f"while ({self._text(node.test)})", node.body)
            case ast.If():
                lines = self._block(f"if ({self._text(node.test)})", node.body)
                return lines[:-1] + self._block("} else", node.orelse) if node.orelse else lines
            case ast.For(target=ast.Name(id=name), iter=ast.Call(args=limits)):
                self._types[name := "repeat" if name == "_" else name] = _INT
                texts = [self._text(limit) for limit in limits]
                start, end, step = ("0", *texts, "1") if len(texts) == 1 else (*texts, "1")[:3]
                test = f"{name} {'>' if step.startswith('-') else '<'} {end}"
                change = {"1": f"{name}++", "-1": f"{name}--"}.get(step, f"{name} += {step}")
                return self._block(f"for (int {name} = {start}; {test}; {change})", node.body)
        raise NotImplementedError(ast.unparse(node))

    def text(self) -> str:
        body = [line for statement in self._tree.body for line in self._lines(statement)]
        declarations = []
        for kind in dict.fromkeys(self._locals.values()):
            names = [re.sub(r"[^*]", "", kind) + name for name, its in self._locals.items() if its == kind]
            declarations += textwrap.wrap(f"{kind.rstrip('* ')} {', '.join(names)};", 112, subsequent_indent="    ")
        arguments = ", ".join(kind + name for name, kind in self._arguments.items())
        head = f"static {_returned(self._tree)}{self._tree.name}({arguments})"
        comment = [f"/* {summary} */"] if (summary := ast.get_docstring(self._tree)) else []
        lines = [*comment, *textwrap.wrap(head, 116, subsequent_indent="    "), "{"]
        return "\n".join([*lines, *(f"    {line}" for line in (*declarations, *body)), "}"])


def as_c(function: ast.FunctionDef, helpers: Helpers) -> str:
    return _Function(function, helpers).text()
