"""A user's own differential equations."""

import math
import pickle
import random

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import J2, MU, RADIUS, model, orbit
from sympy import Piecewise, cos, sin, sqrt

import symorb
from symorb import InputError, SolverError, forces, integrate

t, x, y, u, v, k = sympy.symbols("t x y u v k")
SWING = {x: v, v: -k * x}


def test_arenstorfs_orbit_closes():
    moon, earth = k, 1 - k
    to_earth, to_moon = sqrt((x + moon) ** 2 + y**2) ** 3, sqrt((x - earth) ** 2 + y**2) ** 3
    rates = {
        x: u,
        y: v,
        u: x + 2 * v - earth * (x + moon) / to_earth - moon * (x - earth) / to_moon,
        v: y - 2 * u - earth * y / to_earth - moon * y / to_moon,
    }
    # Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, section II.0.
    start, period = {"x": 0.994, "y": 0, "u": 0, "v": -2.00158510637908252240537862224}, 17.0652165601579625588917206249
    final = integrate(rates, start=start, span=(0, period), parameters={"k": 0.012277471}).summary()["final"]
    assert max(abs(final[name] - value) for name, value in start.items()) < 1e-8


@pytest.mark.parametrize(("first", "last"), [(0, 10), (5, -300), (1e9, 1e9 + 8), (3, 3)])
def test_dense_output_and_derivatives_of_an_oscillator(first, last):
    flow = integrate(SWING, {x: 1, v: 0}, (first, last), {k: 4}, sensitivities=["k"])
    times, span = np.linspace(first, last, 41)[::-1], last - first
    np.testing.assert_allclose(flow.states(times)[:, 0], np.cos(2 * (times - first)), atol=1e-10)
    np.testing.assert_allclose(flow.transition_matrix, expm(np.array([[0, 1], [-4, 0]]) * span), atol=1e-9)
    assert flow.sensitivities["k"][0] == pytest.approx(-span * math.sin(2 * span) / 4, abs=1e-8)
    assert flow.final["t"] == last


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_errors_are_relative_at_any_size(size):
    flow = integrate({"n": "-n / tau"}, {"n": size}, (0, 2e11), {"tau": 1e9})
    assert flow.final["n"] == pytest.approx(size * math.exp(-200), rel=1e-9, abs=0)
    assert not flow.notes


def test_a_variable_that_is_only_rounding_gets_a_floor():
    flow = integrate(
        {x: v, v: -x, y: sin(3 * x) - 3 * sin(x) + 4 * sin(x) ** 3, u: sqrt(t)}, {x: 1, v: 0, y: 0, u: 0}, (0, 9)
    )
    assert (flow.final["y"], flow.final["u"]) == pytest.approx((0, 18), abs=1e-10)
    assert "relative to that size" in flow.notes[0]


def test_events_are_listed_and_can_stop_the_run():
    flow = integrate(
        SWING, {x: 1, v: 0}, (0, 1e9), {k: 1}, events={"zero": x, "low": x < -0.5}, until="t > 7 and v > 0.5"
    )
    expected = [("zero", 1 / 2), ("low", 2 / 3), ("zero", 3 / 2), ("zero", 5 / 2), ("low", 8 / 3)]
    found = [(event["name"], event["values"]["t"] / math.pi) for event in flow.events]
    assert found[:-1] == [(name, pytest.approx(time, abs=1e-10)) for name, time in expected]
    assert (flow.stop_reason, flow.final["t"]) == ("event", pytest.approx(19 * math.pi / 6, abs=1e-10))
    assert flow.table()["v"][-1] == pytest.approx(0.5)


