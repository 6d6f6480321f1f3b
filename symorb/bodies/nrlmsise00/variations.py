"""How the model's temperatures and densities vary over the globe, the day and the year, and with the weather.

Each is a sum of Legendre functions of the latitude, times waves, with one row `p` of coefficients.
"""

import math
from collections.abc import Sequence

from symorb.runtime.elementary import exp, minimum, sincos, sqrt
from symorb.runtime.lanes import Lanes

Row = Sequence[float]
Turn = tuple[Lanes, Lanes]  # a sine and a cosine
_PER_DAY, _PER_HOUR, _PER_SECOND, _PER_DEGREE = (math.tau / period for period in (365, 24, 86400, 360))
_QUIET_AP, _USUAL_FLUX = 4.0, 150.0


def _sum_of(first: Turn, second: Turn) -> Turn:
    return first[0] * second[1] + first[1] * second[0], first[1] * second[1] - first[0] * second[0]


def _wave(turn: Turn, peak_rad: float) -> Lanes:
    return turn[0] * math.sin(peak_rad) + turn[1] * math.cos(peak_rad)


def _legendre(sine: Lanes, cosine: Lanes) -> dict[tuple[int, int], Lanes]:
    """By order and degree, not normalised."""
    values, sectorial = {}, 1.0
    for m in range(4):
        values[m, m - 1], values[m, m] = 0.0, sectorial
        for n in range(m + 1, 8):
            values[m, n] = (2 * n - 1) / (n - m) * sine * values[m, n - 1] - (n + m - 1) / (n - m) * values[m, n - 2]
        sectorial = sectorial * (2 * m + 1) * cosine
    return values


def _saturated(ap: Lanes, rate: float, final_slope: float) -> Lanes:
    excess = ap - _QUIET_AP
    return excess + (final_slope - 1) * (excess + (exp(-rate * excess) - 1.0) * (1 / rate))


