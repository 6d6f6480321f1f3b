"""What users' own symbols and switches do to a derivation."""

import math

import numpy as np
import pytest
import sympy
from support import MU, model, orbit, period_s
from sympy import Piecewise, Symbol, cos, pi, sin, sqrt

import symorb
from symorb import average, compare, forces
from symorb.controls import Bang, Stationary
from symorb.symbols import a, e, mu, omega, p, r, t, theta, u, x

AIR = forces.Drag(atmosphere="exponential", density_kg_m3=1e-11, altitude_km=400, scale_height_km=60, corotation=0)


def test_each_branch_is_averaged():
    assert average(Piecewise((cos(theta) ** 2, x > 0), (0, True)), theta) == Piecewise((sympy.S.Half, x > 0), (0, True))
    c = Symbol("c", positive=True)
    timed, steady = (
        model(forces.Custom(stw=(0, push, 0), parameters={c: 1e-3}), acceleration_m_s2=1e-4)
        for push in (Piecewise((c / r**2, t < 100), (0, True)), c / r**2)
    )
    assert compare(timed.averaged()["a"], Piecewise((steady.averaged()["a"], t < 100), (0, True)))
    rates = timed.extremals("coplanar").costate_equations
    assert [symbol for symbol in rates.free_symbols if symbol.name.startswith("_")] == []
    assert compare(rates["p_A"].subs(t, 1), steady.extremals("coplanar").costate_equations["p_A"])


@pytest.mark.parametrize("width_deg", [20, 2, 1e-5])
def test_a_compiled_mean_finds_any_window(width_deg):
    half = pi * width_deg / 360
    windows = (
        abs(theta - pi / 2) < half,
        (theta > pi / 2 - half) & (theta < pi / 2 + half),
        sin(theta - 1) ** 2 < sin(half / 2) ** 2,
    )
    means = {f"mean{n}": average(Piecewise((1, test), (0, True)), theta) for n, test in enumerate(windows)}
    assert list(symorb.compiled(means)().values()) == pytest.approx([width_deg / 360] * 3, rel=1e-6)


@pytest.mark.parametrize("width_deg", [20, 0.01])
def test_mean_elements_find_any_window(width_deg):
    burn = forces.Thrust(when="cos(u - 1) > cos(half)", parameters={"half": math.radians(width_deg) / 2})
    run = symorb.propagate(
        orbit(i_deg=30, mean=True), model(burn, acceleration_m_s2=1e-5), duration_days=20, averaged=True
    )
    expected = 2e-8 * width_deg / 360 * period_s(7000) / math.tau * 20 * 86400
    assert run.final_mean.elements()["a_km"] - 7000 == pytest.approx(expected, rel=2e-3)


def test_an_arc_beyond_the_ellipse():
    size = Symbol("a")
    mean = symorb.compiled({"mean": average(1 / (1 + size * cos(x)), x, (-1, 1))})(a=[1.5, 1.0, 0.0])["mean"]
    assert mean == pytest.approx([0.1419862345, math.tan(0.5) / math.pi, 1 / math.pi], rel=1e-9)


def test_an_average_knows_the_ellipse_but_leaves_a_users_radius():
    assert compare(average((a / r) ** 3, Symbol("M")), (1 - e**2) ** -1.5).proved
    assert compare(average(1 / r, theta), 1 / p).proved
    assert average(cos(u) * cos(theta), theta) == cos(omega) / 2
    assert average(Symbol("r") * cos(theta) ** 2, theta) == Symbol("r") / 2


def test_a_state_is_not_taken_for_a_costate():
    momentum, push = sympy.symbols("p_x u", real=True)
    extremals = symorb.pontryagin({x: momentum, momentum: push - x}, push**2 + Symbol("x") ** 2, [Stationary(push)])
    first, second = extremals.costates.values()
    assert len({first.name, second.name, "x", "p_x"}) == 4
    assert dict(extremals.costate_equations) == {first: second + 2 * x, second: -first}
    with pytest.raises(symorb.InputError, match="a name of its own"):
        symorb.pontryagin({x: x}, 1, [Bang(Symbol("x"))])


def test_a_stationary_control_says_when_it_is_a_maximum():
    (note,) = symorb.pontryagin({x: u**2 + u}, 0, [Stationary(u)]).control.notes
    assert note == "u: a maximum only where -2*p_x > 0"
    (note,) = symorb.pontryagin({x: sympy.exp(u)}, u, [Stationary(u)]).control.notes
    assert note.endswith("a root is a maximum where -p_x*exp(u) > 0")


def test_a_users_element_is_not_the_scale_height():
    def delaunay(names):
        action, momentum, polar, perigee, node = sympy.symbols(names, positive=True)
        eccentricity = sqrt(1 - momentum**2 / action**2)
        frame = symorb.orbital_frame(node, sympy.acos(polar / momentum), perigee + theta)
        shape = momentum**2 / Symbol("mu"), eccentricity * cos(theta), eccentricity * sin(theta)
        return symorb.ElementSet("delaunay", (action, momentum, polar, perigee, node, theta), theta, *shape, frame)

    dragged = model(AIR, mass_kg=100, drag_area_m2=1)
    point = [*(np.sqrt(MU * 6800) * np.array([1, 0.9999, 0.5])), 0.3, 0.2, 0.4]
    found = []
    for names in ("L G H g h", "x1 x2 x3 x4 x5", "R r w S m"):
        system = dragged.equations(delaunay(names))
        rates = symorb.compiled(system)(**dict(zip(map(str, system), point, strict=True)))
        found.append(list(rates.values()))
    np.testing.assert_allclose(found[0], found[1], rtol=1e-8, atol=1e-20)
    np.testing.assert_allclose(found[2], found[1], rtol=1e-8, atol=1e-20)
    assert "our H is written H_" in repr(dragged.equations(delaunay("L G H g h")))
    assert "p_H" in map(str, dragged.extremals(elements=delaunay("L G H g h")).costate_equations)


def test_our_parameter_gives_way_to_a_users():
    own = forces.Custom(potential="H * mu / r**2 + k / r**3", parameters={"H": 0.5, "k": 2.0})
    both = model(AIR, own, mass_kg=100, drag_area_m2=1)
    assert {str(symbol): value for symbol, value in both.equations().parameters.items()}.items() >= {
        "H": 0.5,
        "H_": 60,
    }.items()
    assert "the parameter k is written force2_k" in repr(both.equations("equinoctial"))
    assert mu in both.equations().parameters
