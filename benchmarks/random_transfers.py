"""Least-time transfers between seeded random orbits: how many are solved, how soon, and how well they fly."""

import math
import statistics
import sys
import time
from typing import Any

import numpy as np
from common import table

import symorb

BODY = symorb.Body(orientation="uniform", flattening=0)
MODEL = symorb.Model(body=BODY, spacecraft=symorb.Spacecraft(mass_kg=1000, thrust_n=0.25, isp_s=2000))
OBLATE = symorb.Model([symorb.forces.Zonal(j=[1.08263e-3])], body=BODY, spacecraft=MODEL.spacecraft)
FLOOR_KM = 100.0


def random_elements(random: np.random.Generator) -> dict[str, float]:
    while True:
        axis, eccentricity = random.uniform(6900, 45000), random.uniform(0, 0.8)
        if axis * (1 - eccentricity) > BODY.radius_km + FLOOR_KM:
            angles = {
                "i_deg": random.uniform(0, 110),
                "raan_deg": random.uniform(0, 360),
                "argp_deg": random.uniform(0, 360),
            }
            return {"a_km": axis, "e": eccentricity, **angles}


def random_problem(number: int, seed: int) -> tuple[dict[str, float], symorb.Model, dict[str, Any]]:
    """A third lie far apart, and the rest near. Two thirds leave elements free, and half of those have J2."""
    random = np.random.default_rng([seed, number])
    start, target = random_elements(random), random_elements(random)
    if number % 3:
        start |= {name: 0.0 for name in ("e", "i_deg") if random.random() < 0.25}
        nearness = 10 ** random.uniform(-5, -0.5)
        target = {name: start[name] + nearness * (target[name] - start[name]) for name in start}
    if (kind := number // 3 % 3) == 0:
        return start, MODEL, target
    free = [name for name in target if random.random() < 0.35] or ["raan_deg"]
    if kind == 2:
        free += ["raan_deg", "argp_deg"]  # a fixed angle that J2 turns faster than the engine can is refused
    free += ["argp_deg"] * ("e" in free) + ["raan_deg"] * ("i_deg" in free)
    kept = {name: value for name, value in target.items() if name not in free} or {"a_km": target["a_km"]}
    return start, OBLATE if kind == 2 else MODEL, kept


def is_right(summary: dict[str, Any], target: dict[str, float]) -> bool:
    """The plan ends on the target and keeps above the floor."""
    final, e, tilt = summary["final"], summary["final"]["e"], math.sin(math.radians(summary["final"]["i_deg"]))
    allowed = {"a_km": 0.02, "e": 1e-6, "i_deg": 1e-4, "raan_deg": 1e-4 / max(tilt, 1e-9)}
    allowed["argp_deg"] = 1e-4 / max(min(e, tilt), 1e-9)
    is_there = all(abs(math.remainder(final[name] - target[name], 360)) < allowed[name] for name in target)
    return is_there and summary["min_perigee_altitude_km"] >= FLOOR_KM - 0.05


def flies_well(summary: dict[str, Any]) -> bool:
    flown = summary["flown"]
    miss = flown["miss"]
    is_near = abs(miss["a_km"]) < 1e-3 * summary["final"]["a_km"] and miss["e"] < 1e-3 and miss["plane_deg"] < 0.05
    return bool(is_near and flown["propellant_kg"] < 1.01 * summary["propellant_kg"])


def main(count: int = 1000, seed: int = 1) -> None:
    seconds, summaries = [], []
    for number in range(count):
        start, model, target = random_problem(number, seed)
        began = time.perf_counter()
        try:
            result = symorb.transfer(symorb.Orbit.from_elements(**start, mean=True), model, target)
            elapsed, summary = time.perf_counter() - began, result.summary()
        except symorb.SolverError as error:
            print(f"pair {number} is not solved: {error}", file=sys.stderr)
            continue
        seconds.append(elapsed)
        summaries.append(summary | {"is_right": is_right(summary, target)})
        if not is_right(summary, target) or not flies_well(summary) or summary["checks"]["conjugate_points"]:
            print(
                f"pair {number}: {summary['revolutions']:.0f} revolutions, "
                f"{summary['checks']}, {summary['flown']['miss']}",
                file=sys.stderr,
            )
    long = [summary for summary in summaries if summary["revolutions"] > 100]
    rows = [
        ("solved", f"{len(summaries)} of {count}"),
        ("solved wrongly", sum(not summary["is_right"] for summary in summaries)),
        ("on the floor of the perigee", sum(summary["checks"]["floor_is_active"] for summary in summaries)),
        ("with a conjugate point", sum(bool(summary["checks"]["conjugate_points"]) for summary in summaries)),
        ("flown within the limits, of those over 100 revolutions", f"{sum(map(flies_well, long))} of {len(long)}"),
        ("median time, s", statistics.median(seconds)),
        ("longest time, s", max(seconds)),
    ]
    table("Random least-time transfers", ["Measure", "Result"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
