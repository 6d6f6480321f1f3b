"""Angles in conditions and events, at any perigee."""

import math

import numpy as np
import pytest
import sympy
from support import MU, model, orbit, period_s

import symorb
from symorb import Event, forces
from symorb.symbols import t


@pytest.mark.parametrize("argp_deg", [0, 90, 200, 300])
def test_a_burn_about_the_apogee(argp_deg):
    burn = forces.Thrust(when="true_anomaly > 150*pi/180 and true_anomaly < 210*pi/180")
    start = orbit(e=0.01, i_deg=28.5, argp_deg=argp_deg)
    final = symorb.propagate(start, model(burn, acceleration_m_s2=1e-3), duration_days=1).final
    assert final.elements()["a_km"] == pytest.approx(7027.403, abs=1e-3)


@pytest.mark.parametrize(
    ("when", "arc"),
    [
        ("u > 0", (0, math.pi)),
        ("u > -0.5 and u < 0.5", (-0.5, 0.5)),
        ("u > 4", (4, math.tau)),
        ("u < pi", (0, math.pi)),
        ("u > 5.9 or u < 0.4", (5.9, 0.4 + math.tau)),
        ("350 < u*180/pi < 370", (math.radians(350), math.radians(370))),
        ("u > -1 and u < 4", (-1, 4)),
        ("abs(u - middle) < 0.5", (5.6, 6.6)),
        ("(u - 4)**2 < 0.25", (3.5, 4.5)),
        ("argp + true_anomaly > 4 and argp + true_anomaly < 5", (4, 5)),
        ("atan2(y, x) > 3*pi/2", (1.5 * math.pi, math.tau)),
    ],
)
def test_the_arc_that_a_condition_means(when, arc):
    feeble = model(forces.Thrust(when=when, parameters={"middle": 6.1}), mass_kg=1e6, thrust_n=1e-3, isp_s=1e-3)
    run = symorb.propagate(
        orbit(e=1e-4, i_deg=0.001, argp_deg=250, true_anomaly_deg=111),
        feeble,
        duration_days=period_s(7000) / 86400,
        output_step_s=2,
    )
    table = run.table()
    is_on = np.diff(table["mass_kg"]) < -1e-3
    latitude = np.radians(table["argp_deg"] + table["true_anomaly_deg"])[:-1]
    assert np.mean(is_on != ((latitude - arc[0]) % math.tau < arc[1] - arc[0])) < 2e-3


@pytest.mark.parametrize("argp_deg", [0, 90, 300])
@pytest.mark.parametrize(
    ("expression", "anomaly"),
    [
        ("true_anomaly - k", 1.0),
        ("true_anomaly - k", 5.0),
        ("true_anomaly - pi", math.pi),
        ("mod(true_anomaly, 2*pi) - k", 4.0),
    ],
)
def test_an_event_is_at_its_angle_and_not_at_the_wrap(argp_deg, expression, anomaly):
    start = orbit(e=0.01, i_deg=28.5, argp_deg=argp_deg, true_anomaly_deg=70)
    event = Event(expression=expression, parameters={"k": anomaly})
    found = symorb.propagate(start, model(), duration_days=3 * period_s(7000) / 86400, events=[event]).events
    angles = [symorb.Orbit.from_vectors(item.r_km, item.v_km_s).elements()["true_anomaly_deg"] for item in found]
    assert np.radians(angles) == pytest.approx([anomaly] * 3, abs=1e-7)


def test_a_terminal_event_passes_the_wrap():
    start = orbit(e=0.01, i_deg=28.5, argp_deg=90, true_anomaly_deg=70)
    run = symorb.propagate(
        start, model(), duration_days=1, events=[Event(expression="true_anomaly - 1", terminal=True)]
    )
    assert run.events[-1].t_s == pytest.approx(5624.672, abs=1e-3)


def test_degrees_are_not_taken_for_radians():
    with pytest.raises(symorb.InputError, match="angles are in radians"):
        Event(expression="true_anomaly - 90")


def test_an_angle_as_a_value_jumps_at_a_switch():
    ramp = model(forces.Thrust(throttle="(u + pi) / (2*pi)"), mass_kg=1e6, thrust_n=1e-3, isp_s=1e-3)
    run = symorb.propagate(orbit(i_deg=30, true_anomaly_deg=10), ramp, duration_days=period_s(7000) / 86400)
    assert 1e6 - run.mass_kg == pytest.approx(period_s(7000) / 9.80665 / 2, rel=1e-6)


def test_an_angle_in_a_condition_is_derived_in_the_set():
    flipping = model(forces.Thrust(stw=[0, 0, 1], when="u > 1 and u < 4"), acceleration_m_s2=1e-3)
    turning = symorb.compiled(flipping.averaged())(a=7000, e=1e-9, i=1, omega=2)["i"]
    assert turning == pytest.approx(1e-6 * math.sqrt(7000 / MU) * (math.sin(4) - math.sin(1)) / math.tau, rel=1e-6)


def test_a_direction_that_flips():
    flipping = model(forces.Thrust(stw=[0, 0, "sign(cos(u))"]), acceleration_m_s2=1e-3)
    final = symorb.propagate(orbit(i_deg=28.5), flipping, duration_days=period_s(7000) / 86400).final
    assert final.elements()["i_deg"] == pytest.approx(28.52817, abs=1e-5)


def test_branches_that_meet_need_no_default():
    meeting, plain = (
        symorb.propagate(
            orbit(), model(forces.Custom(stw=(0, sympy.Piecewise((1e-7, t <= 3e4), (2e-7, rest)), 0))), duration_days=1
        )
        for rest in (2 * t >= 60000, True)
    )
    assert meeting.final.r_km.tolist() == plain.final.r_km.tolist()
