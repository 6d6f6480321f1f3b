"""Optimal transfers: the time of each case, and three of them beside pyqlaw's feedback law."""

import contextlib
import io
import math
import time
from collections.abc import Iterator

import numpy as np
import random_transfers
from common import CASES, best_seconds, table

import symorb
from symorb.scenario.scenario import checked_tables

BESIDE_QLAW = {"petropoulos_a": [1, 1, 1, 0, 0], "petropoulos_b": [1] * 5, "mfmax_min_time": [1] * 5}  # the weights


def scenario_of(name: str) -> symorb.Scenario:
    return symorb.Scenario.from_file(CASES / "transfer" / f"{name}.toml")


def qlaw(name: str) -> tuple[float, float, int]:
    """Days of flight, seconds to find them, and pyqlaw's exit code: 1 within its tolerance, 2 within ten times that."""
    import pyqlaw

    scenario = scenario_of(name)
    craft, start = scenario.model.spacecraft, scenario.orbit.elements()
    target = {"i_deg": 0, "raan_deg": 0, "argp_deg": 0} | checked_tables(scenario).raw.tables["transfer"]["target"]
    length_km = target["a_km"]
    time_s = math.sqrt(length_km**3 / scenario.model.body.mu_km3_s2)
    thrust = craft.thrust_n / craft.mass_kg / 1e3 * time_s**2 / length_km
    flow = craft.thrust_n / (9.80665 * craft.isp_s) / craft.mass_kg * time_s

    def elements(given: dict[str, float]) -> np.ndarray:
        angles = np.radians([given["i_deg"], given["raan_deg"], given["argp_deg"], 0.0])
        return pyqlaw.kep2mee_with_a(np.array([given["a_km"] / length_km, given["e"], *angles]))

    law = pyqlaw.QLaw(rpmin=6478 / length_km, verbosity=0, use_sundman=True)
    for limit in (0.5, 1e5):  # the first compiles
        law.set_problem(elements(start), elements(target), 1.0, thrust, flow, limit, 0.25, woe=BESIDE_QLAW[name])
        began = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            law.solve()
    return law.times[-1] * time_s / 86400, time.perf_counter() - began, law.exitcode


def beside_qlaw() -> Iterator[list[object]]:
    for name in BESIDE_QLAW:
        scenario = scenario_of(name)
        seconds, (their_days, their_s, code) = best_seconds(scenario.transfer), qlaw(name)
        days = f"{scenario.transfer().duration_days:.2f}"
        yield [name, days, seconds, f"{their_days:.2f}", their_s, code, their_s / seconds]


def each_case() -> Iterator[list[object]]:
    for path in sorted((CASES / "transfer").glob("*.toml")):
        solve = scenario_of(path.stem).transfer
        yield [path.stem, best_seconds(solve, 0, 2), best_seconds(lambda solve=solve: solve().summary(), 0, 1)]


def main() -> None:
    table("Optimal transfers, seconds", ["Case", "Solved", "Solved and flown"], each_case())
    header = ["Case", "Days", "Time, s", "pyqlaw's days", "Its time", "Its exit code", "Ratio"]
    table("Beside pyqlaw", header, beside_qlaw())
    random_transfers.main()
