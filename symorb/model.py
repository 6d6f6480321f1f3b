"""A model: the central body, the spacecraft and the forces on it."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from sympy import Expr, Symbol

from symorb import forces as kinds
from symorb.bodies import EARTH, Body, Spacecraft
from symorb.earth import constants, ephemerides, orientation, thermosphere
from symorb.earth.time import J2000, Epoch
from symorb.errors import InputError, quoted, unknown
from symorb.forces import Context, Contribution, Force
from symorb.naming import users_symbols
from symorb.runtime.kernel import Field
from symorb.symbolic import figure as shape
from symorb.symbolic import forces as physics
from symorb.symbolic import perturbed, secular
from symorb.symbolic import symbols as s
from symorb.symbolic.elements import CARTESIAN, ElementSet, element_set, with_private_names
from symorb.symbolic.figure import Figure
from symorb.symbolic.forces import Term
from symorb.symbolic.pontryagin import Extremals
from symorb.symbolic.system import Formulas, System
from symorb.symbolic.transfers import coplanar, optimal, yaw
from symorb.vocabulary import Number

_NO_SPACECRAFT = Spacecraft()
_MOST_YEARS_FROM_J2000 = 1000


@dataclass(frozen=True, eq=False)
class Setup:
    """A model at an epoch, as its kernels need it."""

    figure: Figure
    epoch: Epoch
    contributions: tuple[Contribution, ...]
    common: tuple[Number, ...]
    notes: tuple[str, ...] = ()

    @functools.cached_property
    def term(self) -> Term:
        return _total(tuple(item.term for item in self.contributions))

    @property
    def numbers(self) -> list[Number]:
        return [*self.common, *(number for item in self.contributions for number in item.numbers)]

    @functools.cached_property
    def values(self) -> dict[str, float]:
        return {number.symbol.name: number.value for number in self.numbers}

    @functools.cached_property
    def fields(self) -> dict[str, Field]:
        return ephemerides.FIELDS | {name: field for item in self.contributions for name, field in item.fields.items()}

    @functools.cached_property
    def depends_on_date(self) -> bool:
        return any(part.has(shape.epoch) for part in self.term.parts)

    def plus(self, contribution: Contribution) -> "Setup":
        return replace(self, contributions=(*self.contributions, contribution))

    def number(self, label: str | Symbol) -> Number:
        """By the name that the user knows; `force2.k` tells apart two of one name."""
        labelled: dict[str, list[Number]] = {number.label: [] for number in self.numbers if number.label}
        for index, item in enumerate(self.contributions, 1):
            labelled |= {
                f"force{index}.{n.label}": [n] for n in item.numbers if n.label and str(label).startswith("force")
            }
        for number in {number.symbol: number for number in self.numbers if number.label}.values():
            labelled[number.label].append(number)
        if str(label) not in labelled:
            raise InputError(unknown("parameter", str(label), labelled), "sensitivities")
        if len(labelled[str(label)]) > 1:
            raise InputError(
                f"several forces have a parameter {str(label)!r}; name one as force1.{label}", "sensitivities"
            )
        return labelled[str(label)][0]

    def assumptions(self, duration_s: float) -> list[str]:
        first, last = sorted([self.epoch, self.epoch + duration_s])
        notes = orientation.assumptions(first, last) if self.figure.follows_iers and self.depends_on_date else []
        return list(
            dict.fromkeys(
                [*self.notes, *notes, *(note for item in self.contributions for note in item.assumptions(first, last))]
            )
        )


@functools.lru_cache(maxsize=256)
def _total(terms: tuple[Term, ...]) -> Term:
    return sum(terms, Term())


class Model:
    """The forces on a spacecraft about a body. The central attraction is always there."""

    def __init__(
        self, forces: Iterable[Force] = (), *, body: Body = EARTH, spacecraft: Spacecraft = _NO_SPACECRAFT
    ) -> None:
        self._forces = (forces,) if isinstance(forces, Force) else tuple(forces)
        self._body, self._spacecraft = body, spacecraft
        for given, kind in ((body, Body), (spacecraft, Spacecraft), *((force, Force) for force in self._forces)):
            if not isinstance(given, kind):
                raise InputError(
                    f"{quoted(given)} is not a {kind.__name__}; make one with the classes of symorb and symorb.forces"
                )
        _refuse_double_counting(self._forces)
        self._last_setup: Setup | None = None
        self._resolved_body: Body | None = None

    @property
    def forces(self) -> tuple[Force, ...]:
        return self._forces

    @property
    def body(self) -> Body:
        """With the mu of the gravity field, unless the user gave one."""
        if self._resolved_body is None:
            self._resolved_body = functools.reduce(lambda body, force: force._body(body), self._forces, self._body)
        return self._resolved_body

    @property
    def spacecraft(self) -> Spacecraft:
        return self._spacecraft

    @property
    def _drag(self) -> kinds.Drag | None:
        return next((force for force in self.forces if isinstance(force, kinds.Drag)), None)

    def __repr__(self) -> str:
        return f"Model({list(self.forces)!r}, body={self.body!r}, spacecraft={self.spacecraft!r})"

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_last_setup": None}

    def equations(self, elements: ElementSet | str = "keplerian", independent: Symbol | str = "t") -> System:
        """The equations of motion, against time or against one of the set's angles. The pole is on z."""
        term = _with_pole_on_z(setup := self._setup(J2000))
        if str(elements).lower() == CARTESIAN:
            system, theirs = perturbed.cartesian_equations(term), dict[Symbol, Symbol]()
        else:
            chosen, theirs = with_private_names(element_set(elements))
            system = perturbed.element_equations(term, chosen)
        _show_in_users_symbols([system], setup, theirs)
        return system.with_independent(independent)

    def averaged(self, elements: ElementSet | str = "keplerian") -> System:
        """The rates of the slow elements, averaged over a revolution to first order. The pole is on z."""
        setup, notes = self._for_averaging(J2000, days=1.0)
        chosen, theirs = with_private_names(element_set(elements))
        system = secular.averaged_equations(setup.term, chosen)
        fast = theirs.get(chosen.fast, chosen.fast)
        system.notes = (*(note.replace(f"over {chosen.fast} ", f"over {fast} ") for note in system.notes), *notes)
        _show_in_users_symbols([system], setup, theirs)
        return system

    def extremals(self, method: str = "optimal", elements: ElementSet | str = "equinoctial") -> Extremals:
        """The Hamiltonian, the best control and the costate equations of a method of transfer under these forces.

        `elements` is for "optimal", whose equations are given before averaging; the textbook's are averaged.
        """
        setup, _ = self._for_averaging(J2000, days=1.0)
        chosen, theirs = with_private_names(element_set(elements if method == "optimal" else "equinoctial"))
        problems = {
            "optimal": lambda: optimal.in_elements(setup.term, chosen),
            **dict.fromkeys(("coplanar", "coplanar_analytic"), lambda: coplanar.whole_transfer(setup.term)),
            **dict.fromkeys(("optimal_yaw", "constant_yaw"), yaw.best_yaw),
        }
        if method not in problems:
            raise InputError(unknown("method", method, problems))
        extremals = problems[method]()
        replacements = _show_in_users_symbols(extremals._formulas, setup, theirs)
        costates = {x.xreplace(replacements): p.xreplace(replacements) for x, p in extremals.costates.items()}
        return replace(extremals, costates=costates)

    def tables(self, epoch: Epoch | str = J2000) -> dict[str, Field]:
        """The gravity field, ephemerides and atmosphere, as keyword arguments for a kernel that was generated for
        it.
        """
        return dict(self._setup(Epoch.parse(epoch)).fields)

    def _setup(self, epoch: Epoch) -> Setup:
        setup = self._last_setup
        if setup is None or setup.epoch != epoch:
            setup = self._last_setup = self._new_setup(epoch)
        return setup

    def _new_setup(
        self,
        epoch: Epoch,
        air: thermosphere.Resolution = thermosphere.FINE,
        solar_activity: float = 1.0,
        blurs_shadow: bool = False,
        on_error: Callable[[int, InputError], InputError] = lambda index, error: error,
    ) -> Setup:
        body, figure = self.body, Figure(self.body.orientation == "iers")
        common = [
            Number(s.mu, body.mu_km3_s2, "mu_km3_s2"),
            Number(s.R, body.radius_km, "radius_km"),
            Number(shape.flattening, body.flattening),
            Number(shape.spin, body.rotation_rad_s),
            Number(shape.epoch, epoch - J2000),
            Number(shape.sun_radius, constants.SUN_RADIUS_KM),
        ]
        if figure.follows_iers:
            common.append(Number(shape.meridian, orientation.linear_rotation_angle(epoch)))
            common.append(Number(shape.meridian_rate, constants.ROTATION_ANGLE_RATE_RAD_S))
        if self.spacecraft.mass_kg:
            common.append(Number(s.m, self.spacecraft.mass_kg, "mass_kg"))
        contributions = []
        for index, force in enumerate(self.forces):
            try:
                contribution = force._contribution(
                    Context(
                        body, self.spacecraft, figure, epoch, f"force{index + 1}", air, solar_activity, blurs_shadow
                    )
                )
                if (
                    not self.spacecraft.mass_kg
                    and isinstance(force, kinds.Custom | kinds.Thrust)
                    and _uses_mass(contribution.term)
                ):
                    self.spacecraft._require("the symbol `mass`", "mass_kg")
                if not body.radius_km and any(part.has(s.R) for part in contribution.term.parts):
                    body._require_radius("this force")
            except InputError as error:
                raise on_error(index, error) from None
            contributions.append(contribution)
        setup = Setup(figure, epoch, tuple(contributions), tuple(common), tuple(body._assumptions()))
        if (
            abs(epoch - J2000) > _MOST_YEARS_FROM_J2000 * constants.YEAR_DAYS * constants.DAY_S
            and setup.depends_on_date
        ):
            raise InputError(
                f"the epoch {str(epoch)[:10]} is over {_MOST_YEARS_FROM_J2000} years from 2000, "
                "where the series for the Earth's axes, the Sun and the Moon fail; choose a nearer one"
            )
        return setup

    def _for_averaging(self, epoch: Epoch, days: float, smooth_shadow: bool = False) -> tuple[Setup, list[str]]:
        """The forces for closed forms and for optimal control, and notes on how they were simplified."""
        pairs = [force._for_averaging(self.body, epoch, days) for force in self.forces]
        simpler = Model([force for force, _ in pairs], body=self.body, spacecraft=self.spacecraft)
        setup = simpler._new_setup(epoch, blurs_shadow=smooth_shadow)
        contributions = tuple(replace(item, term=_with_pole_on_z(setup, item.term)) for item in setup.contributions)
        return replace(setup, contributions=contributions), [note for _, notes in pairs for note in notes]


