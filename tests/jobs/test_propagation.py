import _thread
import itertools
import signal
import threading
import tracemalloc

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import eval_legendre
from support import J2, MU, RADIUS, cowell, j2_acceleration, model, orbit, period_s, state_of

import symorb
from symorb import Event, InputError, Orbit, SolverError, forces, propagate

OBLATE = model(forces.Zonal(j=[J2]))
AIR = {"atmosphere": "exponential", "density_kg_m3": 1e-10, "altitude_km": 230, "scale_height_km": 40}


def kepler(start, e, times_s):
    """Positions of an orbit that starts at perigee, by Kepler's equation."""
    a = start.elements()["a_km"]
    mean = 2 * np.pi * np.asarray(times_s) / period_s(a)
    anomaly = np.array([brentq(lambda E, M=M: E - e * np.sin(E) - M, M - 1, M + 1, xtol=1e-15) for M in mean])
    axes = np.array([start.r_km / np.linalg.norm(start.r_km), start.v_km_s / np.linalg.norm(start.v_km_s)])
    return a * np.column_stack([np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly)]) @ axes


@given(st.floats(0, 0.993), st.floats(0, 180), st.lists(st.floats(-4, 4), min_size=1, max_size=40))
def test_states_at_any_times_follow_keplers_equation(e, i_deg, revolutions):
    start = orbit(7000 / (1 - e), e=e, i_deg=i_deg, raan_deg=30, argp_deg=50)
    times = np.array(revolutions) * period_s(7000 / (1 - e))
    found = propagate(start, model(), duration_days=1).states(times)
    np.testing.assert_allclose(found[:, :3], kepler(start, e, times), rtol=0, atol=1e-10 * 7000 / (1 - e) ** 2.5)


def test_output_on_both_sides_of_the_epoch():
    trajectory = propagate(Orbit.from_vectors([7000, 0, 0], [0, 7.5460533, 0]), model(), duration_days=0)
    expected = [[5586.095, -4218.476], [7000, 0], [5586.095, 4218.476]]
    np.testing.assert_allclose(trajectory.states([-600, 0, 600])[:, :2], expected, atol=1e-3)
    assert trajectory.summary()["r_km"] == [7000, 0, 0]


@given(st.floats(0, 0.8), st.floats(0, 180), st.floats(0, 360), st.floats(0, 360), st.floats(-20, 20))
def test_zonal_motion_keeps_its_integrals_and_can_be_undone(e, i_deg, argp_deg, anomaly_deg, days):
    j = np.array([J2, -2.5e-6, -1.6e-6])

    def integrals(item):
        r, degrees = np.linalg.norm(item.r_km), np.arange(2, 5)
        potential = MU / r * (1 - j @ ((RADIUS / r) ** degrees * eval_legendre(degrees, item.r_km[2] / r)))
        return [item.v_km_s @ item.v_km_s / 2 - potential, np.cross(item.r_km, item.v_km_s)[2] / 1e4]

    start = orbit(6800 / (1 - e), e=e, i_deg=i_deg, argp_deg=argp_deg, true_anomaly_deg=anomaly_deg)
    zonal = model(forces.Zonal(j=j))
    end = propagate(start, zonal, duration_days=days).final
    np.testing.assert_allclose(integrals(end), integrals(start), rtol=0, atol=1e-10)
    np.testing.assert_allclose(propagate(end, zonal, duration_days=-days).final.r_km, start.r_km, rtol=0, atol=5e-5)


def test_a_high_zonal_degree_keeps_its_digits():
    zonal = model(forces.Zonal(j=[0] * 58 + [1e-5]))
    start = orbit(6500, i_deg=88)
    states = propagate(start, zonal, duration_days=0.2).states(np.linspace(0, 17280, 50))
    r = np.linalg.norm(states[:, :3], axis=1)
    energy = (states[:, 3:] ** 2).sum(axis=1) / 2 - MU / r * (
        1 - 1e-5 * (RADIUS / r) ** 60 * eval_legendre(60, states[:, 2] / r)
    )
    assert np.ptp(energy) < 1e-9 < 1e-3 * np.ptp((states[:, 3:] ** 2).sum(axis=1) / 2 - MU / r)


def test_the_error_follows_the_tolerance():
    start = orbit(24000, e=0.7, i_deg=30)
    truth = cowell(state_of(start), 86400 * 2, j2_acceleration).y[:3, -1]
    for tolerance in (1e-4, 1e-6, 1e-8, 1e-10):
        final = propagate(start, OBLATE, duration_days=2, tolerance=tolerance).final
        assert np.linalg.norm(final.r_km - truth) < 100 * tolerance * 24000


def along(vector):
    return vector / np.linalg.norm(vector)


