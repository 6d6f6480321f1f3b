"""What the figures show. The command line's tests see to their units and their layout."""

import numpy as np
import pytest
from support import J2, MU, RADIUS, ROOT, model, orbit

import symorb
from symorb import forces

OBLATE = model(forces.Zonal(j=[J2]))


def panel(figure, y_label):
    return next(axes for axes in figure.axes if axes.get_ylabel().startswith(y_label))


def texts(figure):
    return [item.get_text() for item in figure.findobj(lambda item: hasattr(item, "get_text"))]


def test_with_no_path_the_figure_comes_back_and_a_notebook_can_show_it(tmp_path):
    result = symorb.propagate(orbit(), OBLATE, duration_days=0.1)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert result.plot(tmp_path / "orbit.png") is None


@pytest.mark.parametrize(("days", "i_deg"), [(20, 50), (-20, 179.9), (20, 0)])
def test_a_long_run_shows_the_mean_elements_within_the_osculating_band(days, i_deg):
    start = orbit(7200, e=0.02, i_deg=i_deg, raan_deg=30, argp_deg=70)
    result, mean = symorb.propagate(start, OBLATE, duration_days=days), symorb.to_mean(start, OBLATE).elements()
    figure, table = result.plot(), result.table()
    for label, name, within in (("semi-major", "a_km", 0.05), ("eccentricity", "e", 2e-5)):
        assert panel(figure, label).lines[0].get_ydata() == pytest.approx(mean[name], abs=within)
        band = panel(figure, label).collections[0].get_paths()[0].vertices[:, 1]
        assert (band.min(), band.max()) == pytest.approx((table[name].min(), table[name].max()), abs=2 * within)


def test_time_can_be_dates():
    result = symorb.propagate(orbit(epoch="2026-03-01T06:00:30"), OBLATE, duration_days=0.5)
    times = result.plot(dates=True).axes[0].lines[0].get_xdata()
    assert list(map(str, times[[0, -1]])) == ["2026-03-01T06:00:30.000", "2026-03-01T18:00:30.000"]


def test_the_earth_has_coasts_and_mars_neither_those_nor_a_gcrf():
    coasts = panel(symorb.propagate(orbit(), OBLATE, duration_days=0.1).plot(), "latitude").lines[0].get_xydata()
    assert np.nanmin(np.hypot(*(coasts - [20.0, -34.8]).T)) < 0.5  # Cape Agulhas
    start = symorb.Orbit.from_elements(a_km=3800, i_deg=93, frame="equator", body="mars")
    figure = symorb.propagate(start, symorb.Model(body="mars"), duration_days=0.1).plot()
    assert len(panel(figure, "latitude").lines) == 2 and not any("GCRF" in text for text in texts(figure))
    assert panel(figure, "inclination").lines[0].get_ydata() == pytest.approx(93)
    assert np.ptp(panel(figure, "semi-major").get_ylim()) > 1  # a constant is not magnified


def test_a_geostationary_run_shows_its_drift_and_one_under_thrust_its_mass():
    pushed = model(forces.Thrust(), mass_kg=1000, thrust_n=1e-6, isp_s=1000)
    figure = symorb.propagate(orbit(42164.17 + 78), pushed, duration_days=10).plot()
    longitudes = panel(figure, "longitude").lines[0].get_ydata()
    assert longitudes[-1] - longitudes[0] == pytest.approx(-10, rel=0.01)  # a degree a day for 78 km
    assert np.ptp(panel(figure, "mass").lines[0].get_ydata()) == pytest.approx(1e-6 * 864000 / 9806.65)


def test_a_lifetime_shows_its_range_and_both_rules():
    air = model(forces.Drag(atmosphere="ussa1976"), mass_kg=10, drag_area_m2=0.1)
    result = symorb.lifetime(orbit(6750, i_deg=50), air)
    decay, strip = (figure := result.plot()).axes
    assert decay.collections[0].get_paths()[0].vertices[:, 0].max() == pytest.approx(result.range_days["high"], 1e-3)
    assert 365.25 * strip.lines[0].get_xdata() == pytest.approx([result.range_days[end] for end in ("low", "high")])
    assert {"5 years", "25 years"} <= set(texts(figure))


def test_the_path_of_a_transfer_is_large_and_tells_thrust_from_coast():
    result = symorb.Scenario.from_file(ROOT / "examples" / "coplanar.toml").transfer()
    path, *others = result.plot().axes
    assert path.get_position().height > 2 * max(axes.get_position().height for axes in others)
    thrust, coast = (np.isfinite(line.get_xdata()).mean() for line in path.lines[:4:2])
    share = result.burn_arcs()["duration_s"].sum() / 86400 / result.duration_days
    assert (thrust, coast) == pytest.approx((share, 1 - share), abs=0.03)
    assert "xi_deg = 52.187: half the arc of forward thrust" in str(result)


def test_a_change_too_small_to_see_is_written_out():
    pushed = model(forces.Custom(stw=[0, "1e-14", 0]))
    figure = symorb.propagate(orbit(7000), pushed, duration_days=10).plot()
    (note,) = panel(figure, "semi-major").texts
    assert float(note.get_text().split()[-1]) == pytest.approx(2e-14 * 864000 * (7000**3 / MU) ** 0.5, rel=0.02)
    assert not panel(figure, "inclination").texts


def test_on_a_circle_the_steering_counts_from_the_node():
    engine, start = model(mass_kg=300, thrust_n=0.07, isp_s=1500), orbit(6728, i_deg=53, raan_deg=70, mean=True)
    plan = symorb.transfer(start, engine, {"a_km": 6928, "e": 0, "i_deg": 53.5}).table()
    assert plan["yaw_at_0_deg"] == pytest.approx(54, abs=2) and abs(plan["yaw_at_90_deg"]).max() < 1


def test_an_escape_and_a_fall_show_the_height():
    pushed = model(forces.Thrust(), mass_kg=500, thrust_n=5, isp_s=2000)
    escape = symorb.propagate(orbit(7000, i_deg=28), pushed, duration_days=9)
    assert escape.final.elements()["e"] > 1
    heights = panel(escape.plot(), "height").lines[0].get_ydata()
    assert heights[-1] == pytest.approx(np.linalg.norm(escape.final.r_km) - RADIUS)
    air = model(forces.Drag(atmosphere="ussa1976"), mass_kg=100, drag_area_m2=1)
    fall = symorb.propagate(orbit(6550, i_deg=50), air, duration_days=9)
    assert "The place is at latitude" in fall.notes[-1] and panel(fall.plot(), "semi-major").get_ylim()[0] > 6300


def test_a_sweep_says_how_many_lifetimes_outlast_the_horizon():
    changes = {"lifetime.horizon_years": 1, "sweep.grid": {"orbit.a_km": [6678.0, 6700.0, 6878.0]}}
    result = symorb.sweep(symorb.Scenario.from_file(ROOT / "examples" / "lifetime_sweep.toml", changes))
    assert "1 of the members outlast the horizon" in str(result) and "(of 2 members)" in str(result)
    assert "not shown are 1" in result.plot().get_suptitle()
