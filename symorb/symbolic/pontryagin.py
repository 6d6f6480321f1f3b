"""Pontryagin's maximum principle: from a controlled system and a cost to the control and the costate equations."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import sympy
from sympy import Expr, Matrix, Piecewise, Symbol, cos, sin
from sympy.simplify.fu import TR8

from symorb.errors import InputError, quoted
from symorb.symbolic.algebra import ordered, shortest, tidy
from symorb.symbolic.functions import Clamp
from symorb.symbolic.system import Formulas, System, as_expression


@dataclass
class _Choice:
    """What maximising over one control gives."""

    values: dict[Symbol, Expr]
    hamiltonian: Expr  # with them put in
    switching: dict[Symbol, Expr]
    notes: tuple[str, ...] = ()
    named: dict[Symbol, Expr] = field(default_factory=dict)


class Control:
    """A kind of control. `symbols` are its variables."""

    symbols: tuple[Symbol, ...]

    def _maximise(self, hamiltonian: Expr, others: set[Symbol]) -> _Choice:
        raise NotImplementedError

    def _without_common_factor(
        self, gains: list[Expr], others: set[Symbol]
    ) -> tuple[list[Expr], Expr, tuple[str, ...]]:
        """A factor that all gains share does not turn the best direction, as long as it is not negative."""
        if any(gain.has(*self.symbols) for gain in gains) or all(gain == 0 for gain in gains):
            raise InputError(
                f"the Hamiltonian is not of the form that {type(self).__name__} needs in {self.symbols}; use Stationary"
            )
        for factorise in (sympy.factor_terms, tidy):
            products = [factorise(gain) for gain in gains]
            factors = [sympy.Mul.make_args(product) for product in products if product != 0]
            common = sympy.Mul(
                *(f for f in factors[0] if all(f in rest for rest in factors) and (f.is_positive or f.has(*others)))
            )
            reduced = [product / common for product in products]
            if not any(gain.has(*others) for gain in reduced):
                break
        else:
            raise InputError(f"the best {self.symbols} depends on other controls; list those first")
        return reduced, common, () if common.is_nonnegative else (f"{common} is taken to be positive",)


class Direction(Control):
    """The components of a unit vector, in which the Hamiltonian is linear. It points along the primer vector."""

    def __init__(self, *components: Symbol) -> None:
        self.symbols = components

    def _maximise(self, hamiltonian: Expr, others: set[Symbol]) -> _Choice:
        primer, common, notes = self._without_common_factor([hamiltonian.diff(c) for c in self.symbols], others)
        named = {}
        if sympy.count_ops(primer) > 30:
            named = {Symbol(f"primer_{c}", real=True): gain for c, gain in zip(self.symbols, primer, strict=True)}
            primer = list(named)
        length = sympy.sqrt(sum(gain**2 for gain in primer))
        values = {component: gain / length for component, gain in zip(self.symbols, primer, strict=True)}
        return _Choice(values, hamiltonian.xreplace(dict.fromkeys(self.symbols, 0)) + common * length, {}, notes, named)


class Angle(Control):
    """An angle whose cosine and sine enter the Hamiltonian linearly."""

    def __init__(self, angle: Symbol) -> None:
        self.symbols = (angle,)

    def _maximise(self, hamiltonian: Expr, others: set[Symbol]) -> _Choice:
        (angle,), unit = self.symbols, sympy.symbols("_along _across", real=True)
        split = hamiltonian.replace(lambda n: isinstance(n, sin | cos) and n.has(angle), sympy.expand_trig)
        linear = split.xreplace({cos(angle): unit[0], sin(angle): unit[1]})
        if linear.has(angle):
            raise InputError(f"the Hamiltonian is not linear in the cosine and sine of {angle}; use Stationary")
        choice = Direction(*unit)._maximise(linear, others)
        gains, _, _ = Direction(*unit)._without_common_factor([linear.diff(part) for part in unit], others)
        return _Choice({angle: sympy.atan2(gains[1], gains[0])}, choice.hamiltonian, {}, choice.notes, choice.named)


class Bang(Control):
    """A throttle that takes the best of some levels: (0, 1) for on and off, (-1, 0, 1) for bang-off-bang."""

    def __init__(self, throttle: Symbol, levels: Iterable[float] = (0, 1)) -> None:
        self.symbols, self.levels = (
            (throttle,),
            sorted(set(map(as_expression, levels)), key=lambda level: (abs(level), level)),
        )
        if len(self.levels) < 2:
            raise InputError("a Bang control needs at least two levels")

    def _maximise(self, hamiltonian: Expr, others: set[Symbol]) -> _Choice:
        (throttle,), (rest, *working) = self.symbols, self.levels
        at_rest = hamiltonian.subs(throttle, rest)
        gains = {rest: sympy.S.Zero}
        gains |= {level: _factored(hamiltonian.subs(throttle, level) - at_rest) for level in working}
        if any(gain.has(*others) for gain in gains.values()):
            raise InputError(f"the best {throttle} depends on other controls; list those first")
        names = {level: Symbol(f"gain_{throttle}_{str(level).replace('-', 'minus')}", real=True) for level in working}
        named = names | {rest: sympy.S.Zero}
        tests = {
            level: sympy.And(*(named[level] > named[other] for other in self.levels[:n]))
            for n, level in enumerate(self.levels)
        }
        best = Piecewise(*((level, tests[level]) for level in self.levels[::-1]))
        switching = {names[level]: gains[level] for level in working}
        return _Choice({throttle: best}, at_rest + sympy.Max(*gains.values(), evaluate=False), switching)


class Stationary(Control):
    """Parameters at which the Hamiltonian is stationary and greatest.

    They are solved for if it is a concave quadratic in them, or a sum of terms a x + b sin x in as many combinations
    x of them, each from 0 to pi. Otherwise only the conditions are given.
    """

    def __init__(self, *parameters: Symbol) -> None:
        self.symbols = parameters

    def _maximise(self, hamiltonian: Expr, others: set[Symbol]) -> _Choice:
        slopes = Matrix([hamiltonian]).jacobian(self.symbols)
        conditions = {
            Symbol(f"dH_d{p}", real=True): shortest(slope, tidy(slope))
            for p, slope in zip(self.symbols, slopes, strict=True)
        }
        curvature = slopes.jacobian(self.symbols).applyfunc(sympy.expand)
        if not curvature.has(*self.symbols) and curvature.det() != 0:
            if curvature.is_negative_definite is False:
                raise InputError(
                    f"the Hamiltonian has no maximum in {self.symbols}; "
                    "bound the control with Bang, or check the cost's sign"
                )
            values = -curvature.inv() * slopes.T.xreplace(dict.fromkeys(self.symbols, 0))
            solved = dict(zip(self.symbols, values, strict=True))
            return _Choice(solved, hamiltonian.xreplace(solved), conditions)
        if solved := self._on_sine_arcs(hamiltonian):
            return _Choice(solved, hamiltonian.xreplace(solved), conditions)
        return _Choice(
            {},
            hamiltonian,
            conditions,
            (f"{', '.join(map(str, self.symbols))}: no closed form; solve the conditions dH = 0",),
        )

    def _on_sine_arcs(self, hamiltonian: Expr) -> dict[Symbol, Expr]:
        terms = [
            term.as_independent(*self.symbols, as_Add=False) for term in sympy.Add.make_args(sympy.expand(hamiltonian))
        ]
        summed = sympy.Add(*(constant * sympy.expand(TR8(moving)) for constant, moving in terms))
        arcs = ordered({wave.args[0] for wave in summed.atoms(sin, cos) if wave.has(*self.symbols)})
        unknowns = sympy.symbols(f"_arc:{len(arcs)}", real=True)
        if len(arcs) != len(self.symbols) or Matrix(arcs).jacobian(self.symbols).has(*self.symbols):
            return {}
        changes = sympy.solve(
            [arc - unknown for arc, unknown in zip(arcs, unknowns, strict=True)], self.symbols, dict=True
        )
        if not changes:
            return {}
        separated = summed.xreplace(dict(zip(arcs, unknowns, strict=True))).xreplace(changes[0])
        best = {}
        for unknown in unknowns:
            slope, amplitude = (sympy.expand(part) for part in _constant_and_cosine(separated.diff(unknown), unknown))
            if slope.has(*unknowns) or amplitude.has(*unknowns) or amplitude == 0 or amplitude.is_nonpositive:
                return {}
            best[unknown] = sympy.acos(Clamp(tidy(-slope / amplitude), -1, 1))
        return {parameter: changes[0][parameter].xreplace(best) for parameter in self.symbols}


def _factored(expression: Expr) -> Expr:
    plain = sympy.factor_terms(sympy.expand_mul(expression, deep=False))
    return shortest(plain, tidy(plain)) if sympy.count_ops(plain) < 80 else plain


def _constant_and_cosine(expression: Expr, angle: Symbol) -> tuple[Expr, Expr]:
    cosine = Symbol("_cosine", real=True)
    linear = expression.xreplace({cos(angle): cosine})
    return linear.subs(cosine, 0), linear.diff(cosine)


@dataclass(frozen=True, repr=False)
class Extremals:
    """What the maximum principle gives. The Hamiltonian is the costates times the rates, less the cost."""

    costates: dict[Symbol, Symbol]
    control: Formulas
    switching: Formulas  # the gain of each level over the least one; the conditions of stationary parameters
    state_equations: System
    costate_equations: System
    _hamiltonians: Formulas

    @property
    def hamiltonian(self) -> Expr:
        return self._hamiltonians["H"]

    @property
    def maximised_hamiltonian(self) -> Expr:
        return self._hamiltonians["H_max"]

    @property
    def _formulas(self) -> tuple[Formulas, ...]:
        return self._hamiltonians, self.control, self.switching, self.state_equations, self.costate_equations

    def _parts(self) -> dict[str, Formulas]:
        hamiltonian = Formulas(
            {Symbol("H"): self._hamiltonians.abbreviated[Symbol("H")]}, self._hamiltonians.abbreviations
        )
        parts = {"Hamiltonian": hamiltonian, "Maximising control": self.control, "Switching functions": self.switching}
        return {
            title: part
            for title, part in (parts | {"Costate equations": self.costate_equations}).items()
            if part or part.notes
        }

    def __repr__(self) -> str:
        return "\n\n".join(f"{title}\n{part!r}" for title, part in self._parts().items())

    def _repr_latex_(self) -> str:
        return "\n\n".join(part._repr_latex_() for part in self._parts().values() if part)


def pontryagin(system: System | Mapping[Symbol, Expr], cost: Expr, controls: Iterable[Control]) -> Extremals:
    """Minimise the integral of `cost`. Controls are maximised in the order given: a direction before its throttle."""
    system, controls = System._of(system), list(controls)
    if strangers := [control for control in controls if not isinstance(control, Control)]:
        raise InputError(f"{quoted(strangers[0])} is not a control; wrap it in Bang, Direction, Angle or Stationary")
    steering = {symbol for control in controls for symbol in control.symbols}
    short_rates, named = _with_integrals_named(system, steering)
    costates = {state: Symbol(f"p_{state}", real=True) for state in system}
    hamiltonian = sympy.Add(*(costates[state] * rate for state, rate in short_rates.items())) - as_expression(cost)

    hidden: dict[Symbol, Expr] = {}  # abbreviations that hold a control
    for symbol, value in named.items():
        hidden |= {symbol: value.xreplace(hidden)} if value.has(*steering, *hidden) else {}
    rates = {state: rate.xreplace(hidden) for state, rate in short_rates.items()}
    values: dict[Symbol, Expr] = {}
    switching: dict[Symbol, Expr] = {}
    passive = sympy.Add(
        *(costates[state] * rate.as_independent(*steering, as_Add=True)[0] for state, rate in rates.items())
    )
    best = sympy.Add(
        *(costates[state] * rate.as_independent(*steering, as_Add=True)[1] for state, rate in rates.items())
    )
    best, steps = best - as_expression(cost), dict(named)
    notes: list[str] = []
    for number, control in enumerate(controls):
        choice = control._maximise(best, set(itertools.chain(*(later.symbols for later in controls[number + 1 :]))))
        values, switching, best = values | choice.values, switching | choice.switching, choice.hamiltonian
        notes += choice.notes
        steps |= choice.named
    # At a maximum the control's own change does not count, so it is held fixed here.
    derived = dict(named)
    costate_rates = {
        costates[state]: _gathered(-_chain_rule(hamiltonian, state, named, derived), costates.values())
        for state in system
    }
    return Extremals(
        costates,
        Formulas(values, steps | switching, tuple(notes)),
        Formulas(switching, steps),
        System(short_rates, system.independent, named),
        System(costate_rates, system.independent, derived),
        Formulas({Symbol("H"): hamiltonian, Symbol("H_max"): best + passive}, steps),
    )


def _with_integrals_named(system: System, steering: set[Symbol]) -> tuple[dict[Symbol, Expr], dict[Symbol, Expr]]:
    """The rates and their abbreviations."""
    found = {item for rate in system.abbreviated.values() for item in rate.atoms(sympy.Integral)}
    names = {
        item: Symbol(f"I{n}", real=True)
        for n, item in enumerate(ordered(found), 1)
        if not system._in_full(item).has(*steering)
    }
    named = system.abbreviations | {name: system._in_full(item) for item, name in names.items()}
    return {state: rate.xreplace(names) for state, rate in system.abbreviated.items()}, named


def _chain_rule(expression: Expr, state: Symbol, named: dict[Symbol, Expr], derived: dict[Symbol, Expr]) -> Expr:
    """The derivative through the abbreviations. Each long derivative of one is added to `derived` under a name."""
    slopes: dict[Symbol, Expr] = {state: sympy.S.One}

    def total(value: Expr) -> Expr:
        if (
            isinstance(value, sympy.Integral)
            and len(value.limits[0]) == 3
            and not sympy.Tuple(*value.limits[0][1:]).has(state)
        ):
            return sympy.Integral(slope, *value.limits) if (slope := value.function.diff(state)) != 0 else sympy.S.Zero
        return sympy.Add(*(value.diff(symbol) * change for symbol, change in slopes.items() if value.has(symbol)))

    for symbol, value in named.items():
        if (change := total(value)) != 0:
            slopes[symbol] = change if sympy.count_ops(change) < 4 else Symbol(f"d{symbol}_d{state}", real=True)
            derived |= {} if slopes[symbol] == change else {slopes[symbol]: change}
    return total(expression)


def _gathered(rate: Expr, costates: Iterable[Symbol]) -> Expr:
    """The factor of each costate, each as short as it will go."""
    if sympy.count_ops(rate) > 300 or rate.has(sympy.Integral):
        return rate
    factors = {costate: rate.diff(costate) for costate in costates} | {
        sympy.S.One: as_expression(rate.xreplace(dict.fromkeys(costates, 0)))
    }
    return sympy.Add(
        *(
            costate * shortest(factor, sympy.Add(*map(tidy, sympy.Add.make_args(factor))))
            for costate, factor in factors.items()
        )
    )
