"""Expressions as plain text and as LaTeX."""

import re

from sympy import Basic, Float, Symbol
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter


class _Text(StrPrinter):
    def _print_Float(self, number: Float) -> str:
        return repr(float(number))


class _Latex(LatexPrinter):
    def _print_Symbol(self, symbol: Symbol, style: str = "plain") -> str:
        # sympy passes a name through as it is, so one could hold commands; and it reads "dot" or "bar" as an accent.
        if re.fullmatch(r"[^\W_]+(_[^\W_]+)?", symbol.name) and len(symbol.name.partition("_")[0]) <= 7:
            return super()._print_Symbol(symbol, style)
        return "\\mathit{" + re.sub(r"[\W_]", r"\\_", symbol.name) + "}"


def as_text(expression: Basic) -> str:
    return _Text().doprint(expression)


def as_latex(expression: Basic) -> str:
    return _Latex().doprint(expression)
