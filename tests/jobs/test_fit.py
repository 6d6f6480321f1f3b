"""Fits to data that scipy or a known model has made, so that the truth is known."""

import json
import math
import pickle

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from support import J2, MU, RADIUS, cli, cowell, j2_acceleration, model, period_s, state_of

import symorb
from symorb import InputError, Orbit, SolverError, forces

EPOCH = "2022-03-01T00:00:00"
START = Orbit.from_elements(a_km=6800, e=0.002, i_deg=51, raan_deg=30, epoch=EPOCH)
TIMES = np.arange(0, 40000, 100.0)
AIR = {"atmosphere": "exponential", "density_kg_m3": 3e-12, "altitude_km": 400, "scale_height_km": 60, "corotation": 0}
MODEL = model(forces.Zonal(j=[J2]), forces.Drag(**AIR), mass_kg=100, drag_area_m2=1, cd=2.2)
PUSHED = model(forces.Zonal(j=[J2]), forces.Custom(stw=[0, "push * exp(-t / 30000)", 0], parameters={"push": 0.0}))


def truth(times=TIMES, cd=lambda t: 3.0, start=None, first_s=0.0):
    def perturbation(t, r, v):
        density = 3e-3 * math.exp((400 + RADIUS - np.linalg.norm(r)) / 60)
        return j2_acceleration(t, r, v) - cd(t) * 1e-8 / 2 * density * np.linalg.norm(v) * v

    state = state_of(START) if start is None else start
    return cowell(state, (first_s, times[-1]), perturbation, t_eval=times, rtol=1e-12).y.T


@pytest.fixture(scope="module")
def states():
    return truth()


def columns(states, sigma_km=1e-3, seed=0, times=TIMES, **more):
    x, y, z = (states[:, :3] + sigma_km * np.random.default_rng(seed).normal(size=(len(states), 3))).T
    return {"t_s": times, "x_km": x, "y_km": y, "z_km": z, **more}


def fit(observations, forces_model=MODEL, **keys):
    return symorb.fit(observations, forces_model, **{"epoch": EPOCH, "parameters": ["cd"]} | keys)


def squared_sigmas(result, final, values=(3.0,)):
    found = [piece["value"] for x in result.parameters.values() for piece in x.get("pieces", [x])]
    sigmas = np.sqrt(np.diag(result.covariance))
    errors = (np.append(state_of(result.orbit), found) - np.append(final, values)) / sigmas
    return errors @ np.linalg.solve(result.covariance / np.outer(sigmas, sigmas), errors)


def local_noise(states, sigmas_km, seed):
    radial, normal = states[:, :3], np.cross(states[:, :3], states[:, 3:])
    axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
    draws = np.random.default_rng(seed).normal(size=(len(states), 3, 1)) * np.reshape(sigmas_km, (-1, 3, 1))
    return (axes / np.linalg.norm(axes, axis=2, keepdims=True) * draws).sum(axis=1)


@pytest.mark.parametrize("kind", ["scatter", "uneven scatter", "sigma_m", "weights", "sigma_x"])
def test_errors_agree_with_the_covariance(states, kind):
    squares, rejected = [], 0
    for seed in range(30):
        sizes = np.random.default_rng(seed).choice([1e-3, 2e-2], (len(states), 1))
        noisy, keys = columns(states, seed=seed), {}
        if kind in ("uneven scatter", "sigma_m"):
            noisy = columns(states[:, :3] + local_noise(states, [1e-3, 1e-2, 3e-3], seed), 0)
            keys = {"sigma_m": (1, 10, 3)} if kind == "sigma_m" else {}
        elif kind == "weights":
            noisy = columns(states, sizes, seed, weight=sizes[:, 0] ** -2)
        elif kind == "sigma_x":
            sigmas = dict(zip(("sigma_x_m", "sigma_y_m", "sigma_z_m"), (sizes * [1e3, 5e3, 2e2]).T, strict=True))
            noisy = columns(states, sizes * [1, 5, 0.2], seed, **sigmas)
        squares.append(squared_sigmas(result := fit(noisy, **keys), states[-1]))
        rejected += result.summary()["rejected"]
        assert result.summary()["manoeuvres"] == []
    assert np.mean(squares) == pytest.approx(7, abs=3 * math.sqrt(14 / 30))
    assert rejected <= 2


