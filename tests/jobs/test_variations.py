import numpy as np
import pytest
from support import J2, MU, RADIUS, SPHERE, model, orbit, state_of

import symorb
from symorb import Orbit, forces, propagate

SCALE = np.repeat([1, 1e3], 3)  # km, and km/s over the mean motion


def by_differences(final_state, step):
    return (8 * (final_state(step) - final_state(-step)) - (final_state(2 * step) - final_state(-2 * step))) / (
        12 * step
    )


def test_the_transition_matrix_agrees_with_heyoka():
    hy = pytest.importorskip("heyoka")
    x, y, z, vx, vy, vz = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    r, speed = hy.sqrt(x**2 + y**2 + z**2), hy.sqrt(vx**2 + vy**2 + vz**2)
    potential = MU / r * (1 - hy.par[0] * (RADIUS / r) ** 2 * (1.5 * (z / r) ** 2 - 0.5))
    drag = -0.5e3 * hy.par[1] * 0.01 * 4e-12 * hy.exp(-(r - RADIUS - 400) / 60) * speed
    system = [(x, vx), (y, vy), (z, vz)] + [
        (v, hy.diff(potential, c) + drag * v) for v, c in ((vx, x), (vy, y), (vz, z))
    ]
    start = orbit(6800, e=0.01, i_deg=51, argp_deg=40)
    peer = hy.taylor_adaptive(
        hy.var_ode_sys(system, hy.var_args.vars | hy.var_args.params),
        state_of(start),
        pars=[J2, 2.2],
        compact_mode=True,
    )
    peer.propagate_until(86400.0)
    expected = peer.state[6:].reshape(6, 8)

    air = forces.Drag(atmosphere="exponential", density_kg_m3=4e-12, altitude_km=400, scale_height_km=60, corotation=0)
    ours = propagate(
        start,
        model(forces.Zonal(j=[J2]), air, mass_kg=100, drag_area_m2=1),
        duration_days=1,
        sensitivities=["J2", "cd"],
    )
    found = np.column_stack([ours.transition_matrix, *ours.sensitivities.values()])
    assert (
        np.linalg.norm((found - expected) * SCALE[:, None], axis=0)
        < 1e-9 * np.linalg.norm(expected * SCALE[:, None], axis=0)
    ).all()


def test_derivatives_through_every_table():
    def full(cr=1.3, area=1.0):
        listed = [forces.Gravity(degree=8), forces.Drag(), forces.ThirdBody(), forces.Radiation()]
        return symorb.Model(listed, spacecraft=symorb.Spacecraft(mass_kg=10, drag_area_m2=area, srp_area_m2=1, cr=cr))

    def final(state, **changes):
        start = Orbit.from_vectors(state[:3], state[3:], epoch="2014-03-01T22:00")
        return propagate(start, full(**changes), duration_days=0.15, tolerance=1e-13, sensitivities=changes.pop("", ()))

    state = state_of(orbit(6700, e=0.005, i_deg=60))
    start = Orbit.from_vectors(state[:3], state[3:], epoch="2014-03-01T22:00")
    found = propagate(start, full(), duration_days=0.15, sensitivities=["cr", "drag_area_m2"])
    for column in (0, 5):
        expected = by_differences(
            lambda step, c=column: state_of(final(state + step * np.eye(6)[c]).final), 0.02 / SCALE[column]
        )
        np.testing.assert_allclose(
            found.transition_matrix[:, column] * SCALE, expected * SCALE, atol=1e-6 * abs(expected * SCALE).max()
        )
    for label, name, value in (("cr", "cr", 1.3), ("drag_area_m2", "area", 1.0)):
        expected = by_differences(lambda step, n=name, v=value: state_of(final(state, **{n: v + step}).final), 0.1)
        np.testing.assert_allclose(
            found.sensitivities[label] * SCALE, expected * SCALE, atol=1e-4 * abs(expected * SCALE).max()
        )


def test_derivatives_across_switches_with_mass_flow():
    def run(state, level=1000.0, mass=100.0, **options):
        burn = forces.Thrust(when="z > level and t > 500", parameters={"level": level})
        engine = symorb.Model([burn], body=SPHERE, spacecraft=symorb.Spacecraft(mass_kg=mass, thrust_n=2, isp_s=300))
        return propagate(Orbit.from_vectors(state[:3], state[3:]), engine, duration_days=0.1, **options)

    state = state_of(orbit(7500, e=0.05, i_deg=40))
    found = run(state, sensitivities=["level", "mass_kg"])
    pairs = [
        (
            found.transition_matrix[:, 2],
            by_differences(lambda step: state_of(run(state + step * np.eye(6)[2]).final), 0.1),
        ),
        (found.sensitivities["level"], by_differences(lambda step: state_of(run(state, level=1000 + step).final), 1.0)),
        (found.sensitivities["mass_kg"], by_differences(lambda step: state_of(run(state, mass=100 + step).final), 0.1)),
    ]
    for column, expected in pairs:
        np.testing.assert_allclose(column * SCALE, expected * SCALE, atol=1e-6 * abs(expected * SCALE).max())


def test_a_covariance_grows_as_a_cloud_of_orbits_does():
    oblate, state = model(forces.Zonal(j=[J2])), state_of(orbit(i_deg=50, true_anomaly_deg=30))
    local = np.diag([1e-4, 1e-2, 1e-3, 1e-10, 1e-10, 1e-9])
    start = Orbit.from_vectors(state[:3], state[3:], covariance=local, covariance_frame="RTN")
    radial = state[:3] / 7000
    assert radial @ start.covariance[:3, :3] @ radial == pytest.approx(1e-4)
    offsets = np.linalg.cholesky(start.covariance).T
    ends = [
        [
            state_of(propagate(Orbit.from_vectors(*np.split(state + sign * o, 2)), oblate, duration_days=1).final)
            for o in offsets
        ]
        for sign in (1, -1)
    ]
    spread = np.subtract(*ends) / 2
    np.testing.assert_allclose(propagate(start, oblate, duration_days=1).final.covariance, spread.T @ spread, rtol=1e-4)
