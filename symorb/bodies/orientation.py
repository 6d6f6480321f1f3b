"""The Earth's orientation from the IERS tables, and the turns between its frames."""

import erfa
import numpy as np

from symorb.bodies import iers
from symorb.bodies.constants import DAY_S, J2000_JD, ROTATION_ANGLE_RATE_RAD_S
from symorb.bodies.time import J2000, Epoch
from symorb.runtime.lanes import Array


def assumptions(first: Epoch, last: Epoch) -> list[str]:
    """What is assumed about the Earth's rotation between these instants."""
    start, end = (J2000 + day * DAY_S for day in (iers.FIRST_MEASURED_DAY + 0.001, iers.last_day()))
    notes = []
    if first < start:
        notes.append(
            f"Before {str(start)[:10]} the IERS table has no values: UT1 is taken as UTC, without polar motion."
        )
    if last > end:
        notes.append(
            f"After {str(end)[:10]} the IERS table has no values: UT1 - UTC and the pole keep their last ones, and no "
            "leap second is added. Upgrade astropy-iers-data for newer ones."
        )
    return notes


def linear_rotation_angle(epoch: Epoch) -> float:
    """The Earth's rotation angle if UT1 were TT."""
    return float(erfa.era00(*epoch.julian()))


def slow_angles(days: Array) -> Array:
    """The pole's X and Y in the GCRF, what the rotation adds to its linear part, and polar motion; along a last
    axis.
    """
    pole_x, pole_y, origin = erfa.xys00b(
        J2000_JD, days
    )  # within 3 milliarcseconds of the full series, ten times sooner
    wobble_x, wobble_y, ut1_minus_tt = iers.measured(days)
    lead = ROTATION_ANGLE_RATE_RAD_S * ut1_minus_tt - origin + erfa.sp00(J2000_JD, days)
    return np.stack([pole_x, pole_y, lead, wobble_x, wobble_y], axis=-1)


def to_gcrf(frame: str, epoch: Epoch, seconds: Array | float = 0.0) -> Array:
    """The 6 by 6 matrices that turn positions and velocities in one of the Earth's frames into the GCRF."""
    day, fraction = epoch.julian()
    fractions = fraction + np.asarray(seconds) / DAY_S
    matrix = np.zeros((*np.shape(seconds), 6, 6))
    if frame == "gcrf":
        turn = np.eye(3)
    elif frame == "eme2000":
        turn = erfa.bp06(J2000_JD, 0.0)[0].T
    elif frame == "mod":
        turn = erfa.pmat06(day, fractions).mT
    elif frame == "tod":
        turn = erfa.pnm06a(day, fractions).mT
    else:
        wobble_x, wobble_y, ut1_minus_tt = iers.measured(day - J2000_JD + fractions)
        ut1 = day, fractions + ut1_minus_tt / DAY_S
        spinning = erfa.rz(erfa.era00(*ut1), erfa.c2i06a(day, fractions)).mT
        if frame == "teme":
            turn = spinning @ erfa.rz(erfa.gmst82(*ut1), np.eye(3))
        else:
            wobble = erfa.pom00(wobble_x, wobble_y, erfa.sp00(day, fractions)).mT if frame == "itrf" else np.eye(3)
            turn = spinning @ wobble
            matrix[..., 3:, :3] = (
                spinning @ spin_matrix(ROTATION_ANGLE_RATE_RAD_S) @ wobble + _pole_drift(day, fractions) @ turn
            )
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = turn
    return matrix


def _pole_drift(day: float, fractions: Array) -> Array:
    """The angular velocity of precession and nutation, as a matrix: 0.1 mm/s of velocity, tens of metres in a day."""
    step_days = 0.01
    later, earlier = (erfa.c2i00b(day, fractions + step) for step in (step_days, -step_days))
    return (later - earlier).mT @ (later + earlier) / (4 * step_days * DAY_S)


def spin_matrix(rate_rad_s: float) -> Array:
    return np.array([[0.0, -rate_rad_s, 0.0], [rate_rad_s, 0.0, 0.0], [0.0, 0.0, 0.0]])