def test_the_transition_matrix_crosses_a_switch():
    bouncing = {x: v, v: Piecewise((-1, x > 0), (3, True))}
    flow = integrate(bouncing, {x: 1, v: 0.2}, (0, 9), transition_matrix=True)
    nudged = [integrate(bouncing, {x: 1 + s, v: 0.2}, (0, 9)).states([9])[0] for s in (1e-6, -1e-6)]
    np.testing.assert_allclose(flow.transition_matrix[:, 0], (nudged[0] - nudged[1]) / 2e-6, rtol=1e-6)
    final = flow.final
    assert final["v"] ** 2 / 2 + max(final["x"], -3 * final["x"]) == pytest.approx(1.02, abs=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_random_systems_agree_with_scipy(seed):
    draws = random.Random(seed)
    states = sympy.symbols("side_0 elapsed angle lambda")  # names of our own, and a keyword of Python's
    pieces = [lambda a, b: sin(a * b), lambda a, b: -a * b**2, lambda a, b: sympy.Abs(a) - b, lambda a, b: cos(t + a)]
    rates = {s: sum(draws.choice(pieces)(*draws.sample(states, 2)) for _ in range(2)) - s**3 for s in states}
    start = [draws.uniform(-1, 1) for _ in states]
    function = sympy.lambdify([t, states], list(rates.values()))
    truth = solve_ivp(function, (0, 5), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(
        integrate(rates, dict(zip(states, start, strict=True)), (0, 5)).states([5])[0], truth, atol=1e-8
    )


def test_a_models_equations_give_its_propagation():
    pulled = model(forces.Zonal(j=[J2]), forces.ThirdBody(bodies=["moon"]))
    start = orbit(9000, e=0.1, i_deg=40, epoch="2000-01-01T12:00:00 TT")
    values = dict(zip(("x", "y", "z", "vx", "vy", "vz"), (*start.r_km, *start.v_km_s), strict=True))
    flow = integrate(pulled.equations("cartesian"), values, (0, 86400), pulled.tables())
    np.testing.assert_allclose(
        flow.states([86400])[0, :3], symorb.propagate(start, pulled, duration_days=1).final.r_km, atol=1e-5
    )
    with pytest.raises(InputError, match="moon"):
        integrate(pulled.equations("cartesian"), values, (0, 1))


def test_averaged_equations_need_no_parameters():
    start = {"a": 7000, "e": 0.01, "i": 1, "Omega": 0, "omega": 0}
    final = integrate(model(forces.Zonal(j=[J2])).averaged(), start, (0, 1e7)).final
    assert final["Omega"] == pytest.approx(-1.5e7 * J2 * math.sqrt(MU / 7000**3) * (RADIUS / 6999.3) ** 2 * math.cos(1))


def test_a_rate_may_hold_an_integral():
    flow = integrate({x: sympy.Integral(x * cos(y) ** 2, (y, 0, sympy.pi))}, {x: 1}, (0, 1), transition_matrix=True)
    assert (flow.final["x"], flow.transition_matrix[0, 0]) == pytest.approx([math.exp(math.pi / 2)] * 2, rel=1e-11)


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({x: x**2}, "at t = 1, .*(shrunk to nothing|NaN)"),
        ({x: sqrt(1 - t)}, "NaN"),
        ({x: Piecewise((-1, x > 0), (1, True))}, "back and forth"),
    ],
)
def test_a_failure_is_named(rates, cause):
    with pytest.raises(SolverError, match=cause):
        integrate(rates, {x: 1}, (0, 2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start": {x: 1}}, "no value for v"),
        ({"start": {x: 1, v: 0, "w": 2}}, "unknown variable 'w'"),
        ({"start": {x: 1, v: math.nan}}, "finite number"),
        ({"parameters": {}}, "need a value for k"),
        ({"parameters": {k: 1, "K": 2}}, "unknown parameter 'K'"),
        ({"span": 10}, "start and its end"),
        ({"rates": {x: [1, 2]}}, "one expression"),
        ({"rates": {"x": "__import__('os')"}}, "cannot stand"),
        ({"until": sympy.Eq(x, 0)}, "inequality"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(InputError, match=cause):
        integrate(**{"rates": SWING, "start": {x: 1, v: 0}, "span": (0, 1), "parameters": {k: 1}} | changes)


def test_a_solution_is_written_drawn_and_pickled(tmp_path):
    flow = pickle.loads(pickle.dumps(integrate(SWING, {x: 1, v: 0}, (0, 1), {k: 1})))
    flow.write(tmp_path / "a.csv")
    flow.plot(tmp_path / "a.png")
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["x"], np.cos(table["t"]), atol=1e-12)
    assert (tmp_path / "a.png").stat().st_size > 5000


@pytest.mark.parametrize("periods", [31, 62, 100, 124, 1000, 5000])
def test_no_pulse_is_lost_when_a_step_could_span_many(periods):
    found = integrate({"x": "1 if t % 1 < 0.25 else 0"}, {"x": 0}, (0, periods))
    assert found.final["x"] == pytest.approx(periods / 4, rel=1e-9)


def test_an_event_with_a_remainder_is_found_in_every_period():
    found = integrate({"x": "1"}, {"x": 0}, (0, 6000), events={"pulse": "abs(x % 60 - 10) < 0.01"})
    assert [event["values"]["t"] for event in found.events] == pytest.approx(9.99 + 60 * np.arange(100))


def test_a_condition_that_already_holds_stops_the_run_unless_by_rounding():
    fall = {"x": "v", "v": "-1"}
    assert integrate(fall, {"x": -1, "v": 1}, (0, 10), until="x < 0").final["x"] == -1
    assert integrate(fall, {"x": -1e-16, "v": 1}, (0, 10), until="x < 0").final["v"] == pytest.approx(-1)
