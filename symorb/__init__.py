"""Perturbed and low-thrust orbital motion: derived in sympy, compiled with numba."""

import importlib
from typing import TYPE_CHECKING, Any

from symorb.errors import InputError, SolverError, SymorbError

if TYPE_CHECKING:
    from symorb import forces, symbols
    from symorb.bodies import Body, Spacecraft
    from symorb.earth.time import Epoch
    from symorb.events import Event
    from symorb.jobs.propagate import propagate
    from symorb.jobs.trajectory import Trajectory
    from symorb.model import Model
    from symorb.orbit import Orbit
    from symorb.scenario import Scenario
    from symorb.symbolic.elements import ElementSet
    from symorb.symbolic.system import System

__version__ = "0.1.0"
__all__ = [
    "Body",
    "ElementSet",
    "Epoch",
    "Event",
    "InputError",
    "Model",
    "Orbit",
    "Scenario",
    "SolverError",
    "Spacecraft",
    "SymorbError",
    "System",
    "Trajectory",
    "forces",
    "propagate",
    "symbols",
]

# Imported on first use, so that `symorb --help` and generated modules need not wait for sympy.
_HOMES = {
    "bodies": "Body Spacecraft",
    "earth.time": "Epoch",
    "events": "Event",
    "jobs.propagate": "propagate",
    "jobs.trajectory": "Trajectory",
    "model": "Model",
    "orbit": "Orbit",
    "scenario": "Scenario",
    "symbolic.elements": "ElementSet",
    "symbolic.system": "System",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'symorb' has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"symorb.{home}"), name)
            return globals()[name]
    return importlib.import_module(f"symorb.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
