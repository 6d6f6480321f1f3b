"""What the user asks of a transfer, and the same in the terms that the solvers use."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from symorb.base.errors import InputError, SolverError
from symorb.base.settings import Inclination, Settings
from symorb.bodies.constants import DAY_S
from symorb.model.orbit import Orbit
from symorb.model.orbit_table import Shape
from symorb.model.resolution import ResolvedModel
from symorb.model.spacecraft import Spacecraft, engine_numbers
from symorb.runtime.lanes import Array
from symorb.symbolic.forces import Term

LONGEST_TRANSFER_DAYS = 36525.0


class Target(Shape):
    """The mean elements to arrive at. For the method "optimal", one that is left out is free."""

    i_deg: Inclination | None = None
    """The inclination."""
    raan_deg: float | None = None
    """The right ascension of the ascending node."""
    argp_deg: float | None = None
    """The argument of perigee."""
    frame: str | None = None
    """The axes of these and of the planned elements. If left out, "equator" or "ecliptic" if the orbit was given in it,
    and else "icrf".
    """
    drifts: bool = False
    """Whether the elements are those at the epoch, and move under the same forces."""


class TransferTable(Settings):
    """Which transfer to find."""

    target: Target
    """A table [transfer.target] with the elements to arrive at."""
    method: Literal["optimal", "coplanar", "coplanar_analytic", "constant_yaw", "optimal_yaw"] = "optimal"
    """The general solver, or one of the textbook's."""
    duration_days: Annotated[float, Field(gt=0, le=LONGEST_TRANSFER_DAYS)] | None = None
    """With it, the least propellant in that time; without it, the least time."""
    shadow: Literal["none", "cylinder", "conical"] = "none"
    """No thrust in the body's shadow: a cylinder, or the cone of the penumbra. true means "cylinder"."""
    min_perigee_altitude_km: float = 100.0
    """A floor on the mean perigee, above the equatorial radius. About another body than the Earth, 0 if left out."""
    restarts: Annotated[int, Field(ge=0, le=1000)] = 16
    """For "optimal": the most random starts to try at first, besides the continuation."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Of those starts."""

    def __init__(self, /, **values: Any) -> None:
        if isinstance(values.get("shadow"), bool):
            values["shadow"] = "cylinder" if values["shadow"] else "none"
        if isinstance(values.get("target"), dict):
            values["target"] = Target(**values["target"])
        super().__init__(**values)


@dataclass(frozen=True)
class Engine:
    acceleration_km_s2: float  # at the start
    inverse_exhaust_s_km: float  # 0 for a constant acceleration
    mass_kg: float | None

    @classmethod
    def of(cls, spacecraft: Spacecraft) -> "Engine":
        values = {number.symbol.name: number.value for number in engine_numbers(spacecraft)}
        if spacecraft.acceleration_m_s2:
            return cls(values["acceleration"], 0.0, spacecraft.mass_kg)
        return cls(values["thrust"] / (spacecraft.mass_kg or 1.0), 1 / values["exhaust_speed"], spacecraft.mass_kg)

    @property
    def values(self) -> dict[str, float]:
        return {"a0": self.acceleration_km_s2, "inverse_exhaust": self.inverse_exhaust_s_km, "m0": self.mass_kg or 1.0}

    def propellant_kg(self, delta_v_km_s: Array | float) -> Any:
        return -(self.mass_kg or 0.0) * np.expm1(-delta_v_km_s * self.inverse_exhaust_s_km)

    def burn_time_s(self, delta_v_km_s: float) -> float:
        exponent = delta_v_km_s * self.inverse_exhaust_s_km
        return delta_v_km_s / self.acceleration_km_s2 * (-math.expm1(-exponent) / exponent if exponent else 1.0)


@dataclass(frozen=True)
class Request:
    """Elements are in km and radians, under the names a, e, i, raan and argp."""

    orbit: Orbit  # mean
    full: ResolvedModel  # for the full equations. It and the orbit are in the transfer's axes
    engine: Engine
    settings: TransferTable
    start: dict[str, float]
    goal: dict[str, float]  # only those that were given
    span_days: float  # over which the space weather is averaged

    frame: str = "gcrf"  # of those axes

    @functools.cached_property
    def resolved(self) -> ResolvedModel:
        """The forces as the averaged equations take them."""
        return self.full.for_purpose(first_order_days=self.span_days, smooths_shadow=self.settings.method == "optimal")

    @property
    def term(self) -> Term:
        """The textbook's methods, and all about the Earth, take the pole to be on z."""
        is_tilted = self.resolved.frame.orientation == "tabulated" and self.settings.method == "optimal"
        return self.resolved.simplified_term(has_pole_on_z=not is_tilted)

    @property
    def notes(self) -> list[str]:
        """On how the forces were simplified."""
        return self.resolved.simplifications

    def in_icrf(self, rows: Array) -> Array:
        """Rows that begin with the time, the position and the velocity, from the transfer's axes."""
        if self.full.purpose.axes is None:
            return rows
        turn = np.kron(np.eye(2), np.reshape(self.full.purpose.axes, (3, 3)))
        return np.column_stack([rows[:, 0], rows[:, 1:7] @ turn, rows[:, 7:]])

    @property
    def duration_s(self) -> float | None:
        return self.settings.duration_days and self.settings.duration_days * DAY_S

    @property
    def values(self) -> dict[str, float]:
        return self.resolved.values | self.engine.values

    def outside_assumptions(self, cause: str, fitting: str = "optimal") -> InputError:
        return InputError(f"the method {self.settings.method!r} {cause}; use method = {fitting!r}", "method")

    def too_short(self, least_s: float) -> SolverError:
        least_days = math.ceil(least_s / DAY_S * 1e4) / 1e4
        return SolverError(
            f"duration_days = {self.settings.duration_days:g} is too short: "
            f"the least time is {least_days:.4f} days; allow that, or remove duration_days"
        )


def in_radians(elements: dict[str, Any]) -> dict[str, Any]:
    angles = {
        name: np.radians(elements[f"{name}_deg"])
        for name in ("i", "raan", "argp")
        if elements.get(f"{name}_deg") is not None
    }
    return {name: elements[key] for name, key in (("a", "a_km"), ("e", "e")) if elements.get(key) is not None} | angles


def angle_between(first: float, second: float) -> float:
    return abs(math.remainder(first - second, math.tau))
