"""The forces of a model, with their numbers. The same keys fill a [[force]] table. The physics is in
symbolic/forces.py.
"""

import functools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import sympy
from pydantic import Field

from symorb.bodies import Body, Spacecraft
from symorb.earth import atmospheres, constants, gravity, thermosphere
from symorb.earth.time import J2000, Epoch, utc_days
from symorb.earth.weather import Weather
from symorb.errors import InputError, unknown
from symorb.io.density import density_profile, read_density
from symorb.io.icgem import read_icgem
from symorb.io.space_weather import read_space_weather
from symorb.runtime import kernel
from symorb.settings import NotNegative, Settings, plain_name
from symorb.symbolic import forces as physics
from symorb.symbolic.figure import Figure
from symorb.symbolic.forces import Term
from symorb.vocabulary import Number, Vocabulary

__all__ = ["Custom", "Drag", "Force", "Gravity", "Radiation", "ThirdBody", "Thrust", "Zonal"]

_KM2_PER_M2 = 1e-6
_KM_PER_M = 1e-3
_HIGHEST_AVERAGED_DEGREE = 4
_SAME_BODY = 1e-3  # in mu
_Read = TypeVar("_Read")
Vector = tuple[Any, Any, Any]


@dataclass(frozen=True)
class Context:
    """What a force may need to know of its model and its run."""

    body: Body
    spacecraft: Spacecraft
    figure: Figure
    epoch: Epoch
    prefix: str  # for the force's own symbols
    air: thermosphere.Resolution = thermosphere.FINE
    solar_activity: float = 1.0
    blurs_shadow: bool = False


@dataclass(frozen=True)
class Tesserals:
    """What averaging needs to keep only the resonant orders of a gravity field."""

    highest_order: int
    table: Callable[[int, int], kernel.Table]  # for a stride of the orders and an order of derivative
    strength: Callable[[float], float]  # at a distance in km


@dataclass(frozen=True)
class Contribution:
    term: Term
    description: str
    numbers: list[Number] = field(default_factory=list)
    fields: dict[str, kernel.Field] = field(default_factory=dict)
    assumptions: Callable[[Epoch, Epoch], list[str]] = lambda first, last: []
    tesserals: Tesserals | None = None


@functools.lru_cache(maxsize=256)
def _term(build: Callable[..., Term], *arguments: Any) -> Term:
    return build(*arguments)


@functools.lru_cache(maxsize=8)
def _read_once(read: Callable[[Path], Any], path: Path, _stamp: object) -> Any:
    return read(path)


