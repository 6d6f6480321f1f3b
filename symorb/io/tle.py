"""Two-line element sets, alone or in a catalogue, and their states through SGP4."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from symorb.earth.time import Epoch
from symorb.errors import InputError
from symorb.io import text
from symorb.io.states import Identity, Message, entries_of

_LINE_LENGTH = 69
_SGP4_DAY_ZERO_JD = 2433281.5
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # stand for 10 to 33 at the head of a catalogue number
_EXPONENTIAL, _ANGLE, _OBJECT = r"[ +-][ \d]{5}[ +-][ \d]", r"[ \d]{3}\.\d{4}", r"[ A-Z\d][ \d]{4}"
_LAYOUTS = (
    rf"1 {_OBJECT}. .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +0-]\.[ \d]{{8}} {_EXPONENTIAL} {_EXPONENTIAL} . [ \d]{{5}}",
    rf"2 {_OBJECT} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]{{2}}\.\d{{8}}[ \d]{{6}}",
)


class MeanElements(NamedTuple):
    """SGP4's own. Read as Keplerian elements they are kilometres off."""

    i_deg: float
    raan_deg: float
    e: float
    argp_deg: float
    mean_anomaly_deg: float
    revolutions_a_day: float
    b_star: float
    ephemeris_type: str

    def state(self, epoch: Epoch) -> np.ndarray:
        """In TEME, at the epoch of the elements."""
        if self.ephemeris_type == "4":
            raise InputError("ephemeris type 4, SGP4-XP, is not supported; use a set of type 0, for plain SGP4")
        if not (0 <= self.e < 1 and 0 <= self.i_deg <= 180 and self.revolutions_a_day > 0):
            raise InputError(
                "SGP4 needs an eccentricity from 0 to 1, an inclination from 0 to 180 and a mean motion above 0"
            )
        day, fraction = epoch.julian("UTC")
        angles = map(math.radians, (self.argp_deg, self.i_deg, self.mean_anomaly_deg))
        elements = self.e, *angles, self.revolutions_a_day * math.tau / 1440, math.radians(self.raan_deg)
        satellite = Satrec()
        satellite.sgp4init(WGS72, "i", 0, day - _SGP4_DAY_ZERO_JD + fraction, self.b_star, 0.0, 0.0, *elements)
        error, position, velocity = satellite.sgp4_tsince(0.0)
        state = np.array([*position, *velocity])
        if error or not np.isfinite(state).all():
            raise InputError(
                f"SGP4 refuses these elements: {SGP4_ERRORS.get(error, 'they give no state')}; use another set"
            )
        return state

    @property
    def drag_m2_kg(self) -> float:
        """Cd A/m: B* is half of it times SGP4's reference density, 0.15696615 kg/m^2 per Earth radius."""
        return 2 * self.b_star / 0.15696615


@dataclass(frozen=True)
class ElementLines:
    name: str
    first: str
    second: str
    origin: Path | str
    lines: tuple[int, int]

    @property
    def number(self) -> str:
        return _catalogue_number(self.first)

    @property
    def designator(self) -> str:
        year = self.first[9:11]
        return f"{_full_year(year)}-{self.first[11:17].strip().upper()}" if year.isdecimal() else ""

    @property
    def label(self) -> str:
        return self.name or self.number

    def message(self) -> Message:
        for line, row, layout in zip(self.lines, (self.first, self.second), _LAYOUTS, strict=True):
            with text.located(self.origin, line):
                _check(row, layout)
        with text.located(self.origin, self.lines[0]):
            if self.number != _catalogue_number(self.second):
                raise InputError("the two lines have different catalogue numbers; pair each line 1 with its own line 2")
            first, second = self.first.replace(" ", "0"), self.second.replace(" ", "0")
            if not 1 <= (day := int(first[20:23])) <= 366:
                raise InputError(f"the epoch is on day {day} of the year; copy the line again")
            # The fraction is of 86400 s even on a day with a leap second, unlike that of a Julian date in ERFA.
            moment = dt.datetime(_full_year(first[18:20]), 1, 1) + dt.timedelta(day - 1, 0, 864 * int(first[24:32]))
            epoch = Epoch.parse(moment)
            elements = MeanElements(
                i_deg=float(second[8:16]),
                raan_deg=float(second[17:25]),
                e=float("." + second[26:33]),
                argp_deg=float(second[34:42]),
                mean_anomaly_deg=float(second[43:51]),
                revolutions_a_day=float(second[52:63]),
                b_star=float(f"{first[53]}.{first[54:59]}e{first[59:61]}"),
                ephemeris_type=first[62],
            )
            state = elements.state(epoch)
        return Message(epoch, "teme", state, self.label, self.designator, drag_m2_kg=elements.drag_m2_kg)


