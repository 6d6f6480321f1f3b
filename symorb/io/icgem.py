"""Gravity fields in the ICGEM format, versions 1 and 2, with their time-variable terms."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from symorb.earth.constants import YEAR_DAYS
from symorb.earth.gravity import HIGHEST_DEGREE, GravityField
from symorb.earth.weather import DAY_ZERO
from symorb.errors import InputError, unknown
from symorb.io import text

# How many dates and periods end a row, in version 1 and in version 2.
_EXTRAS = {"gfc": (0, 0), "gfct": (1, 2), "trnd": (0, 2), "dot": (0, 2), "acos": (1, 3), "asin": (1, 3)}


@dataclass(frozen=True)
class _Variation:
    kind: str
    cell: tuple[int, int]
    value: complex
    start_day: float
    end_day: float | None  # in version 1 a term holds for ever
    period_years: float

    def at(self, day: float) -> complex:
        years = (day - self.start_day) / YEAR_DAYS
        if self.kind in ("acos", "asin"):
            return self.value * (math.cos if self.kind == "acos" else math.sin)(math.tau * years / self.period_years)
        return self.value * (1 if self.kind == "gfct" else years)


@dataclass(frozen=True, eq=False)
class GravityFile:
    static: GravityField
    variations: tuple[_Variation, ...]

    def at(self, day: float) -> GravityField:
        """The field on a day, counted from 2000-01-01."""
        if not self.variations:
            return self.static
        notes = [f"The time-variable terms of {self.static.name} are held at their values at the epoch."]
        spans: dict[tuple[int, int], tuple[float, float]] = {}
        for term in self.variations:
            if term.end_day is not None:
                first, last = spans.get(term.cell, (math.inf, -math.inf))
                spans[term.cell] = min(first, term.start_day), max(last, term.end_day - 1e-6)
        if any(not first <= day <= last for first, last in spans.values()):
            notes.append(f"The epoch lies outside the validity of {self.static.name}; the nearest valid date is used.")
        coefficients = self.static.coefficients.copy()
        for term in self.variations:
            when = float(np.clip(day, *spans.get(term.cell, (day, day))))
            if term.end_day is None or term.start_day <= when < term.end_day:
                coefficients[term.cell] += term.at(when)
        return GravityField(self.static.name, self.static.mu_km3_s2, self.static.radius_km, coefficients, tuple(notes))


def _day(word: str) -> float:
    try:
        date, _, clock = word.partition(".")
        clock = clock.ljust(4, "0")
        return (
            (dt.datetime.strptime(date, "%Y%m%d").date() - DAY_ZERO).days + int(clock[:2]) / 24 + int(clock[2:4]) / 1440
        )
    except ValueError:
        raise InputError(f"{word[:20]!r} is not a date of the form yyyymmdd or yyyymmdd.hhmm") from None


def _header(path: Path, lines: Iterator[tuple[int, str]]) -> dict[str, str]:
    header: dict[str, str] = {}
    for _, row in lines:
        key, value, *_ = [*row.split(), ""]
        key = re.sub(r"^\w+_gravity_constant$", "gravity_constant", key.lower())
        if key.startswith("end_of_head"):
            return header
        if key.startswith("begin_of_head"):
            header.clear()
        header[key] = value
    raise text.at(path, None, "not an ICGEM gravity file: it has no end_of_head line")


def _normalising(n: int, m: int) -> float:
    return math.exp((math.lgamma(n + m + 1) - math.lgamma(n - m + 1)) / 2) / math.sqrt((2 - (m == 0)) * (2 * n + 1))


def read_icgem(path: Path) -> GravityFile:
    lines = text.numbered_lines(text.read_text(path))
    header = _header(path, lines)
    with text.located(path):
        if absent := [key for key in ("gravity_constant", "radius", "max_degree") if key not in header]:
            raise InputError(f"the header lacks {absent[0].replace('gravity', 'earth_gravity')}")
        if header.get("product_type", "gravity_field").lower() != "gravity_field":
            raise InputError(f"the product_type is {header['product_type'][:40]!r}; give a gravity_field")
        mu, radius, declared = (text.number(header[key], key) for key in ("gravity_constant", "radius", "max_degree"))
        if min(mu, radius) <= 0 or declared < 2:
            raise InputError("the gravity constant and the radius must be above zero, and max_degree at least 2")
    is_version_2 = header.get("format", "").lower() == "icgem2.0"
    is_normalised = not header.get("norm", "").lower().startswith("un")
    degree = min(int(declared), HIGHEST_DEGREE)
    coefficients, seen = np.zeros((degree + 1, degree + 1), complex), np.zeros((degree + 1, degree + 1), bool)
    variations: list[_Variation] = []
    start_days: dict[tuple[int, int], float] = {}
    for line, row in lines:
        try:
            kind, *words = row.lower().split()
            if kind.startswith("#"):
                continue
            if kind not in _EXTRAS:
                raise InputError(unknown("kind of row", kind, _EXTRAS))
            extras = _EXTRAS[kind][is_version_2]
            if len(words) < 4 + extras or not (words[0] + words[1]).isdecimal() or len(words[0] + words[1]) > 12:
                raise InputError(f"a {kind} row needs a degree, an order, C and S" + ", and its dates" * bool(extras))
            n, m = cell = int(words[0]), int(words[1])
            if m > n:
                raise InputError(f"the order {m} is above the degree {n}")
            if n > degree:
                continue
            value = complex(text.number(words[2], "C"), -text.number(words[3], "S")) * (
                1 if is_normalised else _normalising(n, m)
            )
            seen[cell] = True
            if kind == "gfc":
                coefficients[cell] = value
                continue
            ending = words[len(words) - extras :]
            if is_version_2 or kind == "gfct":
                start_days[cell] = _day(ending[0])
            if cell not in start_days:
                raise InputError(f"a {kind} row must follow the gfct row that gives its date")
            period = text.number(ending[-1], "the period") if kind in ("acos", "asin") else 1.0
            if period <= 0:
                raise InputError("the period must be above zero")
            variations.append(
                _Variation(kind, cell, value, start_days[cell], _day(ending[1]) if is_version_2 else None, period)
            )
        except (InputError, OverflowError) as error:
            raise text.at(path, line, str(error)) from None
    # A file may leave out the high orders of its last degrees, but then not the zonal terms or those before.
    if not seen[2:, 0].all() or not seen[degree, 1:].any() == seen[2, 1:].any():
        raise text.at(
            path,
            None,
            f"the coefficients end before max_degree {int(declared)}, so the file is cut short; fetch it again",
        )
    name = re.sub(r"[^\w.-]", "", header.get("modelname", path.stem))[:40]
    return GravityFile(GravityField(name, mu / 1e9, radius / 1e3, coefficients), tuple(variations))
