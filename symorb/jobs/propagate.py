"""Propagate an orbit under a model."""

import math
from collections.abc import Iterable, Sequence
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
from symorb.symbolic.symbols import m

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
    refuse_inside(setup, orbit._state)
    start = to_osculating(orbit, model) if orbit.mean else orbit
    if not settings.averaged:
        outcome = _in_full(start, setup, settings, watches)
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
    return Trajectory(start, model, setup, outcome, settings.output_step_s)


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


def _averaged(orbit: Orbit, start: Orbit, model: Model, settings: PropagateTable) -> Outcome:
    end_s, tolerance = settings.duration_days * DAY_S, settings.tolerance or mean_flight.DEFAULT_TOLERANCE

    def flown(goal_s: float, times_s: Array) -> tuple[mean_flight.MeanFlight, Array, Array | None]:
        averaging = averaging_for(model, orbit.epoch, days_per_interval(settings.duration_days))
        flight = mean_flight.MeanFlight(averaging, tolerance, times_s=times_s)
        return flight, *flight.run(first_row(orbit, averaging.setup), orbit.mean, goal_s)

    def rows_at(times_s: Array, mean: bool = False) -> Array:
        # Going to the same end takes the same legs.
        flight = flown(end_s if 0 <= times_s[-1] / (end_s or -math.inf) <= 1 and end_s else times_s[-1], times_s)[0]
        rows = np.vstack([np.empty((0, len(final))), *(flight.mean_samples if mean else flight.samples)])
        if not mean:
            rows[rows[:, 0] == 0, 1:7] = start._state
        return rows

    flight, final, mean = flown(end_s, NO_TIMES)
    mean = flight.mean_of(final[None])[0] if mean is None else mean
    notes = flight.notes + ["The covariance is not propagated with mean elements."] * (orbit.covariance is not None)
    if not np.isfinite(mean).all():
        notes.append("The final orbit has no mean elements; the osculating ones stand in their place.")
    outcome = Outcome(final, rows_at, "surface" if flight.has_landed else "duration", notes=notes)
    outcome.mean, outcome.mean_rows_at = (
        mean if np.isfinite(mean).all() else final,
        lambda times_s: rows_at(times_s, mean=True),
    )
    return outcome


def _in_full(orbit: Orbit, setup: Setup, settings: PropagateTable, watches: tuple[Watch, ...]) -> Outcome:
    state, end_s, tolerance = orbit._state, settings.duration_days * DAY_S, settings.tolerance or DEFAULT_TOLERANCE
    if abs(end_s) * math.sqrt(setup.values["mu"] / setup.values["R"] ** 3) > math.tau * MOST_STEPS:
        raise InputError(f"the run could take more than the limit of {MOST_STEPS} steps; shorten it", "duration_days")
    numbers = [setup.number(label) for label in settings.sensitivities]
    varied = None
    if numbers or settings.transition_matrix or orbit.covariance is not None:
        is_state = setup.term.mass_rate != 0
        varied = tuple(dict.fromkeys(number.symbol for number in numbers if not (is_state and number.symbol == m)))
    dynamics = dynamics_for(setup, watches, varied)
    flight = fly(dynamics, dynamics.first_row(state), end_s, tolerance)
    width = 1 + dynamics.size

    def rows_at(times_s: Array) -> Array:
        again = dynamics_for(setup, watches, varied)  # this may be another thread
        return np.vstack(fly(again, again.first_row(state), times_s[-1], tolerance, times_s).samples)[:, :width]

    outcome = Outcome(flight.final[:width], rows_at)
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
