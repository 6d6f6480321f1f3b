"""Fly an optimal transfer in the full equations, correcting as it goes.

At checkpoints the rest of the transfer is solved again from the orbit reached. In the last revolutions the thrust's
own short-period terms are as large as the allowed miss, so there the aim is shifted until the flight itself arrives.
"""

import math
from dataclasses import replace

import numpy as np

from symorb.errors import SolverError
from symorb.jobs.transfers.flying import Flown
from symorb.jobs.transfers.shooting import ROUGH, Extremal
from symorb.runtime.lanes import Array
from symorb.symbolic.transfers import optimal, steering

_NAMES = [symbol.name for symbol in (*optimal.STATES, *optimal.COSTATES)]
_CHECKPOINTS = 8  # at equal shares of the velocity; nearer the end each comes halfway
_LAST_REVOLUTIONS = 14.0  # of full thrust
_MOST_AIMS = 8
_GOOD_MISS = 3e-5  # in the states
_STRETCH_MISS = 2e-3  # of the cubics


def _flown_to(flown: Flown, plan: Extremal, end_s: float) -> Flown:
    """In as few stretches as cubics can follow the plan over."""
    start_s = flown.row[0]
    if end_s <= start_s:
        return flown
    count = 1
    while (
        count < 256
        and abs(np.diff(plan.path(np.linspace(start_s, end_s, 4 * count + 1)), 4, axis=0)).max() > _STRETCH_MISS
    ):
        count *= 2
    constants = plan.shooter.constants | {"throttle_blur": plan.stage.throttle_blur}
    for stretch_end_s in np.linspace(start_s, end_s, count + 1)[1:]:
        flown = flown.onward(stretch_end_s, lambda times: dict(zip(_NAMES, plan.path(times).T, strict=True)), constants)
    return flown


def _states(flown: Flown, plan: Extremal) -> Array:
    mean = flown.mean()
    if flown.has_crashed or not mean.elements()["e"] < 1:
        return np.full(6, np.nan)
    return np.append(plan.shooter.chart.states(mean._state), flown.spent_km_s(flown.row[7]) / plan.shooter.speed)


def _replanned(plan: Extremal, **knobs: Array) -> Extremal:
    is_there, moved = plan.toward(first_step=1.0, **knobs)
    is_sound = (is_there or moved is not plan) and np.isfinite(moved.path(np.array([moved.end_s]))).all()
    return moved if is_sound else plan


def _miss(flown: Flown, plan: Extremal) -> Array:
    """From the target, in the states."""
    shooter, variables = plan.shooter, np.append(_states(flown, plan), plan.path(np.array([plan.end_s]))[0, 6:])
    if shooter.drifts and np.isfinite(variables).all():
        back = shooter.coast(plan.stage, variables, np.zeros((0, 12)), flown.row[0], 0.0)
        variables = back.variables[-1] if back else np.full(12, np.nan)
    states, slopes, _ = shooter.targets.at(plan.free_coordinates)
    miss = variables[:5] - states
    if slopes.size and np.isfinite(miss).all():  # along a long way round that is free, a miss is none
        wide = slopes[:, np.linalg.norm(slopes, axis=0) > 20 * np.linalg.norm(miss)]
        miss -= wide @ np.linalg.lstsq(wide, miss)[0]
    return miss


def _next_checkpoint_s(plan: Extremal, whole: float) -> float | None:
    """None if only the last revolutions are left."""
    request = plan.shooter.request
    times = np.linspace(plan.stage.start_s, plan.end_s, 200)
    variables = plan.path(times)
    left = variables[-1, 5] - variables[:, 5]
    period_s = math.tau * math.sqrt(plan.shooter.chart.elements(variables[-1:])["a"][0] ** 3 / request.values["mu"])
    last = _LAST_REVOLUTIONS * period_s * request.engine.acceleration_km_s2 / plan.shooter.speed
    if left[0] < 1.5 * last:
        return None
    goal = max(left[0] - whole / _CHECKPOINTS, left[0] / 2.5, last)
    return float(
        min(np.interp(-goal, -left, times), times[0] + max(plan.end_s / _CHECKPOINTS, 0.6 * (times[-1] - times[0])))
    )


def fly_with_corrections(plan: Extremal) -> Flown:
    """With a throttle, `plan` should have the blur GUIDING_THROTTLE: a sharper one is harder to correct."""
    request = plan.shooter.request
    flown = Flown.begin(request, steering.optimal_law(plan.stage.is_throttled, request.settings.shadow))
    whole = float(plan.path(np.array([plan.end_s]))[0, 5])
    plan = replace(
        plan,
        stage=replace(plan.stage, accuracy=ROUGH._replace(most_steps=plan.stage.accuracy.most_steps, tolerance=3e-8)),
    )
    for _ in range(40):
        if (checkpoint_s := _next_checkpoint_s(plan, whole)) is None:
            break
        flown = _flown_to(flown, plan, checkpoint_s)
        if not np.isfinite(reached := _states(flown, plan)).all():
            return flown
        plan = _replanned(plan.rest(checkpoint_s), start=reached)

    best, best_size, gain = None, math.inf, 1.0
    for _ in range(_MOST_AIMS):
        try:
            trial = _flown_to(flown, plan, plan.end_s)
        except SolverError:
            if best is None:
                raise
            break
        miss = _miss(trial, plan)
        size = float(np.linalg.norm(miss))
        if best is None or size < best_size:
            best, best_size, best_plan, best_miss = trial, size, plan, miss
        else:
            gain /= 2
        if not best_size > _GOOD_MISS:
            break
        plan = _replanned(best_plan, offset=best_plan.stage.offset - gain * best_miss)
    return best or flown
