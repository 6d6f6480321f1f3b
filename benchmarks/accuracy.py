"""The errors of docs/accuracy.md, at the default tolerances."""

import functools
import json
import math
from collections.abc import Iterator

import numpy as np
from common import CASES, table

import symorb
from symorb import forces

POLLUX = [
    "1 35693U 09038E   09218.99040163  .00017548  00000-0  94816-4 0    86",
    "2 35693  51.6400  45.6204 0003753  63.1757 296.9665 15.80231591  1157",
]
STARSHINE_1 = {"epoch": "1999-06-26", "perigee_altitude_km": 375, "apogee_altitude_km": 393, "i_deg": 51.59}
# The case that it is like, how it differs, and the day of re-entry. CREDITS.md has the sources.
DECAYS = {
    "ANDE-2 Castor": ("ande_2_castor", {}, "2010-08-18"),
    "ANDE-2 Pollux": ("ande_2_castor", {"orbit.tle": POLLUX, "spacecraft.mass_kg": 27.442}, "2010-03-29"),
    "HawkSat-1": ("hawksat_1", {}, "2011-09-04"),
    "SpinSat": ("spinsat", {}, "2017-03-11"),
    "Starshine 1": (
        "starshine_3",
        {"orbit": STARSHINE_1 | {"mean": True}, "spacecraft": {"mass_kg": 39, "drag_area_m2": 0.17721}},
        "2000-02-18",
    ),
    "Starshine 3": ("starshine_3", {}, "2003-01-21"),
}


def cases(*folders: str) -> Iterator[tuple[str, symorb.Scenario, dict]]:
    for path in sorted(path for folder in folders for path in (CASES / folder).glob("*.toml")):
        yield path.stem, symorb.Scenario.from_file(path), json.loads(path.with_suffix(".json").read_text())


def positions() -> Iterator[list[object]]:
    for name, scenario, answer in cases("propagate", "earth", "mean_position"):
        trajectory = scenario.propagate()
        yield [name, trajectory.duration_days, math.dist(trajectory.final.r_km, answer["r_km"]) * 1e3]


def ranges(job: str, *folders: str) -> Iterator[list[object]]:
    for name, scenario, answer in cases(*folders):
        summary = getattr(scenario, job)().summary()
        for key, (low, high) in answer["ranges"].items():
            value = functools.reduce(dict.__getitem__, key.split("."), summary)
            yield [name, key, f"{value:.7g}", f"{low:.7g} to {high:.7g}"]


def decays() -> Iterator[list[object]]:
    for name, (case, changes, day) in DECAYS.items():
        scenario = symorb.Scenario.from_file(CASES / "decay" / f"{case}.toml", changes)
        observed = (symorb.Epoch.parse(day) - scenario.orbit.epoch) / 86400
        low, nominal, high = scenario.lifetime().range_days.values()
        yield [name, round(observed), round(nominal), f"{nominal / observed - 1:+.0%}", f"{low:.0f} to {high:.0f}"]


def geostationary_year() -> Iterator[list[object]]:
    craft = symorb.Spacecraft(mass_kg=1000, srp_area_m2=20, cr=1.3)
    model = symorb.Model([forces.Gravity(degree=4), forces.ThirdBody(), forces.Radiation()], spacecraft=craft)
    for anomaly_deg in (0, 90, 180, 270):
        orbit = symorb.Orbit.from_elements(a_km=42164.2, i_deg=0.05, true_anomaly_deg=anomaly_deg, epoch="2020-02-03")
        mean, full = (
            symorb.propagate(orbit, model, duration_days=365, averaged=flag).states(np.arange(366) * 86400)[:, :3]
            for flag in (True, False)
        )
        yield [anomaly_deg, math.degrees(np.linalg.norm(mean - full, axis=1).max() / 42164)]


def mean_positions() -> Iterator[list[object]]:
    """The greatest miss in a month of mean elements, over 60 seeded orbits for each model."""
    zonal, random = forces.Zonal(j=[1.08263e-3, -2.5e-6, -1.6e-6]), np.random.default_rng(1)
    air = forces.Drag(atmosphere="exponential", density_kg_m3=3.725e-12, altitude_km=400, scale_height_km=58.515)
    craft = symorb.Spacecraft(mass_kg=1000, drag_area_m2=5, srp_area_m2=100, cr=1, thrust_n=0.05, isp_s=1500)
    times_s = np.linspace(0, 30 * 86400, 11)
    for more in ([], [air], [forces.ThirdBody()], [forces.Radiation()], [forces.Thrust(when="z > 0")]):
        model, misses_m = symorb.Model([zonal, *more], spacecraft=craft), []
        for _ in range(60):
            e = random.choice([0, 0.001, 0.02, 0.1, 0.3, 0.7]) * random.uniform(0.5, 1)
            perigee_km = 6778 + random.uniform(0, random.choice([600, 36000 * (1 - e) ** 2], p=[0.7, 0.3]))
            angles = dict(zip(("raan_deg", "argp_deg", "true_anomaly_deg"), random.uniform(0, 360, 3), strict=True))
            orbit = symorb.Orbit.from_elements(
                a_km=perigee_km / (1 - e), e=e, i_deg=random.uniform(0, 180), epoch="2020-03-01", **angles
            )
            mean, full = (
                symorb.propagate(orbit, model, duration_days=30, averaged=flag).states(times_s)[:, :3]
                for flag in (True, False)
            )
            misses_m.append(np.linalg.norm(mean - full, axis=1).max() * 1e3)
        yield [type(model.forces[-1]).__name__, float(np.median(misses_m)), max(misses_m)]


def main() -> None:
    table("Final positions", ["Case", "Days", "Error, m"], positions())
    header = ["Case", "Quantity", "Result", "Allowed"]
    table("Mean elements and lifetimes", header, [*ranges("propagate", "mean"), *ranges("lifetime", "lifetime")])
    table("Positions from mean elements", ["J2 to J4, and", "Median, m", "Worst, m"], mean_positions())
    table("A geostationary year", ["Start, deg", "Greatest angle to the full equations, deg"], geostationary_year())
    table("Observed re-entries, days", ["Object", "Observed", "Predicted", "Error", "Range"], decays())
    table("Transfers", header, ranges("transfer", "textbook", "transfer"))
