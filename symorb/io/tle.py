"""Two-line element sets, alone or in a catalogue, and their states through SGP4."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from symorb.earth.time import Epoch
from symorb.errors import InputError, unknown
from symorb.io import text
from symorb.io.states import Message

_LINE_LENGTH = 69
_EXPONENTIAL, _ANGLE, _OBJECT = r"[ +-][ \d]{5}[ +-][ \d]", r"[ \d]{3}\.\d{4}", r"[ A-Z\d][ \d]{4}"
_LAYOUTS = (
    rf"1 {_OBJECT}. .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +0-]\.[ \d]{{8}} {_EXPONENTIAL} {_EXPONENTIAL} . [ \d]{{5}}",
    rf"2 {_OBJECT} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]{{2}}\.\d{{8}}[ \d]{{6}}",
)


@dataclass(frozen=True)
class ElementLines:
    name: str
    first: str
    second: str
    origin: Path | str
    lines: tuple[int, int]

    @property
    def number(self) -> str:
        return self.first[2:7].strip().lstrip("0")

    @property
    def label(self) -> str:
        return self.name or self.number

    def message(self) -> Message:
        for line, row, layout in zip(self.lines, (self.first, self.second), _LAYOUTS, strict=True):
            with text.located(self.origin, line):
                _check(row, layout)
        with text.located(self.origin, self.lines[0]):
            if self.first[2:7] != self.second[2:7]:
                raise InputError("the two lines have different catalogue numbers; pair each line 1 with its own line 2")
            satellite = Satrec.twoline2rv(self.first[:_LINE_LENGTH], self.second[:_LINE_LENGTH], WGS72)
            if not 1 <= satellite.epochdays < 367:
                raise InputError(f"the epoch is on day {satellite.epochdays:.0f} of the year; copy the line again")
            year, piece = self.first[9:11], self.first[11:17].strip()
            designator = f"{1900 + int(year) + 100 * (int(year) < 57)}-{piece}" if year.isdecimal() else ""
            epoch = Epoch.from_utc_julian(satellite.jdsatepoch, satellite.jdsatepochF)
            return Message(
                epoch, "teme", sgp4_state(satellite), self.label, designator, drag_m2_kg=drag_of(satellite.bstar)
            )


def _check(row: str, layout: str) -> None:
    if not re.fullmatch(layout, row[:_LINE_LENGTH], re.ASCII):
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


def sgp4_state(satellite: Satrec) -> np.ndarray:
    """In TEME, at the epoch. The elements are SGP4's own mean elements: read as Keplerian they are kilometres off."""
    error, position, velocity = satellite.sgp4_tsince(0.0)
    state = np.array([*position, *velocity])
    if error or not np.isfinite(state).all():
        raise InputError(
            f"SGP4 refuses these elements: {SGP4_ERRORS.get(error, 'they give no state')}; use another set"
        )
    return state


def drag_of(b_star: float) -> float:
    """Cd A/m in m^2/kg: B* is half of it times SGP4's reference density, 0.15696615 kg/m^2 per Earth radius."""
    return 2 * b_star / 0.15696615


def looks_like_tle(content: str) -> bool:
    return bool(re.search(r"^\s*1 +\w{1,5}[A-Z]? .*\n\s*(#.*\n\s*)*2 ", content[:20000], re.MULTILINE))


def parse_catalogue(content: str, origin: Path | str) -> list[ElementLines]:
    rows = [(line, row.strip()) for line, row in text.numbered_lines(content) if not row.lstrip().startswith("#")]
    kinds = [row[0] if re.match(r"[12]\s.{35}", row) else "" for _, row in rows] + [""]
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
    if wanted is not None:
        key = " ".join(str(wanted).upper().split())
        names = [" ".join(item.name.upper().split()) for item in sets]
        exact = [item for item, name in zip(sets, names, strict=True) if key == name or key.lstrip("0") == item.number]
        by_word = [
            item for item, name in zip(sets, names, strict=True) if key in map(str.strip, re.split(r"[()\[\]]", name))
        ]
        if not (exact or by_word):
            raise text.at(
                sets[0].origin, None, unknown("object", str(wanted), dict.fromkeys(item.label for item in sets))
            )
        sets = exact or by_word
    objects = {item.number: item.label for item in sets}
    if len(objects) > 1:
        examples = ", ".join(f"{label!r} ({number})" for number, label in list(objects.items())[:3])
        remedy = f"choose one by name or number, with --object or the key `object`, such as {examples}"
        raise text.at(sets[0].origin, None, f"{len(objects)} objects fit; {remedy}")
    newest = max(sets, key=lambda item: (item.first[18:20] < "57", item.first[18:32].replace(" ", "0"))).message()
    return newest.noting(f"The newest of the object's {len(sets)} element sets is used.") if len(sets) > 1 else newest
