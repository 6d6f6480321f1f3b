"""What the IERS has measured: leap seconds, polar motion and UT1."""

import functools
from pathlib import Path
from typing import Any

import astropy_iers_data
import erfa
import numpy as np

from symorb.bodies.constants import DAY_S
from symorb.runtime.lanes import Array

_J2000_MJD = 51544.5
_FIRST_UTC_MJD = 36934  # 1960; before it UTC is taken as TAI
FIRST_MEASURED_DAY = 37665 - _J2000_MJD  # 1962


@functools.cache
def load_leap_seconds() -> None:
    rows = [line.split() for line in Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines()]
    table = [(int(row[3]), int(row[2]), float(row[4])) for row in rows if len(row) == 5 and row[0] != "#"]
    erfa.leap_seconds.update(np.array(table, dtype=[("year", "i4"), ("month", "i4"), ("tai_utc", "f8")]))


def _in_tt(rows: Array) -> Array:
    """From the MJD in UTC, the pole in arcseconds and UT1 - UTC, to days of TT from J2000, radians and UT1 - TT."""
    mjd, pole_x, pole_y, ut1_minus_utc = rows.T
    load_leap_seconds()
    tt_minus_utc = erfa.ufunc.dat(*erfa.ufunc.jd2cal(2400000.5, mjd)[:4])[0] + 32.184
    days = mjd - _J2000_MJD + tt_minus_utc / DAY_S
    return np.array([days, pole_x * erfa.DAS2R, pole_y * erfa.DAS2R, ut1_minus_utc - tt_minus_utc])


@functools.cache
def _since_1973() -> Array:
    """Bulletin A, with its year of predictions."""
    lines = [line for line in Path(astropy_iers_data.IERS_A_FILE).read_bytes().splitlines() if line[58:68].strip()]
    return _in_tt(np.array([(line[7:15], line[18:27], line[37:46], line[58:68]) for line in lines]).astype(float))


@functools.cache
def _since_1960() -> Array:
    """With table B before it, which begins in 1962. Before that, UT1 is taken as UTC, which then followed it."""
    later = _since_1973()
    lines = [line for line in Path(astropy_iers_data.IERS_B_FILE).read_text().splitlines() if line[:1] != "#"]
    measured = np.loadtxt(lines[: 12 * 366], usecols=(4, 5, 6, 7))
    assumed = np.zeros((25, 4))
    assumed[:, 0] = _FIRST_UTC_MJD - 1, *np.linspace(_FIRST_UTC_MJD, measured[0, 0] - 1, len(assumed) - 1).round()
    earlier = _in_tt(np.vstack([assumed, measured]))
    return np.hstack([earlier[:, earlier[0] < later[0, 0] - 0.5], later])


def last_day() -> float:
    return float(_since_1973()[0, -1])


def measured(days: Array | float) -> tuple[Any, Any, Any]:
    """At days of TT from J2000: the pole's x and y in radians, and UT1 - TT in seconds, which has no leaps."""
    known, *columns = _since_1973() if np.min(days) >= _since_1973()[0, 0] else _since_1960()
    pole_x, pole_y, ut1_minus_tt = (np.interp(days, known, column) for column in columns)
    return pole_x, pole_y, ut1_minus_tt
