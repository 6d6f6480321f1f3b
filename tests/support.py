"""What the tests share: constants, and truth that owes nothing to symorb."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import symorb
from symorb.cli import main
from symorb.model.model import resolve

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
IS_THOROUGH = bool(os.environ.get("SYMORB_THOROUGH"))  # property tests then run all their cases, not a share
MU, RADIUS, J2 = 398600.4418, 6378.137, 1.08262668e-3
SPHERE = symorb.Body(orientation="uniform", flattening=0)
ISS = (
    "1 25544U 98067A   18090.58626157  .00001630  00000-0  31800-4 0  9994",
    "2 25544  51.6406  45.5717 0001685 278.7810  65.9688 15.54173033106445",
)


def model(*forces, **spacecraft):
    return symorb.Model(forces, body=SPHERE, spacecraft=symorb.Spacecraft(**spacecraft))


def orbit(a_km=7000.0, **elements):
    return symorb.Orbit.from_elements(a_km=a_km, **elements)


def state_of(item):
    return np.concatenate([item.r_km, item.v_km_s])


def period_s(a_km):
    return 2 * np.pi * np.sqrt(a_km**3 / MU)


def j2_acceleration(t, r, v):
    distance = np.linalg.norm(r)
    return 1.5 * J2 * MU * RADIUS**2 / distance**5 * r * (5 * (r[2] / distance) ** 2 - np.array([1, 1, 3]))


def cowell(state, span_s, perturbation=lambda t, r, v: 0, **options):
    """scipy on Newton's law. `span_s` is the end, or the start and the end."""

    def rates(t, y):
        return np.concatenate([y[3:], -MU * y[:3] / np.linalg.norm(y[:3]) ** 3 + perturbation(t, y[:3], y[3:])])

    span = span_s if isinstance(span_s, tuple) else (0, span_s)
    return solve_ivp(rates, span, state, method="DOP853", **{"rtol": 3e-14, "atol": 1e-13} | options)


def acceleration(forces_model, state, epoch=None, t=0.0):
    """The perturbation that a model's generated Cartesian kernel gives, in km/s^2."""
    from symorb.codegen.store import load
    from symorb.symbolic.exports import model_module

    resolved = resolve(forces_model, symorb.Epoch.parse(epoch or "2000-01-01T12:00"))
    kernel = load(model_module, resolved.term).cartesian.bind(resolved.values, resolved.fields)
    states = np.atleast_2d(state).astype(float)
    mass = [np.full(len(states), resolved.values["m"])] if "m" in kernel.kernel.inputs else []
    total = kernel(np.column_stack([np.broadcast_to(t, len(states)), states, *mass]))[:, 3:6]
    central = -forces_model.body.mu_km3_s2 * states[:, :3] / np.linalg.norm(states[:, :3], axis=1)[:, None] ** 3
    return (total - central).reshape((*np.shape(state)[:-1], 3))


@dataclass
class Finished:
    returncode: int
    stdout: str
    stderr: str


def cli(*arguments):
    """Run a command in this process."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Finished(status, out.getvalue(), err.getvalue())


def python(*arguments, cwd=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=280, check=False)


def copy_of_package(folder):
    """The package as a wheel lays it out, to be edited. Run Python in `folder` to use it."""
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "symorb", folder / "symorb", ignore=skipped)
    for name in ("templates", "generated", "examples"):
        shutil.copytree(ROOT / name, folder / "symorb" / name, ignore=skipped)
    return folder / "symorb"


def edit(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new))
