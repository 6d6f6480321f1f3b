"""The model as kernels: for the daily Ap or its history, and for all heights or only great ones."""

import functools
from importlib import resources
from pathlib import Path

import numpy as np

from symorb.base import files
from symorb.bodies.nrlmsise00 import column
from symorb.bodies.nrlmsise00.variations import Conditions
from symorb.runtime.compiler import tracing
from symorb.runtime.kernel import at_points
from symorb.runtime.lanes import NODES, WIDTH, Array, Pointer, load, store

_HEIGHT = 4  # its row


@functools.cache
def _address(rows: int, is_high: bool) -> int:
    def kernel(inputs: Pointer, outputs: Pointer, parameters: Pointer, fields: Pointer) -> None:
        for node in range(0, NODES, WIDTH):
            day, share, longitude, latitude, height, *weather = (load(inputs, row, node) for row in numbers)
            at = Conditions(day, share, longitude, latitude, weather)
            store(outputs, 0, node, column.density_kg_m3(at, height, is_high))

    numbers, data = range(rows), resources.files("symorb.bodies").joinpath("data/nrlmsise00.npz").read_bytes()
    sources = files.sources_digest(Path(__file__).parent.glob("*.py"))
    return tracing.address_of(kernel, files.digest(repr((rows, is_high)), sources, data))


def _evaluated(inputs: Array, is_high: bool) -> Array:
    at_points(_address(len(inputs), is_high), np.ascontiguousarray(inputs), density := np.empty((1, inputs.shape[1])))
    return density[0]


def density_kg_m3(inputs: Array) -> Array:
    """The rows are the day of the year from 1, the share of it in UTC, the longitude and the latitude in degrees, the
    height in km, and the weather.
    """
    is_high = inputs[_HEIGHT] > column.HIGH_KM
    if is_high.all() or not is_high.any():
        return _evaluated(inputs, bool(is_high.all()))
    density = np.empty(len(is_high))
    density[is_high], density[~is_high] = _evaluated(inputs[:, is_high], True), _evaluated(inputs[:, ~is_high], False)
    return density