@pytest.mark.parametrize("seed", range(8))
def test_no_first_guess_is_needed_on_any_orbit_however_sparse(seed):
    random = np.random.default_rng(seed)
    axis, e = [(7000, 0.01), (26000, 0.7), (42164, 0), (-20000, 1.5)][seed % 4]
    start = Orbit.from_elements(a_km=axis, e=e, i_deg=[0, 180, 63, 98][seed // 2], true_anomaly_deg=-100, epoch=EPOCH)
    times = np.sort(random.uniform(0, period_s(abs(axis)) * (1 if axis < 0 else [0.2, 9][seed // 4]), 14))
    true = cowell(state_of(start), times[-1], j2_acceleration, t_eval=times, rtol=1e-12).y.T
    result = fit(columns(true, 0.01, seed, times), model(forces.Zonal(j=[J2])), parameters=[], sigma_m=10)
    assert squared_sigmas(result, true[-1], ()) < 25


def test_outliers_are_rejected_even_at_the_ends_and_in_a_burst(states):
    wild, noisy = np.zeros(len(states), bool), states.copy()
    wild[[0, 1, 57, 399]] = wild[200:225] = True
    noisy[wild, :3] += np.random.default_rng(1).normal(size=(29, 3)) * np.geomspace(3000, 0.1, 29)[:, None]
    result = fit(columns(noisy))
    np.testing.assert_array_equal(result.table()["rejected"], wild)
    assert squared_sigmas(result, states[-1]) < 25
    assert "end in 1 rejected" in " ".join(result.notes)
    assert result.rms_m == pytest.approx(3**0.5, rel=0.1)


@pytest.mark.parametrize(("time_s", "size_km_s"), [(15030.0, 2e-6), (38950.0, 1e-4), (5010.0, 0.3)])
def test_a_manoeuvre_is_reported_and_the_orbit_is_that_after_it(states, time_s, size_km_s, tmp_path):
    before = truth(np.array([time_s]))[0]
    kicked = np.append(before[:3], before[3:] * (1 + size_km_s / np.linalg.norm(before[3:])))
    both = np.vstack([states[time_s > TIMES], truth(TIMES[time_s < TIMES], start=kicked, first_s=time_s)])
    result = fit(columns(both))
    (found,) = result.summary()["manoeuvres"]
    assert found["stw_km_s"][1] == pytest.approx(size_km_s, rel=0.1)
    assert symorb.Epoch.parse(found["epoch"]) - START.epoch == pytest.approx(time_s, abs=1 + 6e-4 / size_km_s)
    assert squared_sigmas(result, both[-1]) < 25


def test_a_force_that_is_lacking_is_no_manoeuvre_but_is_noted(states):
    result = fit(columns(states), model(forces.Zonal(j=[J2])), parameters=[])
    assert (result.summary()["manoeuvres"], result.summary()["rejected"]) == ([], 0)
    assert "not noise" in result.notes[-1]


def test_a_parameter_in_pieces():
    stepped = truth(cd=lambda t: 2.0 if t < 21600 else 3.5)
    result = fit(columns(stepped, 1e-4), piece_days={"cd": 0.25})
    assert squared_sigmas(result, stepped[-1], (2.0, 3.5)) < 25
    assert result.model.spacecraft.cd == pytest.approx(3.5, rel=1e-2)
    assert result.summary()["unknowns"][6:] == ["cd[1]", "cd[2]"]


def test_a_users_parameter_is_found_from_zero_and_its_time_goes_on():
    def pushed(t, r, v):
        ahead = np.cross(np.cross(r, v), r)
        return j2_acceleration(t, r, v) + 2e-9 * math.exp(-t / 30000) * ahead / np.linalg.norm(ahead)

    true = cowell(state_of(START), 80000, pushed, t_eval=[*TIMES, 80000], rtol=1e-12).y.T
    result = pickle.loads(pickle.dumps(fit(columns(true[:-1], 1e-4), PUSHED, parameters=["push"])))
    assert squared_sigmas(result, true[-2], (2e-9,)) < 25
    later = symorb.propagate(result.orbit, result.model, duration_days=(80000 - TIMES[-1]) / 86400).final
    assert np.linalg.norm(later.r_km - true[-1, :3]) < 1e-3


def test_what_the_data_cannot_tell_is_named_and_a_prior_tells_it(states):
    both = {"parameters": ["cd", "drag_area_m2"]}
    summary = fit(columns(states), **both).summary()
    assert summary["undetermined"] == ["cd", "drag_area_m2"]
    assert summary["parameters"]["drag_area_m2"] == {"value": 1.0, "sigma": None}
    summary = fit(columns(states), priors={"cd": (2.0, 0.1)}, **both).summary()
    assert summary["undetermined"] == []
    assert list(summary["parameters"]["drag_area_m2"].values()) == pytest.approx([1.5, 0.075], rel=0.01)
    assert summary["correlations"][6][7] < -0.999
    short = fit(columns(states[:6], 0.1, times=TIMES[:6]))
    assert short.summary()["undetermined"] == ["cd"]
    assert short.parameters["cd"]["value"] == pytest.approx(2.2, abs=0.01)


def test_an_orbit_with_a_covariance_is_a_prior(states):
    known = Orbit.from_vectors(START.r_km, START.v_km_s, epoch=EPOCH, covariance=np.diag([1e-6] * 3 + [1e-14] * 3))
    result = fit(columns(states[:4], 1.0, times=TIMES[:4]), parameters=[], sigma_m=1000, orbit=known)
    assert np.linalg.norm(result.orbit.r_km - states[3, :3]) < 1e-3
    assert np.sqrt(np.diag(result.covariance)[:3]) == pytest.approx([1e-3] * 3, rel=0.15)


def test_positions_that_no_orbit_follows_are_no_fit(states):
    angles = 7.29e-5 * TIMES
    turning = (states[:, 0] + 1j * states[:, 1]) * np.exp(-1j * angles)
    with pytest.raises(SolverError, match=r"does not converge.*the frame"):
        fit(columns(np.column_stack([turning.real, turning.imag, states[:, 2]])))


SCENARIO = f"""
[fit]
file = "seen.csv"
parameters = ["cd"]
[body]
orientation = "uniform"
flattening = 0
[spacecraft]
mass_kg = 100
drag_area_m2 = 1
[[force]]
type = "zonal"
j = [{J2}]
[[force]]
type = "drag"
{chr(10).join(f"{key} = {json.dumps(value)}" for key, value in AIR.items())}
"""


def write_csv(path, states, header="Epoch (TAI),X [m],Y [m],Z [m]"):
    dates = [(START.epoch + t).isoformat("TAI") for t in TIMES.tolist()]
    rows = [",".join([date, *(f"{1e3 * x:.4f}" for x in state[:3])]) for date, state in zip(dates, states, strict=True)]
    path.write_text("\n".join([header, *rows[::-1]]))


def test_the_command_and_the_jobs_that_start_from_the_fit(states, tmp_path):
    write_csv(tmp_path / "seen.csv", states)
    (path := tmp_path / "fit.toml").write_text(SCENARIO)
    outputs = "--out", tmp_path / "fit.opm", "--residuals", tmp_path / "left.csv", "--plot", tmp_path / "left.png"
    done = cli("fit", path, "--days", 0.25, *outputs)
    assert float(done.stdout.split("cd = ")[1].split()[0]) == pytest.approx(3, rel=1e-5)
    summary = json.loads(cli("fit", path, "--days", 0.25, "--json").stdout)
    written = Orbit.from_file(tmp_path / "fit.opm")
    np.testing.assert_allclose(written.r_km, states[216, :3], atol=1e-6, rtol=0)
    np.testing.assert_allclose(written.covariance, np.array(summary["covariance"])[:6, :6], rtol=1e-9)
    assert len((tmp_path / "left.csv").read_text().splitlines()) == 218
    assert (tmp_path / "left.png").stat().st_size > 10_000
    later = json.loads(cli("propagate", path, "--set", "fit.duration_days=0.25", "--days", 0.125, "--json").stdout)
    np.testing.assert_allclose(later["r_km"], states[324, :3], atol=1e-5, rtol=0)
    swept = symorb.sweep(path, grid={"fit.duration_days": [0.2, 0.4]}).table()
    assert swept["fitted_cd"] == pytest.approx([3, 3], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "header", "words"),
    [
        ({"fit.parameters": ["cdd"]}, None, "nearest valid one is 'cd'"),
        ({"fit.priors": {"cr": 1}}, None, "list it in `parameters`"),
        ({"fit.start": "2023-01-01"}, None, "they run from 2022-03-01"),
        ({"fit.duration_days": 0.001}, None, "cannot tell 7 unknowns"),
        ({"fit.piece_days": {"cd": 1e-5}}, None, "limit of 500"),
        ({"fit.file": None}, None, "'file' is missing"),
        ({}, "date,x,y,z", "look like metres"),
        ({}, "date,x_ft,y_ft,z_ft", "needs one unit"),
        ({}, "when,x_m,y_m,z_m", "have no times"),
        ({}, "t_s,x_m,y_m,z_m", "line 2"),
        ({}, "date,x_m,y_m,z_m,sigma_m", "4 cells under 5 columns"),
    ],
)
def test_bad_input_names_its_cause(states, tmp_path, changes, header, words):
    write_csv(tmp_path / "seen.csv", states, *[header] * bool(header))
    (path := tmp_path / "fit.toml").write_text(SCENARIO)
    with pytest.raises(InputError, match=words):
        symorb.Scenario.from_file(path, changes).fit()


def element_sets(trajectory, start, days, raised_km=lambda day: 0.0):
    """Sets whose state by SGP4 is the trajectory's, and then a little off in the mean motion."""
    lines, random = [], np.random.default_rng(0)
    for day, state in zip(days, trajectory.states(86400 * days, "teme"), strict=True):
        whole, part = (start.epoch + 86400.0 * day).julian("UTC")
        guess, satellite = state.copy(), Satrec()
        for last in [False] * 6 + [True]:
            x = Orbit.from_vectors(guess[:3], guess[3:]).elements()
            anomaly = 2 * math.atan(
                math.sqrt((1 - x["e"]) / (1 + x["e"])) * math.tan(math.radians(x["true_anomaly_deg"]) / 2)
            )
            axis = x["a_km"] + last * (random.normal(0, 0.02) + raised_km(day))
            angles = np.radians([x["argp_deg"], x["i_deg"], math.degrees(anomaly - x["e"] * math.sin(anomaly)) % 360])
            elements = x["e"], *angles, 60 * math.sqrt(MU / axis**3), math.radians(x["raan_deg"])
            satellite.sgp4init(WGS72, "i", 99999, whole - 2433281.5 + part, 1e-4, 0, 0, *elements)
            guess += state - np.concatenate(satellite.sgp4_tsince(0)[1:])
        lines += export_tle(satellite)
    return "\n".join(lines)


@pytest.fixture(scope="module")
def fall():
    start = Orbit.from_elements(a_km=6690, e=0.003, i_deg=52, epoch="2014-02-01")
    craft = symorb.Spacecraft(mass_kg=100, drag_area_m2=0.7)
    falling = symorb.Model([forces.Gravity(degree=8, order=0), forces.ThirdBody(), forces.Drag()], spacecraft=craft)
    return start, symorb.propagate(start, falling, duration_days=12, tolerance=1e-9), symorb.lifetime(start, falling)


@pytest.mark.parametrize(
    ("raised_km", "words"),
    [
        (lambda day: 0.0, "fit to 25 element sets"),
        (lambda day: 30.0 * (day == 6), "fit to 24 element sets"),
        (lambda day: -8.0 * (day < 4), "manoeuvre near 2014-02-04T18"),
    ],
    ids=["plain", "a wild set", "a boost"],
)
def test_a_lifetime_needs_only_a_history_of_element_sets(fall, tmp_path, raised_km, words):
    start, trajectory, true = fall
    (path := tmp_path / "history.tle").write_text(element_sets(trajectory, start, np.arange(0, 12.1, 0.5), raised_km))
    summary = json.loads(cli("lifetime", path, "--json").stdout)
    assert summary["lifetime_days"] == pytest.approx(true.lifetime_days - 12, rel=0.02)
    assert 0.85 < summary["range_days"]["low"] / summary["lifetime_days"] < 0.95
    assert words in " ".join(summary["notes"])


def test_too_few_element_sets_leave_the_drag_to_b_star(fall, tmp_path):
    start, trajectory, _ = fall
    (path := tmp_path / "history.tle").write_text(
        element_sets(trajectory, start, np.arange(0, 5, 0.5), lambda day: 9.0 * (day > 3.6))
    )
    notes = " ".join(symorb.Scenario.from_file(path, {"lifetime.horizon_years": 0.02}).lifetime().notes)
    assert "comes from B*" in notes
    assert "do not tell the drag: a fit needs 4 sound element sets" in notes


def test_a_faint_force_is_found_beside_a_parameter_that_nearly_mimics_it():
    """Lense and Thirring's, in millimetres of noise: the fit must not stop where it only takes its own errors to be."""

    def dragging(k):
        parts = ("3*z*(y*vz - z*vy)/r**2 + vy", "3*z*(z*vx - x*vz)/r**2 - vx", "3*z*(x*vy - y*vx)/r**2")
        push = forces.Custom(xyz=[f"2*K/r**3*({part})" for part in parts], parameters={"K": k})
        return symorb.Model([forces.Zonal(j=[1.08263e-3]), push])

    start = symorb.Orbit.from_elements(a_km=12270, e=0.0045, i_deg=109.84)
    seen, noise = symorb.propagate(start, dragging(4.35e-3), duration_days=10).table(), np.random.default_rng(0)
    for axis in ("x_km", "y_km", "z_km"):
        seen[axis] += noise.normal(0, 1e-6, len(seen[axis]))
    result = symorb.fit(seen, dragging(0.0), parameters=["K", "J2"])
    assert result.rms_m == pytest.approx(3**0.5 * 1e-3, rel=0.03)
    assert result.parameters["K"]["sigma"] < 6e-4 and result.parameters["K"]["value"] == pytest.approx(
        4.35e-3, abs=1e-3
    )
