"""The air above a place: its temperature, and each gas as it settles under gravity or is mixed below the turbopause."""

import functools
import itertools
import math
from typing import Any, NamedTuple

from symorb.bodies.nrlmsise00.variations import Conditions
from symorb.bodies.packed import packed_array
from symorb.runtime.elementary import exp, log, maximum, minimum
from symorb.runtime.lanes import Lanes, where

LOWEST_KM = 72.5
_KNOTS_KM = 110.0, 100.0, 90.0, LOWEST_KM  # of the temperature, below where Bates's profile begins
_STEADY_KM = 300.0  # from here up, the temperatures at the knots do not vary
HIGH_KM = 320.0  # above it, only atomic nitrogen is still mixed
_GAS_CONSTANT = 831.4  # for gravity in cm/s^2 and heights in km
_KG_M3_PER_AMU_CM3 = 1.66e-21


class _Gas(NamedTuple):
    mass: float
    thermal_diffusion: float
    row: int  # of pd
    constants: int  # the row of pdm
    mixed_below_km: float


_N2, _HE, _O = _Gas(28, 0, 2, 2, 160), _Gas(4, -0.38, 0, 0, 200), _Gas(16, 0, 1, 1, 300)
_O2, _AR = _Gas(32, 0, 4, 3, 250), _Gas(40, 0.17, 5, 4, 240)
_H, _N, _HOT_O = _Gas(1, -0.38, 6, 5, 320), _Gas(14, 0, 7, 6, 450), _Gas(16, 0, 8, 7, 0)


@functools.cache
def table(name: str) -> Any:
    return packed_array("nrlmsise00", name).tolist()


def _spline_slopes(knots: list[Lanes], values: list[Lanes], first: Lanes, last: Lanes) -> list[Lanes]:
    """Of the cubic spline with these slopes at its ends, by elimination."""
    inverse = [1.0 / (b - a) for a, b in itertools.pairwise(knots)]
    bends = [3.0 * (b - a) * x**2 for a, b, x in zip(values, values[1:], inverse, strict=False)]
    rows = [(first, 0.0)]  # a slope is the first, less the second times the next slope
    for n in range(1, len(inverse)):
        pivot = 1.0 / (2.0 * (inverse[n - 1] + inverse[n]) - inverse[n - 1] * rows[-1][1])
        rows.append(((bends[n - 1] + bends[n] - inverse[n - 1] * rows[-1][0]) * pivot, inverse[n] * pivot))
    slopes = [last]
    for level, factor in reversed(rows):
        slopes.insert(0, level - factor * slopes[0])
    return slopes


class _Level(NamedTuple):
    """From the base at 120 km to a height."""

    cooling: Lanes  # the log of the base's temperature over that there
    depth: Lanes  # the scale heights of a gas of unit mass


