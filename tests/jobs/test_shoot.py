"""Boundary-value problems of a user's own extremals, against closed forms."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from sympy import cos, sin, sqrt

from symorb import InputError, SolverError, pontryagin, shoot
from symorb.controls import Angle, Bang, Direction, Stationary

t, x, y, u, v, w, g, r, phi = sympy.symbols("t x y u v w g r phi", real=True)
SLIDE = pontryagin({x: v * sin(phi), y: v * cos(phi), v: g * cos(phi)}, 1, [Angle(phi)])
CART = pontryagin({x: v, v: g * u}, 1, [Bang(u, (-1, 1))])
GENTLE = pontryagin({x: v, v: u}, u**2 / 2, [Stationary(u)])
REST = {"x": 0, "v": 0}


@pytest.mark.parametrize(("across", "down", "gravity"), [(10, 5, 9.81), (1e-3, 4e-3, 1.6), (3e6, 1e5, 1e-3)])
def test_the_brachistochrone_is_a_cycloid(across, down, gravity):
    angle = brentq(lambda a: (a - math.sin(a)) / (1 - math.cos(a)) - across / down, 0.01, 6.28)
    best = shoot(SLIDE, start={"x": 0, "y": 0, "v": 0}, end={"x": across, "y": down}, parameters={"g": gravity})
    least = angle * math.sqrt(down / (1 - math.cos(angle)) / gravity)
    assert (best.summary()["cost"], best.summary()["duration"]) == pytest.approx((least, least), rel=1e-8)
    assert best.summary()["final"]["v"] == pytest.approx(math.sqrt(2 * gravity * down), rel=1e-8)


def test_a_slide_to_a_wall_or_a_slope_meets_it_squarely():
    to_wall = shoot(SLIDE, {"x": 0, "y": 0, "v": 0}, {"x": 2}, parameters={"g": 1})
    assert to_wall.duration == pytest.approx(math.sqrt(2 * math.pi), rel=1e-8)
    to_slope = shoot(SLIDE, {"x": 0, "y": 0, "v": 0}, {"x": "2 - y/2"}, parameters={"g": 1})
    assert to_slope.table()["phi"][-1] == pytest.approx(math.atan(2), abs=1e-7)


@pytest.mark.parametrize(
    ("place", "speed", "push"), [(1, 0, 1), (-3, 4, 1), (2, 1, 0.5), (4e8, -20, 1e-4), (1e-6, 0, 50)]
)
def test_a_double_integrator_switches_once(place, speed, push):
    best = shoot(CART, {"x": place, "v": speed}, REST, None, {"g": push})
    sign = math.copysign(1, place + speed * abs(speed) / (2 * push))
    peak = math.sqrt(sign * push * place + speed**2 / 2)
    assert best.duration == pytest.approx((sign * speed + 2 * peak) / push, rel=1e-8)
    assert best.switches == pytest.approx([(sign * speed + peak) / push], rel=1e-8)
    assert set(best.table()["u"]) == {-1, 1}


def test_the_least_fuel_coasts():
    thrifty = pontryagin({x: v, v: u}, sympy.Abs(u), [Bang(u, (-1, 0, 1))])
    best, burn = shoot(thrifty, REST, {"x": 1, "v": 0}, duration=3), (3 - math.sqrt(5)) / 2
    assert (best.cost, *best.switches) == pytest.approx((2 * burn, burn, 3 - burn), rel=1e-8)


def test_an_oscillator_is_stopped_in_several_switches():
    best = shoot(pontryagin({x: v, v: u - x}, 1, [Bang(u, (-1, 1))]), {"x": 5, "v": 0}, REST)
    assert np.diff(best.switches) == pytest.approx([math.pi] * (len(best.switches) - 1), rel=1e-7)
    assert len(best.switches) >= 2 and 2 * math.pi < best.duration < 3 * math.pi


@pytest.mark.parametrize(("place", "time"), [(1, 1), (1e7, 1e5), (1e-4, 20)])
def test_a_quadratic_cost_with_fixed_and_free_ends(place, time):
    assert shoot(GENTLE, REST, {"x": place, "v": 0}, time).cost == pytest.approx(6 * place**2 / time**3, rel=1e-8)
    assert shoot(GENTLE, REST, {"x": place}, time).cost == pytest.approx(1.5 * place**2 / time**3, rel=1e-8)
    free_start = shoot(GENTLE, {"x": 0}, {"x": place, "v": 0}, time)
    assert free_start.summary()["start"]["v"] == pytest.approx(1.5 * place / time, rel=1e-8)


def test_a_final_cost_and_a_moving_target():
    # The cost is 3 (1 + T)^2 / (2 T^3) + T.
    best = shoot(GENTLE, REST, {"x": 1 + t}, final_cost=t)
    assert best.duration == pytest.approx(brentq(lambda T: 2 * T**4 - 3 * (1 + T) * (3 + T), 1, 9), rel=1e-8)
    assert shoot(GENTLE, REST, duration=1, final_cost=(x - 1) ** 2).cost == pytest.approx(0.6, rel=1e-8)


def test_an_unstable_problem_is_shot_in_segments():
    regulator = pontryagin({x: x + u}, (x**2 + u**2) / 2, [Stationary(u)])
    assert shoot(regulator, {"x": 1}, duration=60).cost == pytest.approx((1 + math.sqrt(2)) / 2, rel=1e-8)


@pytest.mark.parametrize(("length", "time"), [(1, 1), (1.496e8, 5.0226e6)])
def test_bryson_and_hos_orbit_raising(length, time):
    speed, mu = length / time, length**3 / time**2
    push = 0.1405 * speed / time / (1 - 0.0749 * t / time)
    rates = {r: u, u: v**2 / r - mu / r**2 + push * sin(phi), v: -u * v / r + push * cos(phi)}
    start = {r: length, u: 0, v: speed}
    best = shoot(pontryagin(rates, 0, [Angle(phi)]), start, {u: 0, v: sqrt(mu / r)}, 3.32 * time, final_cost=-r)
    assert -best.cost / length == pytest.approx(1.5253, abs=1e-4)

    function = sympy.lambdify([t, [r, u, v], phi], list(rates.values()))
    table = best.table(np.linspace(0, best.duration, 20001))
    steering = np.unwrap(table["phi"])
    flown = solve_ivp(
        lambda now, state: function(now, state, np.interp(now, table["t"], steering)),
        (0, best.duration),
        list(start.values()),
        rtol=1e-9,
        atol=1e-11 * speed,
    ).y[:, -1]
    np.testing.assert_allclose(
        flown / [length, speed, speed], [-best.cost / length, 0, (-best.cost / length) ** -0.5], atol=1e-5
    )


def test_a_direction_with_a_throttle():
    along, across, throttle = sympy.symbols("along across throttle")
    rates = {x: u, y: v, u: throttle * along, v: throttle * across}
    thrifty = pontryagin(rates, throttle, [Direction(along, across), Bang(throttle)])
    best = shoot(thrifty, {x: 0, y: 0, u: 0, v: 0}, {x: 3, y: 4, u: 0, v: 0}, duration=6)
    assert (best.cost, *best.switches) == pytest.approx((2, 1, 5), rel=1e-7)
    copy = pickle.loads(pickle.dumps(best))
    assert copy.summary() == best.summary() and copy.table()["across"][0] == pytest.approx(0.8)


def test_what_has_no_solution_is_refused():
    with pytest.raises(SolverError, match="no extremal was found"):
        shoot(CART, {"x": 1, "v": 0}, REST, duration=1.9, parameters={"g": 1}, restarts=3)
    with pytest.raises(SolverError, match="singular"):
        shoot(pontryagin({x: u}, x**2, [Bang(u, (-1, 1))]), {"x": 1}, {"x": 0.5}, duration=3, restarts=3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((CART, REST, {"x": 1}), "need a value for g"),
        ((GENTLE, REST, {"z": 1}, 1), "unknown variable 'z'"),
        ((GENTLE, REST, {"x": v, "v": 1}, 1), "the free states"),
        ((GENTLE, REST, {"x": 1}, -1), "positive"),
        (({x: v}, REST), "not an Extremals"),
        ((pontryagin({x: u * sympy.sign(x)}, u**2, [Stationary(u)]), {"x": 1}), "costates would jump"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(InputError, match=cause):
        shoot(*arguments)


def test_a_river_is_crossed_though_one_state_never_moves():
    river = pontryagin({x: cos(phi) + 0.5, y: sin(phi)}, 1, [Angle(phi)])
    assert shoot(river, {"x": 0, "y": 0}, {"x": 0, "y": 1}).duration == pytest.approx(2 / math.sqrt(3))
