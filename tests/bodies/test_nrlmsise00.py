import numpy as np
import pymsis
import pytest

from symorb.bodies import msis
from symorb.bodies.weather import DAY_ZERO


@pytest.mark.parametrize("values_of_ap", [1, 7])
def test_it_is_the_fortran_to_its_single_precision(values_of_ap):
    """Over leap years, the whole globe, all heights, and all weather short of the greatest storms."""
    random, count = np.random.default_rng(values_of_ap), 20_000
    seconds = random.integers(-(10**9), 10**9, count)
    place = random.uniform(-180, 360, count), random.uniform(-90, 90, count), 30 * 80 ** random.uniform(0, 1, count)
    mean_flux, ap = random.uniform(65, 260, count), random.uniform(0, 14, (7, count)) ** 2
    flux, times = mean_flux * random.uniform(0.8, 1.4, count), np.datetime64(DAY_ZERO, "s") + seconds
    mode = 1 if values_of_ap == 1 else -1
    exact = pymsis.calculate(times, *place, flux, mean_flux, ap.T, version=0, geomagnetic_activity=mode)[:, 0]
    found = msis.density_kg_m3(0, seconds / 86400, *place, np.vstack([flux, mean_flux, ap[:values_of_ap]]))
    assert abs(found / exact - 1).max() < 1e-4


@pytest.mark.parametrize("values_of_ap", [1, 7])
def test_the_greatest_storms_leave_a_density_everywhere(values_of_ap):
    random, count = np.random.default_rng(values_of_ap), 200_000
    place = random.uniform(-180, 180, count), random.uniform(-90, 90, count), random.uniform(73, 330, count)
    weather = np.vstack([np.tile(random.uniform(65, 260, count), (2, 1)), np.full((values_of_ap, count), 400.0)])
    assert (msis.density_kg_m3(0, random.uniform(0, 365, count), *place, weather) > 0).all()