class _Column:
    """The model leaves out what hardly matters at the height that is asked for, so the whole column depends on it."""

    def __init__(self, at: Conditions, height_km: Lanes, is_high: bool) -> None:
        pt, ps, pd, ptl, ptm, pma = map(table, ("pt", "ps", "pd", "ptl", "ptm", "pma"))
        self._base_km, self._joint_km = ptm[5], table("pdl")[1][15]
        double = 1.0 - 2.0 * at.latitude[0] ** 2  # the cosine of twice the latitude
        self._gravity = 980.616 * (1.0 - 0.0026373 * double)
        self._radius_km = 2e-5 * self._gravity / (3.085462e-6 + 2.27e-9 * double)
        self._top = ptm[0] * pt[0] * (1.0 + where(height_km > self._joint_km, at.upper(pt), 0.0))
        self._base = ptm[1] * pd[3][0] * (1.0 + at.upper(pd[3]))
        self._shape = ptm[3] * ps[0] * (1.0 + at.upper(ps)) / (self._top - self._base)

        activity = at.activity(pd[3])
        *changes, steepening = (
            0.0 if is_high else where(height_km < _STEADY_KM, at.lower(p, activity), 0.0) for p in (*ptl, pma[8])
        )
        joint, self._joint = self._by_bates(self._joint_km)
        coldness = [(1.0 - x) * (1 / (ptm[n] * p[0])) for x, n, p in zip(changes, (6, 2, 7, 4), ptl, strict=True)]
        self._coldness = [1.0 / joint, *coldness]
        self._knots = [0.0, *(self.rise_km(self._joint_km, knot) for knot in _KNOTS_KM)]
        first = (joint - self._top) * self._shape * self._thinning(self._base_km, self._joint_km) / joint**2
        last = -ptm[8] * pma[8][0] / (ptm[4] * ptl[3][0]) ** 2 * (1.0 + steepening)
        self._slopes = _spline_slopes(
            self._knots, self._coldness, first, last * self._thinning(LOWEST_KM, self._joint_km)
        )

    def _thinning(self, low_km: Lanes, high_km: Lanes) -> Lanes:
        """Of gravity."""
        return ((self._radius_km + low_km) / (self._radius_km + high_km)) ** 2

    def weight(self, height_km: Lanes) -> Lanes:
        """The temperature over the scale height, for a gas of unit mass."""
        return self._gravity * (1 / _GAS_CONSTANT) * self._thinning(0.0, height_km)

    def rise_km(self, low_km: Lanes, high_km: Lanes) -> Lanes:
        """In geopotential height."""
        return (high_km - low_km) * (self._radius_km + low_km) / (self._radius_km + high_km)

    def _by_bates(self, height_km: Lanes) -> tuple[Lanes, _Level]:
        rise_km = self.rise_km(self._base_km, height_km)
        temperature = self._top - (self._top - self._base) * exp(-self._shape * rise_km)
        cooling = log(self._base / temperature)
        return temperature, _Level(cooling, self.weight(self._base_km) / self._top * (rise_km - cooling / self._shape))

    def below_joint(self, height_km: Lanes) -> _Level:
        """The inverse of the temperature is a spline there."""
        rise_km, coldness, integral = self.rise_km(self._joint_km, height_km), self._coldness[0], 0.0
        for n, knot in enumerate(self._knots[:-1]):
            width, gain = self._knots[n + 1] - knot, self._coldness[n + 1] - self._coldness[n]
            x, first = minimum(maximum((rise_km - knot) / width, 0.0), 1.0), self._slopes[n] * width
            third = first + self._slopes[n + 1] * width - 2.0 * gain
            second = gain - first - third
            coldness = coldness + x * (first + x * (second + x * third))
            integral += width * x * (self._coldness[n] + x * (first * 0.5 + x * (second * (1 / 3) + x * third * 0.25)))
        return _Level(log(self._base * coldness), self._joint.depth + self.weight(self._joint_km) * integral)

    def level(self, height_km: Lanes, is_high: bool) -> _Level:
        if is_high:
            return self._by_bates(height_km)[1]
        both = zip(self.below_joint(height_km), self._by_bates(height_km)[1], strict=True)
        return _Level(*(where(height_km < self._joint_km, low, high) for low, high in both))


def _fading(height_km: Lanes, middle_km: float, *widths_km: float) -> Lanes:
    """From 1 far below to 0 far above, or the reverse for a negative width."""
    return 1.0 / (1.0 + sum(exp((height_km - middle_km) * (1 / x)) for x in widths_km) * (1 / len(widths_km)))


def _hot_oxygen(column: _Column, height_km: Lanes) -> Lanes:
    """The log of its density over that at the base. It has one temperature, and is cut off below."""
    constants, base_km, joint_km = table("pdm")[_HOT_O.constants], table("ptm")[5], table("pdl")[1][15]
    per_kelvin, middle_km, width_km = _HOT_O.mass / (constants[9] * table("pdl")[0][6]), constants[4], constants[5]
    settling = column.weight(base_km) * column.rise_km(base_km, maximum(height_km, joint_km))
    return -per_kelvin * (
        settling + width_km * column.weight(middle_km) * (exp((middle_km - height_km) / width_km) - 1.0)
    )


