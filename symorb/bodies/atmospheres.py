"""Atmospheres given as density against height."""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from symorb.runtime.kernel import Table
from symorb.runtime.lanes import Array
from symorb.runtime.tables.splines import spline_table

KG_KM3_PER_KG_M3 = 1e9


@dataclass(frozen=True)
class DensityProfile:
    heights_km: tuple[float, ...]
    densities_kg_m3: tuple[float, ...]


@functools.cache
def standard(name: str) -> DensityProfile:
    with resources.files("symorb.bodies").joinpath(f"data/{name}.csv").open() as file:
        heights, densities = np.loadtxt(file, delimiter=",", unpack=True)
    return DensityProfile(tuple(heights), tuple(densities))


def density_kg_m3(profile: DensityProfile, heights_km: Array) -> Array:
    return np.exp(_log_density(profile)(heights_km)) / KG_KM3_PER_KG_M3


def local_exponential(profile: DensityProfile, height_km: float) -> tuple[float, float]:
    """The density in kg/m^3 and the scale height in km."""
    return float(density_kg_m3(profile, np.array(height_km))), -1 / float(_log_density(profile)(height_km, 1))


@functools.lru_cache(maxsize=16)
def log_density_table(profile: DensityProfile, derivative: int) -> Table:
    spline = _log_density(profile).derivative(derivative)
    return spline_table(spline.x[:-1], spline.c.T)


def _log_density(profile: DensityProfile) -> Any:
    """Monotone cubics through the logarithms; beyond the ends, exponentials with the scale heights found there."""
    from scipy.interpolate import PchipInterpolator, PPoly

    heights = np.array(profile.heights_km)
    logarithms = np.log(np.array(profile.densities_kg_m3) * KG_KM3_PER_KG_M3)
    slopes = np.diff(logarithms) / np.diff(heights)
    below, above = [0, 0, slopes[0], logarithms[0] - slopes[0]], [0, 0, slopes[-1], logarithms[-1]]
    pieces = np.column_stack([below, PchipInterpolator(heights, logarithms).c, above])
    return PPoly(pieces, [heights[0] - 1, *heights, heights[-1] + 1])
