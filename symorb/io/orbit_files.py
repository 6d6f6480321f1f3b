"""Read an orbit from a file of any supported format. The content tells which, not the name."""

import re
from pathlib import Path

from symorb.earth.time import Epoch
from symorb.io import ccsds, text, tle
from symorb.io.ccsds_syntax import looks_like_ccsds
from symorb.io.states import Message


def is_orbit_file(content: str) -> bool:
    return looks_like_ccsds(content) or tle.looks_like_tle(content)


def read_orbit_file(path: Path, wanted: str | int | None = None, epoch: Epoch | None = None) -> Message:
    content = text.read_text(path)
    if looks_like_ccsds(content):
        return ccsds.parse_message(content, path, wanted, epoch)
    if not re.search(r"^[ \t]*[12]\s", content, re.MULTILINE):
        found = "no orbit was found" if content.strip() else "the file is empty"
        raise text.at(path, None, f"{found}; give a two-line element set, or an OPM, OMM or OEM in KVN or XML")
    if epoch is not None:
        raise text.at(path, None, "a TLE carries its own epoch; remove `epoch`")
    return tle.choose(tle.parse_catalogue(content, path), wanted)
