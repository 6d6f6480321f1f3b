"""Fits to real orbits and real falls, beside Orekit, and how their cost grows.

The real data are not ours to ship. SYMORB_DATA names a folder that holds the files of REAL under sp3/, and the
histories of FALLS as tle/decayed/NUMBER.tle. Without it, LAGEOS-2 is simulated and the rest is passed over.
"""

import os
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import orekit_peer
from common import CASES, best_seconds, in_turns, table

import symorb
from symorb.io.orbits.formats import read_entries
from symorb.io.text import TextFile
from symorb.model.observations import Window, observations_of, source_of

DATA = Path(os.environ["SYMORB_DATA"]) if "SYMORB_DATA" in os.environ else None
# The file, the keys of [fit], the spacecraft, and the degrees of the field and of the ocean tides.
REAL: dict[str, tuple[str, dict[str, Any], dict[str, float], int, int]] = {
    "LAGEOS-2": ("ilrsa.orb.lageos2.160319.v35.sp3", {}, {"mass_kg": 405.38, "srp_area_m2": 0.2827}, 30, 8),
    "Etalon-2": ("asi.orb.etalon2.171209.v70.sp3", {}, {"mass_kg": 1415.0, "srp_area_m2": 1.315}, 12, 8),
    "Ajisai": ("nsgf.orb.ajisai.211220.v00.sp3", {}, {"mass_kg": 685.0, "srp_area_m2": 3.63}, 60, 20),
    "GRACE-FO": (
        "GFZOP_RSO_L65_G_20240218_220000_20240219_120000_v03.sp3",
        {"duration_days": 0.25, "parameters": ["cd", "cr"]},
        {"mass_kg": 600.0, "srp_area_m2": 1.0, "drag_area_m2": 1.0},
        90,
        12,
    ),
}
NEXT_DAY = {"GRACE-FO": "GFZOP_RSO_L65_G_20240219_220000_20240220_120000_v03.sp3"}
# The hours from the last element set to the fall, and the days before the fall at which windows end.
LONG = 3, 6, 10, 20, 30, 45, 60, 90, 120
FALLS = {34602: (1, (3, 5, 8, 12, 16)), 37820: (8, LONG), 64963: (2, LONG)}
FALLS |= {48275: (6, (3, 5, 7)), 58704: (0, (3, 5, 7)), 59630: (0, (3, 4))}


def tables_of(name: str, path: Path) -> dict[str, Any]:
    _, keys, craft, degree, ocean_degree = REAL[name]
    forces = [
        {"type": "gravity", "degree": degree},
        {"type": "tides", "ocean_degree": ocean_degree},
        {"type": "relativity"},
        {"type": "third_body", "bodies": ["sun", "moon", "venus", "jupiter"]},
        {"type": "radiation"},
        *[{"type": "drag"}] * ("drag_area_m2" in craft),
    ]
    fit = {"file": str(path), "duration_days": 1.0, "parameters": ["cr"]} | keys
    return {"fit": fit, "spacecraft": craft | {"cr": 1.13}, "force": forces}


def real_orbits(data: Path) -> None:
    rows = []
    for name, (file, *_) in REAL.items():
        tables = tables_of(name, data / "sp3" / file)
        fit = symorb.Scenario.from_dict(tables).fit()
        later = symorb.propagate(fit.orbit, fit.model, duration_days=1).final
        truth = symorb.Orbit.from_file(data / "sp3" / NEXT_DAY.get(name, file), epoch=later.epoch)
        values = ", ".join(f"{key} = {x['value']:.3f} ± {x['sigma']:.3f}" for key, x in fit.parameters.items())
        miss_m = 1e3 * float(np.linalg.norm(later.r_km - truth.r_km))
        rows.append([name, tables["fit"]["duration_days"], 100 * fit.rms_m, values, miss_m])
    table("Real orbits", ["Object", "Days", "Rms, cm", "Fitted", "Miss a day later, m"], rows)
    tables = tables_of("LAGEOS-2", data / "sp3" / REAL["LAGEOS-2"][0])
    changes = {"solid": False, "ocean_degree": 0, "pole": False}
    scenarios = [symorb.Scenario.from_dict(tables).changed({f"force.tides.{key}": x}) for key, x in changes.items()]
    table("LAGEOS-2 without a part of the tides, cm", list(changes), [[100 * x.fit().rms_m for x in scenarios]])


def real_falls(data: Path, scratch: Path) -> None:
    rows = []
    for number, (hours, leads) in FALLS.items():
        sets = read_entries(TextFile(data / "tle" / "decayed" / f"{number}.tle"))[-1200:]
        epochs = [item.epoch for item in sets]
        fall = epochs[-1] + 3600.0 * hours
        for lead in leads:
            lines = (
                item.fingerprint() for item, epoch in zip(sets, epochs, strict=True) if fall - epoch > 86400 * lead
            )
            (path := scratch / f"{number}_{lead}.tle").write_text("".join(f"{a}\n{b}\n" for a, b in lines))
            found = symorb.Scenario.from_file(path).lifetime().summary()
            late_days = (symorb.Epoch.parse(found["reentry_epoch"]) - fall) / 86400
            true_days, ends = found["lifetime_days"] - late_days, found["range_days"]
            width = (ends["high"] - ends["low"]) / 2 / true_days
            rows.append([abs(late_days) / true_days, ends["low"] <= true_days <= ends["high"], width])
    errors, inside, widths = 100 * np.array(rows).T
    figures = [len(rows), np.median(errors), errors.max(), inside.mean(), np.median(widths)]
    table(
        "Real falls", ["Windows", "Median error, %", "Worst", "Inside the range, %", "Its median half-width"], [figures]
    )


