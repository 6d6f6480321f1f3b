"""Turn a function of the runtime into LLVM instructions, by walking its syntax once.

Expressions are simply evaluated, on values that emit instructions; so a function that is not marked as a helper runs
while compiling, and cannot branch on them. A variable keeps the kind of the first value that it is given.
"""

import ast
import builtins
import collections
import functools
import inspect
import operator
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from symorb.runtime.compiler import ir, python_functions
from symorb.runtime.compiler.ir import INT, POINTER, VOID, Emitted, as_kind, emit, kind_of
from symorb.runtime.compiler.memory import fitted, leaves, mapped, rebuilt
from symorb.runtime.compiler.python_functions import Range, item, set_item, truth

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Not: lambda value: ~truth(value),
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: lambda value, options: functools.reduce(operator.or_, (value == option for option in options)),
}


class _Variable:
    """It lives in memory, from which LLVM takes it into registers."""

    def __init__(self, first: Any) -> None:
        self._cells = mapped(lambda leaf: leaf.renamed(ir.current().reserve(leaf.kind)), first)
        self.write(first)

    def read(self) -> Any:
        return mapped(
            lambda cell: cell.renamed(emit(cell.kind, f"load {cell.kind}, ptr {cell.name}").name), self._cells
        )

    def write(self, value: Any) -> None:
        for cell, leaf in zip(leaves(self._cells), fitted(self._cells, value), strict=True):
            ir.current().do(f"store {leaf}, ptr {cell.name}")


class _Loop(NamedTuple):
    again: str
    after: str


def _stored_names(node: ast.AST) -> list[str]:
    return [x.id for x in ast.walk(node) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)]


