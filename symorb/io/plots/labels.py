"""The words on the axes, from the names of columns."""

import re

from symorb.base.errors import printable

LABELS = {
    "a_km": "semi-major axis (km)",
    "e": "eccentricity",
    "i_deg": "inclination (deg)",
    "raan_deg": "node (deg)",
    "argp_deg": "argument of perigee (deg)",
    "perigee_altitude_km": "perigee altitude (km)",
    "apogee_altitude_km": "apogee altitude (km)",
    "longitude_deg": "longitude (deg east)",
    "height_km": "height (km)",
    "speed_km_s": "speed (km/s)",
    "mass_kg": "mass (kg)",
    "duration_days": "time of flight (days)",
    "transfer.duration_days": "time of flight (days)",
    "orbit.epoch": "departure",
    "delta_v_km_s": "velocity spent (km/s)",
    "propellant_kg": "propellant (kg)",
    "lifetime_days": "lifetime (days)",
    "thrust_share": "share of time under thrust",
    "yaw_deg": "yaw at ascending node (deg)",
}
ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "perigee_altitude_km")
_UNITS = {"km_s": "km/s", "m_s2": "m/s²", "kg_m3": "kg/m³", "km3_s2": "km³/s²", "rad_s": "rad/s", "m2": "m²", "n": "N"}
_UNIT_AT_THE_END = re.compile(rf"(.+?)_({'|'.join(_UNITS)}|km|kg|deg|days|years|s)")


def literal(text: str) -> str:
    """A user's text as a label: a dollar sign would start a formula."""
    return printable(text[:120]).replace("$", r"\$")


def label(name: str) -> str:
    if name not in LABELS and (parts := _UNIT_AT_THE_END.fullmatch(name)):
        return literal(f"{parts[1]} ({_UNITS.get(parts[2], parts[2])})")
    return literal(LABELS.get(name, name))