def _show_in_users_symbols(
    parts: Sequence[Formulas], setup: Setup, of_elements: dict[Symbol, Symbol]
) -> dict[Symbol, Expr]:
    """Rename the symbols of the parts, and give them their parameters. Return the replacements."""
    replacements, notes = users_symbols(parts, setup.numbers, of_elements)
    present = set().union(*(part.free_symbols for part in parts))
    constants = present - next(set(part) for part in parts if isinstance(part, System))
    shown = {replacements.get(n.symbol, n.symbol): n.value for n in setup.numbers if n.symbol in constants}
    for part in parts:
        part._rename(replacements)
        part.parameters = {symbol: value for symbol, value in shown.items() if symbol.is_Symbol}
    parts[-1].notes += notes
    return replacements


def _with_pole_on_z(setup: Setup, term: Term | None = None) -> Term:
    """Also without what a zero flattening or a still atmosphere removes."""
    zeros = tuple(symbol for symbol in (shape.flattening, physics.corotation) if setup.values.get(symbol.name) == 0)
    return _without(term or setup.term, zeros)


@functools.lru_cache(maxsize=256)
def _without(term: Term, zeros: tuple[Symbol, ...]) -> Term:
    return term.replaced(shape.WITHOUT_PRECESSION).replaced(dict.fromkeys(zeros, 0))


@functools.lru_cache(maxsize=256)
def _uses_mass(term: Term) -> bool:
    return any(part.has(s.m) for part in term.parts)


def _refuse_double_counting(forces: tuple[Force, ...]) -> None:
    for index, force in enumerate(forces):
        for earlier in forces[:index]:
            first, second = (type(item).__name__ for item in (earlier, force))
            if shared := force._zonal_degrees() & earlier._zonal_degrees():
                raise InputError(
                    f"two forces ({first} and {second}) both hold J{min(shared)}, so it would count twice; keep one"
                )
            if isinstance(force, kinds.ThirdBody) and isinstance(earlier, kinds.ThirdBody):
                if both := set(force.bodies) & set(earlier.bodies):
                    raise InputError(f"two forces both hold the {min(both).title()}, so it would count twice; keep one")
            elif first == second and not isinstance(force, kinds.Custom | kinds.Thrust):
                raise InputError(f"there are two {first} forces; merge them into one")
