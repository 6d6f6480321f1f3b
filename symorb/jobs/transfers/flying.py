"""Fly a steering law through the full equations, with all the model's forces, one stretch at a time."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from symorb.base.errors import SolverError
from symorb.codegen.store import load
from symorb.jobs.mean.mean_elements import converted
from symorb.jobs.osculating.dynamics import Dynamics
from symorb.jobs.osculating.flight import fly
from symorb.jobs.transfers.request import Request
from symorb.model.events import Watch
from symorb.model.orbit import Orbit, moved, state_of
from symorb.runtime.lanes import Array
from symorb.symbolic.forces import Term
from symorb.symbolic.transfers import steering

_TOLERANCE = 1e-9
# A constant acceleration is flown as an engine that hardly uses any mass, and the little that it uses counts the
# velocity.
_IDLE_INVERSE_EXHAUST_S_KM = 1e-7
_SHARES = (1 - np.cos(np.arange(1, 8, 2) * math.pi / 8)) / 2
_TO_CUBIC = np.linalg.inv(np.vander(_SHARES, increasing=True))
Planned = Callable[[Array], Mapping[str, Array]]


@dataclass(frozen=True)
class _Stretch:
    first: Array
    end_s: float
    values: dict[str, float]


@dataclass
class Flown:
    """A flight so far. A row is the time, the position, the velocity and the mass."""

    request: Request
    law: Term
    row: Array
    _dynamics: Dynamics | None
    stretches: tuple[_Stretch, ...] = ()
    has_crashed: bool = False
    notes: list[str] = field(default_factory=list)

    @classmethod
    def begin(cls, request: Request, law: Term) -> "Flown":
        orbit = converted(request.orbit, request.full, to_mean=False)
        return cls(request, law, np.array([0.0, *state_of(orbit), request.engine.mass_kg or 1.0]), None)

    @property
    def dynamics(self) -> Dynamics:
        if self._dynamics is None:
            self._dynamics = Dynamics(replace(self.request.full, extra=self.law))
        return self._dynamics

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_dynamics": None}

    @property
    def _inverse_exhaust(self) -> float:
        return self.request.engine.inverse_exhaust_s_km or _IDLE_INVERSE_EXHAUST_S_KM

    def spent_km_s(self, mass_kg: Array | float) -> Array:
        return -np.log(mass_kg / (self.request.engine.mass_kg or 1.0)) / self._inverse_exhaust

    def onward(self, end_s: float, planned: Planned, constants: Mapping[str, float] | None = None) -> "Flown":
        """A copy that has flown one more stretch, over which cubics follow `planned`."""
        start_s, engine = self.row[0], self.request.engine
        if self.has_crashed or end_s <= start_s:
            return self
        values = {
            "stretch_start": start_s,
            "stretch_length": end_s - start_s,
            "exhaust_speed": 1 / self._inverse_exhaust,
        }
        values |= {"thrust": engine.acceleration_km_s2 * (engine.mass_kg or 1.0), **(constants or {})}
        samples = planned(start_s + (end_s - start_s) * _SHARES)
        cubics = (np.array(list(samples.values())) @ _TO_CUBIC.T).tolist()
        values |= {
            f"plan_{name}_{n}": c for name, cubic in zip(samples, cubics, strict=True) for n, c in enumerate(cubic)
        }
        self.dynamics.retune(values)
        flight = fly(self.dynamics, self.row, end_s, _TOLERANCE)
        stretches = (*self.stretches, _Stretch(self.row, flight.final[0], values))
        return replace(self, row=flight.final, stretches=stretches, has_crashed=flight.stop is not None)

    def last_stretch_at(self, times_s: Array) -> Array:
        """Rows at rising times; fewer if it meets the surface."""
        return self._replayed(self.dynamics, self.stretches[-1], times_s)

    @staticmethod
    def _replayed(dynamics: Dynamics, stretch: _Stretch, times_s: Array) -> Array:
        dynamics.retune(stretch.values)
        return np.vstack(fly(dynamics, stretch.first, stretch.end_s, _TOLERANCE, times_s).samples)

    def osculating(self) -> Orbit:
        return moved(self.request.orbit, self.row[1:7], float(self.row[0]))

    def mean(self) -> Orbit:
        """As it would be with the engine off; osculating if there are no mean elements."""
        osculating = self.osculating()
        try:
            resolved = replace(self.request.full, epoch=osculating.epoch)
            return converted(osculating, resolved, to_mean=True) if osculating.elements()["e"] < 1 else osculating
        except SolverError:
            return osculating

    def sampled(self, times_s: Array) -> tuple[Array, Array]:
        """Rows at rising times, and the throttle, the pitch and the yaw there."""
        rows, readings = [np.empty((0, len(self.row)))], [np.empty((0, 3))]
        dynamics = Dynamics(self.dynamics.resolved)
        pieces = np.split(times_s, np.searchsorted(times_s, [stretch.end_s for stretch in self.stretches[:-1]]))
        for stretch, times in zip(self.stretches, pieces, strict=False):
            if len(times):
                found = np.vstack([self._replayed(dynamics, stretch, times), self.row])
                rows.append(found[: len(times)])
                readings.append(dynamics.bind(load(steering.readings_module, self.law).readings)(rows[-1]))
        if not self.stretches:
            return np.tile(self.row, (len(times_s), 1)), np.zeros((len(times_s), 3))
        return np.vstack(rows), np.vstack(readings)

    def burn_arcs(self) -> Array:
        """Rows of the start and the end of each burn, in seconds."""
        watch = Watch(steering.burning(self.law), (), 0.0, False, ("on", "off"))
        dynamics, edges, is_on = Dynamics(self.dynamics.resolved, (watch,)), [], False
        for stretch in self.stretches:
            dynamics.retune(stretch.values)
            at_first = dynamics.bind(load(steering.readings_module, self.law).readings)(stretch.first[None])[0, 0] > 0.5
            events = fly(dynamics, stretch.first, stretch.end_s, _TOLERANCE).events
            for becomes_on, time_s in [(at_first, stretch.first[0]), *((up, row[0]) for _, up, row in events)]:
                edges += [time_s] * bool(becomes_on != is_on)
                is_on = becomes_on
        return np.array(edges + [self.row[0]] * bool(is_on)).reshape(-1, 2)


def follow_the_node(flown: Flown, breaks_s: list[float], planned: Planned) -> Flown:
    """Fly a textbook programme as it stands. Only the line of nodes, which it steers by, is read from the flight."""

    def shifted(shift: float, times_s: Array) -> Mapping[str, Array]:
        plan = planned(times_s)
        return {**plan, "node": plan["node"] + shift}

    shift = 0.0
    for first_s, last_s in zip([0.0, *breaks_s], breaks_s, strict=False):
        count = math.ceil(96 * (last_s - first_s) / breaks_s[-1]) if last_s > first_s else 0
        for end_s in np.linspace(first_s, last_s, count + 1)[1:]:
            elements, now = flown.osculating().elements(), planned(flown.row[:1])
            if math.sin(math.radians(elements["i_deg"])) > 0.02 and np.sin(now["i"][0]) > 0.02:
                shift = math.radians(elements["raan_deg"]) - now["node"][0]
            flown = flown.onward(end_s, functools.partial(shifted, shift))
    return flown
