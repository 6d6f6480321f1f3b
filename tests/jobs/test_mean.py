"""Mean elements and lifetime, against the full equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, ISS, J2, MU, RADIUS, cli, model, orbit, period_s

import symorb
from symorb import InputError, Orbit, forces, lifetime, propagate, to_mean, to_osculating
from symorb.model.elements import keplerian

OBLATE = model(forces.Zonal(j=[J2, -2.5e-6, -1.6e-6]))
AIR = forces.Drag(atmosphere="exponential", density_kg_m3=3.725e-12, altitude_km=400, scale_height_km=58.515)
DRAGGED = model(AIR, forces.Zonal(j=[J2]), mass_kg=100, drag_area_m2=1)


def earth(*listed, **spacecraft):
    return symorb.Model(listed, spacecraft=symorb.Spacecraft(**spacecraft))


def angle_deg(first, second):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second))


@settings(max_examples=40)
@given(
    st.sampled_from([0, 1e-9, 0.01, 0.3, 0.75]),
    st.sampled_from([0, 1e-7, 63.4349488, 90, 116.565, 180]),
    st.floats(0, 360),
    st.floats(0, 360),
)
def test_conversions_round_trip_at_the_singular_points(e, i_deg, argp_deg, anomaly_deg):
    elements = {"e": e, "i_deg": i_deg, "argp_deg": argp_deg, "true_anomaly_deg": anomaly_deg}
    for mean, there, back in ((False, to_mean, to_osculating), (True, to_osculating, to_mean)):
        start = orbit(6900 / (1 - e), **elements, mean=mean)
        np.testing.assert_allclose(back(there(start, OBLATE), OBLATE).r_km, start.r_km, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("e", "i_deg"), [(0, 98), (0.2, 63.43), (0.7, 160)])
def test_mean_elements_are_averages_over_time(e, i_deg):
    start = orbit(7000 / (1 - e), e=e, i_deg=i_deg, argp_deg=30, true_anomaly_deg=50)
    mean = to_mean(start, OBLATE).elements()
    trajectory = propagate(start, OBLATE, duration_days=0)
    # Two boxes in a row, so that an error in the period counts only squared.
    shares = np.linspace(-1, 1, 4001)
    columns = keplerian(trajectory.states(shares * period_s(mean["a_km"])), start.body)
    # The average is at frozen slow variables, which differs from that along the flight by J2 squared.
    for name, allowed in (("a_km", J2**2 * mean["a_km"]), ("i_deg", 2e-5)):
        assert np.average(columns[name], weights=1 - abs(shares)) == pytest.approx(mean[name], abs=allowed)


def both(start, forces_model, days):
    averaged, full = (propagate(start, forces_model, duration_days=days, averaged=flag) for flag in (True, False))
    return averaged, full, averaged.final_mean.elements(), to_mean(full.final, forces_model).elements()


@pytest.mark.parametrize("days", [200, -200])
def test_the_node_drifts_with_the_second_order_of_j2(days):
    averaged, full, mean, truth = both(orbit(6900, e=0.002, i_deg=30), model(forces.Zonal(j=[J2])), days)
    assert not averaged.notes
    assert mean["raan_deg"] == pytest.approx(truth["raan_deg"], abs=0.02)  # the first order alone is 3 degrees off
    times_s = np.linspace(0, days * 86400, 7)
    np.testing.assert_allclose(averaged.states(times_s)[:, :3], full.states(times_s)[:, :3], rtol=0, atol=0.2)


ENGINE = {"mass_kg": 1000, "thrust_n": 0.05, "isp_s": 1500}


@pytest.mark.parametrize(
    ("start", "forces_model"),
    [
        (orbit(6678), OBLATE),
        (orbit(8500, e=0.2, i_deg=150, true_anomaly_deg=100), OBLATE),
        (orbit(6800, e=0.003, i_deg=51), DRAGGED),
        (orbit(42164, i_deg=5, epoch="2020-03-01"), earth(forces.Zonal(j=[J2]), forces.ThirdBody())),
        (
            orbit(9000, e=0.1, i_deg=20, epoch="2020-03-01"),
            earth(forces.Zonal(j=[J2]), forces.Radiation(), mass_kg=1, srp_area_m2=1, cr=1),
        ),
        (
            orbit(12000, e=0.4, i_deg=10),
            model(forces.Thrust(when="cos(true_anomaly) < -0.3"), forces.Zonal(j=[J2]), **ENGINE),
        ),
        (orbit(7000, e=0.02, i_deg=40), model(forces.Custom(stw=(0, "1e-7 if 8e5 < t < 1.2e6 else 0", 0)))),
    ],
    ids=["equator", "retrograde", "drag", "moon", "shadow", "thrust arcs", "a burn between dates"],
)
def test_positions_hold_to_50_metres_for_a_month(start, forces_model):
    averaged, full = (propagate(start, forces_model, duration_days=30, averaged=flag) for flag in (True, False))
    times_s = np.linspace(0, 30 * 86400, 23)
    assert averaged.notes == full.notes
    assert np.linalg.norm(averaged.states(times_s)[:, :3] - full.states(times_s)[:, :3], axis=1).max() < 0.05


def test_a_tighter_tolerance_raises_the_order():
    start = orbit(6878, e=0.001, i_deg=51.6)
    truth = propagate(start, OBLATE, duration_days=30, tolerance=1e-14).final.r_km
    loose, tight = (
        np.linalg.norm(propagate(start, OBLATE, duration_days=30, averaged=True, tolerance=limit).final.r_km - truth)
        for limit in (1e-5, 1e-11)
    )
    assert tight < 1e-4 < 1e-3 < loose


def test_dropped_tesseral_terms_leave_no_drift():
    averaged, full, _, _ = both(orbit(7000, e=0.001, i_deg=51), model(forces.Gravity(degree=4)), 100)
    assert any("tesseral" in note for note in averaged.notes)
    assert np.linalg.norm(averaged.final.r_km - full.final.r_km) < 3


def test_a_series_that_does_not_converge_is_noted():
    # The thrust rounds the orbit off, until J2 alone decides where the apogee is.
    engine = model(forces.Thrust(when="cos(true_anomaly) < -0.3"), forces.Zonal(j=[J2]), **ENGINE)
    notes = propagate(orbit(7000, e=0.003, i_deg=40), engine, duration_days=30, averaged=True).notes
    assert "too rough" in notes[0]


def test_a_geostationary_year_agrees_with_the_full_equations():
    full_model = earth(
        forces.Gravity(degree=4), forces.ThirdBody(), forces.Radiation(), mass_kg=1000, srp_area_m2=20, cr=1.3
    )
    for anomaly_deg in (0, 130):
        averaged, full, _, _ = both(
            orbit(42164.2, i_deg=0.05, true_anomaly_deg=anomaly_deg, epoch="2020-02-03"), full_model, 365
        )
        times = np.linspace(0, 365 * 86400, 30)
        assert averaged.notes == full.notes
        assert max(map(angle_deg, averaged.states(times)[:, :3], full.states(times)[:, :3])) < 0.05


def test_a_geostationary_satellite_librates_about_75_degrees_east():
    turning = model(forces.Gravity(degree=4))
    start = orbit(42166.3, true_anomaly_deg=65, mean=True)
    times = np.linspace(0, 1600 * 86400, 200)
    x, y = propagate(start, turning, duration_days=1600, averaged=True).states(times)[:, :2].T
    longitudes = np.degrees(np.arctan2(y, x) - 7.292115e-5 * times) % 360
    assert (longitudes.min() + longitudes.max()) / 2 == pytest.approx(75, abs=1)
    assert 18 < np.ptp(longitudes) < 40


@pytest.mark.parametrize(("e", "i_deg"), [(0.005, 55), (0.7, 63.4)])
def test_a_twelve_hour_orbit_feels_its_resonance(e, i_deg):
    start = orbit(26560, e=e, i_deg=i_deg, argp_deg=270, raan_deg=40, mean=True)
    _, _, mean, truth = both(start, model(forces.Gravity(degree=4)), 200)
    assert mean["a_km"] - 26560 == pytest.approx(truth["a_km"] - 26560, rel=0.05, abs=0.02)
    assert abs(truth["a_km"] - 26560) > 0.2


def test_radiation_cut_by_the_shadow():
    lit = earth(forces.Zonal(j=[J2]), forces.Radiation(), mass_kg=1, srp_area_m2=1, cr=1)
    averaged, _, mean, truth = both(orbit(9000, e=0.1, i_deg=20, epoch="2020-03-01"), lit, 100)
    assert not averaged.notes
    assert abs(truth["a_km"] - 8997) > 0.2
    assert (mean["a_km"], mean["e"]) == pytest.approx((truth["a_km"], truth["e"]), rel=1e-4, abs=0)
    assert mean["a_km"] == pytest.approx(truth["a_km"], abs=0.02)


def test_thrust_arcs_and_their_mass():
    engine = model(
        forces.Thrust(when="cos(true_anomaly) < -0.3"), forces.Zonal(j=[J2]), mass_kg=1000, thrust_n=0.05, isp_s=1500
    )
    averaged, full, mean, truth = both(orbit(12000, e=0.4, i_deg=10), engine, 60)
    assert not averaged.notes
    assert truth["a_km"] > 12300
    assert (mean["a_km"], mean["e"]) == pytest.approx((truth["a_km"], truth["e"]), rel=3e-4)
    assert 1000 - averaged.mass_kg == pytest.approx(1000 - full.mass_kg, rel=2e-3)


@pytest.mark.parametrize(
    ("custom", "cause"),
    [
        ({"xyz": ("1e-8*cos(1.078e-3*t)", 0, 0)}, "as fast as the orbit"),
        ({"stw": (0, "1e-5 if 400000 < t < 400600 else 0", 0)}, "only a few revolutions"),
        ({"potential": "0.3*mu/r"}, "rivals gravity"),
    ],
)
def test_where_averaging_does_not_hold_the_full_equations_take_over(custom, cause):
    start = Orbit.from_vectors([7000, 0, 0], [0, 8.6 if "potential" in custom else 7.546, 0])
    averaged, full = (
        propagate(start, model(forces.Custom(**custom)), duration_days=20, averaged=flag) for flag in (True, False)
    )
    assert cause in averaged.notes[0]
    np.testing.assert_allclose(averaged.final.r_km, full.final.r_km, rtol=0, atol=0.05)


def test_a_long_burn_between_two_dates_is_not_stepped_over():
    pushed = model(forces.Custom(stw=(0, "1e-7 if 8.64e6 < t < 8.9e6 else 0", 0)))
    averaged, _, mean, truth = both(orbit(), pushed, 1000)
    assert not averaged.notes
    assert mean["a_km"] - 7000 == pytest.approx(truth["a_km"] - 7000, rel=2e-3)


def test_an_averaged_decay_ends_on_the_ground_when_the_full_one_does():
    averaged, full = (
        propagate(orbit(6700, i_deg=50), DRAGGED, duration_days=500, averaged=flag) for flag in (True, False)
    )
    assert averaged.stop_reason == "surface"
    assert averaged.duration_days == pytest.approx(full.duration_days, rel=1e-3)
    table = averaged.table()
    assert table["mean_a_km"][0] == pytest.approx(to_mean(orbit(6700, i_deg=50), DRAGGED).elements()["a_km"], abs=1e-3)


def test_a_mean_orbit_is_accepted_by_a_full_propagation():
    start = orbit(7000, i_deg=60, mean=True)
    assert to_mean(propagate(start, OBLATE, duration_days=3).final, OBLATE).elements()["a_km"] == pytest.approx(
        7000, abs=1e-3
    )
    assert propagate(start, OBLATE, duration_days=0, averaged=True).summary()["mean"]["a_km"] == pytest.approx(
        7000, abs=1e-6
    )
    with pytest.raises(InputError, match="full equations"):
        propagate(start, OBLATE, duration_days=3, averaged=True, events=["nodes"])


@pytest.mark.parametrize("name", ["lifetime/eccentric", "lifetime/decade_600", "decay/spinsat"])
def test_a_lifetime_does_not_depend_on_the_tolerance(name):
    scenario = symorb.Scenario.from_file(CASES / f"{name}.toml")
    loose, tight = (scenario.changed({"lifetime.tolerance": value}).lifetime().lifetime_days for value in (1e-6, 1e-10))
    assert loose == pytest.approx(tight, rel=1e-3)


def test_the_coarse_thermosphere_of_a_lifetime_agrees_with_the_fine_one():
    dragged = earth(forces.Zonal(j=[J2]), forces.Drag(), mass_kg=10, drag_area_m2=0.5)
    start = orbit(6730, e=0.003, i_deg=97, epoch="2014-03-01")
    down = symorb.Event(type="altitude", altitude_km=120, terminal=True)
    truth = propagate(start, dragged, duration_days=100, events=[down], tolerance=1e-9).duration_days
    assert lifetime(start, dragged).lifetime_days == pytest.approx(truth, rel=0.015)


def test_range_verdicts_and_the_closed_form():
    result = lifetime(orbit(RADIUS + 545, i_deg=51.6, mean=True), DRAGGED).summary()
    days = result["lifetime_days"]
    assert [result["range_days"][end] for end in ("low", "high")] == pytest.approx([days / 1.2, days / 0.8], rel=2e-3)
    assert result["verdicts"] == {"5_years": "probably not met", "25_years": "met"}
    height_rate = 0.022 * 3.725e-9 * np.exp(-145 / 58.515) * np.sqrt(MU * (RADIUS + 545))
    assert result["textbook_estimate_days"] == pytest.approx(58.515 / height_rate / 86400, rel=1e-3)


def test_an_orbit_that_outlasts_the_horizon_says_so():
    result = lifetime(orbit(RADIUS + 900), DRAGGED, horizon_years=10).summary()
    assert (result["lifetime_days"], result["reentry_epoch"], result["outlasts_horizon"]) == (None, None, True)
    assert result["verdicts"] == {"5_years": "not met", "25_years": "unknown"}


def test_the_moon_can_bring_down_an_eccentric_orbit():
    pulled = earth(forces.Zonal(j=[J2]), forces.ThirdBody())
    start = Orbit.from_elements(
        perigee_altitude_km=500, apogee_altitude_km=60000, i_deg=70, argp_deg=45, epoch="2020-01-01"
    )
    down = symorb.Event(type="altitude", altitude_km=120, terminal=True)
    truth = propagate(start, pulled, duration_days=3000, events=[down])
    assert truth.stop_reason == "event"
    assert lifetime(start, pulled).lifetime_days == pytest.approx(truth.duration_days, abs=1.5)


def test_lifetime_of_a_tle_from_the_command_line(tmp_path):
    (tmp_path / "iss.tle").write_text("\n".join(ISS))
    done = cli(
        "lifetime",
        tmp_path / "iss.tle",
        "--mass-kg",
        10,
        "--area-m2",
        1,
        "--plot",
        tmp_path / "a.png",
        "--out",
        tmp_path / "a.csv",
    )
    assert done.returncode == 0
    assert "Re-entry     2018-" in done.stdout
    assert "5-year rule  met" in done.stdout
    heights = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)["perigee_altitude_km"]
    assert heights[0] > 395 > 200 > heights[-1]
