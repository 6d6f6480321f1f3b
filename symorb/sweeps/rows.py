"""Run members, and make a flat row of each result."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symorb.drafts import Draft
from symorb.errors import SymorbError
from symorb.jobs import propagate
from symorb.jobs.flight import fly_each
from symorb.jobs.members import Changes
from symorb.jobs.results import STATE_COLUMNS
from symorb.jobs.trajectory import initial_notes, state_columns
from symorb.scenario import Scenario

Row = dict[str, Any]
NOTES = "notes"  # the one item of a row that is no column


def _of_propagation(scenario: Scenario) -> Row:
    trajectory = scenario.propagate()
    row = _of_final_rows(trajectory._outcome.final[None], scenario, trajectory.stop_reason)[0]
    if mean := trajectory.final_mean:
        row |= {f"mean_{name}": value for name, value in mean.elements().items()}
    return row | ({"events": len(trajectory.events)} if scenario._events else {}) | {NOTES: trajectory.notes}


def _of_final_rows(finals: np.ndarray, scenario: Scenario, stop_reason: str) -> list[Row]:
    columns = state_columns(finals, scenario.orbit)
    names = ["duration_days", *STATE_COLUMNS, *list(columns)[2 + len(STATE_COLUMNS) :]]
    values = np.column_stack(list(columns.values())[1:]).tolist()
    return [{"stop_reason": stop_reason, **dict(zip(names, row, strict=True))} for row in values]


def _of_lifetime(scenario: Scenario) -> Row:
    result = scenario.lifetime()
    row = {"lifetime_days": result.lifetime_days, "reentry_epoch": result._date(result.lifetime_days)}
    row |= {f"{name}_days": result.range_days[name] for name in ("low", "high")}
    return row | {f"rule_of_{name}": verdict for name, verdict in result.verdicts.items()} | {NOTES: result.notes}


def _of_transfer(scenario: Scenario) -> Row:
    result = scenario.transfer()
    names = ("delta_v_km_s", "duration_days", "propellant_kg", "min_perigee_altitude_km", "revolutions")
    flown = result.flown
    row = {name: getattr(result, name) for name in names} | {
        f"flown_{name}": flown[name] for name in names if name in flown
    }
    return row | {f"miss_{name}": value for name, value in flown["miss"].items()} | {NOTES: result.notes}


_JOBS: dict[str, Callable[[Scenario], Row]] = {
    "propagate": _of_propagation,
    "lifetime": _of_lifetime,
    "transfer": _of_transfer,
}


def failure(error: BaseException) -> Row:
    return {"error": str(error) if isinstance(error, SymorbError) else f"{type(error).__name__}: {error}"}


def run_members(draft: Draft, job: str, members: Sequence[Changes], like: Scenario | None = None) -> list[Row]:
    """A member that fails is a row with its reason."""
    rows: list[Row | None] = [None] * len(members)
    scenarios: dict[int, Scenario] = {}
    for number, changes in enumerate(members):
        try:
            scenarios[number] = like = Scenario(draft.changed(changes), like)
        except Exception as error:
            rows[number] = failure(error)
    if job == "propagate" and len(scenarios) > 1:
        for number, row in _propagated_together(scenarios).items():
            rows[number] = row
    for number, scenario in scenarios.items():
        try:
            rows[number] = rows[number] or _JOBS[job](scenario)
        except Exception as error:
            rows[number] = failure(error)
    return [row or {} for row in rows]


def _propagated_together(scenarios: dict[int, Scenario]) -> dict[int, Row]:
    """Short, plain flights spend as long in Python as in the kernel, so they go in one call. The results are the
    same.
    """
    flights = {}
    for number, scenario in scenarios.items():
        settings = scenario._settings.get("propagate")
        if settings and scenario._orbit and not scenario._events:
            with contextlib.suppress(SymorbError):  # on its own it will say why
                flights[number] = propagate.plain_flight(scenario._orbit, scenario._model, settings)
    plain = {number: flight for number, flight in flights.items() if flight}
    groups: dict[tuple[int, int], dict[int, np.ndarray]] = {}
    with contextlib.suppress(SymorbError):
        for number, final in zip(plain, fly_each(list(plain.values())), strict=True):
            if final is not None:
                groups.setdefault((id(scenarios[number]._model.body), len(final)), {})[number] = final
    rows: dict[int, Row] = {}
    for finals in groups.values():
        rows |= dict(
            zip(
                finals,
                _of_final_rows(np.array(list(finals.values())), scenarios[next(iter(finals))], "duration"),
                strict=True,
            )
        )
    for number, row in rows.items():
        dynamics, _, end_s, _ = plain[number]
        row[NOTES] = initial_notes(scenarios[number].orbit, dynamics.setup, end_s)
    return rows
