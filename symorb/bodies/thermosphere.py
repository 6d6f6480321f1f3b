"""NRLMSISE-00 as a table for kernels: the logarithm of the density, fitted for each day and band of height.

The model itself is Fortran in single precision that no two threads may enter. A fit is smooth, has derivatives, runs
in the vector kernel, and costs fewer calls than the nodes of a day's orbit would.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from symorb.bodies.atmospheres import KG_KM3_PER_KG_M3, DensityProfile
from symorb.bodies.constants import DAY_S
from symorb.bodies.weather import DAY_ZERO, GREATEST_SAFE_AP, Weather
from symorb.runtime.kernel import Table, per_thread
from symorb.runtime.lanes import Array
from symorb.runtime.tables.tiles import BANDS, Axis, TiledTable, globe_series

# The height enters as log(1 + height / BAND_ORIGIN_KM) / BAND_STEP; a band is one unit of that.
BAND_ORIGIN_KM = 30.0
BAND_STEP = 0.2
TOP_KM = 2500.0
_FRAIL_HEIGHT_KM = 112.0
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class Resolution:
    """Terms in height, latitude, local time and longitude, and the days that share a fit."""

    terms: tuple[int, int, int, int]
    days: int = 1


FINE = Resolution((6, 16, 11, 7))


def coarse(days: int) -> Resolution:
    """For averages over an orbit, in which the small scales cancel."""
    return Resolution((4, 7, 5, 1), days)


def band_at(height_km: float) -> float:
    return math.log1p(min(max(height_km, 0.0), TOP_KM) / BAND_ORIGIN_KM) / BAND_STEP


def height_at(band: Any) -> Any:
    return BAND_ORIGIN_KM * np.expm1(band * BAND_STEP)


def density_kg_m3(
    times: np.ndarray, longitude_deg: Array, latitude_deg: Array, height_km: Array, indices: Array
) -> Array:
    """The model itself, at points of equal count. Given all three indices, pymsis downloads nothing."""
    import pymsis

    flux, mean_flux, ap = indices
    # About 110 km the model's temperature turns negative in a great storm, and it prints complaints.
    nearness = np.clip(2 - abs(height_km - _FRAIL_HEIGHT_KM) / 8, 0, 1)
    ap = ap - nearness * np.maximum(ap - GREATEST_SAFE_AP, 0)
    aps = np.broadcast_to(ap[:, None], (len(ap), 7))
    return pymsis.calculate(times, longitude_deg, latitude_deg, height_km, flux, mean_flux, aps, version=0)[:, 0]


def mean_profile(weather: Weather, first_day: float, last_day: float) -> DensityProfile:
    """Averaged over the globe and over these days."""
    heights = np.geomspace(80, TOP_KM, 40)
    count = 96
    spiral = (np.arange(count) + 0.5) / count
    days = np.floor(first_day + (last_day - first_day) * (np.arange(count) * math.sqrt(2) % 1))
    place = np.degrees(np.arange(count) * _GOLDEN_ANGLE) % 360, np.degrees(np.arcsin(2 * spiral - 1))
    days, longitude, latitude = (np.repeat(values, len(heights)) for values in (days, *place))
    times = np.datetime64(DAY_ZERO) + days.astype("timedelta64[D]")
    density = density_kg_m3(times, longitude, latitude, np.tile(heights, count), weather.on(days)).astype(float)
    return DensityProfile(tuple(heights), tuple(density.reshape(count, -1).mean(axis=0)))


@per_thread
def log_density_table(weather: Weather, resolution: Resolution, order: int) -> Table:
    heights, latitudes, hours, longitudes = resolution.terms
    axes = Axis(heights, 1.0), Axis(latitudes, math.pi), Axis(hours), Axis(longitudes)

    def sample(keys: Array) -> Array:
        group, band = np.divmod(keys, BANDS)
        days = group[:, None] * resolution.days + np.arange(resolution.days)
        indices = weather.on(days.ravel()).reshape(3, *days.shape).mean(axis=2)
        # Height varies fastest: the model reuses its work while nothing else changes.
        tile, latitude, local_time, longitude, height = np.ix_(
            np.arange(len(keys)), *(axes[n].points for n in (1, 2, 3, 0))
        )
        tile = tile.astype(int)
        if longitudes == 1:
            # Each column takes another longitude, so that the effect of longitude averages out instead of biasing.
            column = np.arange(latitudes * hours).reshape(1, latitudes, hours, 1, 1)
            longitude = (group[tile] * (latitudes * hours + 1) + column) * _GOLDEN_ANGLE % math.tau
        seconds = (np.floor(days.mean(axis=1))[tile] + (local_time - longitude) / math.tau % 1) * DAY_S
        height_km = height_at(band[tile] + height)
        grid = np.broadcast_arrays(tile, seconds, np.degrees(longitude), 180 * latitude - 90, height_km)
        which, when, *place = (values.ravel() for values in grid)
        times = np.datetime64(DAY_ZERO, "s") + np.floor(when).astype("timedelta64[s]")
        density = density_kg_m3(times, place[0], place[1], place[2], indices[:, which]).astype(float)
        logarithm = np.log(np.where(density > 0, density, np.nan) * KG_KM3_PER_KG_M3).reshape(grid[0].shape)
        return np.moveaxis(logarithm, -1, 1)[:, None]

    is_small = math.prod(resolution.terms) < 500
    return TiledTable(
        globe_series,
        sample,
        axes,
        components=1,
        order=order,
        slots=8192 if is_small else 512,
        width=resolution.days,
        stride=BANDS,
        largest_batch=64 if is_small else 2,
        decimals=9 - 2 * bool(order),  # the model has single precision
    )
