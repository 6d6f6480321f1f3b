"""Read orbits from a file of any supported format. The content tells which, not the name."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from symorb.bodies.time import Epoch
from symorb.io import text
from symorb.io.orbits import ccsds, ccsds_syntax, itc, omm_tables, sp3, stk, tle
from symorb.io.orbits.states import Entry, Message, chosen_message


class Format(NamedTuple):
    recognises: Callable[[str], bool]  # from the beginning of the text
    entries: Callable[[text.TextFile], Iterable[Entry]]


FORMATS = (
    Format(sp3.recognises, sp3.entries),
    Format(stk.recognises, stk.entries),
    Format(omm_tables.recognises_json, omm_tables.json_entries),
    Format(ccsds_syntax.recognises, ccsds.entries),
    Format(omm_tables.recognises_csv, omm_tables.csv_entries),
    Format(tle.recognises, tle.entries),
    Format(itc.recognises, itc.entries),
)
SUPPORTED = "give a TLE, an OMM, OPM or OEM, an SP3 file, an STK ephemeris or an ITC ephemeris"
# Files that people bring by mistake, each with what to do instead.
_OTHERS = {
    r"\A\s*(<!doctype html|<html)": "a web page, as a failed download leaves; fetch the file itself",
    r"\A\s*(No GP data found|Invalid query)": "a catalogue's answer that it has no such object; check the query",
    r"^\s*end_of_head|^\s*earth_gravity_constant": "an ICGEM gravity field; give it as the `model` of a gravity force",
    r"^DATATYPE CssiSpaceWeather|F10\.7_OBS": "a space-weather table; give it as `space_weather` of a drag force",
    r"^\$\$SOE|JPL/HORIZONS": "a table from JPL Horizons; give one of its rows as r_km, v_km_s and epoch",
    r"RINEX VERSION": f"a RINEX file of GNSS observations or broadcasts; {SUPPORTED}",
    r"\A\s*H1 +CPF": f"an ILRS prediction (CPF); {SUPPORTED}",
    r"\A\s*H1 +CRD": f"a file of laser ranges (CRD); {SUPPORTED}",
    r"\A%=SNX": f"a SINEX solution; {SUPPORTED}",
    r"^\*+ Week +\d+ almanac": f"a YUMA almanac; {SUPPORTED}",
    r"\AKPL/|^\\begindata": f"a SPICE text kernel; {SUPPORTED}",
    r"\A\s*stk\.v\.": "an STK file that is no ephemeris; export the vehicle's ephemeris as .e",
    r"\At_s,t_days,": "a table that symorb wrote, which is no orbit file; write an .oem or an .opm instead, or fit it",
    r'\A\s*(\{\s*["}]|\[\s*[{\]])': f"JSON without the keys of an OMM, such as MEAN_MOTION; {SUPPORTED}",
    r"\A\s*<(?!.*<(\w+:)?(ndm|[a-z]{2}m)\b)": f"XML that holds no CCSDS message; {SUPPORTED}",
}


def is_readable(file: text.TextFile) -> bool:
    return any(item.recognises(file.head) for item in FORMATS)


def is_recognised(file: text.TextFile) -> bool:
    """Whether it is of a format that we read, or of one that we can name."""
    return is_readable(file) or _other_kind(file.head) is not None


def _other_kind(head: str) -> str | None:
    return next((kind for pattern, kind in _OTHERS.items() if re.search(pattern, head, re.I | re.M | re.S)), None)


def read_entries(file: text.TextFile) -> list[Entry]:
    """Every element set, message or object's ephemeris in the file."""
    if not (found := next((item for item in FORMATS if item.recognises(file.head)), None)):
        if kind := _other_kind(file.head):
            raise text.at(file.path, None, f"this is {kind}")
        cause = "no orbit was found" if file.head.strip() else "the file is empty"
        raise text.at(file.path, None, f"{cause}; {SUPPORTED}")
    if not (entries := list(found.entries(file))):
        raise text.at(file.path, None, f"the file holds no orbit; {SUPPORTED}")
    return entries


def read_orbit_file(path: Path, wanted: str | int | None = None, epoch: Epoch | None = None) -> Message:
    """The state of the `wanted` object at `epoch`. Without one, an ephemeris's first, or the newest of several."""
    file = text.TextFile(path)
    message = chosen_message(read_entries(file), wanted, epoch, path)
    return message if (message.name + message.designator).isascii() else message.noting(*file.notes)
