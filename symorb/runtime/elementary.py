"""Elementary functions of lanes, inlined and free of branches. A libm call would work on one lane at a time.

Each reduces its argument to a short interval and sums a Taylor series there, to a few units in the last place.
"""

import math
from decimal import Decimal, localcontext

from symorb.runtime.compiler.ir import Emitted
from symorb.runtime.lanes import lanewise, spread, where

__all__ = [
    "acos",
    "asin",
    "atan2",
    "exp",
    "expm1",
    "floor",
    "log",
    "maximum",
    "minimum",
    "power",
    "sincos",
    "sqrt",
    "where",
]

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


def _in_floats(exact: Decimal, count: int) -> list[float]:
    """Floats whose sum is `exact` to `count` times the precision of one."""
    parts = []
    with localcontext(prec=70):
        for _ in range(count):
            parts.append(float(exact))
            exact -= Decimal(parts[-1])
    return parts


_LN2 = _in_floats(Decimal("0.6931471805599453094172321214581765680755001343602552541206800094933936"), 2)
_HALF_PI = _in_floats(Decimal("1.5707963267948966192313216916397514420985846996875529104874722961539082"), 3)


def _polynomial(x: Emitted, coefficients: list[float]) -> Emitted:
    # Even and odd terms apart: two short chains of dependent instructions overlap, one long chain does not.
    square = x * x
    halves = []
    for half in (coefficients[::2], coefficients[1::2]):
        value = spread(half[-1])
        for coefficient in half[-2::-1]:
            value = value * square + coefficient
        halves.append(value)
    return halves[0] + x * halves[1]


def _reduced(x: Emitted, period: list[float]) -> tuple[Emitted, Emitted]:
    count = (x * (1 / period[0])).intrinsic("rint")
    for part in period:
        x = count.intrinsic("fma", -part, x)
    return count, x


def _power_of_two(exponent: Emitted) -> Emitted:
    return ((exponent + (_ROUNDER + 1023)).reinterpreted() << 52).reinterpreted()


def _expm1_near_zero(x: Emitted) -> Emitted:
    return x + x * x * _polynomial(x, [1 / math.factorial(n) for n in range(2, 14)])


def _exp(x: Emitted) -> Emitted:
    count, rest = _reduced((x > 710.0).choose(710.0, (x < -746.0).choose(-746.0, x)), _LN2)
    half = (count * 0.5).intrinsic("floor")  # two factors reach both overflow and the subnormal numbers
    return (1.0 + _expm1_near_zero(rest)) * _power_of_two(half) * _power_of_two(count - half)


def _expm1(x: Emitted) -> Emitted:
    return (abs(x) < 0.34).choose(_expm1_near_zero(x), _exp(x) - 1.0)


def _log(x: Emitted) -> Emitted:
    tiny = x < 1e-300
    bits = tiny.choose(x * 2.0**100, x).reinterpreted()
    biased = (bits >> 52 | 0x433 << 52).reinterpreted() - 2.0**52
    mantissa = (bits & 2**52 - 1 | 1023 << 52).reinterpreted()
    high = mantissa > math.sqrt(2)
    exponent = biased - tiny.choose(1123.0, 1023.0) + high.choose(1.0, 0.0)
    excess = high.choose(mantissa * 0.5, mantissa) - 1.0
    ratio = excess / (2.0 + excess)
    series = ratio * ratio * _polynomial(ratio * ratio, [2 / n for n in range(3, 23, 2)])
    value = exponent * _LN2[0] + (excess - (ratio * (excess - series) - exponent * _LN2[1]))
    return (x > 0.0).choose((x < math.inf).choose(value, x), (x == 0.0).choose(-math.inf, math.nan))


def _power(base: Emitted, exponent: Emitted) -> Emitted:
    size = _exp(exponent * _log(abs(base)))
    whole = exponent == exponent.intrinsic("floor")
    even = exponent * 0.5 == (exponent * 0.5).intrinsic("floor")
    value = (base < 0.0).choose(whole.choose(even.choose(size, -size), math.nan), size)
    return (exponent == 0.0).choose(1.0, value)


def _sincos(x: Emitted) -> tuple[Emitted, Emitted]:
    count, rest = _reduced(x, _HALF_PI)
    square = rest * rest
    sine = rest + rest * square * _polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)])
    cosine = 1.0 + square * _polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(1, 9)])
    quadrant = (count + _ROUNDER).reinterpreted()
    odd = ((quadrant & 1) << 62).reinterpreted() > 0.0

    def signed(value: Emitted, turns: Emitted) -> Emitted:
        return (value.reinterpreted() ^ (turns & 2) << 62).reinterpreted()

    return signed(odd.choose(cosine, sine), quadrant), signed(odd.choose(sine, cosine), quadrant + 1)


def _atan2(y: Emitted, x: Emitted) -> Emitted:
    steep = abs(y) > abs(x)
    low, high = steep.choose(abs(x), abs(y)), steep.choose(abs(y), abs(x))
    centre, angle = spread(0.0), spread(0.0)
    for quarter in (1, 2, 3, 4):
        beyond = low > high * ((quarter - 0.5) / 4)
        centre, angle = beyond.choose(quarter / 4, centre), beyond.choose(math.atan(quarter / 4), angle)
    rest = (low - centre * high) / (high + centre * low)
    rest = (low == 0.0).choose((high != high).choose(high, 0.0), rest)
    angle += rest + rest * rest * rest * _polynomial(rest * rest, [(-1) ** n / (2 * n + 1) for n in range(1, 9)])
    angle = steep.choose(math.pi / 2 - angle, angle)
    return (x < 0.0).choose(math.pi - angle, angle).intrinsic("copysign", y)


def _complement(x: Emitted) -> Emitted:
    return ((1.0 - x) * (1.0 + x)).intrinsic("sqrt")


exp = lanewise(_exp)
expm1 = lanewise(_expm1)
log = lanewise(_log)
power = lanewise(_power)
sincos = lanewise(_sincos)
atan2 = lanewise(_atan2)
asin = lanewise(lambda x: _atan2(x, _complement(x)))
acos = lanewise(lambda x: _atan2(_complement(x), x))
sqrt = lanewise(lambda x: x.intrinsic("sqrt"))
floor = lanewise(lambda x: x.intrinsic("floor"))
# NaN in either argument comes through, so that a broken force cannot hide behind a limit.
maximum = lanewise(lambda a, b: ((a > b) | (a != a)).choose(a, b))
minimum = lanewise(lambda a, b: ((a < b) | (a != a)).choose(a, b))
