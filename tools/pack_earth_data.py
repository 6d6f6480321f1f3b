"""Rebuild the packed tables in symorb/bodies/data. Needs the package heyoka.

    python tools/pack_earth_data.py SW-All.csv [SW-Last5Years.txt ...]

The arguments are CelesTrak's space-weather files, oldest first. Each takes over from its first day on.
"""

import sys
from pathlib import Path

import heyoka
import numpy as np

from symorb.io.space_weather import read_rows

DATA = Path(__file__).parents[1] / "symorb" / "bodies" / "data"
DEGREE = 120


def pack_gravity() -> None:
    below_degree_2 = np.array([1, 0, 0])
    pairs = heyoka.model.get_egm2008_CS()[: (DEGREE + 1) * (DEGREE + 2) // 2 - len(below_degree_2)]
    np.savez_compressed(
        DATA / "egm2008.npz",
        degree=DEGREE,
        coefficients=np.concatenate([below_degree_2, pairs[:, 0] - 1j * pairs[:, 1]]),
        mu_km3_s2=heyoka.model.get_egm2008_mu() / 1e9,
        radius_km=heyoka.model.get_egm2008_a() / 1e3,
    )


def pack_space_weather(first: Path, *later: Path) -> None:
    rows, last_observed_day = read_rows(first)
    for newer, last_observed_day in map(read_rows, later):  # noqa: B007
        rows = np.vstack([rows[rows[:, 0] < newer[0, 0]], newer])
    np.savez_compressed(
        DATA / "space_weather.npz",
        day_steps=np.diff(rows[:, 0], prepend=0).astype(np.int16),
        flux_tenths=np.round(np.nan_to_num(rows[:, 1]) * 10).astype(np.int16),
        mean_flux_tenths=np.round(np.nan_to_num(rows[:, 2]) * 10).astype(np.int16),
        ap=np.nan_to_num(rows[:, 3:].T, nan=-1).astype(np.int16),
        last_observed_day=last_observed_day,
    )


if __name__ == "__main__":
    pack_gravity()
    pack_space_weather(*map(Path, sys.argv[1:]))
