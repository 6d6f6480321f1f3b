"""Find a low-thrust transfer by the method asked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from symorb import forces, progress
from symorb.earth.constants import DAY_S
from symorb.errors import InputError, SolverError
from symorb.jobs.mean_elements import to_mean
from symorb.jobs.propagate import checked, refuse_inside
from symorb.jobs.transfers import coplanar, coplanar_analytic, optimal, yaw
from symorb.jobs.transfers.plan import Plan
from symorb.jobs.transfers.request import Engine, Request, Target, TransferTable, in_radians
from symorb.jobs.transfers.result import Transfer, TransferCurve
from symorb.model import Model
from symorb.orbit import Orbit
from symorb.quantities import floats_in
from symorb.settings import OfTheEarth

_TEXTBOOK: dict[str, Callable[[Request], Plan]] = {
    "coplanar": coplanar.solve,
    "coplanar_analytic": coplanar_analytic.solve,
    "constant_yaw": yaw.solve_constant,
    "optimal_yaw": yaw.solve_optimal,
}
_CURVE_STRETCHES = (1.0, 1.02, 1.05, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.5, 3.0)
MOST_CURVE_POINTS = 200
_FLOOR_KM = OfTheEarth(100.0)


def transfer(
    orbit: Orbit,
    model: Model,
    target: Target | Mapping[str, Any],
    *,
    method: str = "optimal",
    duration_days: float | None = None,
    shadow: str | bool = "none",
    min_perigee_altitude_km: float = _FLOOR_KM,
    restarts: int = 16,
    seed: int = 0,
) -> Transfer:
    """The least time, or with `duration_days` the least propellant. The model's spacecraft has the engine."""
    keys = {key: value for key, value in locals().items() if key not in ("orbit", "model")}
    return run(checked(orbit, model), model, TransferTable(**keys))


def transfer_curve(
    orbit: Orbit,
    model: Model,
    target: Target | Mapping[str, Any],
    *,
    durations_days: Sequence[float] | None = None,
    **options: Any,
) -> TransferCurve:
    """The least propellant for several durations; from the least time to three times it if none are given.

    The options are those of `transfer`.
    """
    return run_curve(checked(orbit, model), model, TransferTable(target=target, **options), durations_days)


def _request(orbit: Orbit, model: Model, settings: TransferTable) -> Request:
    engine, target, body = Engine.of(model.spacecraft), settings.target, model.body
    if not body._is_earth and "min_perigee_altitude_km" not in settings.model_fields_set:
        settings = settings.model_copy(update={"min_perigee_altitude_km": 0.0})
    if any(isinstance(force, forces.Thrust) for force in model.forces):
        raise InputError("a transfer steers the engine itself; remove the thrust force")
    if settings.shadow != "none" and (settings.method != "optimal" or not body._is_earth):
        raise InputError(
            "only the method 'optimal' shuns the shadow, and only the Earth's; use it, or remove the key", "shadow"
        )
    try:
        axis, eccentricity = target._axis_and_eccentricity(body)
    except InputError as error:
        raise InputError(f"in the target, {error}", "target") from None
    goal = in_radians(target.model_dump() | {"a_km": axis, "e": eccentricity})
    if not goal or goal.get("e", 0) >= 1:
        raise InputError("the target must be an ellipse with at least one element, such as a_km", "target")
    if orbit.elements()["e"] >= 1:
        raise InputError("a transfer must start from an ellipse")
    refuse_inside(model._setup(orbit.epoch), orbit._state)
    mean = to_mean(orbit, model)
    start = {name: float(value) for name, value in in_radians(mean.elements()).items()}
    for which, elements in (("initial", start), ("target", goal)):
        perigee_km = elements.get("a", math.inf) * (1 - elements.get("e", 0)) - body.radius_km
        if perigee_km < settings.min_perigee_altitude_km - 1e-6:
            floor = f"the floor of {settings.min_perigee_altitude_km:g} km"
            raise InputError(
                f"the {which} perigee is at {perigee_km:.6g} km, "
                f"under {floor}; raise it, or lower min_perigee_altitude_km",
                "min_perigee_altitude_km",
            )
    goal = {name: float(value) for name, value in goal.items()}
    return Request(mean, model, engine, settings, start, goal, settings.duration_days or 180.0)


def _checked(request: Request, plan: Plan) -> Transfer:
    result, spacecraft = Transfer(request, plan), request.model.spacecraft
    floor_km = request.settings.min_perigee_altitude_km
    if not result.min_perigee_altitude_km >= floor_km - 0.05:
        lowest = f"{result.min_perigee_altitude_km:.1f} km, under the floor of {floor_km:g} km"
        raise SolverError(f"this transfer takes the perigee down to {lowest}; the method 'optimal' keeps above it")
    if (
        spacecraft.mass_kg
        and spacecraft.dry_mass_kg
        and (needed := result.propellant_kg or 0.0) > (held := spacecraft.mass_kg - spacecraft.dry_mass_kg)
    ):
        remedy = "load more, or allow more time with duration_days"
        raise SolverError(
            f"the transfer needs {needed:.6g} kg of propellant in {result.duration_days:.6g} days, "
            f"but only {held:.6g} kg is on board; {remedy}"
        )
    return result


def _planner(request: Request) -> Callable[[Request], Plan]:
    if request.settings.method in _TEXTBOOK:
        return _TEXTBOOK[request.settings.method]
    solver = optimal.Solver(request)

    def plan(asked: Request) -> Plan:
        solver.request = asked  # it differs only in its duration
        return solver.plan(asked.duration_s)

    return plan


def run(orbit: Orbit, model: Model, settings: TransferTable) -> Transfer:
    request = _request(orbit, model, settings)
    return _checked(request, _planner(request)(request))


def run_curve(
    orbit: Orbit, model: Model, settings: TransferTable, durations_days: Sequence[float] | None
) -> TransferCurve:
    def lasting(days: float | None) -> Request:
        return replace(request, settings=TransferTable(**dict(request.settings) | {"duration_days": days}))

    request = _request(orbit, model, settings)
    planner, transfers, notes = _planner(request), [], []
    if durations_days is None:
        transfers.append(Transfer(request, fastest := planner(lasting(None))))
        durations_days = [
            stretch * fastest.duration_s / DAY_S for stretch in _CURVE_STRETCHES[1:] if fastest.duration_s
        ]
    elif not 0 < len(durations_days := floats_in(durations_days, "day", "durations_days").ravel()) <= MOST_CURVE_POINTS:
        raise InputError(f"a curve takes from 1 to {MOST_CURVE_POINTS} durations")
    for count, asked in enumerate([lasting(float(days)) for days in np.sort(durations_days)]):
        progress.report("tracing the curve", count / len(durations_days))
        try:
            with progress.watched_by(None):
                transfers.append(Transfer(asked, planner(asked)))
        except SolverError as error:
            notes.append(f"At {asked.settings.duration_days:.6g} days: {error}.")
    if not transfers:
        raise SolverError(notes[0].removesuffix("."))
    return TransferCurve(transfers, request.notes + notes)