HARD = {
    "straight up and down": ([7000, 0, 0, 9, 0, 0], 4000, {"xyz": (0, 0, 0)}, lambda t, r, v: 0),
    "hovering": (
        [7000, 0, 0, 0, 0.1, 0],
        3000,
        {"potential": "-mu/r"},
        lambda t, r, v: MU * r / np.linalg.norm(r) ** 3,
    ),
    "momentum reverses": (
        [30000, 0, 0, 0, 3, 0.1],
        9000,
        {"xyz": (0, -1e-3, 0)},
        lambda t, r, v: np.array([0, -1e-3, 0]),
    ),
    "plane turns over": (
        [7000, 0, 0, 0, 7.5, 0],
        30000,
        {"stw": (0, 0, "3e-3*x/r")},
        lambda t, r, v: 3e-3 * along(r)[0] * along(np.cross(r, v)),
    ),
    "parabola": ([7000, 0, 0, 0, np.sqrt(2 * MU / 7000), 0], 3e6, {"xyz": (0, 0, 0)}, lambda t, r, v: 0),
    "far hyperbola": ([-2e6, 2e4, 0, 8, 0, 0.01], 6e5, {"xyz": (0, 0, 0)}, lambda t, r, v: 0),
}


@pytest.mark.parametrize("name", HARD)
def test_motion_that_elements_cannot_describe(name):
    state, seconds, custom, perturbation = HARD[name]
    trajectory = propagate(
        Orbit.from_vectors(state[:3], state[3:]), model(forces.Custom(**custom)), duration_days=seconds / 86400
    )
    assert trajectory.stop_reason == "duration"
    times = np.linspace(0, seconds, 7)
    truth = cowell(np.array(state, float), seconds, perturbation, t_eval=times).y.T
    np.testing.assert_allclose(trajectory.states(times)[:, :3], truth[:, :3], rtol=0, atol=1e-8 * abs(truth).max())


def test_a_decay_stops_at_the_surface():
    dragged = model(forces.Drag(**AIR, corotation=0), mass_kg=100, drag_area_m2=1)
    start = orbit(RADIUS + 230, i_deg=50)
    trajectory = propagate(start, dragged, duration_days=3650)

    def drag(t, r, v):
        return -0.011e3 * 1e-10 * np.exp(-(np.linalg.norm(r) - RADIUS - 230) / 40) * np.linalg.norm(v) * v

    def ground(t, y):
        return np.linalg.norm(y[:3]) - RADIUS

    ground.terminal = True
    assert trajectory.stop_reason == "surface"
    assert trajectory.duration_days * 86400 == pytest.approx(
        cowell(state_of(start), 1e7, drag, events=ground, rtol=1e-11).t[-1], rel=1e-7
    )
    assert np.linalg.norm(trajectory.final.r_km) == pytest.approx(RADIUS, abs=1e-6)
    assert trajectory.table()["t_days"][-1] == pytest.approx(trajectory.duration_days, rel=1e-14)
    with pytest.raises(InputError, match="no state"):
        trajectory.states([trajectory.duration_days * 86400 + 1])


def test_a_dip_of_one_metre_under_the_surface_stops_the_run():
    for depth_km, reason in ((1e-3, "surface"), (-1e-3, "duration")):
        start = Orbit.from_elements(perigee_altitude_km=-depth_km, apogee_altitude_km=100, true_anomaly_deg=100)
        assert propagate(start, model(), duration_days=1).stop_reason == reason


def test_an_orbit_that_starts_inside_is_refused():
    with pytest.raises(InputError, match="inside"):
        propagate(orbit(9000, e=0.56), model(), duration_days=1)


@pytest.mark.parametrize(("sun_deg", "eclipse_s"), [(0, 4164.8), (8.6, 633.6), (8.8, 0)])
def test_every_short_eclipse_is_found(sun_deg, eclipse_s):
    x, z, r, radius, tilt = sympy.symbols("x z r R tilt")
    edge = x * sympy.cos(tilt) + z * sympy.sin(tilt) + sympy.sqrt(r**2 - radius**2)
    event = Event(expression=edge, parameters={tilt: np.radians(sun_deg)})
    times = np.array(
        [e.t_s for e in propagate(orbit(42164, raan_deg=13), model(), duration_days=10, events=[event]).events]
    )
    assert len(times) == (20 if eclipse_s else 0)
    np.testing.assert_allclose(times[1::2] - times[::2], eclipse_s, atol=0.06)


