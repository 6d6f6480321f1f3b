"""Exact transfers, and written plans flown again by scipy from the files alone."""

import csv
import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from support import J2, MU, RADIUS, cli, cowell, j2_acceleration, model, orbit, state_of

import symorb
from symorb import InputError, SolverError, forces

STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg"]
SCENARIO = """
[body]
orientation = "uniform"
[orbit]
a_km = 9000
e = 0.1
i_deg = 30
[spacecraft]
mass_kg = 500
thrust_n = {thrust_n}
isp_s = 1500
[[force]]
type = "zonal"
j = [1.08262668e-3]
[transfer]
{keys}
target = {{ a_km = 9400, e = 0.08, i_deg = 30.5 }}
"""
OBLATE = forces.Zonal(j=[J2])


def replayed(path, thrust_n):
    """The last state and mass of scipy's flight, and those that the file gives."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    names = ["t_s", "arc", "thrust_radial", "thrust_transverse", "thrust_normal", *STATE]
    table = np.array([[float(row[name]) for name in names] for row in rows])

    def rates(t, y, direction):
        outward, normal = (x / np.linalg.norm(x) for x in (y[:3], np.cross(y[:3], y[3:6])))
        push = direction(t) @ [outward, np.cross(normal, outward), normal] if direction else np.zeros(3)
        push *= thrust_n / 1e3 / y[6] / (np.linalg.norm(push) or 1)
        pull = j2_acceleration(t, y[:3], y[3:6]) - MU * y[:3] / np.linalg.norm(y[:3]) ** 3
        return [*y[3:6], *(pull + push), -thrust_n / (1500 * 9.80665) * bool(direction)]

    state, now_s, legs = table[0, 5:], 0.0, []
    for arc in range(1, int(table[:, 1].max()) + 1):
        own = table[table[:, 1] == arc]
        legs += [(own[0, 0], None), (own[-1, 0], CubicSpline(own[:, 0], own[:, 2:5]))]
    for end_s, direction in [*legs, (table[-1, 0], None)]:
        if end_s > now_s:
            state = solve_ivp(rates, (now_s, end_s), state, "DOP853", args=(direction,), rtol=1e-11, atol=1e-11).y[
                :, -1
            ]
            now_s = end_s
    return state, table[-1, 5:]


@pytest.mark.parametrize(
    ("thrust_n", "keys", "miss_km"),
    [
        (3, 'method = "exact"', 9e-3),
        (3, 'method = "exact"\nduration_days = 0.7', 9e-3),
        (0.4, "duration_days = 4.5\nrestarts = 0", 1.0),
    ],
)
def test_a_written_plan_is_enough_to_fly_from(tmp_path, thrust_n, keys, miss_km):
    (scenario := tmp_path / "t.toml").write_text(SCENARIO.format(thrust_n=thrust_n, keys=keys))
    plan = tmp_path / "plan.csv"
    assert cli("transfer", scenario, "--flown", plan).returncode == 0
    reached, promised = replayed(plan, thrust_n)
    assert math.dist(reached[:3], promised[:3]) < miss_km
    assert 500 - reached[6] == pytest.approx(500 - promised[6], 2e-3)
    if "exact" in keys:
        elements = symorb.Orbit.from_vectors(reached[:3], reached[3:6]).elements()
        assert [elements["a_km"] / 9400, elements["e"], math.radians(elements["i_deg"])] == pytest.approx(
            [1, 0.08, math.radians(30.5)], abs=1e-6
        )
    result = symorb.Scenario.from_file(scenario).transfer()
    steered = model(OBLATE, forces.Thrust(plan=plan), mass_kg=500, thrust_n=thrust_n, isp_s=1500)
    again = symorb.propagate(orbit(9000, e=0.1, i_deg=30), steered, duration_days=result.flown["duration_days"])
    assert math.dist(again.final.r_km, reached[:3]) < miss_km
    assert again.delta_v_km_s == pytest.approx(result.flown["delta_v_km_s"], 1e-5)


def exact(start, target, thrust_n, **options):
    craft = model(mass_kg=1000, thrust_n=thrust_n, isp_s=2000)
    return symorb.transfer(start, craft, target, method="exact", **options)


def test_a_strong_engine_with_time_to_spare_finds_hohmanns_transfer():
    result = exact(orbit(7000), {"a_km": 8000, "e": 0}, 1500, duration_days=0.05)
    speeds = np.sqrt(MU * np.array([1 / 7000, 2 / 7000 - 1 / 7500, 2 / 8000 - 1 / 7500, 1 / 8000]))
    assert 1 < result.delta_v_km_s / (speeds[1] - speeds[0] + speeds[3] - speeds[2]) < 1.003
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_a_moving_target_is_met_where_scipy_puts_it():
    other = orbit(7100, e=0.01, i_deg=20.2, true_anomaly_deg=15)
    target = {"r_km": other.r_km, "v_km_s": other.v_km_s, "drifts": True}
    fastest = exact(orbit(7000, i_deg=20), target, 5)
    for result in (fastest, exact(orbit(7000, i_deg=20), target, 5, duration_days=1.5 * fastest.duration_days)):
        reached = [result.flown_table()[name][-1] for name in STATE[:6]]
        assert reached == pytest.approx(cowell(state_of(other), result.duration_days * 86400).y[:, -1], abs=7e-3)
    assert result.delta_v_km_s < fastest.delta_v_km_s
    with pytest.raises(SolverError, match="too short"):
        exact(orbit(7000, i_deg=20), target, 5, duration_days=0.9 * fastest.duration_days)


def test_the_best_count_of_revolutions_beats_its_neighbours():
    target = {"a_km": 7000, "e": 0, "i_deg": 0, "true_anomaly_deg": 100}
    best = exact(orbit(7000), target, 20, duration_days=0.7)
    count = math.floor(best.revolutions)
    other = exact(orbit(7000), target, 20, duration_days=0.7, revolutions=count + 1)
    assert math.floor(other.revolutions) == count + 1 and other.delta_v_km_s > best.delta_v_km_s


def test_the_floor_is_kept_at_a_price():
    start, target = orbit(8000, e=0.15, i_deg=10), {"a_km": 8000, "e": 0.15, "i_deg": 40, "raan_deg": 0}
    low, high = (exact(start, target, 40, min_perigee_altitude_km=floor_km) for floor_km in (-3000, 400))
    assert any("reaches the surface" in note for note in low.notes)
    assert low.flown_table()["perigee_altitude_km"].min() < 400 <= high.flown_table()["perigee_altitude_km"].min()
    assert low.duration_days < high.duration_days


def test_the_engine_is_off_in_the_shadow():
    # At this equinox the Sun is within half a degree of the x axis.
    table = exact(orbit(7000, epoch="2026-03-20T15:00"), {"a_km": 7100}, 5, shadow=True).flown_table()
    is_dark = (table["x_km"] < 0) & (np.hypot(table["y_km"], table["z_km"]) < RADIUS - 60)
    is_lit = (table["x_km"] > 0) | (np.hypot(table["y_km"], table["z_km"]) > RADIUS + 60)
    assert is_dark.any() and not table["throttle"][is_dark].any() and table["throttle"][is_lit].all()


def test_an_open_orbit_is_captured():
    start = symorb.Orbit.from_vectors([3e5, 1e5, 0], [-1.7, 0, 0.1])
    final = exact(start, {"a_km": 1e5, "e": 0.3}, 20).flown["final"]
    assert start.elements()["e"] > 1 and (final["a_km"], final["e"]) == pytest.approx((1e5, 0.3), 1e-6)


def test_a_sweep_over_dates_and_durations_draws_a_porkchop(tmp_path):
    assert cli("examples", tmp_path).returncode == 0
    grid = {"orbit.epoch": {"from": "2026-10-01", "to": "2026-12-01", "count": 2}, "transfer.duration_days": [100, 430]}
    result = symorb.sweep(tmp_path / "earth_to_mars.toml", grid=grid)
    table = result.table()
    assert [bool(error) for error in table["error"]] == [True, False] * 2 and "too short" in table["error"][0]
    # Hohmann's transfer between circles takes 5.6 km/s, and its window of 2026 is in the autumn.
    assert 5.4 < table["delta_v_km_s"][1] < 5.8 < table["delta_v_km_s"][3] and np.nanmax(table["miss_r_km"]) < 2
    result.plot(tmp_path / "porkchop.png")


def test_averaging_points_to_the_exact_method():
    craft = model(mass_kg=1000, thrust_n=10, isp_s=2000)
    assert any("'exact'" in note for note in symorb.transfer(orbit(7000), craft, {"a_km": 7100}).notes)
    with pytest.raises(InputError, match="'exact'"):
        symorb.transfer(orbit(7000), craft, {"r_km": [7100, 0, 0], "v_km_s": [0, 7.5, 0]})


@pytest.mark.parametrize(("start_deg", "end_deg"), [(0, 2), (180, 178), (2, 0), (50, 50.0002)])
def test_a_mere_turn_of_the_plane_costs_what_edelbaum_says(start_deg, end_deg):
    craft = model(OBLATE, mass_kg=300, thrust_n=0.3, isp_s=1600)
    result = symorb.transfer(orbit(7000, i_deg=start_deg, mean=True), craft, {"i_deg": end_deg}, restarts=0)
    turn_rad = math.radians(abs(end_deg - start_deg))
    assert result.delta_v_km_s == pytest.approx(math.pi / 2 * math.sqrt(MU / 7000) * turn_rad, 3e-3)


def test_a_spacecraft_is_met_where_its_ephemeris_has_it_after_a_manoeuvre(tmp_path):
    burn = symorb.Manoeuvre(at_s=5000, vnb_km_s=[0.002, 0, 0])
    start = orbit(7080, i_deg=51.7, true_anomaly_deg=4, epoch="2026-05-01")
    other = symorb.propagate(start, model(), duration_days=0.3, manoeuvres=[burn])
    other.write(tmp_path / "other.oem")
    result = exact(orbit(7000, i_deg=51.6, epoch="2026-05-01"), {"file": tmp_path / "other.oem"}, 15, duration_days=0.3)
    assert [result.flown_table()[name][-1] for name in STATE[:6]] == pytest.approx(state_of(other.final), abs=7e-3)
    assert result.burn_arcs()["start_s"][0] >= 0
