"""The best longitude to end at, where the place is free. The cost has a valley or two in every revolution."""

import math
from collections.abc import Iterable
from operator import attrgetter

from symorb.base import progress
from symorb.jobs.transfers.exact.shooting import Extremal

MANY_REVOLUTIONS = 60  # beyond, neighbouring extremals differ too little to be worth comparing
MOST_RIVALS = 3
_RIVAL_COST = 1.02  # over the best
_STEP_RAD = 0.7
_SMALL_LEAD_RAD = 0.5
_FIRST_TRIES_RAD = 0.5, 2.0, 3.5, 5.0, 6.5, -1.5, -3.0, -4.5
_cost = attrgetter("cost")


def best_first(extremals: Iterable[Extremal | None]) -> list[Extremal]:
    """Each once."""
    costs = {round(math.log(x.cost or 1e-300), 6): x for x in extremals if x}
    return [costs[cost] for cost in sorted(costs) if cost < math.inf]


def freed(fixed: Extremal) -> Extremal:
    """At the bottom of its valley, if that is found."""
    free = None if fixed.stage.is_end_free else free_near(fixed, fixed.stage.turn_rad, 12)
    return free if free and free.cost < fixed.cost else fixed


def free_near(extremal: Extremal, turn_rad: float, most_solves: int) -> Extremal | None:
    return extremal.with_(knobs=("turn_rad",), is_end_free=True, slowing=1.0, turn_rad=turn_rad).settled(most_solves)


def _ending_at(extremal: Extremal, turn_rad: float, most_solves: int) -> Extremal | None:
    return extremal.with_(knobs=(), is_end_free=False, slowing=1.0, turn_rad=turn_rad).settled(most_solves)


def _walk(start: Extremal) -> list[Extremal]:
    """Both ways, over a revolution or as far as it goes, and on while the cost falls."""
    walk = [start]
    for direction in (-1, 1):
        while len(walk) < 40:
            progress.report("walking the place of arrival", len(walk) / (len(walk) + 10))
            here, turns_rad = walk[-1], [x.stage.turn_rad for x in walk]
            is_rising = len(walk) > 1 and here.cost > walk[-2].cost
            is_wide = max(turns_rad) - min(turns_rad) > (1.05 if direction > 0 else 0.4) * math.tau
            if is_rising and (is_wide or here.cost > 1.3 * min(map(_cost, walk))):
                break
            turn_rad = max(here.stage.turn_rad + direction * _STEP_RAD, 0.7 * here.stage.turn_rad)
            is_there, further = here.with_(knobs=(), is_end_free=False).toward(turn_rad=turn_rad, most_solves=8)
            if not is_there:
                break
            walk.append(further)
        walk.reverse()
    return walk


def _hopped(low: Extremal) -> list[Extremal]:
    """With the same valley in the other revolutions, as long as it gets deeper."""
    lows = [freed(low)]
    for direction in (-1, 1):
        here = lows[0]
        while (turn_rad := here.stage.turn_rad + direction * math.tau) > 0 and len(lows) < 30:
            if not (further := _ending_at(here, turn_rad, 8)):
                break
            lows.append(freed(further))
            if lows[-1].cost > here.cost:
                break
            here = lows[-1]
        if here is not lows[0]:
            break
    return lows


def _valleys(walks: list[list[Extremal]]) -> list[Extremal]:
    lows = best_first(x for w in walks for n, x in enumerate(w) if x is min(w[max(n - 1, 0) : n + 2], key=_cost))
    lows = best_first(x for low in lows[:MOST_RIVALS] if low.cost < 1.1 * lows[0].cost for x in _hopped(low))
    return [x for x in lows[:MOST_RIVALS] if x.cost < _RIVAL_COST * lows[0].cost]


def _has_no_rival(extremal: Extremal) -> bool:
    """A small transfer can hardly change its mean motion, so its longitude follows from its time."""
    stage = extremal.stage
    return stage.revolutions > MANY_REVOLUTIONS or extremal.shooter.size * stage.turn_rad < _SMALL_LEAD_RAD


def best_around(start: Extremal) -> list[Extremal]:
    """The best few, in order."""
    return [start] if _has_no_rival(start) else _valleys([_walk(start)])


def best_without_slowing(slowed: Extremal) -> list[Extremal]:
    """As `best_around`. Not every longitude can be reached, and a walk can end at a fold, so several are begun."""
    own_rad, walks, walked_rad = slowed.stage.turn_rad * slowed.stage.slowing, [], list[list[float]]()
    if free := free_near(slowed, own_rad, 40):
        if _has_no_rival(free):
            return [free]
        walks.append(_walk(free))
        walked_rad.append(sorted((walks[-1][0].stage.turn_rad, walks[-1][-1].stage.turn_rad)))
    for turn_rad in (own_rad + more for more in _FIRST_TRIES_RAD[: 3 if free else None]):
        if sum(high - low for low, high in walked_rad) > math.tau:
            break
        is_new = turn_rad > 0 and not any(low < turn_rad < high for low, high in walked_rad)
        if is_new and (start := _ending_at(slowed, turn_rad, 15)):
            if start.stage.revolutions > MANY_REVOLUTIONS:
                return [freed(start)]
            walks.append(_walk(start))
            walked_rad.append(sorted((walks[-1][0].stage.turn_rad, walks[-1][-1].stage.turn_rad)))
    return _valleys(walks)
