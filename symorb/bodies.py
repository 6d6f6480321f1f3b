"""The central body and the spacecraft."""

from typing import Annotated, Any, Literal

from pydantic import Field

from symorb.earth import constants
from symorb.errors import InputError
from symorb.settings import NotNegative, Positive, Settings


class Body(Settings):
    """The central body: the Earth (WGS 84), unless mu_km3_s2 is over 1 % from its own.

    Another body takes nothing from the Earth. It is a point unless it has a radius, then a sphere, and does not turn.
    """

    mu_km3_s2: Positive = constants.MU_KM3_S2
    """The gravitational parameter."""
    radius_km: Positive = constants.RADIUS_KM
    """The equatorial radius."""
    flattening: Annotated[float, Field(ge=0, le=0.12)] = constants.FLATTENING
    """Of the ellipsoid from which heights are measured."""
    rotation_rad_s: float = constants.ROTATION_RAD_S
    """The spin of the air, and of the body if its orientation is uniform."""
    orientation: Literal["iers", "uniform"] = "iers"
    """The Earth's real orientation; or the pole on z, the prime meridian on x at the epoch, and constant spin."""

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**values)
        if not self._is_earth:
            plain = {"radius_km": 0.0, "flattening": 0.0, "rotation_rad_s": 0.0, "orientation": "uniform"}
            self.__dict__.update({key: value for key, value in plain.items() if key not in self.model_fields_set})

    def _require_radius(self, user: str) -> None:
        if not self.radius_km:
            raise InputError(f"{user} needs the body's radius, and it is not the Earth's; give the body radius_km")

    def _assumptions(self) -> list[str]:
        absent = {"radius_km": "is a point", "flattening": "is a sphere", "rotation_rad_s": "does not turn"}
        taken = {key: text for key, text in absent.items() if not self._is_earth and key not in self.model_fields_set}
        if "radius_km" in taken:
            return ["The body is not the Earth and has no radius_km, so it is a point, and altitudes count from it."]
        return [f"The body is not the Earth and has no {key}, so it {text}." for key, text in taken.items()]

    def _check(self) -> None:
        if self.orientation == "iers" and "orientation" in self.model_fields_set and not self._is_earth:
            raise InputError(
                "the orientation 'iers' is the Earth's, and this body is another; remove it", "orientation"
            )
        if self.mu_km3_s2 / self.radius_km > 1e7 and ("radius_km" in self.model_fields_set or self.mu_km3_s2 > 2e12):
            raise InputError(f"mu_km3_s2 = {self.mu_km3_s2:g} looks like m^3/s^2; divide it by 1e9", "mu_km3_s2")
        if self._is_earth and self.radius_km > 1e6:
            raise InputError(f"radius_km = {self.radius_km:g} looks like metres; give kilometres", "radius_km")

    @property
    def _is_earth(self) -> bool:
        return abs(self.mu_km3_s2 / constants.MU_KM3_S2 - 1) < 0.01


class Spacecraft(Settings):
    """Give what the forces need: each says what it lacks."""

    mass_kg: Positive | None = None
    """At the epoch."""
    drag_area_m2: NotNegative | None = None
    """The mean cross-section for drag."""
    cd: NotNegative = 2.2
    """The drag coefficient."""
    srp_area_m2: NotNegative | None = None
    """The cross-section for sunlight."""
    cr: NotNegative = 1.0
    """The radiation coefficient: 1 for a black body, 2 for a mirror that faces the Sun."""
    thrust_n: Positive | None = None
    """At full throttle; needs isp_s and mass_kg."""
    isp_s: Positive | None = None
    """The specific impulse."""
    dry_mass_kg: Positive | None = None
    """The engine stops at this mass."""
    acceleration_m_s2: Positive | None = None
    """A constant thrust acceleration, in place of thrust_n and isp_s."""

    def _check(self) -> None:
        if self.acceleration_m_s2 and self._given("thrust_n", "isp_s"):
            raise InputError("give either acceleration_m_s2, or thrust_n with isp_s, but not both", "acceleration_m_s2")
        if self._given("thrust_n", "isp_s"):
            self._require("an engine", "thrust_n", "isp_s", "mass_kg")
        if self.dry_mass_kg and self.dry_mass_kg > self._require("dry_mass_kg", "mass_kg")[0]:
            raise InputError("dry_mass_kg is above mass_kg, which is the whole mass at the epoch", "dry_mass_kg")

    def _require(self, user: str, *keys: str) -> list[float]:
        if absent := [key for key in keys if getattr(self, key) is None]:
            raise InputError(
                f"{user} needs {' and '.join(absent)}; add {'them' if absent[1:] else 'it'} to the spacecraft"
            )
        return [getattr(self, key) for key in keys]


EARTH = Body()
