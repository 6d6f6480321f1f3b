"""Print reduced statements as lines of Python. Every number is a float, and no user's name is printed as it came."""

import collections
import keyword
import re
import unicodedata
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from symorb.codegen.reduction import COPY, Statement, as_float, reduce, symbols_in
from symorb.runtime.elementary import __all__ as elementary_names
from symorb.symbolic.calculation import Routine

ELEMENTARY = tuple(elementary_names)
_RESERVED = {*ELEMENTARY, *keyword.kwlist, "NODES", "WIDTH", "abs", "fields", "inputs", "kernel", "load", "look_up"}
_RESERVED |= {"math", "node", "outputs", "parameters", "range", "spread", "store", "l", "I", "O"}
_LONGEST_INLINED = 44  # characters
_SUM, _PRODUCT, _ATOM = range(3)


@dataclass(frozen=True)
class Listing:
    """A kernel's body, ready for the template."""

    parameters: list[Symbol]
    fields: list[tuple[str, int]]
    before_loop: list[str]
    in_loop: list[str]
    operations: int


def identifier(name: str) -> str:
    """ASCII letters, digits and underscores that recall the name."""
    spelled = "".join(c if c.isascii() else unicodedata.name(c, "u").split()[-1].lower() for c in name)
    cleaned = re.sub(r"[^A-Za-z0-9_]+", "_", spelled).strip("_")[:40]
    return cleaned if cleaned[:1].isalpha() else f"s{cleaned}"


class _Printer:
    def __init__(self) -> None:
        self._texts: dict[Symbol, tuple[str, int]] = {}
        self._taken = set(_RESERVED)
        self._temporaries = 0
        self.operations = 0

    def name(self, symbol: Symbol, anonymous: bool = False) -> str:
        stem = name = identifier(symbol.name.partition("#")[0])
        count = 1
        while anonymous or name in self._taken:
            count, self._temporaries = count + 1, self._temporaries + anonymous
            name, anonymous = f"t{self._temporaries}" if anonymous else f"{stem}_{count}", False
        self._taken.add(name)
        self._texts[symbol] = name, _ATOM
        return name

    def inline(self, symbol: Symbol, text: str, binding: int) -> None:
        self._texts[symbol] = text, binding

    def text(self, node: Expr, least_binding: int = _SUM) -> str:
        text, binding = self.print(node)
        return text if binding >= least_binding else f"({text})"

    def print(self, node: Expr) -> tuple[str, int]:
        if node.is_Symbol:
            return self._texts[node]
        if node.is_number:
            value = as_float(node)
            return repr(value).replace("inf", "math.inf"), _ATOM if value >= 0 else _PRODUCT
        if node.is_Add:
            terms = sorted(node.args, key=lambda term: bool(term.as_coeff_Mul()[0] < 0))
            self.operations += len(terms) - 1
            rest = [
                f" - {self._negated(t)}" if t.as_coeff_Mul()[0] < 0 else f" + {self.text(t, _PRODUCT)}"
                for t in terms[1:]
            ]
            return self.text(terms[0], _PRODUCT) + "".join(rest), _SUM
        if node.is_Mul and node.args[0] == -1:
            text = self._negated(node)
            return text[1:] if text.startswith("-") else f"-{text}", _PRODUCT
        return self._product(list(node.args) if node.is_Mul else [node])

    def _negated(self, term: Expr) -> str:
        coefficient, factors = term.as_coeff_mul(rational=False)
        text, binding = self._product([-coefficient] * (coefficient != -1 or not factors) + list(factors))
        return text if binding >= _PRODUCT else f"({text})"

    def _product(self, factors: list[Expr]) -> tuple[str, int]:
        repeated = [part for f in factors for part in ([f.base] * int(f.exp) if f.is_Pow and not f.is_number else [f])]
        if len(repeated) == 1:
            return self.print(repeated[0])
        self.operations += len(repeated) - 1
        return " * ".join([self.text(repeated[0], _PRODUCT)] + [self.text(f, _ATOM) for f in repeated[1:]]), _PRODUCT

    def statement(self, statement: Statement) -> tuple[str, int]:
        if statement.form == COPY:
            return self.print(statement.operands[0])
        self.operations += 1
        is_call = bool(re.fullmatch(r"\w+\(.*\)", statement.form))
        operands = [self.text(operand, _SUM if is_call else _ATOM) for operand in statement.operands]
        binding = _ATOM if is_call else _PRODUCT if re.search(r" [*/] ", statement.form) else _SUM - 1
        return statement.form.format(*operands), binding


def listing(routine: Routine) -> Listing:
    reduced = reduce(routine)
    uses = collections.Counter(symbols_in(reduced.outputs))
    for statement in reduced.statements:
        for number, operand in enumerate(statement.operands):
            for _ in range(statement.form.count(f"{{{number}}}") + operand.has(sympy.Pow)):
                uses.update(symbols_in([operand]))
    defined = {target for statement in reduced.statements for target in statement.targets}
    parameters = sorted(set(uses) - defined - set(routine.inputs), key=lambda symbol: symbol.name)

    printer = _Printer()
    in_loop = [f"{printer.name(s)} = load(inputs, {row}, node)" for row, s in enumerate(routine.inputs) if s in uses]
    before_loop = [f"{printer.name(symbol)} = spread(parameters[{n}])" for n, symbol in enumerate(parameters)]
    constant = set(parameters)
    for statement in reduced.statements:
        text, binding = printer.statement(statement)
        first = statement.targets[0]
        unpacked = len(statement.targets) > 1 or statement.form.startswith("look_up")
        is_constant = constant.issuperset(symbols_in(statement.operands))
        if is_constant:
            constant.update(statement.targets)
        if not unpacked and _is_anonymous(first) and uses[first] == 1 and len(text) <= _LONGEST_INLINED:
            printer.inline(first, text, binding)
            continue
        names = [printer.name(t, _is_anonymous(t)) if uses[t] else "_" for t in statement.targets]
        target = f"({names[0]},)" if unpacked and len(names) == 1 else ", ".join(names)
        (before_loop if is_constant else in_loop).append(f"{target} = {text}")
    for row, (label, value) in enumerate(zip(routine.outputs, reduced.outputs, strict=True)):
        in_loop.append(f"store(outputs, {row}, node, {printer.text(value, _SUM - 1)})  # {identifier(label)}")
    return Listing(parameters, reduced.fields, before_loop, in_loop, printer.operations)


def _is_anonymous(symbol: Symbol) -> bool:
    return bool(symbol.name.startswith("_#"))
