"""Values that carry their units, and results that travel between processes."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.time import Time, TimeDelta
from support import J2, ROOT, model, orbit, python

import symorb
from symorb import Epoch, forces, textbook
from symorb.symbols import a

START = dt.datetime(2024, 3, 1, 12)
LATER = START + dt.timedelta(minutes=10)


@pytest.fixture(scope="module")
def run():
    return symorb.propagate(orbit(i_deg=50, epoch=START), model(forces.Zonal(j=[J2])), duration_days=0.1)


@pytest.mark.parametrize(
    "times",
    [
        np.array([10], "timedelta64[m]"),
        np.array([600 * 10**9], "timedelta64[ns]"),
        [dt.timedelta(minutes=10)],
        pd.to_timedelta([10], unit="min"),
        pd.Series([pd.Timedelta(minutes=10)]),
        [10] * units.min,
        [10 * units.min],
        TimeDelta([600], format="sec"),
        [LATER],
        np.array([LATER], "datetime64[s]"),
        pd.DatetimeIndex([LATER]),
        pd.DatetimeIndex([LATER]).tz_localize("UTC").tz_convert("Asia/Tokyo"),
        pd.Series([LATER]),
        Time([LATER]),
        [Epoch.parse(LATER)],
        ["2024-03-01T12:10"],
    ],
    ids=lambda times: type(times).__name__,
)
def test_times_in_any_form(run, times):
    np.testing.assert_allclose(run.states(times), run.states([600]), atol=1e-7)


def test_keys_take_quantities(run):
    start = symorb.Orbit.from_elements(a_km=7e6 * units.m, i_deg=np.radians(50) * units.rad, epoch=Time(START))
    again = symorb.Orbit.from_vectors(
        start.r_km * 1e3 * units.m, start.v_km_s * units.km / units.s, epoch=np.datetime64(START)
    )
    for days in (dt.timedelta(days=0.1), np.timedelta64(8640, "s"), pd.Timedelta("2.4h"), 2.4 * units.h):
        final = symorb.propagate(again, model(forces.Zonal(j=[J2])), duration_days=days).final
        np.testing.assert_allclose(final.r_km, run.final.r_km, atol=1e-6)
    assert symorb.Spacecraft(mass_kg=2 * units.t, thrust_n=200 * units.mN, isp_s=1 * units.h).thrust_n == 0.2
    assert forces.Custom(stw=[0, "k", 0], parameters={"k": 1 * units.m / units.s**2}).parameters == {"k": 1e-3}
    assert symorb.compiled({"twice": 2 * a})(a=500 * units.m)["twice"] == 1
    assert textbook.node_drift_deg_day(a_km=7e6 * units.m, i_deg=50) == textbook.node_drift_deg_day(a_km=7000, i_deg=50)
    assert Epoch.parse(START) + dt.timedelta(minutes=10) - LATER == pytest.approx(0, abs=1e-9)
    grid = {"orbit.a_km": [7e6, 8e6] * units.m, "propagate.duration_days": [dt.timedelta(hours=6)]}
    table = symorb.sweep(symorb.Scenario.from_dict({"orbit": {"a_km": 7000}}), grid=grid).table()
    assert (table["a_km"], table["duration_days"]) == (pytest.approx([7000, 8000]), pytest.approx([0.25] * 2))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda run: run.states([3] * units.km),
        lambda run: run.states(np.array([1], "timedelta64[M]")),
        lambda run: run.states(np.array(["NaT"], "timedelta64[s]")),
        lambda run: orbit(a_km=dt.timedelta(7000)),
        lambda run: orbit(e=0.1 * units.km),
        lambda run: symorb.propagate(orbit(), model(), duration_days=np.datetime64("2024-03-01T00:00:00.000000000")),
    ],
)
def test_a_wrong_unit_is_refused(run, attempt):
    with pytest.raises(symorb.InputError):
        attempt(run)


def test_every_result_survives_a_pickle_into_another_process(tmp_path):
    def example(name, **changes):
        return symorb.Scenario.from_file(ROOT / "examples" / f"{name}.toml", changes)

    short = {"propagate.duration_days": 0.2}
    results = [
        example("iss", **short, event=[{"type": "shadow"}]).propagate(),
        example("cubesat_lifetime", propagate={"averaged": True, "duration_days": 2}).propagate(),
        example("cubesat_lifetime", **{"lifetime.horizon_years": 0.05}).lifetime(),
        example("coplanar").transfer(),
        example("coplanar").transfer_curve([10, 12]),
        example("gto_to_geo").transfer(),
        symorb.sweep(example("custom_force", **short), grid={"orbit.e": [0, 0.1]}),
    ]
    oblate = model(forces.Zonal(j=[J2]))
    others = [example("iss"), oblate.averaged(), oblate.extremals(), symorb.compare(a, 2 * a), results[0].final]
    (tmp_path / "in").write_bytes(pickle.dumps((results, others, symorb.compiled({"twice": 2 * a}))))
    program = """
import pickle, pathlib
results, others, twice = pickle.loads(pathlib.Path("in").read_bytes())
found = [(item.summary(), item.table()) for item in results], results[5].burn_arcs(), list(map(repr, others[1:]))
pathlib.Path("out").write_bytes(pickle.dumps((*found, twice(a=2), others[0].propagate().duration_days)))
"""
    finished = python("-c", program, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    expected = [(item.summary(), item.table()) for item in results], results[5].burn_arcs(), list(map(repr, others[1:]))
    np.testing.assert_equal(pickle.loads((tmp_path / "out").read_bytes()), (*expected, {"twice": 4}, 3))
