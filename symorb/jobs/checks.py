"""A user's hand derivation, as a [[check]] table, against the machine's."""

import math
from typing import Literal

from pydantic import Field
from sympy import Dummy, Expr, Symbol

from symorb.earth.time import J2000
from symorb.errors import InputError, quoted, unknown
from symorb.io.expressions import parse_expression
from symorb.model import Model
from symorb.orbit import Orbit
from symorb.settings import Settings
from symorb.symbolic import symbols as s
from symorb.symbolic.averaging import mean_on_ellipse
from symorb.symbolic.comparison.domain import checked_ranges
from symorb.symbolic.comparison.preparation import Setting
from symorb.symbolic.comparison.verdict import Comparison, compare_within
from symorb.symbolic.conversions import in_coordinates
from symorb.symbolic.elements import CARTESIAN, KEPLERIAN, element_set
from symorb.symbolic.ellipse import PLACES, meanings_in
from symorb.symbolic.gauss import gauss_equations
from symorb.symbolic.perturbed import state_in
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
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The least and the greatest value of any symbols, as in { e = [0, 0.3] }, if the formula holds only there."""
    name: str | None = None
    """What to call the check."""

    def _check(self) -> None:
        if self.variable is None and self.of != "hamiltonian":
            raise InputError(f"a check of {self.of!r} needs `variable`", "of")
        if (self.integrand is None) == (self.of == "average"):
            raise InputError("`integrand` and of = 'average' go together", "of")
        if strangers := [name for name in (*self.symbols, *self.definitions) if not name.isidentifier()]:
            raise InputError(f"{quoted(strangers[0])} cannot be a name; use letters, digits and _", "definitions")
        checked_ranges(self.ranges)

    @property
    def _label(self) -> str:
        return self.name or f"{self.of} {self.variable or ''}".strip()

    def _formulas(self, model: Model) -> Formulas:
        if self.of == "equations":
            system = model.equations(self.elements, self.independent)
            pushes = {push: system.abbreviations.get(push, 0) for push in s.STW if push.name == self.variable}
            if not pushes:
                return system
            formulas = Formulas(pushes, system.abbreviations)
            formulas.parameters = system.parameters
            return formulas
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

    def _meanings(self) -> dict[str, Expr] | None:
        """Of the symbols that follow from the set's variables; None if the check has no set."""
        if self.of == "average" or (self.of in ("hamiltonian", "costates", "control") and self.method != "optimal"):
            return None
        if self.elements.lower() == CARTESIAN:
            return {symbol.name: value for symbol, value in in_coordinates().items()}
        elements = element_set(self.elements)
        known = meanings_in(elements)
        known |= {symbol: value.xreplace(known) for symbol, value in state_in(elements).items()}
        return {x.name: value for x, value in known.items() if self.of != "averaged" or not value.has(elements.fast)}

    def _compared(self, model: Model, orbit: Orbit | None) -> Comparison:
        formulas, meanings = self._formulas(model), self._meanings()
        names: dict[str, Expr] = {name: Symbol(name, real=True) for name in self.symbols}
        names |= {name: x for name, x in vars(s).items() if isinstance(x, Symbol) and x != s.m and name == x.name}
        for symbol in (*sorted(formulas.free_symbols, key=str), *formulas.parameters):
            if not isinstance(symbol, Dummy):
                names[symbol.name] = symbol if symbol.name in (meanings or ()) else formulas._in_full(symbol)
        own = {symbol.name for symbol in formulas.parameters} - {s.mu.name, s.R.name, s.m.name}
        own |= set(self.symbols) & {"p", "r", "w", *PLACES} - {self.variable} if self.of == "average" else set()
        for number in model._setup(J2000).numbers:  # the long name of a parameter always works
            if number.shown in formulas.parameters:
                names.setdefault(number.symbol.name, number.shown)

        def parsed(key: str, text: str) -> Expr:
            try:
                return parse_expression(text, names)
            except InputError as error:
                advice = str(error).replace("a constant of your own goes in `parameters`", "list others in `symbols`")
                raise InputError(f"{key}: {advice}", key) from None

        if self.integrand is not None:
            names.setdefault(str(self.variable), Symbol(str(self.variable), real=True))
        if strangers := [
            name for name in self.ranges if not isinstance(names.get(name), Symbol) or name in self.definitions
        ]:
            valid = [
                name for name, value in names.items() if isinstance(value, Symbol) and name not in self.definitions
            ]
            raise InputError(f"ranges: {unknown('symbol', strangers[0], valid)}", "ranges")
        # What is declared of our symbols, such as e > 0, must not simplify a formula that is meant for other values.
        names |= {name: Symbol(name, real=True) for name, (low, _) in self.ranges.items() if low < 0}
        for name, text in self.definitions.items():
            names[name] = parsed("definitions", text)
        if self.integrand is None:
            derived = formulas[self.variable or "H"]
        else:
            angle = Symbol(str(self.variable), real=True)
            derived = mean_on_ellipse(parsed("integrand", self.integrand), angle, None, own)[0]
        values = _values(model, orbit) | {symbol.name: value for symbol, value in formulas.parameters.items()}
        return compare_within(parsed("formula", self.formula), derived, self.ranges, Setting(values, own, meanings))


def _values(model: Model, orbit: Orbit | None) -> dict[str, float]:
    """The scenario's body and orbit, by the names of their symbols."""
    values = {s.mu.name: model.body.mu_km3_s2, s.R.name: model.body.radius_km}
    if orbit is None:
        return values
    elements = orbit.elements()
    angles = {"i": "i_deg", "Omega": "raan_deg", "omega": "argp_deg", "theta": "true_anomaly_deg"}
    values |= {name: math.radians(elements[key]) for name, key in angles.items()}
    values |= dict(zip(map(str, s.POSITION + s.VELOCITY), orbit._state.tolist(), strict=True))
    semi_latus_rectum = float(KEPLERIAN.semi_latus_rectum.subs({s.a: elements["a_km"], s.e: elements["e"]}))
    return values | {"a": elements["a_km"], "A": elements["a_km"], "e": elements["e"], "p": semi_latus_rectum}
