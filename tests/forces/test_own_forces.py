"""A user's own force: as a class, and with the whole vocabulary of expressions."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
import sympy
from scipy.interpolate import CubicSpline
from support import J2, MU, acceleration, cli, cowell, model, orbit, period_s, python, state_of

import symorb
from symorb import Event, InputError, Model, Orbit, Scenario, forces, propagate

EPOCH = "2026-03-01"


class Sail(forces.Force):
    """A flat mirror, turned from the Sun about the z axis."""

    push_km_s2: float
    cone_rad: float = 0.0

    def acceleration(self, context):
        away = context.position - context.position_of("sun")
        normal = sympy.rot_ccw_axis3(context.cone_rad) * away / away.norm()
        return context.push_km_s2 * context.sunlit * (normal.dot(away) / away.norm()) ** 2 * normal


def sailing(push=5e-8, cone=0.4, **spacecraft):
    return model(forces.Zonal(j=[J2]), Sail(push_km_s2=push, cone_rad=cone), **spacecraft)


def test_a_sail_that_faces_the_sun_is_our_radiation():
    start, au_km = orbit(9000, e=0.1, i_deg=10, epoch="2026-04-04T12:00"), 149597870.7
    lit = model(forces.Zonal(j=[J2]), forces.Radiation(), mass_kg=1, srp_area_m2=2, cr=1)
    sun_km = np.linalg.norm(start.about("sun").r_km)
    ours, theirs = (
        propagate(start, m, duration_days=0.2).final.r_km for m in (lit, sailing(9.12e-9 * (au_km / sun_km) ** 2, 0))
    )
    unlit = propagate(start, model(forces.Zonal(j=[J2])), duration_days=0.2).final.r_km
    assert math.dist(ours, theirs) < 2e-4 * math.dist(ours, unlit)


def test_a_sail_is_averaged_differentiated_and_steered_against():
    start = orbit(15000, e=0.1, i_deg=10, epoch=EPOCH)
    full = propagate(start, sailing(), duration_days=30, sensitivities=["cone_rad"])
    averaged = propagate(start, sailing(), duration_days=30, averaged=True)
    truth = symorb.to_mean(full.final, sailing()).elements()
    assert abs(truth["e"] - 0.1) > 4e-4 and averaged.final_mean.elements()["e"] == pytest.approx(truth["e"], abs=2e-5)
    ahead, behind = (state_of(propagate(start, sailing(cone=0.4 + d), duration_days=30).final) for d in (1e-6, -1e-6))
    np.testing.assert_allclose(full.sensitivities["cone_rad"], (ahead - behind) / 2e-6, rtol=1e-3)
    assert {"push_km_s2", "cone_rad"} <= set(map(str, sailing().equations("cartesian").parameters))

    target = {"a_km": 18000, "e": 0.05, "i_deg": 10}
    with_sail, without = (
        symorb.transfer(start, m, target, restarts=2)
        for m in (sailing(acceleration_m_s2=3e-4), model(forces.Zonal(j=[J2]), acceleration_m_s2=3e-4))
    )
    assert abs(with_sail.duration_days / without.duration_days - 1) > 0.003
    assert abs(with_sail.flown["miss"]["a_km"]) < 5 and with_sail.flown["miss"]["e"] < 5e-4
    assert pickle.loads(pickle.dumps(full)).summary() == full.summary()


SWEEP = """
import symorb, json

class Wind(symorb.forces.Force):
    push: float

    def acceleration(self, context):
        return context.stw(0, context.push, 0)

if __name__ == "__main__":
    from sails import Sail
    tables = {"orbit": {"a_km": 9000}, "propagate": {"duration_days": 0.1}}
    own = {"type": "custom", "stw": [0, "f(t)", 0], "tables": {"f": {"file": "f.csv"}}}
    scenario = symorb.Scenario.from_dict(tables | {"force": [Sail(push=1e-7), {"type": "wind", "push": 0}, own]})
    grid = {"force.wind.push": [0, 1e-6], "force.sail.push": [0, 1e-7]}
    import distributed, os
    os.remove("sails.py")  # the workers cannot import it
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        results = [symorb.sweep(scenario, grid=grid, cluster=c) for c in (None, cluster)]
    print(json.dumps([result.table()["a_km"].tolist() for result in results]))
