"""The NRL's models of the atmosphere, through pymsis."""

import numpy as np

from symorb.bodies.constants import DAY_S
from symorb.bodies.weather import DAY_ZERO, PERIODS, Weather
from symorb.runtime.lanes import Array

GREATEST_SAFE_AP = 200.0  # for NRLMSISE-00 in the lower thermosphere
_FRAIL_HEIGHT_KM = 112.0


def indices(weather: Weather, days: Array, is_three_hourly: bool) -> Array:
    """The rows of `Weather.on`; and if three-hourly, ap now, 3, 6 and 9 hours ago, and its means in two days before."""
    if not is_three_hourly:
        return weather.on(days)
    history = weather.three_hourly_ap(days - np.arange(20)[:, None] / PERIODS)
    return np.vstack([weather.on(days), history[:4], history[4:12].mean(axis=0), history[12:].mean(axis=0)])


def density_kg_m3(
    version: float, days: Array, longitude_deg: Array, latitude_deg: Array, height_km: Array, values: Array
) -> Array:
    """At geodetic points and days of UTC of equal count, with their rows of `indices`. pymsis so downloads nothing."""
    import pymsis

    flux, mean_flux, ap = values[0], values[1], values[2:]
    if version == 0:  # about 110 km its temperature turns negative in a great storm, and it prints complaints
        nearness = np.clip(2 - abs(height_km - _FRAIL_HEIGHT_KM) / 8, 0, 1)
        ap = ap - nearness * np.maximum(ap - GREATEST_SAFE_AP, 0)
    times = np.datetime64(DAY_ZERO, "s") + np.floor(days * DAY_S + 1e-3).astype("timedelta64[s]")
    place, aps = (longitude_deg, latitude_deg, height_km), np.broadcast_to(ap.T, (len(days), 7))
    mode = 1 if len(ap) == 1 else -1
    return pymsis.calculate(times, *place, flux, mean_flux, aps, version=version, geomagnetic_activity=mode)[
        :, 0
    ].astype(float)
