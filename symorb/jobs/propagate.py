"""Propagate an orbit under a model."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from sympy import Symbol

from symorb.earth.constants import DAY_S
from symorb.errors import InputError, quoted
from symorb.events import Event, Watch
from symorb.jobs import mean_flight
from symorb.jobs.dynamics import FIRST_EVENT, Dynamics, dynamics_for
from symorb.jobs.flight import MOST_STEPS, fly
from symorb.jobs.mean_elements import averaging_for, first_row, to_osculating
from symorb.jobs.trajectory import Outcome, Trajectory, refuse_too_many_rows, under
from symorb.model import Model, Setup
from symorb.orbit import Orbit
from symorb.runtime.integration import NO_TIMES
from symorb.runtime.lanes import Array
from symorb.settings import Days, Positive, Settings
from symorb.symbolic.symbols import R, m

DEFAULT_TOLERANCE = 1e-12
Tolerance = Annotated[float, Field(ge=1e-14, le=1e-3)]


class PropagateTable(Settings):
    """How far and how to propagate."""

    duration_days: Days
    """Zero or negative too; at most 1000 years."""
    tolerance: Tolerance | None = None
    """The relative error allowed in a step: 1e-12 if left out, and 1e-8 when averaged."""
    averaged: bool = False
    """Propagate mean elements, in steps of days."""
    output_step_s: Positive | None = None
    """Between the rows of a CSV or an OEM; chosen to suit if left out."""
    transition_matrix: bool = False
    """Also give the derivatives of the final state by the initial one."""
    sensitivities: Annotated[tuple[Any, ...], Field(max_length=24)] = ()
    """Parameters to differentiate the final state by, such as "cd", "J2" or one of a custom force."""

    def _check(self) -> None:
        if self.output_step_s:
            refuse_too_many_rows(self.duration_days * DAY_S, self.output_step_s)


def propagate(
    orbit: Orbit,
    model: Model,
    *,
    duration_days: float,
    tolerance: float | None = None,
    averaged: bool = False,
    events: Iterable[Event | str] = (),
    transition_matrix: bool = False,
    sensitivities: Sequence[str | Symbol] = (),
    output_step_s: float | None = None,
) -> Trajectory:
    """Fly an orbit under a model, forward or backward. An event may be given by the name of its type."""
    settings = PropagateTable(
        duration_days=duration_days,
        tolerance=tolerance,
        averaged=averaged,
        transition_matrix=transition_matrix,
        sensitivities=sensitivities,
        output_step_s=output_step_s,
    )
    given = [events] if isinstance(events, Event | str) else events
    return run(
        checked(orbit, model), model, settings, tuple(e if isinstance(e, Event) else Event(type=e) for e in given)
    )


def checked(orbit: Orbit, model: Model) -> Orbit:
    """The orbit about the model's body."""
    for given, kind in ((orbit, Orbit), (model, Model)):
        if not isinstance(given, kind):
            raise InputError(f"{quoted(given)} is not a symorb.{kind.__name__}; the orbit comes first, then the model")
    return orbit._about(model.body)


def refuse_inside(setup: Setup, state: Array) -> None:
    distance, radius = math.hypot(*state[:3].tolist()), setup.values["R"]
    if distance >= radius:
        return
    depth = radius - distance if distance < radius / 2 else -under(setup, np.array([[0.0, *state]]))[0, 2]
    if depth > 1e-6:
        cause = f"the orbit starts inside the body, {depth:.6g} km below its surface"
        raise InputError(f"{cause}; a_km and r_km count from the centre, and are in kilometres")


def run(orbit: Orbit, model: Model, settings: PropagateTable, events: tuple[Event, ...]) -> Trajectory:
    setup = model._setup(orbit.epoch)
    watches = tuple(event._watch(f"event{n}", setup.figure) for n, event in enumerate(events, 1))
    if not model.spacecraft.mass_kg and any(watch.function.has(m) for watch in watches):
        model.spacecraft._require("the symbol `mass`", "mass_kg")
    if not model.body._is_earth and any(event._kind == "shadow" for event in events):
        raise InputError("the Sun's place is known only from the Earth; about another body, remove the shadow events")
    if not model.body.radius_km and any(watch.function.has(R) for watch in watches):
        model.body._require_radius("an event")
    refuse_inside(setup, orbit._state)
    start = to_osculating(orbit, model) if orbit.mean else orbit
    if not settings.averaged:
        outcome = _in_full(start, model, settings, watches)
    elif watches or settings.transition_matrix or settings.sensitivities:
        raise InputError(
            "events and derivatives need the full equations; remove them, or set averaged = false", "averaged"
        )
    else:
        outcome = _averaged(orbit, start, model, settings)
    if outcome.stop_reason == "surface":
        outcome.notes.append(f"The surface is reached at {orbit.epoch + outcome.final[0]}; there are no later states.")
    if len(outcome.final) > 7 and outcome.final[7] <= setup.values["dry_mass"] * (1 + 1e-6):
        limit = "dry_mass_kg" if model.spacecraft.dry_mass_kg else "1 % of the first mass, as there is no dry_mass_kg"
        outcome.notes.append(f"The propellant ran out: the engine stopped at {limit}.")
    return Trajectory(start, model, outcome, settings.output_step_s)


