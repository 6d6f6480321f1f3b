"""Exact transfers: the time of each case, Earth to Mars beside ASSET, and seeded rendezvous known to be feasible."""

import math
import statistics
import time
from collections.abc import Iterator

import numpy as np
from common import CASES, best_seconds, in_turns, table
from scipy.integrate import solve_ivp

import symorb
from symorb.scenario.scenario import checked_tables

MU, RADIUS_KM, J2, MASS_KG = 398600.4418, 6378.137, 1.08263e-3, 1000.0
WITHIN_KG = 0.1


def asset_final_mass_kg(scenario: symorb.Scenario, segments: int) -> float:
    """By collocation, from a spiral between the two ends. Units are the first radius and its circular speed."""
    import asset_asrl as asset

    functions, control = asset.VectorFunctions, asset.OptimalControl
    craft, tables = scenario.model.spacecraft, checked_tables(scenario).raw.tables["transfer"]
    length_km = float(np.linalg.norm(scenario.orbit.r_km))
    speed_km_s = math.sqrt(scenario.model.body.mu_km3_s2 / length_km)
    push = craft.thrust_n / craft.mass_kg / 1e3 * length_km / speed_km_s**2
    flow, end = push * speed_km_s / (craft.isp_s * 9.80665e-3), tables["duration_days"] * 86400 * speed_km_s / length_km
    units = np.repeat([length_km, speed_km_s], 3)
    first = np.append(scenario.orbit.r_km, scenario.orbit.v_km_s) / units
    last = np.append(tables["target"]["r_km"], tables["target"]["v_km_s"]) / units

    arguments = control.ODEArguments(7, 3)
    states, thrust = arguments.XVec(), arguments.UVec()
    acceleration = thrust * push / states[6] - states.head3().normalized_power3()
    equations = control.ODEBase(functions.stack([states.segment3(3), acceleration, -flow * thrust.norm()]), 7, 3)
    first_rad = math.atan2(first[1], first[0])
    turn_rad, guess = (math.atan2(last[1], last[0]) - first_rad) % math.tau, []
    for share in np.linspace(0, 1, 100):
        radius, angle = 1 + share * (np.linalg.norm(last[:3]) - 1), first_rad + share * turn_rad
        outward, forward = np.array([[math.cos(angle), math.sin(angle), 0], [-math.sin(angle), math.cos(angle), 0]])
        guess.append([*radius * outward, *forward / math.sqrt(radius), 1 - 0.3 * share, share * end, *0.5 * forward])
    phase = equations.phase("LGL3", guess, segments)
    phase.setControlMode("BlockConstant")
    phase.addBoundaryValue("Front", range(8), [*first, 1.0, 0.0])
    phase.addBoundaryValue("Back", [*range(6), 7], [*last, end])
    phase.addLUNormBound("Path", [8, 9, 10], 1e-5, 1.0)
    phase.addValueObjective("Back", 6, -1.0)
    phase.optimizer.set_PrintLevel(3)
    phase.optimizer.set_OptLSMode("AUGLANG")
    phase.setThreads(1, 1)
    return phase.returnTraj()[-1][6] * craft.mass_kg if int(phase.optimize()) == 0 else math.nan


def beside_asset() -> Iterator[list[object]]:
    """ASSET takes the quickest mesh that comes near enough."""
    scenario = symorb.Scenario.from_file(CASES / "exact" / "earth_mars.toml")
    ours_kg = scenario.model.spacecraft.mass_kg - scenario.transfer().propellant_kg
    masses_kg = {count: asset_final_mass_kg(scenario, count) for count in (32, 48, 64, 96, 128, 192, 256)}
    near = [count for count, mass_kg in masses_kg.items() if abs(mass_kg - ours_kg) < WITHIN_KG]
    count = min(near, key=lambda count: best_seconds(lambda: asset_final_mass_kg(scenario, count), 0, 1))
    ours_s, theirs_s = in_turns(scenario.transfer, lambda: asset_final_mass_kg(scenario, count), rounds=5)
    yield [f"{ours_kg:.3f}", ours_s, f"{masses_kg[count]:.3f}", count, theirs_s, theirs_s / ours_s]


