"""Sensible forces for an orbit file that comes with no scenario."""

from typing import Any

from symorb.bodies import Spacecraft
from symorb.errors import InputError
from symorb.model import Model
from symorb.orbit import Orbit

_TOP_OF_DRAG_KM = 2000.0
_LOW_ORBIT_KM = 3000.0
_REMEDY = "give --mass-kg and --area-m2"


def for_orbit(
    orbit: Orbit, known: Spacecraft, given: set[str]
) -> tuple[dict[str, float], list[dict[str, Any]], list[str]]:
    """What to add to [spacecraft], the [[force]] tables, and notes. `given` are the keys that the user set."""
    assumed, notes = {}, []
    perigee_km = orbit.elements()["perigee_altitude_km"]
    forces: list[dict[str, Any]] = [
        {"type": "gravity", "degree": 20 if perigee_km < _LOW_ORBIT_KM else 8},
        {"type": "third_body"},
    ]
    if perigee_km < _TOP_OF_DRAG_KM:
        if known.mass_kg and known.drag_area_m2 is not None:
            forces.append({"type": "drag"})
        elif unused := sorted(given & {"drag_area_m2", "cd"}):
            raise InputError(f"{unused[0]} is not enough to tell the drag; {_REMEDY}")
        elif (drag_m2_kg := orbit._origin.drag_m2_kg) > 0:
            mass_kg = known.mass_kg or 1.0
            assumed = {"mass_kg": mass_kg, "drag_area_m2": drag_m2_kg * mass_kg, "cd": 1.0}
            forces.append({"type": "drag"})
            notes.append(
                f"Cd A/m = {drag_m2_kg:.3g} m^2/kg comes from B*, which can be off by a factor of two; {_REMEDY}."
            )
        else:
            notes.append(f"Drag is left out, as the mass and the area are not both known; {_REMEDY}.")
    if known.mass_kg and known.srp_area_m2 is not None:
        forces.append({"type": "radiation"})
    return assumed, forces, notes


def lacks_drag(orbit: Orbit, model: Model) -> bool:
    return model._drag is None and orbit.elements()["perigee_altitude_km"] < _TOP_OF_DRAG_KM
