"""The bodies that have names, with their constants.

Masses are those of JPL's DE440 and its satellite ephemerides. Radii are the IAU's (Archinal et al., 2018).
"""

import re
from dataclasses import dataclass

from symorb.base.errors import InputError, unknown
from symorb.bodies import constants
from symorb.bodies.constants import AU_KM, MOON_DISTANCE_KM


@dataclass(frozen=True)
class NamedBody:
    name: str
    naif_id: int
    mu_km3_s2: float
    system_mu_km3_s2: float  # with its moons, as it pulls from afar; but the Earth and the Moon count apart
    radius_km: float
    flattening: float
    parent: str | None
    distance_km: float  # the mean one, from its parent

    @property
    def title(self) -> str:
        return f"the {self.name.title()}" if self.name in ("sun", "earth", "moon") else self.name.title()

    @property
    def sun_distance_km(self) -> float:
        return AU_KM if self.name == "moon" else self.distance_km

    @property
    def hill_radius_km(self) -> float:
        """About as far as it can hold a satellite."""
        if self.parent is None:
            return float("inf")
        return self.distance_km * (self.mu_km3_s2 / (3 * BODIES[self.parent].mu_km3_s2)) ** (1 / 3)


_MOON_MU, _SUN_MU = 4902.800118, 132712440041.279
# The name, NAIF's number, mu, the system's mu, the equatorial and the polar radius, and the distance in AU.
_PLANETS = (
    ("mercury", 199, 22031.868551, 22031.868551, 2440.53, 2438.26, 0.3871),
    ("venus", 299, 324858.592, 324858.592, 6051.8, 6051.8, 0.7233),
    ("mars", 499, 42828.373621, 42828.375816, 3396.19, 3376.20, 1.5237),
    ("jupiter", 599, 126686531.9, 126712764.1, 71492.0, 66854.0, 5.2029),
    ("saturn", 699, 37931206.159, 37940584.8418, 60268.0, 54364.0, 9.5367),
    ("uranus", 799, 5793951.257, 5794556.4, 25559.0, 24973.0, 19.189),
    ("neptune", 899, 6835099.968, 6836527.10058, 24764.0, 24341.0, 30.070),
    ("pluto", 999, 869.96338, 975.5, 1188.3, 1188.3, 39.482),
)
BODIES = {
    body.name: body
    for body in (
        NamedBody("sun", 10, _SUN_MU, _SUN_MU, constants.SUN_RADIUS_KM, 0.0, None, 0.0),
        NamedBody(
            "earth", 399, constants.MU_KM3_S2, 398600.435507, constants.RADIUS_KM, constants.FLATTENING, "sun", AU_KM
        ),
        NamedBody("moon", 301, _MOON_MU, _MOON_MU, 1737.4, 0.0, "earth", MOON_DISTANCE_KM),
        *(
            NamedBody(name, number, mu, system_mu, radius, 1 - polar / radius, "sun", distance_au * AU_KM)
            for name, number, mu, system_mu, radius, polar, distance_au in _PLANETS
        ),
    )
}
# Points that files take as their centre, with NAIF's number and the body that we take in their place.
BARYCENTRES = {"solar system barycentre": (0, "sun"), "earth barycentre": (3, "earth")}


def centre_name(given: str) -> str:
    """The body or barycentre that a file's word means. A planet stands for the barycentre of its own system."""
    words = " ".join(re.split(r"[\s_-]+", given.strip().lower())).replace("barycenter", "barycentre")
    words = {"ssb": "solar system barycentre", "luna": "moon"}.get(words, words)
    words = "earth barycentre" if words in ("emb", "earth moon barycentre") else words
    name = words if words in BARYCENTRES else words.removesuffix(" barycentre")
    if name not in BODIES and name not in BARYCENTRES:
        raise InputError(unknown("centre", given, BODIES))
    return name


def usual_neighbours(name: str) -> tuple[str, ...]:
    """The third bodies that matter to most orbits about this one."""
    if name == "sun":
        return tuple(other for other in BODIES if other not in ("sun", "pluto"))
    return {"earth": ("sun", "moon"), "moon": ("sun", "earth")}.get(name, ("sun",))
