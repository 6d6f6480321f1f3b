"""Sensible forces for an orbit file that comes with no scenario."""

from typing import Any

from symorb.orbit import Orbit

_TOP_OF_DRAG_KM = 2000.0
_LOW_ORBIT_KM = 3000.0


def for_orbit(orbit: Orbit, given: dict[str, float]) -> tuple[dict[str, float], list[dict[str, Any]], list[str]]:
    """The [spacecraft] and [[force]] tables, and what was assumed. `given` overrides what the file says."""
    spacecraft, notes = orbit._origin.spacecraft | given, []
    perigee_km = orbit.elements()["perigee_altitude_km"]
    forces: list[dict[str, Any]] = [
        {"type": "gravity", "degree": 20 if perigee_km < _LOW_ORBIT_KM else 8},
        {"type": "third_body"},
    ]
    has_mass = "mass_kg" in spacecraft
    if perigee_km < _TOP_OF_DRAG_KM:
        if "drag_area_m2" in given or (has_mass and "drag_area_m2" in spacecraft):
            forces.append({"type": "drag"})
        elif (drag_m2_kg := orbit._origin.drag_m2_kg) > 0 and not has_mass:
            spacecraft |= {"mass_kg": 1.0, "drag_area_m2": drag_m2_kg, "cd": 1.0}
            forces.append({"type": "drag"})
            notes.append(
                f"Cd A/m = {drag_m2_kg:.3g} m^2/kg comes from B*, "
                "which can be off by a factor of two; give --mass-kg and --area-m2."
            )
        else:
            notes.append("Drag is left out, as the mass and the area are not known; give --mass-kg and --area-m2.")
    if has_mass and "srp_area_m2" in spacecraft:
        forces.append({"type": "radiation"})
    return spacecraft, forces, notes