class Conditions:
    """A place, a time and the weather. `ap` is the daily Ap, or that and the six values of its history."""

    def __init__(
        self, day_of_year: Lanes, day_share: Lanes, longitude_deg: Lanes, latitude_deg: Lanes, weather: Sequence[Lanes]
    ) -> None:
        flux, mean_flux, *self._ap = weather
        self.flux_excess, self._daily_excess = mean_flux - _USUAL_FLUX, flux - mean_flux
        self._latitude_deg, self.latitude = latitude_deg, sincos(_PER_DEGREE * latitude_deg)
        self._legendre = _legendre(*self.latitude)
        self._year, self._universal = sincos(_PER_DAY * day_of_year), sincos(math.tau * day_share)
        self._half_year, self._longitude = _sum_of(self._year, self._year), sincos(_PER_DEGREE * longitude_deg)
        self._local = [local := _sum_of(self._universal, self._longitude)]
        self._local += [twice := _sum_of(local, local), _sum_of(twice, local)]
        self._mixed = _sum_of(local, self._longitude)

    def annual(self, peak_day: float) -> Lanes:
        return _wave(self._year, _PER_DAY * peak_day)

    def _semiannual(self, peak_day: float) -> Lanes:
        return _wave(self._half_year, 2 * _PER_DAY * peak_day)

    def _series(self, p: Row, order: int, terms: dict[int, int]) -> Lanes:
        """`terms` lead from the degree to the number of its coefficient."""
        parts = [p[number] * self._legendre[order, degree] for degree, number in terms.items() if p[number]]
        return sum(parts[1:], parts[0]) if parts else 0.0

    def _waves(self, p: Row, order: int, turn: Turn, sines: dict[int, int], cosines: dict[int, int]) -> Lanes:
        return self._series(p, order, sines) * turn[0] + self._series(p, order, cosines) * turn[1]

    def activity(self, p: Row) -> Lanes:
        """The effect of ap, before its spread over the globe. Its history fades at a rate that goes with latitude."""
        if len(self._ap) == 1:
            return _saturated(self._ap[0], p[43] if p[43] >= 0 else 1e-5, p[44])
        if not p[51]:
            return 0.0
        kept = minimum(exp(-10800 * abs(p[51]) / (1.0 + p[138] * (45.0 - abs(self._latitude_deg)))), 0.99999)
        now, *before, day_before, earlier = (_saturated(ap, max(p[24], 1e-4), p[25]) for ap in self._ap[1:])
        fourth = (kept**2) ** 2
        eighth = fourth**2
        older = (day_before + earlier * eighth) * fourth * (1.0 - eighth) / (1.0 - kept)
        weights = 1.0 + (1.0 - eighth**2 * kept**2 * kept) / (1.0 - kept) * sqrt(kept)
        return (now + kept * (before[0] + kept * (before[1] + kept * before[2])) + older) / weights

    def _storm(self, p: Row, season: Lanes) -> Lanes:
        """How `activity` is spread. The model has other coefficients for three-hourly ap."""
        mean, second, fourth, summer, daily, hour, north, fixed, east, winter, west, universal, second_of_day = (
            (32, 45, 34, 100, 121, 124, 120, (60, 61, 62), 63, 115, 118, 83, 75)
            if len(self._ap) == 1
            else (50, 96, 54, 125, 128, 131, 132, (52, 98, 67), 97, 133, 136, 55, 58)
        )

        def odd(order: int, first: int) -> Lanes:
            return self._series(p, order, {1: first, 3: first + 1, 5: first + 2})

        by_longitude = self._series(p, 1, dict(zip((2, 4, 6), fixed, strict=True)))
        return (
            p[mean]
            + self._series(p, 0, {2: second, 4: fourth})
            + odd(1, daily) * _wave(self._local[0], _PER_HOUR * p[hour])
            + (1.0 + p[north] * self.latitude[0]) * by_longitude * _wave(self._longitude, _PER_DEGREE * p[east])
            + season * (odd(0, summer) + odd(1, winter) * _wave(self._longitude, _PER_DEGREE * p[west]))
            + odd(0, universal) * _wave(self._universal, _PER_SECOND * p[second_of_day])
        )

    def _seasonal_tides(self, p: Row) -> Lanes:
        """The part that both layers share."""
        diurnal = self._waves(p, 1, self._local[0], {2: 12}, {2: 11})
        return diurnal + self._waves(p, 2, self._local[1], {3: 33, 5: 36}, {3: 23, 5: 35})

    def _steady_tides(self, p: Row) -> Lanes:
        """Likewise."""
        return (
            self._waves(p, 1, self._local[0], {1: 6, 3: 7}, {1: 3, 3: 4})
            + self._waves(p, 2, self._local[1], {2: 8, 4: 42}, {2: 5, 4: 41})
            + self._waves(p, 3, self._local[2], {3: 39}, {3: 40})
        )

    def upper(self, p: Row) -> Lanes:
        """The relative variation of a quantity at 120 km or above."""
        mean, daily, sine, season = self.flux_excess, self._daily_excess, self.latitude[0], self.annual(p[13])
        heating = (p[19] + p[20] * daily) * daily
        solar = heating + (p[19] * p[59] * daily + p[21] + p[29] * mean + self._series(p, 0, {2: 14})) * mean
        yearly = (
            p[18] * self.annual(p[31])
            + (p[15] + self._series(p, 0, {2: 16})) * self._semiannual(p[17])
            + (1.0 + p[47] * mean + heating) * self._series(p, 0, {1: 9, 3: 10}) * season
            + p[37] * sine * self._semiannual(p[38])
        )
        tides = self._steady_tides(p) + self._waves(p, 1, self._local[0], {5: 28}, {5: 27})
        tides += season * (self._seasonal_tides(p) + self._waves(p, 3, self._local[2], {4: 93, 6: 46}, {4: 94, 6: 48}))
        by_longitude = self._waves(
            p,
            1,
            self._longitude,
            {2: 90, 4: 91, 6: 92, 1: 106, 3: 107, 5: 108},
            {2: 64, 4: 65, 6: 66, 1: 103, 3: 104, 5: 105},
        ) + season * self._waves(p, 1, self._longitude, {1: 112, 3: 113, 5: 114}, {1: 109, 3: 110, 5: 111})
        by_clock = self._series(p, 0, {1: 68, 3: 69, 5: 70}) * _wave(self._universal, _PER_SECOND * p[71])
        by_both = self._series(p, 2, {3: 76, 5: 77, 7: 78}) * _wave(self._mixed, _PER_SECOND * p[79])
        return (
            p[30]
            + self._series(p, 0, {1: 26, 2: 1, 4: 2, 6: 22})
            + solar
            + yearly
            + (1.0 + p[49] * mean + heating) * tides
            + (1.0 + p[80] * mean) * by_longitude
            + (1.0 + p[81] * mean) * (1.0 + p[95] * sine) * (1.0 + p[119] * sine * season) * by_clock
            + (1.0 + p[137] * mean) * by_both
            + self.activity(p) * self._storm(p, season)
        )

    def lower(self, p: Row, activity: Lanes) -> Lanes:
        """The relative variation of a temperature below 120 km, which borrows its `activity` from above."""
        sine, season, (mean, second) = (
            self.latitude[0],
            self.annual(p[13]),
            (32, 45) if len(self._ap) == 1 else (50, 96),
        )
        yearly = (
            (p[18] + self._series(p, 0, {2: 47, 4: 29})) * self.annual(p[31])
            + (p[15] + self._series(p, 0, {2: 16, 4: 30})) * self._semiannual(p[17])
            + (self._series(p, 0, {1: 9, 3: 10, 5: 20}) + self._seasonal_tides(p)) * season
            + p[37] * sine * self._semiannual(p[38])
        )
        strength = sine * (p[80] * self.annual(p[81]) + p[85] * self._semiannual(p[86]))
        strength += 1.0 + p[83] * self.annual(p[84]) + p[87] * self._semiannual(p[88])
        by_longitude = self._waves(
            p,
            1,
            self._longitude,
            {2: 90, 4: 91, 6: 92, 1: 77, 3: 78, 5: 79},
            {2: 64, 4: 65, 6: 66, 1: 74, 3: 75, 5: 76},
        )
        return (
            p[21] * self.flux_excess
            + self._series(p, 0, {1: 26, 2: 1, 3: 14, 4: 2, 5: 59, 6: 22})
            + yearly
            + self._steady_tides(p)
            + strength * by_longitude
            + activity * (p[mean] + self._series(p, 0, {2: second}))
        )
