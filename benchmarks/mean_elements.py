"""Ten years of decay beside Orekit's DSST, and the cost of a long lifetime under NRLMSISE-00."""

import json
import subprocess
import sys
import tomllib
from collections.abc import Callable
from typing import Any

import orekit_peer
from common import CASES, in_turns, table

import symorb

PATH, DAYS = CASES / "lifetime" / "decade_600.toml", 3652.5
LONG_LIFE = """
import json, resource, sys, time, symorb
from symorb import forces
model = symorb.Model(
    [forces.Zonal(j=[1.08262668e-3]), forces.Drag(atmosphere="nrlmsise00")],
    spacecraft=symorb.Spacecraft(mass_kg=100, drag_area_m2=1),
)
def lifetime(a_km, epoch):
    return symorb.lifetime(symorb.Orbit.from_elements(a_km=a_km, e=0.001, i_deg=51.6, epoch=epoch), model)
lifetime(6600, "1980-01-01").summary()
start = time.perf_counter()
result = lifetime(7003, "2026-01-01")
nominal = time.perf_counter() - start
result.summary()
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
print(json.dumps([result.lifetime_days / 365.25, nominal, time.perf_counter() - start, megabytes]))
"""


def dsst_runs(tables: dict[str, Any], start: symorb.Orbit) -> Callable[[float], Callable[[], float]]:
    """For a tolerance in metres, a run from the osculating state that gives the final mean semi-major axis."""
    orekit_peer.start()
    from org.hipparchus.geometry.euclidean.threed import Rotation, Vector3D
    from org.hipparchus.ode.nonstiff import DormandPrince853Integrator
    from org.orekit.bodies import OneAxisEllipsoid
    from org.orekit.forces.gravity.potential import GravityFieldFactory, TideSystem
    from org.orekit.frames import Frame, FramesFactory, Transform
    from org.orekit.models.earth.atmosphere import SimpleExponentialAtmosphere
    from org.orekit.orbits import EquinoctialOrbit, OrbitType
    from org.orekit.propagation import PropagationType, SpacecraftState, ToleranceProvider
    from org.orekit.propagation.semianalytical.dsst import DSSTPropagator
    from org.orekit.propagation.semianalytical.dsst.forces import DSSTAtmosphericDrag, DSSTZonal
    from org.orekit.time import AbsoluteDate
    from org.orekit.utils import PVCoordinates

    body, craft, (air, zonal) = tables["body"], tables["spacecraft"], tables["force"]
    mu, radius, epoch = body["mu_km3_s2"] * 1e9, body["radius_km"] * 1e3, AbsoluteDate.J2000_EPOCH
    inertial = FramesFactory.getGCRF()

    # The air is the same at all longitudes, so a frame that has the spin but not the angle does, and costs least.
    spin = Transform(epoch, Rotation.IDENTITY, Vector3D(0.0, 0.0, body["rotation_rad_s"]))
    sphere = OneAxisEllipsoid(radius, 0.0, Frame(inertial, spin, "spinning"))
    density = SimpleExponentialAtmosphere(
        sphere, air["density_kg_m3"], air["altitude_km"] * 1e3, air["scale_height_km"] * 1e3
    )
    cosines, sines = [[1.0], [0.0, 0.0], [-zonal["j"][0], 0.0, 0.0]], [[0.0], [0.0] * 2, [0.0] * 3]
    field = GravityFieldFactory.getUnnormalizedProvider(
        radius, mu, TideSystem.UNKNOWN, *map(orekit_peer.java_rows, (cosines, sines))
    )
    state = PVCoordinates(Vector3D(*(start.r_km * 1e3).tolist()), Vector3D(*(start.v_km_s * 1e3).tolist()))
    orbit = EquinoctialOrbit(state, inertial, epoch, mu)

    def at(tolerance_m: float) -> Callable[[], float]:
        limits = ToleranceProvider.getDefaultToleranceProvider(tolerance_m).getTolerances(orbit, OrbitType.EQUINOCTIAL)

        def run() -> float:
            propagator = DSSTPropagator(DormandPrince853Integrator(6e3, 1e8, *limits), PropagationType.MEAN)
            propagator.addForceModel(DSSTZonal(inertial, field))
            propagator.addForceModel(DSSTAtmosphericDrag(density, craft["cd"], craft["drag_area_m2"], mu))
            propagator.setInitialState(SpacecraftState(orbit).withMass(craft["mass_kg"]), PropagationType.OSCULATING)
            return propagator.propagate(epoch.shiftedBy(DAYS * 86400)).getOrbit().getA() / 1e3

        return run

    return at


def beside_dsst() -> None:
    """The error is that of the final mean semi-major axis, against the full equations."""
    scenario = symorb.Scenario.from_file(PATH, {"propagate": {"duration_days": DAYS}})
    truth = symorb.to_mean(scenario.propagate().final, scenario.model).elements()["a_km"]
    dsst, rows = dsst_runs(tomllib.loads(PATH.read_text()), scenario.orbit), []
    for tolerance, tolerance_m in ((None, 1.0), (1e-5, 1000.0)):
        averaged = scenario.changed({"propagate.averaged": True, "propagate.tolerance": tolerance})
        runs = (lambda averaged=averaged: averaged.propagate().final_mean.elements()["a_km"], dsst(tolerance_m))
        our_s, their_s = in_turns(*runs, rounds=30)
        our_km, their_km = (abs(run() - truth) for run in runs)
        rows.append(
            [tolerance or "default", our_km, our_s * 1e3, tolerance_m, their_km, their_s * 1e3, their_s / our_s]
        )
    header = ["Tolerance", "Error, km", "Time, ms", "DSST's tolerance, m", "Its error", "Its time", "Ratio"]
    table("Ten years of decay beside DSST", header, rows)


def main() -> None:
    beside_dsst()
    # Through a small process, because a child's peak memory starts at its parent's.
    relay = "import subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]], check=True)"
    figures = json.loads(subprocess.check_output([sys.executable, "-c", relay, LONG_LIFE]))
    table("A lifetime under NRLMSISE-00", ["Years", "Nominal, s", "With the range, s", "Peak memory, MB"], [figures])
