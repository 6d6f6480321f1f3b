"""Impulses, lasting manoeuvres and dead bands, against closed forms, scipy and differences."""

import math

import numpy as np
import pytest
from support import MU, cli, cowell, model, orbit, period_s, state_of

import symorb
from symorb import InputError, Manoeuvre, forces

START = orbit(8000, e=0.1, i_deg=40, raan_deg=20, argp_deg=50, true_anomaly_deg=10, epoch="2026-01-01")
ENGINE = model(mass_kg=500, isp_s=300)
EXHAUST_KM_S = 300 * 9.80665e-3


def flown(manoeuvres, start=START, duration_days=0.2, **options):
    return symorb.propagate(start, ENGINE, duration_days=duration_days, manoeuvres=manoeuvres, **options)


def axes(name, state):
    outward, along, normal = (x / np.linalg.norm(x) for x in (state[:3], state[3:], np.cross(state[:3], state[3:])))
    frames = {"stw": [outward, np.cross(normal, outward), normal], "vnb": [along, normal, np.cross(along, normal)]}
    return np.array(frames.get(name, np.eye(3)))


@pytest.mark.parametrize("name", ["xyz", "stw", "vnb"])
def test_repeated_impulses_agree_with_scipy_and_the_rocket_equation(name):
    change, state = np.array([0.01, -0.02, 0.03]), state_of(START)
    result = flown([Manoeuvre(at_s=1000, every_days=0.05, times=3, **{f"{name}_km_s": change})])
    for span_s in (1000, 4320, 4320):
        state = cowell(state, span_s).y[:, -1]
        state[3:] += change @ axes(name, state)
    assert state_of(result.final) == pytest.approx(cowell(state, 17280 - 9640).y[:, -1], abs=1e-6)
    assert result.delta_v_km_s == pytest.approx(3 * np.linalg.norm(change))
    assert result.burns()["start_s"] == pytest.approx([1000, 5320, 9640])
    assert result.summary()["mass_kg"] == pytest.approx(500 * math.exp(-result.delta_v_km_s / EXHAUST_KM_S))


def test_an_expression_at_an_event_makes_the_orbit_circular():
    result = flown([Manoeuvre(event="apogee", vnb_km_s=["sqrt(mu / r) - v", 0, 0])])
    assert result.final.elements()["a_km"] == pytest.approx(8800) and result.final.elements()["e"] < 1e-9
    assert result.delta_v_km_s == pytest.approx(math.sqrt(MU / 8800) * (1 - math.sqrt(0.9)))


@pytest.mark.parametrize("trigger", [{"at_s": 3000}, {"event": "z > 1000", "times": 2}])
def test_the_transition_matrix_crosses_an_impulse(trigger):
    burns = [Manoeuvre(vnb_km_s=["0.05 * r / 8000", 0.02, 0], **trigger)]

    def final(nudge):
        state = state_of(START) + nudge
        return state_of(flown(burns, symorb.Orbit.from_vectors(state[:3], state[3:])).final)

    steps = np.repeat([1e-2, 1e-5], 3)
    differences = np.array([final(x) - final(-x) for x in np.diag(steps)]).T / (2 * steps)
    assert flown(burns, transition_matrix=True).transition_matrix[:6, :6] == pytest.approx(differences, 1e-5, 1e-6)


def test_a_run_backward_undoes_the_impulses():
    burns = [Manoeuvre(epoch="2026-01-01T00:30", every_days=0.06, times=3, vnb_km_s=[0.03, 0.01, -0.02])]
    back = flown(burns, flown(burns).final, duration_days=-0.2)
    assert state_of(back.final) == pytest.approx(state_of(START), abs=1e-6)
    assert len(back.burns()["name"]) == 3


def test_an_impulse_that_the_propellant_does_not_last_for_is_left_out_with_a_note():
    tank = model(mass_kg=500, isp_s=300, dry_mass_kg=490)
    burns = [Manoeuvre(at_s=100, every_days=0.01, vnb_km_s=[0.025, 0, 0])]
    summary = symorb.propagate(START, tank, duration_days=0.2, manoeuvres=burns).summary()
    assert summary["delta_v_km_s"] == pytest.approx(0.05)
    assert any("does not last" in note for note in summary["notes"])


