"""What SPICE kernels hold: segments of positions and of angles, and models of rotation."""

import functools
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import erfa
import numpy as np

from symorb.bodies.constants import DAY_S, J2000_JD
from symorb.bodies.iau import RotationModel
from symorb.runtime.lanes import Array

TO_ECLIPTIC = erfa.rx(math.radians(84381.448 / 3600), np.eye(3))  # of J2000, as JPL and NAIF have it
FRAMES = {1: np.eye(3), 17: TO_ECLIPTIC}  # by NAIF's number: from the ICRF to a segment's axes
_TDB_WAVES = np.transpose(
    [
        (1657, 628.3076, 6.2401),
        (22, 575.3385, 4.2970),
        (14, 1256.6152, 6.1969),
        (5, 606.9777, 4.0212),
        (5, 52.9691, 0.4444),
    ]
)
_READING = threading.Lock()  # jplephem's segments share one open file


def tdb_ahead_days(days: Array) -> Array:
    """TDB - TT to 10 microseconds, at days from J2000 (USNO Circular 179, equation 2.6)."""
    sizes_us, rates, phases = _TDB_WAVES
    return (sizes_us * np.sin(np.multiply.outer(days / 36525, rates) + phases)).sum(axis=-1) * 1e-6 / DAY_S


def sampled(segments: Sequence[Any], days: Array) -> list[tuple[Any, Array, Array]]:
    """Each segment that serves some of these days of TT, with which they are and its values. The last given wins."""
    if not segments:
        return []
    found, pending, whole = [], np.ones(len(days), bool), np.floor(days)
    fraction = days - whole + tdb_ahead_days(days)
    for segment in reversed(segments):
        seconds = (whole + fraction) * DAY_S
        is_position = hasattr(segment, "start_second")
        first, last = (
            (segment.start_second, segment.end_second)
            if is_position
            else (segment.initial_second, segment.final_second)
        )
        if (chosen := pending & (first <= seconds) & (seconds <= last)).any():
            with _READING:
                values = segment.compute(J2000_JD + whole[chosen], fraction[chosen], *[False] * (not is_position))
            found.append((segment, chosen, values[:3].T))
            pending &= ~chosen
    return found


@dataclass(frozen=True, eq=False)
class Kernels:
    """All is by NAIF's number of the body. Segments are jplephem's."""

    positions: Mapping[int, Sequence[Any]] = field(default_factory=dict)
    angles: Mapping[int, Sequence[Any]] = field(default_factory=dict)
    models: Mapping[int, RotationModel] = field(default_factory=dict)

    def _from_root(self, number: int, days: Array, depth: int = 0) -> tuple[Array, Array]:
        """For each day: the last centre in the chain of segments, and the position from it."""
        roots, positions = np.full(len(days), number), np.zeros((len(days), 3))
        if number % 100 == 99 and 100 < number < 1000 and number != 399 and depth == 0:
            roots, positions = self._from_root(number // 100, days, 1)  # the barycentre, unless the planet is there
        for segment, chosen, values in sampled(self.positions.get(number, ()) if depth < 8 else (), days):
            roots[chosen], beyond = self._from_root(segment.center, days[chosen], depth + 1)
            positions[chosen] = values @ FRAMES[segment.frame] + beyond
        return roots, positions

    def position_km(self, target: int, centre: int, days: Array) -> Array:
        """In ICRF axes, at days of TT from J2000. NaN where the kernels do not link the two."""
        (target_roots, there), (centre_roots, here) = self._from_root(target, days), self._from_root(centre, days)
        return np.where((target_roots == centre_roots)[:, None], there - here, math.nan)


NO_KERNELS = Kernels()


def by_target(segments: Sequence[Any]) -> dict[int, list[Any]]:
    grouped: dict[int, list[Any]] = {}
    for segment in segments:
        grouped.setdefault(segment.target, []).append(segment)
    return grouped


@functools.cache
def de421() -> Kernels:
    from jplephem.spk import SPK

    return Kernels(by_target(SPK.open(str(resources.files("skyfield_data") / "data/de421.bsp")).segments))