def density_kg_m3(at: Conditions, height_km: Lanes, is_high: bool) -> Lanes:
    """With the hot oxygen, as drag feels it. All densities on the way are logs of numbers in a cubic centimetre.

    If `is_high`, the heights must be above HIGH_KM. Half of the work then goes unused, and LLVM leaves it out.
    """
    pd, pdm, (extra, factors) = map(table, ("pd", "pdm", "pdl"))
    column, mean_mass = _Column(at, height_km, is_high), pdm[2][4]
    here, below, solar = (
        column.level(height_km, is_high),
        functools.cache(column.below_joint),
        1.0 + extra[23] * at.flux_excess,
    )
    at_base = {
        gas: at.upper(pd[gas.row]) + math.log(pdm[gas.constants][0] * pd[gas.row][0])
        for gas in (_N2, _HE, _O, _O2, _AR, _H, _N, _HOT_O)
    }

    def mixed_at_base(gas: _Gas, turbopause: _Level) -> Lanes:
        # In a great storm the temperature there can be negative, and have no log.
        separation = gas.thermal_diffusion * turbopause.cooling if gas.thermal_diffusion else 0.0
        return at_base[gas] + separation - (gas.mass - mean_mass) * turbopause.depth

    def fading(gas: _Gas, first: int, scales: Any, middle: int, *widths: int) -> Lanes:
        middle_km, width_km = pdm[gas.constants][first : first + 2]
        return _fading(height_km, middle_km * scales[middle], *(width_km * scales[n] for n in widths))

    swing = factors[24] * (1.0 + extra[24] * at.latitude[0] * at.annual(table("pt")[13]))
    mixed = {gas: mixed_at_base(gas, below(pdm[gas.constants][2])) for gas in (_HE, _O, _O2, _AR, _H, _N)}
    mixed[_N2] = mixed_at_base(_N2, column.below_joint(pdm[2][2] * swing))

    def shortfall(gas: _Gas, scale: float = 1.0) -> Lanes:
        """Of its share at the ground."""
        return mixed[_N2] - mixed[gas] + math.log(pdm[gas.constants][1] * abs(scale))

    # Toward the shares at the ground, and for chemistry.
    corrections = {
        _N2: 0.0,
        _HE: shortfall(_HE) * fading(_HE, 4, factors, 0, 1),
        _O: pdm[1][1] * factors[16] * solar * fading(_O, 4, factors, 2, 3, 4)
        + pdm[1][3] * factors[14] * fading(_O, 6, factors, 12, 13),
        _O2: shortfall(_O2) * fading(_O2, 4, factors, 6, 7),
        _AR: shortfall(_AR) * fading(_AR, 4, factors, 8, 9),
        _H: shortfall(_H, factors[17]) * fading(_H, 4, factors, 10, 11)
        + pdm[5][3] * factors[20] * fading(_H, 6, factors, 18, 19),
        _N: shortfall(_N, extra[2]) * fading(_N, 4, extra, 0, 1) + pdm[6][3] * extra[5] * fading(_N, 6, extra, 3, 4),
    }
    total = _HOT_O.mass * exp(at_base[_HOT_O] + _hot_oxygen(column, height_km))
    for gas, correction in corrections.items():
        settled = at_base[gas] + (1 + gas.thermal_diffusion) * here.cooling - gas.mass * here.depth
        sharpness = pdm[2][3] * factors[5] / (mean_mass - gas.mass)
        excess = sharpness * (mixed[gas] + here.cooling - mean_mass * here.depth - settled)
        correction += (maximum(excess, 0.0) + log(1.0 + exp(-abs(excess)))) * (1 / sharpness)
        if gas == _O2:
            fade = _fading(height_km, pdm[3][6] * factors[21], pdm[3][7] * factors[22], pdm[3][7] * extra[22])
            settled += pdm[3][3] * factors[23] * solar * fade
        if not (is_high and gas.mixed_below_km <= HIGH_KM):
            settled += where(height_km <= gas.mixed_below_km, correction, 0.0)
        total += gas.mass * exp(settled)
    return _KG_M3_PER_AMU_CM3 * total
