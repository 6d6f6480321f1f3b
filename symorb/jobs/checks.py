"""A user's hand derivation, as a [[check]] table, against the machine's."""

from typing import Literal

from pydantic import Field
from sympy import Expr, Symbol

from symorb.errors import InputError, quoted
from symorb.io.expressions import parse_expression
from symorb.model import Model
from symorb.settings import Settings
from symorb.symbolic import symbols as s
from symorb.symbolic.averaging import average
from symorb.symbolic.comparison import Comparison, compare
from symorb.symbolic.elements import CARTESIAN, element_set
from symorb.symbolic.gauss import abbreviations, gauss_equations
from symorb.symbolic.system import Formulas


class Check(Settings):
    """A formula of your own, and what it should equal."""

    formula: str
    """Yours, in the symbols that `symorb derive` prints."""
    of: Literal["equations", "gauss", "averaged", "hamiltonian", "costates", "control", "average"] = "equations"
    """The model's equations, Gauss's in S, T and W, the averaged ones, a part of a transfer problem, or a plain
    average.
    """
    variable: str | None = None
    """Whose rate or value it is, such as "Omega" or "p_A"; for "equations" also "S", "T" or "W"; for "average" the
    angle.
    """
    elements: str = "keplerian"
    """The set of elements."""
    independent: str = "t"
    """For "equations" and "gauss": time, or an angle of the set."""
    method: str = "optimal"
    """For "hamiltonian", "costates" and "control": the method of transfer."""
    integrand: str | None = None
    """For "average": what is averaged over a revolution of the angle."""
    symbols: tuple[str, ...] = ()
    """More names to allow."""
    definitions: dict[str, str] = Field(default_factory=dict)
    """Your abbreviations; each may use those before it."""
    name: str | None = None
    """What to call the check."""

    def _check(self) -> None:
        if self.variable is None and self.of != "hamiltonian":
            raise InputError(f"a check of {self.of!r} needs `variable`", "of")
        if (self.integrand is None) == (self.of == "average"):
            raise InputError("`integrand` and of = 'average' go together", "of")
        if strangers := [name for name in (*self.symbols, *self.definitions) if not name.isidentifier()]:
            raise InputError(f"{quoted(strangers[0])} cannot be a name; use letters, digits and _", "definitions")

    @property
    def _label(self) -> str:
        return self.name or f"{self.of} {self.variable or ''}".strip()

    def _formulas(self, model: Model) -> Formulas:
        if self.of == "equations":
            system = model.equations(self.elements, self.independent)
            pushes = {push: system.abbreviations.get(push, 0) for push in s.STW if push.name == self.variable}
            return Formulas(pushes, system.abbreviations) if pushes else system
        if self.of == "gauss":
            return gauss_equations(element_set(self.elements)).with_independent(self.independent)
        if self.of == "averaged":
            return model.averaged(self.elements)
        if self.of == "average":
            return Formulas({})
        extremals = model.extremals(self.method, self.elements)
        return {
            "hamiltonian": extremals._hamiltonians,
            "costates": extremals.costate_equations,
            "control": extremals.control,
        }[self.of]

    def _compared(self, model: Model) -> Comparison:
        formulas = self._formulas(model)
        names: dict[str, Expr] = {name: Symbol(name, real=True) for name in self.symbols}
        names |= {
            name: value for name, value in vars(s).items() if isinstance(value, Symbol) and value not in (s.vr, s.m)
        }
        if self.of != "average" and self.elements.lower() != CARTESIAN and self.method == "optimal":
            usual = abbreviations(element_set(self.elements))
            names |= {symbol.name: value for symbol, value in usual.items()} | {"r": (s.p / s.w).xreplace(usual)}
        names |= {symbol.name: formulas._in_full(symbol) for symbol in sorted(formulas.free_symbols, key=str)}

        def parsed(key: str, text: str) -> Expr:
            try:
                return parse_expression(text, names)
            except InputError as error:
                raise InputError(
                    f"{key}: {error}".replace(
                        "a constant of your own goes in `parameters`", "list others in `symbols`"
                    ),
                    key,
                ) from None

        for name, text in self.definitions.items():
            names[name] = parsed("definitions", text)
        if self.integrand is None:
            return compare(parsed("formula", self.formula), formulas[self.variable or "H"])
        angle = names.setdefault(str(self.variable), Symbol(str(self.variable), real=True))
        return compare(parsed("formula", self.formula), average(parsed("integrand", self.integrand), angle))
