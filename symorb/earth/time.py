"""Instants, and the time scales UTC, TAI, TT and GPS."""

import datetime as dt
import functools
import math
import re
from collections.abc import Iterable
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
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ZONE = r" ?(?:Z|(?:UTC|GMT)?([+-])(\d\d|\d(?=:|$)):?([0-5]\d)?)?$"
_CLOCK = re.compile(r"(?:T|,? )(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d*)?))? ?([AP]M)?" + _ZONE, re.IGNORECASE)
_COMPACT_CLOCK = re.compile(r"(?<=\d)T(\d\d)(\d\d)(\d\d(?:[.,]\d*)?)?()" + _ZONE, re.IGNORECASE)
_SLASHED = re.compile(r"(\d\d?)([-/ ])(\d\d?)\2(\d{4})")
_LONGEST_DATE = 100  # characters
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
        text = " ".join((when if isinstance(when, str) else when.isoformat()).split())
        if len(text) > _LONGEST_DATE:
            raise InputError(f"{quoted(text)} is not a date; {_FORM}")
        named = re.search(r"(?<=[\d ])(?![AP]M$)([A-Z][A-Z1]{1,3})$", text, re.IGNORECASE)
        if named and not _month(named[1].lower()):
            text, scale = text[: named.start()].strip(), named[1].upper().replace("GMT", "UTC")
        return cls._from_calendar(_calendar(text), time_scale(scale), text)

    @classmethod
    def _from_calendar(cls, fields: tuple[int, int, int, int, int, float], scale: str, text: str) -> "Epoch":
        _load_leap_seconds()
        day, fraction, status = erfa.ufunc.dtf2d(scale.encode(), *fields)
        if status not in (0, 1):
            raise InputError(f"{quoted(text)} is not a time in {scale}: the minute has no such second")
        if scale == "UTC":
            (day, fraction, _), scale = erfa.ufunc.utctai(day, fraction), "TAI"
        return cls(0, 0.0)._plus(day - J2000_JD, fraction * DAY_S + _BEHIND_TT_S[scale])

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
    clock = _CLOCK.search(text) or _COMPACT_CLOCK.search(text)
    try:
        moment = dt.datetime.combine(parse_date(text[: clock.start()] if clock else text.removesuffix("Z")), dt.time())
        second = 0.0
        if clock:
            hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
            if (clock[4] and not 1 <= hour <= 12) or int(clock[6] or 0) > 14:
                raise ValueError
            if clock[4]:
                hour = hour % 12 + 12 * (clock[4].upper() == "PM")
            ahead = dt.timedelta(hours=int(clock[6] or 0), minutes=int(clock[7] or 0))
            moment = moment.replace(hour=hour, minute=minute) + (ahead if clock[5] == "-" else -ahead)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{quoted(text)} is not a date; {_FORM}") from None
    return moment.year, moment.month, moment.day, moment.hour, moment.minute, second


def _month(word: str) -> int:
    return next((n for n, month in enumerate(_MONTHS, 1) if len(word) >= 3 and month.startswith(word)), 0)


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Whether a column of dates such as 01/02/2024 puts the day first, if its own dates show it."""
    found = [match for text in texts if (match := _SLASHED.fullmatch(text))]
    day_first, month_first = (any(int(match[group]) > 12 for match in found) for group in (1, 3))
    return None if day_first == month_first else day_first


def parse_date(text: str, day_first: bool | None = None) -> dt.date:
    """The usual spellings of a day. One that can be read in two ways is refused, unless `day_first` settles it."""
    plain = _WEEKDAY.sub("", text.strip().lower())
    try:
        if found := re.fullmatch(r"(\d{4})([-/. ])(\d\d?)\2(\d\d?)", plain) or re.fullmatch(
            r"(\d{4})()(\d\d)(\d\d)", plain
        ):
            return dt.date(int(found[1]), int(found[3]), int(found[4]))
        if found := re.fullmatch(r"(\d{4})[-/: ](\d{3})", plain):  # no point: 2024.123 is a year with decimals
            day = dt.date(int(found[1]), 1, 1) + dt.timedelta(int(found[2]) - 1)
            if day.year != int(found[1]):
                raise ValueError
            return day
        if found := re.fullmatch(r"(\d\d?)\. ?(\d\d?)\. ?(\d{4})", plain):  # with dots the day always comes first
            return dt.date(int(found[3]), int(found[2]), int(found[1]))
        if not (found := _SLASHED.fullmatch(plain)):
            return _named_date(plain)
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        if first > 12 or second > 12 or first == second:
            day_first = first > 12
        if day_first is not None:
            return dt.date(year, second, first) if day_first else dt.date(year, first, second)
    except (ValueError, OverflowError):
        raise InputError(f"{quoted(text)} is not a date; {_FORM}") from None
    raise InputError(f"in {quoted(text)} the day and the month can be swapped; {_FORM}")


def _named_date(text: str) -> dt.date:
    """A day, a month's name and a year, in any order."""
    words = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    day, year = sorted(filter(str.isdecimal, words), key=len)
    if len(words) != 3 or len(day) > 2 or len(year) != 4:
        raise ValueError
    return dt.date(int(year), max(map(_month, words)), int(day))
