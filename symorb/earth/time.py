"""Instants, and the time scales UTC, TAI, TT and GPS."""

import datetime as dt
import functools
import math
import re
from dataclasses import dataclass
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np

from symorb.earth.constants import DAY_S, J2000_JD
from symorb.errors import InputError, quoted

_BEHIND_TT_S = {"TT": 0.0, "TAI": 32.184, "GPS": 51.184}
SCALES = ("UTC", *_BEHIND_TT_S)
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_CLOCK = re.compile(
    r"(?:T|,? +)(\d{1,2}):(\d{2})(?::(\d{2}(?:[.,]\d*)?))? *([AP]M)? *(?:Z|(?:UTC|GMT)?([+-])(\d{2}):?(\d{2})?)?$",
    re.IGNORECASE,
)
_FORM = "write it as 2024-03-01T12:00:00"


@functools.cache
def _load_leap_seconds() -> None:
    rows = [line.split() for line in Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines()]
    table = [(int(row[3]), int(row[2]), float(row[4])) for row in rows if len(row) == 5 and row[0] != "#"]
    erfa.leap_seconds.update(np.array(table, dtype=[("year", "i4"), ("month", "i4"), ("tai_utc", "f8")]))


def time_scale(name: str) -> str:
    if name.strip().upper() not in SCALES:
        raise InputError(f"the time scale {quoted(name)} is not supported; convert to one of {', '.join(SCALES)}")
    return name.strip().upper()


@dataclass(frozen=True, order=True)
class Epoch:
    """An instant. Add seconds to it; subtract another for the seconds between. `str` gives UTC."""

    _days: int  # of TT from J2000
    _seconds: float

    @classmethod
    def parse(cls, when: "Epoch | dt.date | str", scale: str = "UTC") -> "Epoch":
        """From a date, a datetime or text. Text may end in the name of its time scale."""
        if isinstance(when, Epoch):
            return when
        if not isinstance(when, str | dt.date):
            raise InputError(f"{quoted(when)} is not a date; {_FORM}")
        text = " ".join((when if isinstance(when, str) else when.isoformat()).split())[:100]
        if named := re.search(r"(?<=[\d ])(?!AM|PM)([A-Z][A-Z1]{1,3})$", text, re.IGNORECASE):
            text, scale = text[: named.start()].strip(), named[1].upper().replace("GMT", "UTC")
        return cls._from_calendar(_calendar(text), time_scale(scale), text)

    @classmethod
    def _from_calendar(cls, fields: tuple[int, int, int, int, int, float], scale: str, text: str) -> "Epoch":
        _load_leap_seconds()
        day, fraction, status = erfa.ufunc.dtf2d(scale.encode(), *fields)
        if status not in (0, 1):
            raise InputError(f"{quoted(text)} is not a time in {scale}: the minute has no such second")
        if scale == "UTC":
            return cls.from_utc_julian(day, fraction)
        return cls(0, 0.0)._plus(day - J2000_JD, fraction * DAY_S + _BEHIND_TT_S[scale])

    @classmethod
    def from_utc_julian(cls, day: float, fraction: float) -> "Epoch":
        _load_leap_seconds()
        day, fraction, _ = erfa.ufunc.utctai(day, fraction)
        return cls(0, 0.0)._plus(day - J2000_JD, fraction * DAY_S + _BEHIND_TT_S["TAI"])

    def _plus(self, days: float, seconds: float) -> "Epoch":
        whole, rest = divmod(seconds, DAY_S)
        more, rest = divmod(self._seconds + rest + days % 1 * DAY_S, DAY_S)
        return Epoch(self._days + math.floor(days) + int(whole + more), float(rest))

    def __add__(self, seconds: float) -> "Epoch":
        return self._plus(0, seconds)

    def __sub__(self, other: "Epoch") -> float:
        return (self._days - other._days) * DAY_S + (self._seconds - other._seconds)

    def julian(self, scale: str = "TT") -> tuple[float, float]:
        """The Julian date in two parts."""
        if time_scale(scale) != "UTC":
            return J2000_JD + self._days, (self._seconds - _BEHIND_TT_S[time_scale(scale)]) / DAY_S
        _load_leap_seconds()
        day, fraction, _ = erfa.ufunc.taiutc(*self.julian("TAI"))
        return float(day), float(fraction)

    def isoformat(self, scale: str = "UTC", digits: int = 6) -> str:
        year, month, day, clock, _ = erfa.ufunc.d2dtf(time_scale(scale).encode(), digits, *self.julian(scale))
        decimals = f".{clock['f']:0{digits}d}" if digits else ""
        return f"{year:04d}-{month:02d}-{day:02d}T{clock['h']:02d}:{clock['m']:02d}:{clock['s']:02d}{decimals}"

    def __str__(self) -> str:
        return self.isoformat() + "Z"

    def __repr__(self) -> str:
        return f"Epoch.parse({str(self)!r})"


J2000 = Epoch(0, 0.0)


def utc_days(epoch: Epoch) -> float:
    """From 2000-01-01T00:00 UTC."""
    day, fraction = epoch.julian("UTC")
    return day - (J2000_JD - 0.5) + fraction


def _calendar(text: str) -> tuple[int, int, int, int, int, float]:
    clock = _CLOCK.search(text)
    try:
        moment = dt.datetime.combine(parse_date(text[: clock.start()] if clock else text.removesuffix("Z")), dt.time())
        second = 0.0
        if clock:
            hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
            if clock[4]:
                hour = hour % 12 + 12 * (clock[4].upper() == "PM")
            ahead = dt.timedelta(hours=int(clock[6] or 0), minutes=int(clock[7] or 0))
            moment = moment.replace(hour=hour, minute=minute) + (ahead if clock[5] == "-" else -ahead)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{quoted(text)} is not a date; {_FORM}") from None
    return moment.year, moment.month, moment.day, moment.hour, moment.minute, second


def parse_date(text: str) -> dt.date:
    """The usual spellings of a day. One that can be read in two ways is refused."""
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    named = [n for word in words if len(word) >= 3 for n, month in enumerate(_MONTHS, 1) if month.startswith(word)]
    numbers = [word for word in words if word.isdecimal()]
    shape = tuple(len(number) for number in numbers)
    values = [int(number[:9]) for number in numbers]
    try:
        if len(named) + len(numbers) != len(words) or len(named) > 1:
            raise ValueError
        if named and len(shape) == 2 and shape.count(4) == 1:
            return dt.date(max(values), named[0], min(values))
        if named:
            raise ValueError
        if shape == (8,):
            return dt.date(values[0] // 10000, values[0] // 100 % 100, values[0] % 100)
        if shape == (4, 3) and (day := dt.date(values[0], 1, 1) + dt.timedelta(values[1] - 1)).year == values[0]:
            return day
        if len(shape) == 3 and shape[0] == 4:
            return dt.date(values[0], values[1], values[2])
        if len(shape) != 3 or shape[2] != 4:
            raise ValueError
        first, second, year = values
        if "." in text or first > 12 or first == second:  # with dots the day always comes first
            return dt.date(year, second, first)
        if second > 12:
            return dt.date(year, first, second)
    except (ValueError, OverflowError):
        raise InputError(f"{quoted(text)} is not a date; {_FORM}") from None
    raise InputError(f"in {quoted(text)} the day and the month can be swapped; {_FORM}")