def _from_file(read: Callable[[Path], _Read], path: str | Path) -> _Read:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return read(Path(path))  # it says what is wrong
    return _read_once(read, Path(path), (status.st_ino, status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=16)
def _with_mu(body: Body, mu_km3_s2: float) -> Body:
    return body.model_copy(update={"mu_km3_s2": mu_km3_s2})


class Force(Settings):
    """The base of all forces. The central attraction is always there, and is not one of them."""

    def _contribution(self, context: Context) -> Contribution:
        raise NotImplementedError

    def _zonal_degrees(self) -> set[int]:
        return set()

    def _body(self, body: Body) -> Body:
        """The body with what this force knows better."""
        return body

    def _for_averaging(self, body: Body, epoch: Epoch, days: float) -> tuple["Force", list[str]]:
        """The force as a first-order average over a revolution at a fixed time can take it, and what that leaves
        out.
        """
        return self, []


class Zonal(Force):
    """Zonal harmonics about the body's pole."""

    j: Annotated[tuple[Annotated[float, Field(gt=-1, lt=1)], ...], Field(min_length=1, max_length=119)]
    """J2, J3, ...: unnormalised, for the body's radius."""

    def _zonal_degrees(self) -> set[int]:
        return {degree for degree, value in enumerate(self.j, 2) if value}

    def _contribution(self, context: Context) -> Contribution:
        numbers = [Number(physics.zonal_coefficient(n), value, f"J{n}") for n, value in enumerate(self.j, 2)]
        description = "zonal J2" + f" to J{len(self.j) + 1}" * (len(self.j) > 1)
        return Contribution(_term(physics.zonal, context.figure, len(self.j) + 1), description, numbers)


class Gravity(Force):
    """A field of spherical harmonics, from degree 2 on. Its mu becomes the body's, unless that is given."""

    model: str | Path = "egm2008"
    """The name "egm2008", built in to degree 120, or an ICGEM file."""
    degree: Annotated[int, Field(ge=2, le=gravity.HIGHEST_DEGREE)]
    """The highest degree, at most 360."""
    order: Annotated[int, Field(ge=0)] | None = None
    """The highest order; the degree if left out, 0 for zonal terms only."""

    def _check(self) -> None:
        if (self.order or 0) > self.degree:
            raise InputError(f"order {self.order} is above degree {self.degree}; lower it", "order")

    def _zonal_degrees(self) -> set[int]:
        return set(range(2, self.degree + 1))

    @property
    def _order(self) -> int:
        return self.degree if self.order is None else self.order

    def _body(self, body: Body) -> Body:
        try:
            mu = self._field(J2000).mu_km3_s2
        except InputError:  # the force will say so, with its place
            return body
        is_free = "mu_km3_s2" not in body.model_fields_set and abs(mu / body.mu_km3_s2 - 1) <= _SAME_BODY
        return _with_mu(body, mu) if is_free else body

    def _field(self, epoch: Epoch) -> gravity.GravityField:
        if plain_name(str(self.model)) == "egm2008":
            return gravity.egm2008()
        if not Path(self.model).suffix and not os.path.exists(self.model):  # noqa: PTH110 - Path.exists raises on long names
            raise InputError(
                unknown("gravity model", Path(self.model).name, ["egm2008"]) + ", or give an ICGEM file", "model"
            )
        return _from_file(read_icgem, self.model).at(utc_days(epoch))

    def _for_averaging(self, body: Body, epoch: Epoch, days: float) -> tuple[Force, list[str]]:
        degree = min(self.degree, _HIGHEST_AVERAGED_DEGREE)
        zonal = Zonal(j=gravity.zonal_coefficients(self._field(epoch), degree, body.mu_km3_s2, body.radius_km))
        note = f"The averaged equations take the gravity field as J2 to J{degree}, without its other terms."
        return zonal, [note] * (self.degree > degree or self._order > 0)

    def _contribution(self, context: Context) -> Contribution:
        model = self._field(context.epoch)
        if self.degree > model.degree:
            raise InputError(
                f"{model.name} reaches degree {model.degree}, not {self.degree}; lower it or give a larger file",
                "degree",
            )
        if abs(model.mu_km3_s2 / context.body.mu_km3_s2 - 1) > _SAME_BODY:
            raise InputError(
                f"{model.name} is the field of a body with mu_km3_s2 = {model.mu_km3_s2:.10g}; give the body that",
                "model",
            )
        notes = list(model.notes)
        if abs(context.body.mu_km3_s2 / model.mu_km3_s2 - 1) > 1e-13:
            notes.append(
                f"The central term has the body's mu, {context.body.mu_km3_s2:.12g} km^3/s^2; "
                f"{model.name} was made with {model.mu_km3_s2:.12g}."
            )
        elif abs(context.body.mu_km3_s2 / constants.MU_KM3_S2 - 1) > 1e-13 and context.body._is_earth:
            notes.append(f"The central term has the mu of {model.name}, {model.mu_km3_s2:.12g} km^3/s^2.")
        tables = functools.partial(gravity.field_table, model, self.degree, self._order)
        return Contribution(
            _term(physics.gravity_field, context.figure),
            f"gravity {model.name} {self.degree}x{self._order}",
            [Number(physics.field_mu, model.mu_km3_s2), Number(physics.field_radius, model.radius_km)],
            {"harmonics": functools.partial(tables, 1)},
            lambda first, last: notes,
            Tesserals(
                self._order, tables, functools.partial(gravity.tesseral_strength, model, self.degree, self._order)
            ),
        )


_ATMOSPHERE_KEYS = {
    "exponential": ("density_kg_m3", "altitude_km", "scale_height_km"),
    "table": ("file", "table"),
    "nrlmsise00": ("space_weather", "f107", "f107_mean", "ap"),
}
Flux = Annotated[float, Field(ge=50, le=400)]


def _drag_term(figure: Figure, density: Callable[[Figure], sympy.Expr]) -> Term:
    return physics.drag(figure, density(figure))


class Drag(Force):
    """Drag at the geodetic height. The spacecraft needs mass_kg and drag_area_m2."""

    atmosphere: Literal["exponential", "ussa1976", "gost4401", "table", "nrlmsise00"] = "nrlmsise00"
    """The model of the density."""
    corotation: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The share of the body's spin that the air follows."""
    density_kg_m3: NotNegative | None = None
    """For "exponential": the density at altitude_km."""
    altitude_km: Annotated[float, Field(le=50_000)] | None = None
    """For "exponential"."""
    scale_height_km: Annotated[float, Field(gt=0)] | None = None
    """For "exponential"."""
    file: str | Path | None = None
    """For "table": a CSV file with the columns altitude_km and density_kg_m3."""
    table: tuple[tuple[float, float], ...] | None = None
    """For "table", in place of a file: pairs of altitude in km and density in kg/m^3."""
    space_weather: str | Path | None = None
    """For "nrlmsise00": a CelesTrak file, CSV or fixed-width, in place of the built-in table."""
    f107: Flux | None = None
    """For "nrlmsise00": a constant solar flux. Needs ap."""
    f107_mean: Flux | None = None
    """Its 81-day mean; f107 if left out."""
    ap: Annotated[float, Field(ge=0, le=400)] | None = None
    """For "nrlmsise00": a constant daily Ap. Needs f107."""

    def __init__(self, /, **values: Any) -> None:
        longer_names = {
            "us76": "ussa1976",
            "usstandard1976": "ussa1976",
            "us1976": "ussa1976",
            "gost440181": "gost4401",
        }
        if isinstance(name := values.get("atmosphere"), str):
            values["atmosphere"] = longer_names.get(plain_name(name), name)
        super().__init__(**values)

    def _check(self) -> None:
        for owner, keys in _ATMOSPHERE_KEYS.items():
            if owner != self.atmosphere and (stray := self._given(*keys)):
                raise InputError(
                    f"{stray[0]} belongs to atmosphere = {owner!r}, not {self.atmosphere!r}; change one", stray[0]
                )
        given = self._given(*_ATMOSPHERE_KEYS.get(self.atmosphere, ()))
        if self.atmosphere == "exponential" and len(given) < 3:
            raise InputError(
                "an exponential atmosphere needs density_kg_m3, altitude_km and scale_height_km", "atmosphere"
            )
        if self.atmosphere == "table" and len(given) != 1:
            raise InputError("the atmosphere 'table' needs either `file` or `table`", "atmosphere")
        if self.atmosphere == "nrlmsise00" and given not in (
            [],
            ["space_weather"],
            ["f107", "ap"],
            ["f107", "f107_mean", "ap"],
        ):
            raise InputError("give either a space_weather file, or both f107 and ap, or neither", given[0])
        if 5e3 <= (self.scale_height_km or 0) <= 5e5:
            raise InputError(
                f"scale_height_km = {self.scale_height_km:g} looks like metres; give kilometres", "scale_height_km"
            )

    def _weather(self, activity: float = 1.0) -> Weather:
        if self.f107 is not None:
            return Weather(constants=(self.f107, self.f107_mean or self.f107, self.ap or 0.0), activity=activity)
        return Weather(
            _from_file(read_space_weather, self.space_weather) if self.space_weather else None, activity=activity
        )

    def _profile(self) -> atmospheres.DensityProfile:
        if self.file:
            return _from_file(read_density, self.file)
        if self.table is not None:
            return density_profile([height for height, _ in self.table], [density for _, density in self.table])
        return atmospheres.standard(self.atmosphere)

    def _for_averaging(self, body: Body, epoch: Epoch, days: float) -> tuple[Force, list[str]]:
        if self.atmosphere != "nrlmsise00":
            return self, []
        profile = self._mean_profile(utc_days(epoch), utc_days(epoch) + days)
        table = tuple(zip(profile.heights_km, profile.densities_kg_m3, strict=True))
        note = f"The averaged equations take NRLMSISE-00 as its mean over the globe and a {days:g}-day span."
        return Drag(atmosphere="table", table=table, corotation=self.corotation), [note]

    def _mean_profile(self, first_day: float, last_day: float) -> atmospheres.DensityProfile:
        """The density against height alone, for theories that know no more. Days are of UTC from 2000-01-01."""
        if self.atmosphere == "nrlmsise00":
            return thermosphere.mean_profile(self._weather(), first_day, last_day)
        if self.density_kg_m3 is None or self.altitude_km is None or self.scale_height_km is None:
            return self._profile()
        heights = self.altitude_km, self.altitude_km + self.scale_height_km
        return atmospheres.DensityProfile(heights, (self.density_kg_m3, self.density_kg_m3 / math.e))

    def _contribution(self, context: Context) -> Contribution:
        _, area = context.spacecraft._require("drag", "mass_kg", "drag_area_m2")
        description = f"drag in the {self.atmosphere} atmosphere"
        numbers = [
            Number(physics.cd, context.spacecraft.cd, "cd"),
            Number(physics.drag_area, area, "drag_area_m2", _KM2_PER_M2),
            Number(physics.corotation, self.corotation, "corotation"),
        ]
        notes = _defaults_taken(context.spacecraft, "cd")
        if self.atmosphere == "exponential":
            symbols, scales = (physics.rho0, physics.h0, physics.H), (atmospheres.KG_KM3_PER_KG_M3, 1.0, 1.0)
            for key, symbol, scale in zip(_ATMOSPHERE_KEYS["exponential"], symbols, scales, strict=True):
                numbers.append(Number(symbol, getattr(self, key), key, scale))
            term = _term(_drag_term, context.figure, physics.exponential_density)
            return Contribution(term, description, numbers, assumptions=lambda first, last: notes)
        if self.atmosphere != "table":
            _require_the_earth(context, f"the atmosphere {self.atmosphere!r}")
        if self.atmosphere != "nrlmsise00":
            fields: dict[str, kernel.Field] = {
                "log_density": functools.partial(atmospheres.log_density_table, self._profile())
            }
            term = _term(_drag_term, context.figure, physics.tabulated_density)
            return Contribution(term, description, numbers, fields, lambda first, last: notes)
        weather = self._weather(context.solar_activity)
        numbers += [
            Number(physics.utc_days, utc_days(context.epoch)),
            Number(physics.band_origin, thermosphere.BAND_ORIGIN_KM),
            Number(physics.band_step, thermosphere.BAND_STEP),
            Number(physics.air_top, thermosphere.TOP_KM),
        ]
        if not context.figure.follows_iers:
            raise InputError(
                "NRLMSISE-00 needs the Earth's real rotation to know the local time; use orientation = 'iers'",
                "atmosphere",
            )
        return Contribution(
            _term(_drag_term, context.figure, physics.weather_density),
            description,
            numbers,
            {"thermosphere": functools.partial(thermosphere.log_density_table, weather, context.air)},
            lambda first, last: notes + weather.assumptions(utc_days(first), utc_days(last)),
        )


def _defaults_taken(spacecraft: Spacecraft, key: str) -> list[str]:
    return (
        []
        if key in spacecraft.model_fields_set
        else [f"The spacecraft has no {key}, so it is {getattr(spacecraft, key):g}."]
    )


def _require_the_earth(context: Context, what: str) -> None:
    if not context.body._is_earth:
        raise InputError(f"{what} works only about the Earth; for another body write a custom force")


def _ephemeris_assumptions(first: Epoch, last: Epoch) -> list[str]:
    is_inside = str(first) >= "1900" and str(last) < "2101"
    return (
        [] if is_inside else ["The series for the Sun and the Moon are fitted to 1900-2100, and lose accuracy outside."]
    )


class ThirdBody(Force):
    """The Sun and the Moon as point masses."""

    bodies: Annotated[tuple[Literal["sun", "moon"], ...], Field(min_length=1)] = ("sun", "moon")
    """Either or both."""

    def _contribution(self, context: Context) -> Contribution:
        _require_the_earth(context, "third_body")
        bodies = tuple(sorted(set(self.bodies), reverse=True))
        numbers = [
            Number(physics.attraction_of(body), constants.THIRD_BODY_MU_KM3_S2[body], f"mu_{body}") for body in bodies
        ]
        description = " and ".join(body.title() for body in bodies)
        return Contribution(
            _term(physics.third_bodies, bodies), description, numbers, assumptions=_ephemeris_assumptions
        )


class Radiation(Force):
    """The pressure of sunlight on a sphere. The spacecraft needs mass_kg and srp_area_m2."""

    shadow: Literal["conical", "cylinder", "none"] = "conical"
    """The shadow of a spherical Earth: with a penumbra, with a sharp edge, or none."""
    pressure_n_m2: NotNegative = constants.SOLAR_PRESSURE_N_M2
    """At 1 AU."""

    def _contribution(self, context: Context) -> Contribution:
        _require_the_earth(context, "radiation")
        _, area = context.spacecraft._require("radiation", "mass_kg", "srp_area_m2")
        numbers = [
            Number(physics.cr, context.spacecraft.cr, "cr"),
            Number(physics.srp_area, area, "srp_area_m2", _KM2_PER_M2),
            Number(physics.sun_push, self.pressure_n_m2, "pressure_n_m2", constants.AU_KM**2 / _KM_PER_M),
        ]
        description = f"radiation, shadow {self.shadow}"
        shadow = "blurred" if context.blurs_shadow and self.shadow != "none" else self.shadow
        notes = _defaults_taken(context.spacecraft, "cr")
        return Contribution(
            _term(physics.radiation, shadow),
            description,
            numbers,
            assumptions=lambda first, last: notes + _ephemeris_assumptions(first, last),
        )


def engine_numbers(spacecraft: Spacecraft) -> list[Number]:
    if spacecraft.acceleration_m_s2:
        return [Number(physics.thrust_acceleration, spacecraft.acceleration_m_s2, "acceleration_m_s2", _KM_PER_M)]
    thrust, isp, mass = spacecraft._require(
        "thrust (unless acceleration_m_s2 is given)", "thrust_n", "isp_s", "mass_kg"
    )
    return [
        Number(physics.thrust_force, thrust, "thrust_n", _KM_PER_M),
        Number(physics.exhaust_speed, isp, "isp_s", constants.STANDARD_GRAVITY_M_S2 * _KM_PER_M),
        # With no dry mass the acceleration would grow without bound.
        Number(physics.dry_mass, spacecraft.dry_mass_kg or mass / 100),
    ]


class Thrust(Force):
    """The spacecraft's engine, steered by angles or by a direction. Each value is a number or an expression."""

    pitch_deg: Any = None
    """In the orbit's plane, outward from `relative_to`; 0 if left out."""
    yaw_deg: Any = None
    """Out of the plane, toward the orbit's normal; 0 if left out."""
    relative_to: Literal["velocity", "transverse"] = "velocity"
    """Where the thrust points when both angles are 0."""
    xyz: Vector | None = None
    """A direction in inertial axes, in place of angles. Its length does not matter."""
    stw: Vector | None = None
    """A direction in radial, transverse and normal axes, in place of angles."""
    throttle: Any = 1
    """The share of full thrust, kept from 0 to 1."""
    when: Any = True
    """A condition, such as "a < 7200 and t > 600". The engine runs while it holds."""
    parameters: dict[Any, float] = Field(default_factory=dict)
    """Named constants for the expressions."""

    def _check(self) -> None:
        if len(vectors := self._given("xyz", "stw")) + bool(self._given("pitch_deg", "yaw_deg")) > 1:
            raise InputError("steer the thrust by angles, by xyz or by stw, but by only one of them", vectors[0])
        if isinstance(self.throttle, int | float) and not 0 <= self.throttle <= 1:
            raise InputError(f"throttle should be from 0 to 1, but is {self.throttle}", "throttle")
        if vectors and all(part == 0 for part in getattr(self, vectors[0])):
            raise InputError(f"{vectors[0]} is zero, so it has no direction", vectors[0])

    def _contribution(self, context: Context) -> Contribution:
        words = Vocabulary(context.prefix, self.parameters, context.figure, with_elements=True)
        if axes := self._given("xyz", "stw"):
            parts = tuple(words.translate(axes[0], part) for part in getattr(self, axes[0]))
            direction = _term(_from_components, axes[0], parts)
        else:
            pitch, yaw = (words.translate(key, getattr(self, key) or 0, label=key) for key in ("pitch_deg", "yaw_deg"))
            direction = _term(physics.by_angles, sympy.rad(pitch), sympy.rad(yaw), self.relative_to == "velocity")
        throttle = words.translate("throttle", self.throttle, label="throttle")
        condition = words.translate("when", self.when, is_condition=True)
        numbers = engine_numbers(context.spacecraft) + words.numbers
        term = _term(physics.thrust, direction, throttle, condition, not context.spacecraft.acceleration_m_s2, not axes)
        return Contribution(term, "thrust", numbers)


def _from_components(axes: str, parts: tuple[sympy.Expr, ...]) -> Term:
    return physics.from_components(**{axes: parts})


class Custom(Force):
    """Your own force, in km and s, over x y z vx vy vz r v t mu R, altitude, mass and its parameters."""

    potential: Any = None
    """The acceleration is its gradient, with a plus sign."""
    xyz: Vector | None = None
    """The acceleration in inertial axes."""
    stw: Vector | None = None
    """The acceleration in radial, transverse and normal axes."""
    parameters: dict[Any, float] = Field(default_factory=dict)
    """Named constants. Changing one recompiles nothing."""

    def _check(self) -> None:
        if len(given := self._given("potential", "xyz", "stw")) != 1:
            raise InputError("a custom force needs exactly one of potential, xyz and stw", given[-1] if given else None)
        self._translated("force", Figure())

    def _translated(self, prefix: str, figure: Figure) -> Contribution:
        words = Vocabulary(prefix, self.parameters, figure, with_elements=False)
        (key,) = self._given("potential", "xyz", "stw")
        if key == "potential":
            term = _term(physics.from_potential, words.translate(key, self.potential))
        else:
            term = _term(_from_components, key, tuple(words.translate(key, part) for part in getattr(self, key)))
        return Contribution(term, f"custom {key}", words.numbers)

    def _contribution(self, context: Context) -> Contribution:
        return self._translated(context.prefix, context.figure)


BY_TYPE: dict[str, type[Force]] = {
    "zonal": Zonal,
    "gravity": Gravity,
    "drag": Drag,
    "third_body": ThirdBody,
    "radiation": Radiation,
    "thrust": Thrust,
    "custom": Custom,
}