def each_case() -> Iterator[list[object]]:
    seconds = []
    for path in sorted((CASES / "exact").glob("*.toml")):
        solve = symorb.Scenario.from_file(path).transfer
        seconds.append(best_seconds(lambda solve=solve: solve().summary(), 0, 1))
        yield [path.stem, f"{solve().revolutions:.1f}", seconds[-1]]
    yield ["median", "", statistics.median(seconds)]


def feasible_rendezvous(random: np.random.Generator) -> tuple[symorb.Orbit, symorb.Model, dict, float, float] | None:
    """Where a flight in scipy on part of the engine ends, its days and its propellant. None if it goes too low."""

    def spread(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    e = random.choice([0, random.uniform(0, 0.1), random.uniform(0, 0.6)])
    axis_km, angles = spread(7000, 30000) / (1 - e), random.uniform(0, [110, 360, 360, 360])
    names = "i_deg", "raan_deg", "argp_deg", "true_anomaly_deg"
    orbit = symorb.Orbit.from_elements(a_km=axis_km, e=e, **dict(zip(names, angles, strict=True)))
    speed_km_s, size, j2 = math.sqrt(MU / axis_km), spread(0.003, 0.35), J2 * (random.random() < 0.3)
    end_s, exhaust_km_s = spread(0.4, 25) * math.tau * axis_km / speed_km_s, spread(1, 10) * speed_km_s
    thrust_kn, share, law = size * speed_km_s / end_s * MASS_KG, random.uniform(0.3, 0.85), random.normal(size=(3, 3))

    def rates(_: float, state: np.ndarray) -> list[float]:
        radius, pole = np.linalg.norm(state[:3]), np.cross(state[:3], state[3:6])
        outward, normal = state[:3] / radius, pole / np.linalg.norm(pole)
        push = law @ [1, *outward[:2]] @ np.array([outward, np.cross(normal, outward), normal])
        oblate = 1.5 * j2 * (RADIUS_KM / radius) ** 2 * (5 * outward[2] ** 2 - np.array([1, 1, 3]))
        pull = MU / radius**2 * outward * (oblate - 1)
        return [*state[3:6], *(pull + share * thrust_kn / state[6] * push / np.linalg.norm(push)), -flow_kg_s]

    flow_kg_s = share * thrust_kn / exhaust_km_s
    states = solve_ivp(rates, (0, end_s), [*orbit.r_km, *orbit.v_km_s, MASS_KG], "DOP853", rtol=1e-10, atol=1e-10).y.T
    elements = [symorb.Orbit.from_vectors(r_km=x[:3], v_km_s=x[3:6]).elements() for x in states[::3]]
    if any(item["perigee_altitude_km"] < 220 or item["e"] > 0.9 for item in elements):
        return None
    craft = symorb.Spacecraft(mass_kg=MASS_KG, thrust_n=1e3 * thrust_kn, isp_s=exhaust_km_s / 9.80665e-3)
    model = symorb.Model(
        [symorb.forces.Zonal(j=[J2])] * bool(j2), body=symorb.Body(orientation="uniform"), spacecraft=craft
    )
    return orbit, model, {"r_km": states[-1, :3], "v_km_s": states[-1, 3:6]}, end_s / 86400, flow_kg_s * end_s


def rendezvous(count: int, seed: int) -> list[tuple[str, object]]:
    """One is wrong if its flight misses, or if it spends more than the flight that made the problem."""
    random, seconds, wrong, tried = np.random.default_rng(seed), [], 0, 0
    while tried < count:
        if problem := feasible_rendezvous(random):
            orbit, model, target, days, known_kg = problem
            tried, began = tried + 1, time.perf_counter()
            try:
                result = symorb.transfer(orbit, model, target, method="exact", duration_days=days)
            except symorb.SolverError:
                continue
            seconds.append(time.perf_counter() - began)
            wrong += result.flown["miss"]["r_km"] > 1e-6 * orbit.elements()["a_km"] or result.propellant_kg > known_kg
    solved = f"{len(seconds)} of {count}"
    return [("solved", solved), ("solved wrongly", int(wrong)), ("median time, s", statistics.median(seconds))]


def main() -> None:
    table("Exact transfers, solved and flown", ["Case", "Revolutions", "Time, s"], each_case())
    header = ["Final mass, kg", "Time, s", "ASSET's mass", "Its segments", "Its time", "Ratio"]
    table("Earth to Mars beside ASSET", header, beside_asset())
    table("Seeded exact rendezvous", ["Measure", "Result"], rendezvous(100, 1))