OPM = """CCSDS_OPM_VERS = 2.0
CREATION_DATE = 2026-01-01T00:00:00
ORIGINATOR = TEST
OBJECT_NAME = PROBE
OBJECT_ID = 2026-001A
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = UTC
EPOCH = 2026-01-01T00:00:00
X = 7000
Y = 0
Z = 0
X_DOT = 0
Y_DOT = 7
Z_DOT = 3
MASS = 500
""" + "".join(
    f"MAN_EPOCH_IGNITION = 2026-01-01T00:{minute}:00\nMAN_DURATION = {seconds}\nMAN_DELTA_MASS = -2\n"
    f"MAN_REF_FRAME = {frame}\nMAN_DV_1 = 0.001\nMAN_DV_2 = 0.01\nMAN_DV_3 = 0.002\n"
    for minute, seconds, frame in ((10, 0, "RTN"), (30, 200, "GCRF"))
)


def test_the_manoeuvres_of_an_opm_are_flown_and_listed(tmp_path):
    (path := tmp_path / "probe.opm").write_text(OPM)
    result = symorb.propagate(symorb.Orbit.from_file(path), model(mass_kg=500), duration_days=3000 / 86400)
    change, state = np.array([0.001, 0.01, 0.002]), cowell([7000, 0, 0, 0, 7, 3], 600).y[:, -1]
    state[3:] += change @ axes("stw", state)
    state = cowell(cowell(state, 1200).y[:, -1], 200, lambda t, r, v: change / 200).y[:, -1]
    assert state_of(result.final) == pytest.approx(cowell(state, 1000).y[:, -1], abs=1e-6)
    assert result.mass_kg == pytest.approx(496)
    assert result.burns()["end_s"] == pytest.approx([600, 2000])
    assert result.delta_v_km_s == pytest.approx(2 * np.linalg.norm(change))


@pytest.mark.parametrize("averaged", [False, True])
def test_a_dead_band_keeps_the_axis_and_spends_what_the_drag_takes(averaged):
    drag = forces.Custom(stw=[0, "-pull", 0], parameters={"pull": 2e-8})
    keeper = model(drag, forces.Thrust(when="a < 6999", until="a > 7000"), acceleration_m_s2=1e-4)
    result = symorb.propagate(orbit(7000), keeper, duration_days=4, averaged=averaged)
    axes_km, burns = result.table()["a_km"], result.burns()
    assert 6998.999 < axes_km.min() < 6999.05 and axes_km.max() < 7000.001
    sink_s = 1 / (2e-8 * period_s(7000) / math.pi)
    assert burns["start_s"][:2] == pytest.approx([sink_s, 2.25 * sink_s], 1e-3)
    assert result.delta_v_km_s == pytest.approx(1e-7 * (burns["end_s"] - burns["start_s"]).sum(), 1e-6)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"vnb_km_s": [0.1, 0, 0]}, "needs one time"),
        ({"at_s": 1}, "needs one change"),
        ({"at_s": 1, "vnb_km_s": [120, 0, 0]}, "looks like m/s"),
        ({"event": "apogeee", "vnb_km_s": [0.1, 0, 0]}, "'apogee'"),
        ({"at_s": 1, "times": 2, "vnb_km_s": [0.1, 0, 0]}, "every_days"),
    ],
)
def test_a_bad_manoeuvre_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Manoeuvre(**keys)


def test_the_example_keeps_its_station_on_the_usual_budget(tmp_path):
    assert cli("examples", tmp_path).returncode == 0
    result = symorb.Scenario.from_file(tmp_path / "station_keeping.toml").propagate()
    table, burns = result.table(), result.burns()
    assert abs(table["longitude_deg"] - 60).max() < 0.15 and abs(table["latitude_deg"]).max() < 0.05
    # The plane drifts by 0.75 to 0.95 degrees a year (Soop, Handbook of Geostationary Orbits).
    assert 0.040 < burns["delta_v_km_s"][burns["name"] == "north-south"].sum() < 0.054


def test_an_averaged_run_counts_a_constant_acceleration():
    result = symorb.propagate(
        orbit(7000), model(forces.Thrust(), acceleration_m_s2=1e-4), duration_days=9, averaged=True
    )
    assert result.delta_v_km_s == pytest.approx(1e-7 * 9 * 86400, 1e-5)
