"""The result of a propagation. It keeps no steps: states are found by flying again, which gives the same steps."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from symorb.bodies import Body
from symorb.codegen.store import load
from symorb.earth.constants import DAY_S
from symorb.earth.time import Epoch, seconds_from
from symorb.errors import InputError
from symorb.io import plots
from symorb.io.orbits import ccsds_writing
from symorb.io.orbits.states import Message
from symorb.jobs.results import MOST_OUTPUT_ROWS, OEM_SUFFIXES, STATE_COLUMNS, Columns, Result
from symorb.model import Model, Setup
from symorb.orbit import Orbit, keplerian, time_scale_s
from symorb.runtime.lanes import Array
from symorb.settings import LONGEST_DAYS
from symorb.symbolic.conversions import ground

_USUAL_ROWS = 20_000
_MOST_EPHEMERIS_ROWS = 1_000_000
_ROUND_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200)
_REVOLUTIONS_DRAWN = 16


@dataclass(frozen=True)
class Occurrence:
    """One event on the way."""

    name: str
    t_s: float
    epoch: Epoch
    r_km: Array
    v_km_s: Array


class Replay(Protocol):
    def __call__(self, times_s: Array, mean: bool = False) -> Array:
        """Rows for times of one sign, in the order of travel; fewer if the run stops short."""


@dataclass
class Outcome:
    """What a propagator found. A row is the time, the position, the velocity, and the mass if it changes."""

    final: Array
    rows_at: Replay
    stop_reason: str = "duration"
    events: list[tuple[str, Array]] = field(default_factory=list)
    derivatives: Array | None = None  # a column for each initial coordinate, then for each of `labels`
    labels: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    mean: Array | None = None  # of an averaged run: the final row of mean elements, as a state


def output_times(duration_s: float, step_s: float | None, natural_step_s: float) -> Array:
    """From 0 to the end, which is always among them. With no step given, a round one that keeps the rows few."""
    span = abs(duration_s)
    if step_s is None:
        least = max(min(natural_step_s, span / 100), span / _USUAL_ROWS)
        step_s = next((step for step in _ROUND_STEPS_S if step >= least), math.ceil(least / DAY_S) * DAY_S)
    refuse_too_many_rows(span, step_s)
    times = np.arange(max(math.ceil(span / step_s - 1e-6), int(span > 0))) * float(step_s)
    return np.append(math.copysign(1.0, duration_s) * times + 0.0, duration_s)


def ephemeris_step_s(duration_s: float, rows: Array, body: Body) -> float:
    """A round step that an OEM's interpolation can follow, on the orbits of these rows. Very long runs get a longer."""
    # The fastest turn is at a perigee, if the run gets there before the surface.
    perigee_km = np.maximum(keplerian(rows[:, 1:7], body)["perigee_altitude_km"], 0.0) + body.radius_km
    at_perigee = np.linalg.norm(np.cross(rows[:, 1:4], rows[:, 4:7]), axis=1) / np.maximum(perigee_km, 1e-9) ** 2
    rate = max(at_perigee.max(), (np.linalg.norm(rows[:, 4:7], axis=1) / np.linalg.norm(rows[:, 1:4], axis=1)).max())
    longest = min(ccsds_writing.LONGEST_STEP_RAD / rate, abs(duration_s) / 100)
    step_s = max((step for step in _ROUND_STEPS_S if step <= longest), default=min(longest, 1.0) or 1.0)
    return max(step_s, math.ceil(abs(duration_s) / _MOST_EPHEMERIS_ROWS) * (abs(duration_s) > _MOST_EPHEMERIS_ROWS))


def refuse_too_many_rows(span_s: float, step_s: float) -> None:
    if abs(span_s) / step_s > MOST_OUTPUT_ROWS:
        least = abs(span_s) / MOST_OUTPUT_ROWS
        raise InputError(
            f"the output would be over the limit of {MOST_OUTPUT_ROWS} rows; use a step of {least:.3g} s or more",
            "output_step_s",
        )


def state_columns(rows: Array, orbit: Orbit, mean_rows: Array | None = None) -> Columns:
    columns = {"t_s": rows[:, 0], "t_days": rows[:, 0] / DAY_S, **dict(zip(STATE_COLUMNS, rows[:, 1:7].T, strict=True))}
    columns |= keplerian(rows[:, 1:7], orbit.body)
    if mean_rows is not None:
        columns |= {f"mean_{name}": values for name, values in keplerian(mean_rows[:, 1:7], orbit.body).items()}
    return columns | ({"mass_kg": rows[:, 7]} if rows.shape[1] > 7 else {})