def plain_flight(orbit: Orbit, model: Model, settings: PropagateTable) -> tuple[Dynamics, Array, float, float] | None:
    """The arguments of `fly`, if the propagation is nothing more than that."""
    if (
        orbit.mean
        or settings.averaged
        or settings.transition_matrix
        or settings.sensitivities
        or orbit.covariance is not None
    ):
        return None
    refuse_inside(setup := model._setup(orbit.epoch), orbit._state)
    dynamics = dynamics_for(setup, (), None)
    return (
        dynamics,
        dynamics.first_row(orbit._state),
        settings.duration_days * DAY_S,
        settings.tolerance or DEFAULT_TOLERANCE,
    )


def days_per_interval(duration_days: float) -> int:
    """How many days share a fit of NRLMSISE-00 in an averaged run. A long run cannot afford one for each."""
    return 1 if abs(duration_days) < 800 else 3 if abs(duration_days) < 2500 else 9


@dataclass(frozen=True)
class _MeanRun:
    orbit: Orbit
    start: Orbit  # osculating
    model: Model
    settings: PropagateTable

    def flown(self, goal_s: float, times_s: Array) -> tuple[mean_flight.MeanFlight, Array, Array | None]:
        averaging = averaging_for(self.model, self.orbit.epoch, days_per_interval(self.settings.duration_days))
        tolerance = self.settings.tolerance or mean_flight.DEFAULT_TOLERANCE
        flight = mean_flight.MeanFlight(averaging, tolerance, times_s=times_s)
        return flight, *flight.run(first_row(self.orbit, averaging.setup), self.orbit.mean, goal_s)

    def __call__(self, times_s: Array, mean: bool = False) -> Array:
        # Going to the same end takes the same legs.
        end_s = self.settings.duration_days * DAY_S
        flight, last, _ = self.flown(end_s if end_s and 0 <= times_s[-1] / end_s <= 1 else times_s[-1], times_s)
        rows = np.vstack([np.empty((0, len(last))), *(flight.mean_samples if mean else flight.samples)])
        if not mean:
            rows[rows[:, 0] == 0, 1:7] = self.start._state
        return rows


def _averaged(orbit: Orbit, start: Orbit, model: Model, settings: PropagateTable) -> Outcome:
    replay = _MeanRun(orbit, start, model, settings)
    flight, final, mean = replay.flown(settings.duration_days * DAY_S, NO_TIMES)
    mean = flight.mean_of(final[None])[0] if mean is None else mean
    notes = flight.notes + ["The covariance is not propagated with mean elements."] * (orbit.covariance is not None)
    if not np.isfinite(mean).all():
        mean = final
        notes.append("The final orbit has no mean elements; the osculating ones stand in their place.")
    return Outcome(final, replay, "surface" if flight.has_landed else "duration", notes=notes, mean=mean)


@dataclass(frozen=True)
class _FullRun:
    orbit: Orbit
    model: Model
    watches: tuple[Watch, ...]
    varied: tuple[Symbol, ...] | None
    tolerance: float

    def __call__(self, times_s: Array, mean: bool = False) -> Array:
        dynamics = dynamics_for(self.model._setup(self.orbit.epoch), self.watches, self.varied)
        flight = fly(dynamics, dynamics.first_row(self.orbit._state), times_s[-1], self.tolerance, times_s)
        return np.vstack(flight.samples)[:, : 1 + dynamics.size]


def _in_full(orbit: Orbit, model: Model, settings: PropagateTable, watches: tuple[Watch, ...]) -> Outcome:
    setup = model._setup(orbit.epoch)
    state, end_s, tolerance = orbit._state, settings.duration_days * DAY_S, settings.tolerance or DEFAULT_TOLERANCE
    least_km = setup.values["R"] or math.hypot(*state[:3])
    if abs(end_s) * math.sqrt(setup.values["mu"] / least_km**3) > math.tau * MOST_STEPS:
        raise InputError(f"the run could take more than the limit of {MOST_STEPS} steps; shorten it", "duration_days")
    numbers = [setup.number(label) for label in settings.sensitivities]
    varied = None
    if numbers or settings.transition_matrix or orbit.covariance is not None:
        is_state = setup.term.mass_rate != 0
        varied = tuple(dict.fromkeys(number.symbol for number in numbers if not (is_state and number.symbol == m)))
    dynamics = dynamics_for(setup, watches, varied)
    flight = fly(dynamics, dynamics.first_row(state), end_s, tolerance)
    width = 1 + dynamics.size
    outcome = Outcome(flight.final[:width], _FullRun(orbit, model, watches, varied, tolerance))
    outcome.events = [(watches[number].names[not is_rising], row[:width]) for number, is_rising, row in flight.events]
    if flight.stop is not None:
        outcome.stop_reason = "event" if flight.stop >= FIRST_EVENT else "surface"
    if varied is not None:
        by_cause = flight.final[width:].reshape(dynamics.columns, dynamics.size)[:, :6]
        causes = [*[None] * 6, *[m] * dynamics.has_mass, *varied]
        outcome.derivatives = np.vstack(
            [by_cause[:6], *(by_cause[causes.index(n.symbol)] * n.scale for n in numbers)]
        ).T
        outcome.labels = tuple(map(str, settings.sensitivities))
    return outcome