def _full_year(digits: str) -> int:
    return 1957 + (int(digits) - 57) % 100


def _catalogue_number(row: str) -> str:
    field = row[2:7].upper().replace(" ", "0")
    return (f"{10 + _ALPHA_5.index(field[0])}{field[1:]}" if field[0] in _ALPHA_5 else field).lstrip("0")


def _check(row: str, layout: str) -> None:
    if not re.fullmatch(layout, row[:_LINE_LENGTH], re.ASCII | re.IGNORECASE):
        raise InputError(
            f"a TLE line has {_LINE_LENGTH} characters in fixed columns, "
            "and this one does not; copy it again, with its spaces"
        )
    checksum = sum(int(c) if c in "0123456789" else c == "-" for c in row[: _LINE_LENGTH - 1]) % 10
    if row[_LINE_LENGTH - 1] != str(checksum):
        raise InputError(
            f"the checksum is {row[_LINE_LENGTH - 1]} but the digits give {checksum}, "
            "so the line is damaged; copy it again"
        )


def looks_like_tle(content: str) -> bool:
    return bool(re.search(r"^[ \t]*1\s+\w{1,6}\s.*\n\s*(#.*\n\s*)*2\s", content[:20000], re.MULTILINE))


def parse_catalogue(content: str, origin: Path | str) -> list[ElementLines]:
    rows = [(line, row.strip()) for line, row in text.numbered_lines(content) if not row.lstrip().startswith("#")]
    # A name, too, may begin with "1 ", but it is short and has no catalogue number.
    kinds = [row[0] if re.match(r"[12]\s(.{35}|[A-Z\d]\d{4}[A-Z]?(\s|$))", row) else "" for _, row in rows] + [""]
    sets = []
    for n, (line, row) in enumerate(rows):
        if (kinds[n] == "1" and kinds[n + 1] != "2") or (kinds[n] == "2" and kinds[n - 1] != "1"):
            raise text.at(
                origin, line, f"line {kinds[n]} of an element set stands alone; each needs its line 1, then its line 2"
            )
        if kinds[n] == "1":
            name = rows[n - 1][1].removeprefix("0 ").strip() if n and not kinds[n - 1] else ""
            sets.append(ElementLines(name, row, rows[n + 1][1], origin, (line, rows[n + 1][0])))
    if not sets:
        raise text.at(origin, None, "no two-line element set was found; its lines begin with '1 ' and '2 '")
    return sets


def choose(sets: list[ElementLines], wanted: str | int | None) -> Message:
    """The newest set of the object with this name or catalogue number."""
    wanted = next((item.number for item in sets if item.first[2:7].upper() == str(wanted).upper()), wanted)
    identities = [Identity(item.name, item.number, item.designator) for item in sets]
    sets = [sets[n] for n in entries_of(wanted, identities, sets[0].origin)]
    newest = max(sets, key=lambda item: (item.first[18:20] < "57", item.first[18:32].replace(" ", "0"))).message()
    return newest.noting(f"The newest of the object's {len(sets)} element sets is used.") if len(sets) > 1 else newest
