"""Gravity fields beside heyoka, their cost against the degree, and where the time of a full model goes."""

import math
from collections.abc import Iterator

from common import best_seconds, table
from propagation import FIELDS, Case, beside_heyoka

import symorb
from symorb import forces

ORBIT = {"a_km": 6878.137, "e": 0.001, "i_deg": 51.6}
CRAFT = symorb.Spacecraft(mass_kg=100, drag_area_m2=1, srp_area_m2=1)


def against_the_degree() -> Iterator[list[object]]:
    scenario, earlier_s = Case("polar_gravity_70").scenario, None
    for degree in (15, 30, 60, 120):
        seconds = best_seconds(scenario.changed({"force.1.degree": degree, "force.1.order": degree}).propagate)
        yield [degree, seconds * 1e3, math.log2(seconds / earlier_s) if earlier_s else ""]
        earlier_s = seconds


def force_by_force() -> Iterator[list[object]]:
    """A new epoch has to fit its tables of the Earth's axes, the Sun, the Moon and the density."""
    added = {
        "gravity 20x20": [forces.Gravity(degree=20, order=20)],
        "+ Sun and Moon": [forces.ThirdBody()],
        "+ radiation": [forces.Radiation()],
        "+ NRLMSISE-00": [forces.Drag(atmosphere="nrlmsise00")],
    }
    chosen: list[forces.Force] = []
    years = iter(range(1975, 2024))
    for label, more in added.items():
        model = symorb.Model(chosen := [*chosen, *more], spacecraft=CRAFT)

        def run(epoch: str, model: symorb.Model = model) -> None:
            symorb.propagate(symorb.Orbit.from_elements(**ORBIT, epoch=epoch), model, duration_days=10)

        fresh_s = best_seconds(lambda: run(f"{next(years)}-03-01"), budget_s=0)
        yield [label, fresh_s * 100, best_seconds(lambda: run("2024-03-01")) * 100]


def main() -> None:
    beside_heyoka("Gravity fields", FIELDS)
    table("A polar day against the degree", ["Degree", "Time, ms", "Exponent"], against_the_degree())
    table("A full model at 500 km, ms for a day", ["Forces", "At a new epoch", "Again"], force_by_force())