def forces_beside_orekit() -> None:
    """The greatest difference at seeded places and dates, over the greatest acceleration."""
    random, rows = np.random.default_rng(0), []
    angles = random.uniform(0, 180, (12, 3))
    orbits = [
        symorb.Orbit.from_elements(
            a_km=7100, e=0.02, i_deg=i, raan_deg=2 * a, argp_deg=2 * b, epoch=f"{2004 + n}-{1 + n:02}-07T05:00"
        )
        for n, (i, a, b) in enumerate(angles)
    ]
    for name, force in {
        "Solid tides": {"type": "tides", "ocean_degree": 0, "pole": False},
        "Ocean tides": {"type": "tides", "ocean_degree": 30, "pole": False, "solid": False},
        "All tides": {"type": "tides", "ocean_degree": 30},
        "Relativity": {"type": "relativity"},
    }.items():
        model, pairs = symorb.Scenario.from_dict({"force": [force]}).model, []
        for orbit in orbits:
            state = np.append(orbit.r_km, orbit.v_km_s)
            pairs.append([_acceleration_km_s2(model, orbit), orekit_peer.acceleration_km_s2(force, state, orbit.epoch)])
        ours, theirs = np.moveaxis(np.array(pairs), 1, 0)
        rows.append([name, float(np.linalg.norm(ours - theirs, axis=1).max() / np.linalg.norm(theirs, axis=1).max())])
    table("Forces beside Orekit", ["Force", "Relative difference"], rows)


def _acceleration_km_s2(model: symorb.Model, orbit: symorb.Orbit) -> np.ndarray:
    from symorb.codegen.store import load
    from symorb.model.model import resolve
    from symorb.symbolic.exports import model_module

    resolved = resolve(model, orbit.epoch)
    kernel = load(model_module, resolved.term).cartesian.bind(resolved.values, resolved.fields)
    total = kernel(np.array([[0.0, *orbit.r_km, *orbit.v_km_s]]))[0, 3:6]
    return total + model.body.mu_km3_s2 * orbit.r_km / np.linalg.norm(orbit.r_km) ** 3


def _simulated(model: symorb.Model, days: float, count: int) -> dict[str, Any]:
    start, times_s = (
        symorb.Scenario.from_file(CASES / "earth" / "lageos2.toml").orbit,
        np.linspace(0, 86400 * days, count),
    )
    positions = symorb.propagate(start, model, duration_days=days).states(times_s)[:, :3]
    x, y, z = (positions + np.random.default_rng(0).normal(0, 1e-5, positions.shape)).T
    return {"observations": {"t_s": times_s, "x_km": x, "y_km": y, "z_km": z}, "epoch": start.epoch}


def beside_orekit(scratch: Path) -> None:
    """Both have read the file. Ours finds its own first guess; Orekit starts from the file's first state."""
    path = DATA / "sp3" / REAL["LAGEOS-2"][0] if DATA else scratch / "lageos2.oem"
    tables = tables_of("LAGEOS-2", path)
    if not DATA:
        model = symorb.Scenario.from_dict({key: tables[key] for key in ("spacecraft", "force")}).model
        start = symorb.Scenario.from_file(CASES / "earth" / "lageos2.toml").orbit
        symorb.propagate(start, model, duration_days=1, output_step_s=120).write(path)
    seen = observations_of(source_of(path, None), symorb.Body(), Window(duration_days=1.0))
    theirs = orekit_peer.batch_fit(tables, seen.epoch, seen.times_s, seen.states)
    their_rms_m, began = theirs(), time.perf_counter()
    theirs()
    their_s, our_s = time.perf_counter() - began, best_seconds(lambda: symorb.Scenario.from_dict(tables).fit(), 2.0)
    row = [100 * symorb.Scenario.from_dict(tables).fit().rms_m, our_s, 100 * their_rms_m, their_s, their_s / our_s]
    table("A day of LAGEOS-2 beside Orekit", ["Rms, cm", "Seconds", "Orekit's rms", "Its seconds", "Ratio"], [row])


def growth() -> None:
    tables = tables_of("LAGEOS-2", Path())
    model = symorb.Scenario.from_dict({key: tables[key] for key in ("spacecraft", "force")}).model
    sizes = {
        "A day of 720": (1, 720),
        "7200 in a day": (1, 7200),
        "72 000 in a day": (1, 72000),
        "Ten days of 7200": (10, 7200),
    }
    runs = [
        lambda keys=keys: symorb.fit(model=model, parameters=["cr"], **keys)
        for keys in (_simulated(model, *size) for size in sizes.values())
    ]
    rows = []
    for name, run, seconds in zip(sizes, runs, in_turns(*runs, rounds=2), strict=True):
        tracemalloc.start()
        run()
        rows.append([name, seconds, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    table("More positions, and a longer span", ["Positions", "Seconds", "Peak memory, MB"], rows)


def main() -> None:
    orekit_peer.start()
    with tempfile.TemporaryDirectory() as scratch:
        forces_beside_orekit()
        beside_orekit(Path(scratch))
        growth()
        if DATA:
            real_orbits(DATA)
            real_falls(DATA, Path(scratch))
