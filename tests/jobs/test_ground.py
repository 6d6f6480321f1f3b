"""The ground under an orbit, frames of output, and passes over stations, against ERFA."""

import json

import erfa
import numpy as np
import pytest
from support import cli, orbit

from symorb import Body, Epoch, Event, InputError, Model, Orbit, propagate

START = orbit(7200, e=0.05, i_deg=63, raan_deg=30, epoch="2016-12-31T20:00")
STATION = {"latitude_deg": 52.0, "longitude_deg": -4.5, "altitude_km": 0.3}


def geodetic(fixed_km, body):
    longitude, latitude, height = erfa.gc2gde(body.radius_km, body.flattening, fixed_km)
    return np.degrees(latitude), np.degrees(longitude), height


@pytest.mark.parametrize(
    ("name", "a_km", "error_km"), [("earth", 7200, 0.002), ("mars", 20000, 0.002), ("saturn", 70000, 0.05)]
)
def test_the_table_gives_the_date_and_the_point_below(name, a_km, error_km):
    start = Orbit.from_elements(a_km=a_km, e=0.05, i_deg=80, epoch="2016-12-31T23:00", body=name)
    flown = propagate(start, Model(body=name), duration_days=0.5, output_step_s=600)
    table = flown.table("fixed")
    assert table["date"][6:8].tolist() == ["2016-12-31T23:59:60.000000Z", "2017-01-01T00:09:59.000000Z"]
    fixed = np.column_stack([table[f"{axis}_km"] for axis in "xyz"])
    latitude, longitude, height = geodetic(fixed, Body(name=name))
    np.testing.assert_allclose(
        [table["latitude_deg"], table["longitude_deg"]], [latitude, longitude], atol=np.degrees(error_km / 3000)
    )
    np.testing.assert_allclose(table["height_km"], height, atol=error_km)
    np.testing.assert_allclose(flown.final.vectors("fixed")[0], fixed[-1], atol=1e-6)


@pytest.mark.parametrize("frame", ["itrf", "teme", "tod", "ecliptic", "eme2000"])
def test_states_in_a_frame_are_those_of_the_orbits_there(frame):
    flown = propagate(START, Model(), duration_days=0.3)
    ends = [np.concatenate(item.vectors(frame)) for item in (START, flown.final)]
    np.testing.assert_allclose(flown.states([0, 0.3 * 86400], frame), ends, atol=1e-7)


def test_latitudes_and_longitudes_are_crossed():
    events = [Event(type="latitude", latitude_deg=-40, direction="rising"), Event(type="longitude", longitude_deg=180)]
    flown = propagate(START, Model(), duration_days=1, events=events, output_step_s=10)
    table = flown.table()
    for name, count in (
        ("latitude", np.diff(1 * (table["latitude_deg"] > -40)) > 0),
        ("longitude", abs(np.diff(table["longitude_deg"])) > 180),
    ):
        times = [event.t_s for event in flown.events if event.name == name]
        latitude, longitude, _ = geodetic(flown.states(times, "itrf")[:, :3], Body())
        assert len(times) == count.sum() > 10
        np.testing.assert_allclose(
            latitude if name == "latitude" else abs(longitude), -40 if name == "latitude" else 180, atol=1e-5
        )


def elevations_and_azimuths(flown, times_s):
    longitude, latitude = np.radians([STATION["longitude_deg"], STATION["latitude_deg"]])
    sight = flown.states(times_s, "itrf")[:, :3] - erfa.gd2gc(1, longitude, latitude, 300.0) / 1e3
    right_ascension, declination = erfa.c2s(sight)
    return np.degrees(erfa.hd2ae(longitude - right_ascension, declination, latitude))[::-1]


@pytest.mark.parametrize(("kind", "days"), [("elevation", 1), ("rise", -1)])
def test_passes(kind, days):
    flown = propagate(
        START, Model(), duration_days=days, events=[Event(type=kind, elevation_deg=5, name="Aber", **STATION)]
    )
    passes, times = flown.passes(), np.linspace(min(days, 0), max(days, 0), 4321) * 86400
    assert len(passes["station"]) == (np.diff(1 * (elevations_and_azimuths(flown, times)[0] > 5)) > 0).sum() > 3
    assert [event.name for event in flown.events].count("Aber rise") == len(passes["station"])
    for edge in ("start", "end"):
        elevation, azimuth = elevations_and_azimuths(flown, passes[f"{edge}_s"])
        np.testing.assert_allclose([elevation, azimuth], [5 + 0 * elevation, passes[f"{edge}_azimuth_deg"]], atol=1e-4)
    peaks = [elevations_and_azimuths(flown, passes["highest_s"] + step)[0] for step in (-0.1, 0, 0.1)]
    np.testing.assert_allclose(passes["max_elevation_deg"], np.max(peaks, axis=0), atol=1e-4)
    assert Epoch.parse(str(passes["start"][0])) - START.epoch == pytest.approx(passes["start_s"][0], abs=1e-5)


def test_a_pass_that_never_ends_and_none_at_all(tmp_path):
    scenario = """
[body]
orientation = "uniform"
[orbit]
a_km = 42164
[propagate]
duration_days = 1
[[event]]
type = "elevation"
latitude_deg = 0
longitude_deg = 1
name = "=near"
[[event]]
type = "elevation"
latitude_deg = 0
longitude_deg = 170
"""
    (tmp_path / "a.toml").write_text(scenario)
    done = cli("propagate", tmp_path / "a.toml", "--json", "--passes", tmp_path / "passes.csv")
    (only,) = json.loads(done.stdout)["passes"]
    assert (only["duration_s"], only["is_whole"]) == (86400, False)
    assert (tmp_path / "passes.csv").read_text().splitlines()[1].startswith("'=near,2000-01-01T12:00:00")
    assert "up to 88.8 deg" in cli("propagate", tmp_path / "a.toml").stdout
    with pytest.raises(InputError, match="need a station"):
        propagate(START, Model(), duration_days=0).passes()