@pytest.mark.parametrize("sense", [1, -1])
def test_built_in_events_come_when_kepler_says(sense):
    period = period_s(9000)
    events = ["nodes", "apsides", Event(type="altitude", altitude_km=9000 - RADIUS, direction="rising")]
    found = propagate(
        orbit(9000, e=0.2, i_deg=50, argp_deg=90), model(), duration_days=sense * 2.1 * period / 86400, events=events
    )
    node = np.arccos(0.2) - 0.2 * np.sqrt(1 - 0.04)
    anomalies = {
        "descending_node": node,
        "altitude": np.pi / 2 - 0.2,
        "apogee": np.pi,
        "ascending_node": -node,
        "perigee": 0,
    }
    expected = [(period * (M / (2 * np.pi) + turn), name) for name, M in anomalies.items() for turn in range(-3, 4)]
    expected = sorted((item for item in expected if 0 < sense * item[0] < 2.1 * period), key=lambda item: abs(item[0]))
    assert [e.name for e in found.events] == [name for _, name in expected]
    np.testing.assert_allclose([e.t_s for e in found.events], [time for time, _ in expected], rtol=0, atol=1e-6)


def test_a_terminal_event_stops_the_run_and_a_restart_goes_on_to_the_next():
    stop = Event(type="ascending_node", terminal=True)
    first = propagate(orbit(i_deg=50, true_anomaly_deg=10), OBLATE, duration_days=1, events=[stop])
    assert (first.stop_reason, len(first.events)) == ("event", 1)
    assert first.final.r_km[2] == pytest.approx(0, abs=1e-7)
    assert propagate(first.final, OBLATE, duration_days=1, events=[stop]).duration_days * 86400 == pytest.approx(
        period_s(7000), rel=5e-3
    )


def test_many_crossings_in_one_step():
    found = propagate(orbit(), model(), duration_days=0.1, events=[Event(expression="sin(pi*t/20)")])
    np.testing.assert_allclose([e.t_s for e in found.events][:431], 20 * np.arange(1, 432), atol=1e-6)


SWITCHED = {
    "1e-6 if 1000 < t < 1003 else 0": lambda t: 1e-6 * (1000 < t < 1003),
    "1e-6 * heaviside(t - 1000) * sqrt(abs(t - 1000)) / 30": lambda t: 1e-6 * np.sqrt(max(t - 1000, 0)) / 30,
    "where(t < 1000, 1e-6 * sqrt(1000 - t), 0)": lambda t: 1e-6 * np.sqrt(max(1000 - t, 0)),
    "1e-7 * floor(t / 1000)": lambda t: 1e-7 * (t // 1000),
    "1e-9 * max(t, 1003, 2 * t - 3000)": lambda t: 1e-9 * max(t, 1003, 2 * t - 3000),
}


@pytest.mark.parametrize("text", SWITCHED)
def test_steps_are_split_at_jumps_and_corners(text):
    start, edges = orbit(i_deg=30), [0, 1000, 1003, 2000, 3000, 4000, 4320]
    truth = state_of(start)
    for low, high in itertools.pairwise(edges):

        def inside(t, r, v, low=low, high=high):
            return np.array([0, 0, SWITCHED[text](np.clip(t, low + 1e-11, high - 1e-11))])

        truth = cowell(truth, (low, high), inside).y[:, -1]
    final = propagate(start, model(forces.Custom(xyz=(0, 0, text))), duration_days=0.05).final
    np.testing.assert_allclose(final.r_km, truth[:3], rtol=0, atol=2e-7)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1e-9*sqrt(5000 - t)", "NaN or infinite at t = (5000|4999.99)"),
        ("1e-3/(5000 - t)**2", "at t = (5000|4999.9)"),
        ("-1e-2*sign(vz)", "without end"),
    ],
)
def test_a_broken_force_stops_the_run_and_says_where(text, complaint):
    with pytest.raises(SolverError, match=complaint):
        propagate(orbit(i_deg=3), model(forces.Custom(xyz=(0, 0, text))), duration_days=1)


def test_memory_does_not_grow_with_the_duration():
    def peak(days):
        tracemalloc.start()
        propagate(orbit(i_deg=50), OBLATE, duration_days=days)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(1)
    assert peak(10000)[0] < peak(10)[0] + 20_000


def test_ctrl_c_interrupts_a_long_run(request):
    # A background job starts with the signal ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    rough = model(forces.Gravity(degree=120))
    propagate(orbit(i_deg=50), rough, duration_days=0.01)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        propagate(orbit(i_deg=50), rough, duration_days=300_000)


def test_one_scenario_serves_many_threads():
    from concurrent.futures import ThreadPoolExecutor

    full = symorb.Model([forces.Gravity(degree=4), forces.ThirdBody()])
    runs = [orbit(42164, epoch=f"{2001 + n % 2}-01-01") for n in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda start: propagate(start, full, duration_days=200).final.r_km, runs))
    np.testing.assert_array_equal(together, [propagate(start, full, duration_days=200).final.r_km for start in runs])