def refuse_message_about(body: Body) -> None:
    if not body._is_earth:
        raise InputError("CCSDS messages are written only for orbits about the Earth; write a .csv file")


def message_about(orbit: Orbit, **more: Any) -> Message:
    refuse_message_about(orbit.body)
    return Message(
        orbit.epoch, "gcrf", orbit._state, orbit.name, orbit._origin.designator, covariance=orbit.covariance, **more
    )


class Trajectory(Result):
    """The result of `propagate`. Vectors are in the GCRF, and times count from the initial epoch."""

    _suffixes = (".csv", ".opm", ".opm.xml", *OEM_SUFFIXES)

    _kept_in_a_pickle = ("_notes", "_forces")

    def __init__(self, initial: Orbit, model: Model, outcome: Outcome, output_step_s: float | None) -> None:
        self._initial, self._model, self._outcome, self._step_s = initial, model, outcome, output_step_s

    @property
    def _setup(self) -> Setup:
        return self._model._setup(self._initial.epoch)

    @functools.cached_property
    def _forces(self) -> list[str]:
        return [item.description for item in self._setup.contributions]

    @property
    def _time_scale_s(self) -> float:
        return time_scale_s(self._initial.elements()["a_km"], self._initial.r_km, self._initial.body.mu_km3_s2)

    @property
    def duration_days(self) -> float:
        return float(self._outcome.final[0]) / DAY_S

    @property
    def stop_reason(self) -> str:
        """One of "duration", "surface" and "event"; after "event", the last of `events` is the one."""
        return self._outcome.stop_reason

    @functools.cached_property
    def final(self) -> Orbit:
        """The osculating orbit at the end, with its covariance if the initial one had one."""
        matrix, covariance = self.transition_matrix, self._initial.covariance
        moved = None if matrix is None or covariance is None else matrix @ covariance @ matrix.T
        return self._initial._moved(self._outcome.final[1:7], float(self._outcome.final[0]), covariance=moved)

    @property
    def final_mean(self) -> Orbit | None:
        """The mean orbit at the end of an averaged propagation."""
        row = self._outcome.mean
        return None if row is None else self._initial._moved(row[1:7], float(row[0]), mean=True)

    @property
    def mass_kg(self) -> float | None:
        return float(self._outcome.final[7]) if len(self._outcome.final) > 7 else self._model.spacecraft.mass_kg

    @functools.cached_property
    def events(self) -> list[Occurrence]:
        epoch = self._initial.epoch
        return [
            Occurrence(name, float(row[0]), epoch + row[0], row[1:4], row[4:7]) for name, row in self._outcome.events
        ]

    @property
    def transition_matrix(self) -> Array | None:
        """The derivatives of the final position and velocity by the initial ones, at a fixed time."""
        return None if self._outcome.derivatives is None else self._outcome.derivatives[:, :6]

    @property
    def sensitivities(self) -> dict[str, Array]:
        """The derivatives of the final position and velocity by each parameter asked for, per unit of the parameter."""
        derivatives = self._outcome.derivatives
        return {} if derivatives is None else dict(zip(self._outcome.labels, derivatives[:, 6:].T, strict=True))

    @property
    def notes(self) -> list[str]:
        """What was assumed, and what else a reader should know."""
        return list(self._notes)

    @functools.cached_property
    def _notes(self) -> list[str]:
        return list(
            dict.fromkeys([*initial_notes(self._initial, self._setup, self._outcome.final[0]), *self._outcome.notes])
        )

    def states(self, times_s: Sequence[float] | Array) -> Array:
        """Rows of position and velocity at any times, in any order, also before the epoch and after the end.

        A time is seconds from the epoch, a span with its own unit, or a date.
        """
        return self._rows(seconds_from(self._initial.epoch, times_s))[:, 1:7]

    def _rows(self, times_s: Sequence[float] | Array, mean: bool = False) -> Array:
        outcome = self._outcome
        times = np.asarray(times_s, dtype=float).reshape(-1)
        if not (abs(times) <= LONGEST_DAYS * DAY_S).all():
            raise InputError(f"times must be finite, and within {LONGEST_DAYS:g} days of the epoch")
        rows = np.empty((len(times), len(self._outcome.final)))
        # A second flight could find the stop a rounding error sooner.
        at_end = times == outcome.final[0]
        rows[at_end] = outcome.mean if mean and outcome.mean is not None else outcome.final
        for chosen in (np.flatnonzero((times >= 0) & ~at_end), np.flatnonzero((times < 0) & ~at_end)):
            order = chosen[np.argsort(abs(times[chosen]), kind="stable")]
            found = outcome.rows_at(times[order], mean) if len(order) else rows[:0]
            if len(found) < len(order):
                raise InputError(
                    f"there is no state at {times[order[len(found)]]:.9g} s: "
                    "the propagation stops before; ask for earlier times"
                )
            rows[order] = found
        return rows

    def table(self) -> Columns:
        natural_step_s = DAY_S if self._outcome.mean is not None else self._time_scale_s / 100
        return self._columns(output_times(self._outcome.final[0], self._step_s, natural_step_s))

    def _columns(self, times_s: Array) -> Columns:
        mean_rows = self._rows(times_s, mean=True) if self._outcome.mean is not None else None
        return state_columns(self._rows(times_s), self._initial, mean_rows)

    def _summary(self) -> dict[str, Any]:
        final = self.final
        summary = {
            "r_km": final.r_km,
            "v_km_s": final.v_km_s,
            "duration_days": self.duration_days,
            "stop_reason": self.stop_reason,
            "epoch": str(final.epoch),
            "elements": final.elements(),
            "mean": self.final_mean and self.final_mean.elements(),
            "mass_kg": self.mass_kg if len(self._outcome.final) > 7 else None,
            "transition_matrix": self.transition_matrix,
            "sensitivities": self.sensitivities or None,
            "covariance": final.covariance,
            "events": [vars(event) | {"epoch": str(event.epoch)} for event in self.events],
            "name": final.name or None,
            "forces": self._forces,
            "notes": self.notes,
        }
        return {key: value for key, value in summary.items() if value is not None}

    def _write_message(self, path: Path) -> None:
        if path.name.lower().endswith((".opm", ".opm.xml")):
            spacecraft = self._model.spacecraft.model_dump(exclude_unset=True, exclude_none=True)
            mass = {"mass_kg": self.mass_kg} if self.mass_kg else {}
            known = {
                key: value for key, value in (spacecraft | mass).items() if key not in self._initial._origin.assumed
            }
            ccsds_writing.write_opm(path, message_about(self.final, spacecraft=known))
            return
        about = message_about(self._initial)
        end_s = self._outcome.final[0]
        times = output_times(
            end_s,
            self._step_s or ephemeris_step_s(end_s, self._rows(np.linspace(0, end_s, 200)), self._model.body),
            0.0,
        )
        ccsds_writing.write_oem(path, about, times, self.states(times))

    def _draw(self) -> plots.Sheet:
        end_s, is_averaged = self._outcome.final[0], self._outcome.mean is not None
        columns = self._columns(np.linspace(0, end_s, 6000))
        if is_averaged:
            columns |= {name: columns[f"mean_{name}"] for name in plots.ELEMENTS}
        title = (
            f"{self._initial.name or 'Orbit'}: "
            f"{'mean' if is_averaged else 'osculating'} elements from {str(self._initial.epoch)[:19]} UTC"
        )
        sheet = plots.Sheet(title, panels=9)
        sheet.curves(columns, plots.ELEMENTS)
        shown_s = math.copysign(min(abs(end_s), _REVOLUTIONS_DRAWN * self._time_scale_s), end_s)
        path = self._rows(np.linspace(0, shown_s, 4000))
        latitude, longitude, _ = under(self._setup, path).T
        part = "" if shown_s == end_s else f", first {abs(shown_s) / DAY_S:.3g} days"
        sheet.ground_track(np.degrees(longitude), np.degrees(latitude), f"ground track{part}")
        sheet.space(path[:, 1:4], self._initial.body.radius_km, f"GCRF{part}")
        return sheet


def under(setup: Setup, rows: Array) -> Array:
    """Latitude and longitude in radians, and height."""
    return load(ground, setup.figure).ground.bind(setup.values, setup.fields)(rows[:, :4])


def initial_notes(orbit: Orbit, setup: Setup, duration_s: float) -> list[str]:
    notes = list(orbit._origin.notes)
    if not orbit._origin.has_epoch and setup.depends_on_date:
        notes.append(f"No epoch was given, so it is {str(setup.epoch)[:19]} UTC.")
    return notes + setup.assumptions(duration_s)