class _Lowering(ast.NodeVisitor):
    def __init__(self, source: Any, function: ir.Function, arguments: Sequence[Any]) -> None:
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(source))).body
        assert isinstance(tree, ast.FunctionDef)
        cells = zip(source.__code__.co_freevars, source.__closure__ or (), strict=True)
        self._names = collections.ChainMap({x: y.cell_contents for x, y in cells}, source.__globals__, vars(builtins))
        self._source, self._function, self._body = source, function, tree.body
        self._loops: list[_Loop] = []
        self.result: Any = None
        # A name that is bound once, and in no branch or loop, needs no memory.
        parameters = [parameter.arg for parameter in tree.args.args]
        once = [*parameters, *(name for x in tree.body if isinstance(x, ast.Assign) for name in _stored_names(x))]
        bindings = collections.Counter([*parameters, *_stored_names(tree)])
        self._fixed = {name for name in once if bindings[name] == 1}
        for name, argument in zip(parameters, arguments, strict=True):
            self._bind(name, mapped(function.parameter, argument))

    def run(self, statements: Sequence[ast.stmt] | None = None) -> None:
        for statement in self._body if statements is None else statements:
            try:
                self.visit(statement)
            except (TypeError, KeyError) as error:
                line = self._source.__code__.co_firstlineno + statement.lineno - 1
                error.add_note(f"while compiling {self._source.__code__.co_filename}, line {line}")
                raise

    def generic_visit(self, node: ast.AST) -> None:
        raise TypeError(f"compiled code cannot have a {type(node).__name__}")

    # Assignments

    def _bind(self, name: str, value: Any) -> None:
        if name in self._names.maps[0]:
            self._names[name].write(value)
        else:
            self._names[name] = value if name in self._fixed else _Variable(value)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._bind(name, value)
            case ast.Tuple(targets):
                for one_target, one_value in zip(targets, value, strict=True):
                    self._assign(one_target, one_value)
            case ast.Attribute(record, name):
                self.visit(record).assign(name, value)
            case ast.Subscript(container, index):
                set_item(self.visit(container), self.visit(index), value)
            case _:
                self.generic_visit(target)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self._assign(node.target, _OPERATORS[type(node.op)](self.visit(node.target), self.visit(node.value)))

    # The flow of control

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_If(self, node: ast.If) -> None:
        function = self._function
        otherwise, after = function.branch(truth(self.visit(node.test))), function.new_block()
        self.run(node.body)
        function.jump(after, otherwise)
        self.run(node.orelse)
        function.jump(after)

    def _repeat(self, test: Callable[[], Any], enter: Callable[[], None], body: Sequence[ast.stmt]) -> None:
        function = self._function
        function.jump(again := function.new_block())
        self._loops.append(_Loop(again, function.branch(truth(test()))))
        enter()
        self.run(body)
        function.jump(*self._loops.pop())

    def visit_While(self, node: ast.While) -> None:
        self._repeat(lambda: self.visit(node.test), lambda: None, node.body)

    def visit_For(self, node: ast.For) -> None:
        """Anything but a range is known when compiling, and is unrolled."""
        if not isinstance(items := self.visit(node.iter), Range):
            outer, self._loops = self._loops, []
            for value in items:
                self._assign(node.target, value)
                self.run(node.body)
            self._loops = outer
            return
        counter, step = _Variable(as_kind(INT, items.first)), as_kind(INT, items.step)
        goes_on = operator.gt if isinstance(items.step, int) and items.step < 0 else operator.lt

        def enter() -> None:
            self._assign(node.target, count := counter.read())
            counter.write(emit(INT, f"add nsw {count}, {step.name}"))

        self._repeat(lambda: goes_on(counter.read(), items.end), enter, node.body)

    def visit_Break(self, node: ast.Break) -> None:
        self._function.jump(self._loops[-1].after, self._function.new_block())

    def visit_Continue(self, node: ast.Continue) -> None:
        self._function.jump(self._loops[-1].again, self._function.new_block())

    def visit_Return(self, node: ast.Return) -> None:
        """The first return sets the kinds of all."""
        value, function = node.value and self.visit(node.value), self._function
        self.result = mapped(lambda leaf: leaf, value) if self.result is None else self.result
        parts = fitted(self.result, value)
        if isinstance(value, tuple):
            whole = Emitted(f"{{{', '.join(part.kind for part in parts)}}}", "poison")
            for n, part in enumerate(parts):
                whole = emit(whole.kind, f"insertvalue {whole}, {part}, {n}")
            parts = [whole]
        function.result_kind = parts[0].kind if parts else VOID
        function.do(f"ret {parts[0] if parts else VOID}")
        function.block = function.new_block()

    def _either(self, test: Any, *sides: Callable[[], Any]) -> Any:
        """Only the side that is chosen runs."""
        function, ends, values = self._function, [], []
        otherwise, after = function.branch(truth(test)), function.new_block()
        for side, start in zip(sides, (function.block, otherwise), strict=True):
            function.block = start
            values.append(side())
            ends.append(function.block)
        kinds = [{kind_of(x), kind_of(y)} for x, y in zip(*map(leaves, values), strict=True)]
        pending = (POINTER if POINTER in pair else ir.widest(*pair) for pair in kinds)
        like = mapped(lambda leaf: leaf if (kind := next(pending)) == leaf.kind else Emitted(kind, ""), values[0])
        for n, function.block in enumerate(ends):
            values[n] = fitted(like, values[n])
            function.jump(after)
        merged = (
            emit(x.kind, f"phi {x.kind} [{x.name}, %{ends[0]}], [{y.name}, %{ends[1]}]")
            for x, y in zip(*values, strict=True)
        )
        return rebuilt(like, [leaf.name for leaf in merged])

    # Expressions

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return self._either(self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse))

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        first = truth(self.visit(node.values[0]))
        if len(node.values) == 1:
            return first
        sides = (lambda: self.visit(ast.BoolOp(node.op, node.values[1:])), lambda: first)
        return self._either(first, *(sides if isinstance(node.op, ast.And) else sides[::-1]))

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        return value.read() if isinstance(value := self._names[node.id], _Variable) else value

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return getattr(self.visit(node.value), node.attr)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        return item(self.visit(node.value), self.visit(node.slice))

    def visit_Slice(self, node: ast.Slice) -> Any:
        return (
            self.generic_visit(node)
            if node.upper or node.step or not node.lower
            else slice(self.visit(node.lower), None)
        )

    def visit_Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(
            value
            for part in node.elts
            for value in (self.visit(part.value) if isinstance(part, ast.Starred) else [self.visit(part)])
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.left), self.visit(node.right))

    def visit_Compare(self, node: ast.Compare) -> Any:
        values = [self.visit(part) for part in (node.left, *node.comparators)]
        tests = (_OPERATORS[type(op)](*values[n : n + 2]) for n, op in enumerate(node.ops))
        return functools.reduce(operator.and_, tests)

    def visit_Call(self, node: ast.Call) -> Any:
        if node.keywords:
            self.generic_visit(node.keywords[0])
        called, arguments = self.visit(node.func), self.visit_Tuple(ast.Tuple(node.args))
        is_emitted = any(isinstance(argument, Emitted) for argument in arguments)
        if inspect.isbuiltin(called) or inspect.isclass(called):
            called = (python_functions.ALWAYS | (python_functions.OF_NUMBERS if is_emitted else {})).get(called, called)
        return called(*arguments)


class Lowered(NamedTuple):
    name: str
    result_kind: str
    result: Any  # its structure

    def __call__(self, *arguments: Any) -> Any:
        value = ir.call(self.result_kind, f"@{self.name}", *leaves(mapped(lambda leaf: leaf, arguments)))
        if not isinstance(self.result, tuple):
            return None if value is None else self.result.renamed(value.name)
        parts = (emit(x.kind, f"extractvalue {value}, {n}") for n, x in enumerate(leaves(self.result)))
        return rebuilt(self.result, [part.name for part in parts])


def lowered(
    source: Any, module: ir.Module, arguments: Sequence[Any], name: str, linkage: str = "", attributes: str = ""
) -> Lowered:
    """Add a function to the module, for arguments like these. Its parameters are their leaves."""
    with ir.writing(module, name, linkage, attributes) as function:
        (lowering := _Lowering(source, function, arguments)).run()
    return Lowered(name, function.result_kind, lowering.result)


def call_helper(source: Any, arguments: tuple[Any, ...], is_inlined: bool) -> Any:
    module = ir.current().module
    if (key := (source, mapped(lambda leaf: leaf.layout, arguments))) not in module.helpers:
        module.helpers[key], name = None, f"{source.__name__}.{len(module.helpers)}"
        module.helpers[key] = lowered(
            source, module, arguments, name, "internal", "alwaysinline" if is_inlined else "noinline"
        )
    return module.helpers[key](*arguments)
