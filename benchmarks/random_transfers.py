"""Least-time transfers between seeded random orbits: how many are solved, how soon, and how well they fly."""

import statistics
import sys
import time
from typing import Any

import numpy as np
from common import table

import symorb

BODY = symorb.Body(orientation="uniform", flattening=0)
MODEL = symorb.Model(body=BODY, spacecraft=symorb.Spacecraft(mass_kg=1000, thrust_n=0.25, isp_s=2000))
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


def is_right(summary: dict[str, Any], target: dict[str, float]) -> bool:
    """The plan ends on the target and keeps above the floor."""
    misses = [(summary["final"][name] - value + 180) % 360 - 180 for name, value in target.items()]
    return (
        max(map(abs, misses)) < 0.02 and abs(misses[1]) < 1e-5 and summary["min_perigee_altitude_km"] >= FLOOR_KM - 0.05
    )


def flies_well(summary: dict[str, Any]) -> bool:
    flown = summary["flown"]
    miss = flown["miss"]
    is_near = abs(miss["a_km"]) < 1e-3 * summary["final"]["a_km"] and miss["e"] < 1e-3 and miss["plane_deg"] < 0.05
    return bool(is_near and flown["propellant_kg"] < 1.01 * summary["propellant_kg"])


def main(count: int = 200, seed: int = 1) -> None:
    random, seconds, summaries = np.random.default_rng(seed), [], []
    for number in range(-1, count):
        start, target = random_elements(random), random_elements(random)
        began = time.perf_counter()
        try:
            result = symorb.transfer(symorb.Orbit.from_elements(**start, mean=True), MODEL, target)
            elapsed, summary = time.perf_counter() - began, result.summary()
        except symorb.SolverError as error:
            print(f"pair {number} is not solved: {error}", file=sys.stderr)
            continue
        if number >= 0:  # the first warms up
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
