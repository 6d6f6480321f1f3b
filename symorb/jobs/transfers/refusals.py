"""Physical causes for which no transfer exists, in words."""

import math

import numpy as np

from symorb.bodies import atmospheres
from symorb.bodies.time import utc_days
from symorb.jobs.transfers.request import Request


def drag_beats_thrust(request: Request) -> str | None:
    """If an orbit that is to be raised, or held, sinks faster than the engine can lift it."""
    air, craft, body = request.resolved.air, request.full.spacecraft, request.full.body
    day, (axis_km, e) = utc_days(request.orbit.epoch), (request.start[name] for name in ("a", "e"))
    if (
        not air
        or not craft.mass_kg
        or e >= 1
        or request.goal_a_km < axis_km
        or not (profile := air.mean_profile(day, day + 1))
    ):
        return None
    anomalies = np.linspace(0, math.pi, 721)
    radii_km = axis_km * (1 - e * np.cos(anomalies))
    densities = atmospheres.density_kg_m3(
        profile, radii_km - body.radius_km * (1 - body.flattening * math.sin(request.start["i"]) ** 2 / 2)
    )
    squares_m2_s2 = 1e6 * body.mu_km3_s2 * (2 / radii_km - 1 / axis_km)
    drag_n = craft.cd * (craft.drag_area_m2 or 0.0) / 2 * float(np.average(densities * squares_m2_s2, weights=radii_km))
    if drag_n < (thrust_n := 1e3 * request.engine.acceleration_km_s2 * craft.mass_kg):
        return None
    return (
        f"no transfer exists: the drag, about {1e3 * drag_n:.3g} mN, is more than the thrust, {1e3 * thrust_n:.3g} mN; "
        "start higher, or take a stronger engine"
    )