"""


def test_classes_and_their_tables_travel_to_a_cluster(tmp_path):
    source = "import symorb\nclass Sail(symorb.forces.Force):\n push: float\n"
    source += " def acceleration(self, c): return c.stw(0, c.push, 0)"
    (tmp_path / "sails.py").write_text(source)
    (tmp_path / "f.csv").write_text("t,push\n0,0\n1e6,0\n")
    (tmp_path / "run.py").write_text(SWEEP)
    done = python("-B", "run.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    threads, cluster = json.loads(done.stdout)
    speeds = math.sqrt(MU / 9000) - 8640 * np.array([0, 1e-7, 1e-6, 1.1e-6])
    assert threads == cluster == pytest.approx(MU / speeds**2, abs=0.01)


def test_a_class_may_give_a_potential_spend_mass_and_keep_a_table():
    class Leak(forces.Force):
        def acceleration(self, context):
            context.note("It leaks.")
            rate = context.table("rate", [[0, 0], [1000, 2e-3]])(context.t)
            return context.potential(context.parameter("k", 0.5) * context.mu / context.r**2) + context.mass_rate(-rate)

    flown = propagate(orbit(), model(Leak(), mass_kg=10), duration_days=2000 / 86400)
    plain = propagate(orbit(), model(forces.Custom(potential="0.5*mu/r**2")), duration_days=2000 / 86400)
    assert flown.mass_kg == pytest.approx(7, abs=1e-10) and "It leaks." in flown.notes
    np.testing.assert_allclose(flown.final.r_km, plain.final.r_km, atol=1e-7)


def test_mistakes_in_a_class_are_named():
    class Empty(forces.Force):
        pass

    class Flat(forces.Force):
        def acceleration(self, context):
            return context.x

    class Lost(forces.Force):
        def acceleration(self, context):
            return [context.sunx, 0, 0]

    class Fixed(forces.Force):
        push: float = 1e-9

        def acceleration(self, context):
            return [self.push, 0, 0]

    class Plain(forces.Force):
        def __init__(self, push):
            self.push = push

    for force, cause in (
        (Empty, "define acceleration"),
        (Flat, "three components"),
        (Lost, "'sun_x'"),
        (Fixed, "context.push"),
    ):
        with pytest.raises(InputError, match=cause):
            propagate(orbit(), model(force()), duration_days=0.01, sensitivities=["push"])
    with pytest.raises(InputError, match="needs no __init__"):
        Plain(1)


def test_the_names_mean_what_the_results_say():
    start = Orbit.from_elements(
        a_km=8000, e=0.1, i_deg=50, raan_deg=20, argp_deg=100, true_anomaly_deg=-60, epoch=EPOCH
    )
    table = propagate(start, Model(), duration_days=0).table()
    moon, fixed = state_of(start) - state_of(start.about("moon")), start.vectors("itrf")[0]
    meanings = {
        ("moon_x", "moon_vy", "earth_z"): [moon[0], moon[4], 0],
        ("x_fixed", "y_fixed", "z_fixed"): fixed,
        ("latitude", "longitude", "e"): [*np.radians([table["latitude_deg"][0], table["longitude_deg"][0]]), 0.1],
        ("a", "raan", "true_anomaly"): [8000, *np.radians([20, -60])],
    }
    for names, values in meanings.items():
        np.testing.assert_allclose(
            acceleration(Model([forces.Custom(xyz=names)]), state_of(start), EPOCH), values, rtol=3e-8, atol=1e-12
        )
    hidden = forces.Custom(
        xyz=["sunlit", "moon_x", "e"], parameters={"sunlit": 1, "moon_x": 2}, definitions={"e": "sunlit + moon_x"}
    )
    np.testing.assert_allclose(acceleration(Model([hidden]), state_of(start)), [1, 2, 3])


@pytest.mark.parametrize(
    ("condition", "edge", "is_lit"),
    [("sunlit > 0", "umbra", 1), ("sunlit >= 1", "penumbra", 1), ("sunlit < 1", "penumbra", 0)],
)
def test_an_engine_follows_the_light(condition, edge, is_lit):
    engine = model(forces.Thrust(when="go", definitions={"go": condition}), mass_kg=1e6, thrust_n=9.80665e-2, isp_s=1)
    flown = propagate(orbit(epoch=EPOCH), engine, duration_days=0.5, events=[Event(type="shadow", edge=edge)])
    assert flown.events[0].name == "shadow_entry"
    spans = np.diff([0, *(event.t_s for event in flown.events), 43200])
    assert (1e6 - flown.mass_kg) / 0.01 == pytest.approx(spans[1 - is_lit :: 2].sum(), abs=0.05)


def pushed(table, argument="t", **keys):
    return model(forces.Custom(stw=[0, f"f({argument})", 0], tables={"f": table}), **keys)


def along_track(push):
    return lambda t, r, v: push(t, r) * np.cross(np.cross(r, v), r) / np.linalg.norm(np.cross(np.cross(r, v), r))


@pytest.mark.parametrize("seed", range(4))
def test_no_knot_of_a_table_is_missed(seed):
    draws = np.random.default_rng(seed)
    knots = np.cumsum(10 ** draws.uniform(-1, 3.5, 24)) - 100
    values = draws.normal(size=24) * 1e-5 * (draws.random(24) < 0.4)
    is_spline, end = seed == 3, knots[-1] + 500
    values *= 1e-4 if is_spline else 1
    shape = CubicSpline(knots, values) if is_spline else lambda t: np.interp(t, knots, values)
    state, edges = state_of(orbit(e=0.01)), [0, *knots[knots > 0], end]
    for span in itertools.pairwise(edges):
        state = cowell(state, span, along_track(lambda t, r: shape(np.clip(t, knots[0], knots[-1])))).y[:, -1]
    forced = pushed({"points": np.column_stack([knots, values]), "spline": is_spline})
    there = propagate(orbit(e=0.01), forced, duration_days=end / 86400)
    np.testing.assert_allclose(there.final.r_km, state[:3], rtol=0, atol=1e-5)
    np.testing.assert_allclose(
        propagate(orbit(e=0.01), forced, duration_days=end / 86400, transition_matrix=True).final.r_km,
        state[:3],
        rtol=0,
        atol=1e-4,
    )


def test_a_short_pulse_survives_averaging_and_switches_an_engine():
    pulse = [[4e5, 0], [4e5 + 5, 2e-4], [4e5 + 10, 0]]
    averaged = propagate(orbit(), pushed(pulse), duration_days=10, averaged=True)
    assert averaged.final.elements()["a_km"] == pytest.approx(MU / (math.sqrt(MU / 7000) - 1e-3) ** 2, abs=0.01)
    steps = [[100, 0], [100, 1], [300, 1], [300, 0], [1000, 0], [1100, 2], [1500, 0], [9000, 0]]
    engine = model(forces.Thrust(when="on(t) > 0", tables={"on": steps}), mass_kg=100, thrust_n=9.80665, isp_s=1000)
    assert propagate(orbit(), engine, duration_days=0.1).mass_kg == pytest.approx(100 - 0.7, abs=1e-7)


@pytest.mark.parametrize("count", [5, 73])
def test_a_table_of_an_angle_takes_its_turn(count):
    angles = np.linspace(0, math.tau, count)
    table = np.column_stack([angles, 1e-7 * (angles / math.tau) * (1 - angles / math.tau) * 4])
    push = along_track(lambda t, r: np.interp(math.atan2(r[1], r[0]) % math.tau, *table.T))
    flown = propagate(orbit(), pushed(table, "u"), duration_days=2 * period_s(7000) / 86400)
    np.testing.assert_allclose(
        flown.final.r_km, cowell(state_of(orbit()), 2 * period_s(7000), push).y[:3, -1], atol=1e-4
    )
    averaged, full = (propagate(orbit(), pushed(table, "u"), duration_days=5, averaged=flag) for flag in (True, False))
    assert averaged.final.elements()["a_km"] == pytest.approx(full.final.elements()["a_km"], abs=0.01)
    assert not any("full equations" in note for note in averaged.notes)


def test_a_table_is_read_beside_its_scenario(tmp_path):
    (tmp_path / "f.csv").write_text("Measured on the bench\ntime;other;push\n0;9;0,0\n1000;9;1,0e-6\n")
    scenario = """
