"""The Sun, the Moon and the Earth's axis as tables for kernels. ERFA is too slow to call at every node."""

import functools
from collections.abc import Callable

import erfa
import numpy as np

from symorb.earth.constants import AU_KM, DAY_S, J2000_JD
from symorb.earth.orientation import slow_angles
from symorb.runtime.kernel import Field, Table, per_thread
from symorb.runtime.lanes import Array
from symorb.runtime.tiles import Axis, TiledTable, time_series


def sun_km(days: Array) -> Array:
    """From the Earth, in the GCRF, at days of TT from J2000."""
    return -AU_KM * erfa.ufunc.epv00(J2000_JD, days)[0]["p"]


def moon_km(days: Array) -> Array:
    return AU_KM * erfa.ufunc.moon98(J2000_JD, days)["p"]


# The function, its components, the days in a tile and the terms in a tile.
_SERIES: dict[str, tuple[Callable[[Array], Array], int, float, int]] = {
    "sun": (sun_km, 3, 16.0, 11),
    "moon": (moon_km, 3, 8.0, 13),
    "orientation": (slow_angles, 5, 8.0, 9),
}


@per_thread
def _table(name: str, order: int) -> Table:
    function, components, days, terms = _SERIES[name]
    axis = Axis(terms, days * DAY_S)

    def sample(keys: Array) -> Array:
        return np.moveaxis(function((keys[:, None] + axis.points) * days), -1, 1)

    return TiledTable(time_series, sample, (axis,), components, order, slots=2048, width=days * DAY_S)


FIELDS: dict[str, Field] = {name: functools.partial(_table, name) for name in _SERIES}
