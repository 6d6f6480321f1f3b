"""The central body's shape and orientation, and where the Sun and the Moon are."""

from dataclasses import dataclass

from sympy import Expr, ImmutableMatrix, asin, atan2, sqrt

from symorb.symbolic.elements import about_z
from symorb.symbolic.functions import Clamp, tabulated
from symorb.symbolic.symbols import POSITION, R, quantity, r, t

flattening = quantity("flattening")
spin = quantity("spin", "rad/s")
epoch = quantity("epoch", "s of TT from J2000")
meridian = quantity("meridian", "rad")  # the part of the Earth's rotation angle that is linear in time, at the epoch
meridian_rate = quantity("meridian_rate", "rad/s")
sun_radius = quantity("sun_radius", "km", positive=True)

_POSITION = ImmutableMatrix(POSITION)


@dataclass(frozen=True)
class Figure:
    """An ellipsoid that spins about z, or as the Earth does if `follows_iers`."""

    follows_iers: bool = False

    @property
    def pole(self) -> ImmutableMatrix:
        if not self.follows_iers:
            return ImmutableMatrix([0, 0, 1])
        pole_x, pole_y, *_ = _orientation()
        return ImmutableMatrix([pole_x, pole_y, sqrt(1 - pole_x**2 - pole_y**2)])

    @property
    def above_equator(self) -> Expr:
        return self.pole.dot(_POSITION)

    @property
    def fixed_position(self) -> ImmutableMatrix:
        """The position in the body's own axes."""
        if not self.follows_iers:
            return about_z(-spin * t) * _POSITION
        _, _, lead, wobble_x, wobble_y = _orientation()
        pole = self.pole
        # The shortest turn that takes the pole to z; then the daily rotation; then polar motion, under 1 arcsecond.
        slide = (POSITION[2] + self.above_equator) / (1 + pole[2])
        intermediate = ImmutableMatrix(
            [POSITION[0] - pole[0] * slide, POSITION[1] - pole[1] * slide, self.above_equator]
        )
        wobble = ImmutableMatrix([[1, 0, wobble_x], [0, 1, -wobble_y], [-wobble_x, wobble_y, 1]])
        return wobble * (about_z(-(meridian + meridian_rate * t + lead)) * intermediate)

    def _normal(self) -> tuple[Expr, Expr, Expr]:
        """The square of the distance from the axis, the height over the equator, and that of the ellipsoid's normal."""
        squared_eccentricity = flattening * (2 - flattening)
        z = self.above_equator
        return r**2 - z**2, z, z * r / (r - squared_eccentricity * R)

    @property
    def height(self) -> Expr:
        """Above the ellipsoid. It is stationary in the normal's direction, so its error is of fourth order in
        flattening.
        """
        off_axis, z, normal_z = self._normal()
        reach = R * sqrt(off_axis + (1 - flattening) ** 2 * normal_z**2)
        return (off_axis + z * normal_z - reach) / sqrt(off_axis + normal_z**2)

    @property
    def latitude(self) -> Expr:
        """Geodetic; for the Earth within 0.0002 degrees."""
        off_axis, _, normal_z = self._normal()
        return asin(Clamp(normal_z / sqrt(off_axis + normal_z**2), -1, 1))

    @property
    def longitude(self) -> Expr:
        fixed = self.fixed_position
        return atan2(fixed[1], fixed[0])


def _orientation() -> tuple[Expr, ...]:
    return tabulated("orientation", epoch + t, components=5)


# For equations that are read, not run: the IERS figure with its pole fixed on z.
WITHOUT_PRECESSION = dict.fromkeys(_orientation(), 0)
# For mean elements: polar motion circles the axis once a day, and so averages out.
WITHOUT_POLAR_MOTION = dict.fromkeys(_orientation()[3:], 0)


def position_of(body: str) -> ImmutableMatrix:
    """Of the Sun or the Moon, from the Earth."""
    return ImmutableMatrix(tabulated(body, epoch + t, components=3))


def norm(vector: ImmutableMatrix) -> Expr:
    return sqrt(vector.dot(vector))