[orbit]
a_km = 7000
[[force]]
type = "custom"
stw = [0, "f(t)", 0]
tables = { f = { file = "f.csv", columns = ["time", "push"] } }
[[event]]
expression = "late"
definitions = { late = "g(t) - 5" }
tables = { g = [[0, 0], [1000, 10]] }
[propagate]
duration_days = 0.01
"""
    (tmp_path / "a.toml").write_text(scenario)
    flown = Scenario.from_file(tmp_path / "a.toml").propagate()
    same = propagate(orbit(), pushed([[0, 0], [1000, 1e-6]]), duration_days=0.01)
    assert flown.final.r_km.tolist() == pytest.approx(same.final.r_km.tolist()) and flown.events[
        0
    ].t_s == pytest.approx(500)
    assert "Outside 0 to 1000 the table f keeps its end values." in flown.notes
    assert "would be lost" in cli("propagate", tmp_path / "a.toml", "--out", tmp_path / "f.csv").stderr


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"potential": "a"}, "as elements do"),
        ({"xyz": ["f", 0, 0], "tables": {"f": [[0, 0], [1, 1]]}}, "give it an argument"),
        ({"xyz": ["f(t)", 0, 0], "tables": {"f": [[0, 0], [2, 1], [1, 1]]}}, "out of order"),
        ({"xyz": ["f(t)", 0, 0], "tables": {"f": [[0, 0]]}}, "at least 2"),
        ({"xyz": ["f(t)", 0, 0], "tables": {"f": "absent.csv"}}, "cannot read"),
        ({"xyz": ["f(u)", 0, 0], "tables": {"f": [[0, 0], [360, 1]]}}, "radians"),
        ({"xyz": ["where(latitude > 30, 1, 0)", 0, 0]}, "radians"),
        ({"xyz": ["b", 0, 0], "definitions": {"b": "c", "c": "x"}}, "unknown symbol 'c'"),
        ({"xyz": ["r", 0, 0], "definitions": {"r": "x"}}, "already in use"),
        (
            {"xyz": [0, 0, 0], "definitions": {"d0": "x"} | {f"d{n + 1}": f"sin(d{n}) + cos(d{n})" for n in range(60)}},
            "limit",
        ),
    ],
)
def test_bad_vocabulary(keys, cause):
    with pytest.raises(InputError, match=cause):
        forces.Custom(**keys)


def test_short_burns_by_the_clock_are_all_flown():
    pulses = model(forces.Thrust(when="t % 600 < 60"), mass_kg=1000, thrust_n=0.01, isp_s=300)
    flown = propagate(Orbit.from_elements(a_km=42164, epoch=EPOCH), pulses, duration_days=10)
    assert 1000 - flown.table()["mass_kg"][-1] == pytest.approx(86400 * 0.01 / 300 / 9.80665)


@pytest.mark.parametrize("transition_matrix", [False, True])
def test_an_event_with_a_remainder_comes_in_every_period(transition_matrix):
    start, pulse = Orbit.from_elements(a_km=42164, epoch=EPOCH), Event(expression="abs(t % 600 - 10) - 0.5")
    flown = propagate(start, Model([]), duration_days=1, events=[pulse], transition_matrix=transition_matrix)
    expected = [600 * n + 10 + half for n in range(144) for half in (-0.5, 0.5)]
    assert [event["t_s"] for event in flown.summary()["events"]] == pytest.approx(expected)


def test_a_mass_that_runs_out_is_an_error():
    class Leak(forces.Force):
        def acceleration(self, context):
            return context.xyz(0 * context.position) + context.mass_rate(-0.01)

    with pytest.raises(symorb.SolverError, match="the mass is -764 kg"):
        propagate(Orbit.from_elements(a_km=7000), model(Leak(), mass_kg=100), duration_days=1)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda c: [math.sin(c.x), 0, 0],
        lambda c: [np.exp(c.x), 0, 0],
        lambda c: [1 if c.z > 0 else 0, 0, 0],
        lambda c: 2 * c.stw(0, 1e-9, 0),
        lambda c: c.stw(0, 1e-9, 0) + c.position,
    ],
)
def test_numerical_habits_in_a_class_get_advice(mistake):
    class Habit(forces.Force):
        def acceleration(self, context):
            return mistake(context)

    with pytest.raises(InputError, match=r"Habit\.acceleration failed.*use sympy's functions"):
        propagate(Orbit.from_elements(a_km=7000), Model([Habit()]), duration_days=1)


def test_a_value_without_its_key_is_refused():
    with pytest.raises(InputError, match="takes its values by name"):
        Sail(1e-8)
