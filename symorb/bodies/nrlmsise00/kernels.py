"""The model as kernels: one for the daily Ap, and one for its history."""

import functools
from importlib import resources
from pathlib import Path

import numpy as np

from symorb.base import files
from symorb.bodies.constants import DAY_S
from symorb.bodies.nrlmsise00 import column
from symorb.bodies.nrlmsise00.variations import Conditions
from symorb.runtime.compiler import tracing
from symorb.runtime.kernel import at_points
from symorb.runtime.lanes import NODES, WIDTH, Array, Pointer, load, store


@functools.cache
def _address(rows: int) -> int:
    def kernel(inputs: Pointer, outputs: Pointer, parameters: Pointer, fields: Pointer) -> None:
        for node in range(0, NODES, WIDTH):
            day, share, longitude, latitude, height, *weather = (load(inputs, row, node) for row in numbers)
            store(outputs, 0, node, column.density_kg_m3(Conditions(day, share, longitude, latitude, weather), height))

    numbers, data = range(rows), resources.files("symorb.bodies").joinpath("data/nrlmsise00.npz").read_bytes()
    return tracing.address_of(
        kernel, files.digest(str(rows), files.sources_digest(Path(__file__).parent.glob("*.py")), data)
    )


def density_kg_m3(times: Array, inputs: Array) -> Array:
    """At datetime64s of UTC. The rows are the longitude and latitude in degrees, the height in km, and the weather."""
    days = times.astype("datetime64[D]")
    first = days.min() if len(days) else np.datetime64(0, "D")
    since_first = (days - first).astype(int)
    calendar = first + np.arange(since_first.max(initial=0) + 1)  # numpy is slow to find years
    day_of_year = (calendar - calendar.astype("datetime64[Y]")).astype(float)[since_first] + 1
    inputs, density = np.vstack([day_of_year, (times - days).astype(float) / DAY_S, inputs]), np.empty((1, len(times)))
    at_points(_address(len(inputs)), np.ascontiguousarray(inputs), density)
    return density[0]
