"""CCSDS orbit data messages (502.0-B): OPM, OMM and OEM in; OPM and OEM out."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec

from symorb import files
from symorb.earth.orientation import frame_name
from symorb.earth.time import Epoch, time_scale
from symorb.errors import InputError, quoted, unknown
from symorb.io import text
from symorb.io.ccsds_syntax import KINDS, STATE_KEYS, Entry, Node, as_kvn, as_xml, read_entries
from symorb.io.states import Message
from symorb.io.tle import drag_of, sgp4_state
from symorb.runtime.lanes import Array

_SPACECRAFT = {
    "MASS": ("mass_kg", "kg"),
    "SOLAR_RAD_AREA": ("srp_area_m2", "m**2"),
    "SOLAR_RAD_COEFF": ("cr", ""),
    "DRAG_AREA": ("drag_area_m2", "m**2"),
    "DRAG_COEFF": ("cd", ""),
}
_COVARIANCE = {
    f"C{STATE_KEYS[row]}_{STATE_KEYS[column]}": (row, column) for row in range(6) for column in range(row + 1)
}
_LOCAL_FRAMES = {"RTN": "rtn", "RSW": "rtn", "RIC": "rtn", "TNW": "tnw"}
_SGP4_DAY_ZERO_JD = 2433281.5


class _Block:
    """The entries of one message, or of one state of an OEM with its segment's metadata."""

    def __init__(self, path: Path, kind: str, entries: Sequence[Entry]) -> None:
        self.path, self.kind, self.entries = path, kind, entries
        self._by_key = {entry.key: entry for entry in entries}

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def entry(self, key: str) -> Entry:
        if key not in self._by_key:
            raise text.at(self.path, None, f"the {self.kind} lacks {key}; add it")
        return self._by_key[key]

    def text(self, key: str) -> str:
        return self._by_key[key].value if key in self else ""

    def refusal(self, key: str, message: str) -> InputError:
        return text.at(self.path, self.entry(key).line, message)

    def number(self, key: str, unit: str = "") -> float:
        entry = self.entry(key)
        if unit and entry.unit and re.sub(r"[*^ ]", "", entry.unit.lower()) != unit.replace("*", ""):
            raise self.refusal(key, f"{key} is in {quoted(entry.unit)}; the standard asks for {unit}")
        with text.located(self.path, entry.line):
            return text.number(entry.value, key)

    def epoch(self, key: str) -> Epoch:
        with text.located(self.path, self.entry("TIME_SYSTEM").line):
            scale = time_scale(self.text("TIME_SYSTEM"))
        with text.located(self.path, self.entry(key).line):
            return Epoch.parse(self.text(key), scale)

    def frame(self, key: str) -> str:
        with text.located(self.path, self.entry(key).line):
            return frame_name(self.text(key))

    def message(self) -> Message:
        if self.entry("CENTER_NAME").value.upper() != "EARTH":
            raise self.refusal(
                "CENTER_NAME", f"the centre {quoted(self.text('CENTER_NAME'))} is not supported; only EARTH is"
            )
        for entry in self.entries:
            if entry.key in ("EPOCH", *STATE_KEYS) and entry.value != self.text(entry.key):
                raise self.refusal(entry.key, f"{entry.key} is given twice; keep one")
        frame, epoch = self.frame("REF_FRAME"), self.epoch("EPOCH")
        units = ["km"] * 3 + ["km/s"] * 3
        state = (
            self._from_mean_elements(epoch)
            if self.kind == "OMM"
            else np.array(list(map(self.number, STATE_KEYS, units)))
        )
        spacecraft = {name: self.number(key, unit) for key, (name, unit) in _SPACECRAFT.items() if key in self}
        message = Message(epoch, frame, state, self.text("OBJECT_NAME"), self.text("OBJECT_ID"), spacecraft=spacecraft)
        if "BSTAR" in self:
            message = replace(message, drag_m2_kg=drag_of(self.number("BSTAR")))
        if "REF_FRAME_EPOCH" in self and frame in ("tod", "teme"):
            message = replace(message, frame_epoch=self.epoch("REF_FRAME_EPOCH"))
        if any(key in self for key in _COVARIANCE):
            covariance = np.zeros((6, 6))
            for key, (row, column) in _COVARIANCE.items():
                covariance[row, column] = covariance[column, row] = self.number(key)
            local = _LOCAL_FRAMES.get(self.text("COV_REF_FRAME").upper())
            axes = local or (self.frame("COV_REF_FRAME") if "COV_REF_FRAME" in self else frame)
            message = replace(message, covariance=covariance, covariance_frame=axes)
        if burns := sum(entry.key == "MAN_EPOCH_IGNITION" for entry in self.entries):
            message = message.noting(
                f"The file plans {burns} manoeuvres, which are not flown; add them as thrust forces."
            )
        return message

    def _from_mean_elements(self, epoch: Epoch) -> Array:
        theory = self.entry("MEAN_ELEMENT_THEORY").value
        if theory.upper() not in ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"):
            raise self.refusal(
                "MEAN_ELEMENT_THEORY", f"the mean element theory {quoted(theory)} is not supported; only SGP4 is"
            )
        if self.frame("REF_FRAME") != "teme":
            raise self.refusal("REF_FRAME", "SGP4 elements are in TEME; correct REF_FRAME")
        keys = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
        perigee, inclination, anomaly, node = (math.radians(self.number(key, "deg")) for key in keys)
        eccentricity, per_minute = self.number("ECCENTRICITY"), self.number("MEAN_MOTION", "rev/day") * math.tau / 1440
        if not 0 <= eccentricity < 1 or per_minute <= 0:
            raise self.refusal("ECCENTRICITY", "SGP4 needs an ECCENTRICITY from 0 to 1 and a MEAN_MOTION above 0")
        day, fraction = epoch.julian("UTC")
        drag = self.number("BSTAR") if "BSTAR" in self else 0.0
        satellite = Satrec()
        elements = eccentricity, perigee, inclination, anomaly, per_minute, node
        satellite.sgp4init(WGS72, "i", 0, day - _SGP4_DAY_ZERO_JD + fraction, drag, 0.0, 0.0, *elements)
        with text.located(self.path, self.entry("EPOCH").line):
            return sgp4_state(satellite)


def _split(entries: Sequence[Entry], pattern: str) -> list[list[Entry]]:
    """What comes before the first entry whose key fits, then the run that each such entry begins."""
    runs: list[list[Entry]] = [[]]
    begins = re.compile(pattern).fullmatch
    for entry in entries:
        if begins(entry.key):
            runs.append([])
        runs[-1].append(entry)
    return runs


def _blocks(content: str, path: Path) -> list[_Block]:
    messages = _split(read_entries(content, path), r"CCSDS_\w+_VERS")[1:]
    if not messages:
        raise text.at(path, None, "no CCSDS message was found; give an OPM, an OMM or an OEM")
    blocks = []
    for entries in messages:
        kind = entries[0].key.split("_")[1]
        if kind not in KINDS:
            raise text.at(path, entries[0].line, f"a CCSDS {kind[:10]} is not supported; give an OPM, an OMM or an OEM")
        if kind != "OEM":
            blocks.append(_Block(path, kind, entries))
            continue
        for segment in _split(entries, "META_START")[1:]:
            metadata, *states = _split(segment, "EPOCH")
            blocks += [_Block(path, kind, metadata + state) for state in states]
    if not blocks:
        raise text.at(path, None, "the OEM holds no state")
    return blocks


def parse_message(content: str, path: Path, wanted: str | int | None = None, epoch: Epoch | None = None) -> Message:
    """The state at `epoch`; without one, the first state of an OEM and the newest of several OPMs or OMMs."""
    blocks = _blocks(content, path)
    if wanted is not None:
        keys = ("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID")
        fitting = [block for block in blocks if str(wanted).upper() in [block.text(key).upper() for key in keys]]
        if not fitting:
            raise text.at(
                path, None, unknown("object", str(wanted), dict.fromkeys(block.text("OBJECT_NAME") for block in blocks))
            )
        blocks = fitting
    if len(objects := {(block.text("OBJECT_NAME"), block.text("OBJECT_ID")) for block in blocks}) > 1:
        raise text.at(path, None, f"{len(objects)} objects fit; choose one by name, with --object or the key `object`")
    if epoch is not None:
        nearest = min(reversed(blocks), key=lambda block: abs(block.epoch("EPOCH") - epoch)).message()
        if abs(nearest.epoch - epoch) > 1e-3:
            raise text.at(
                path, None, f"no state is at {epoch}; the nearest is at {nearest.epoch}: give that epoch, or none"
            )
        return nearest
    if blocks[0].kind != "OEM":
        return max(blocks, key=lambda block: block.epoch("EPOCH")).message()
    return blocks[0].message().noting(f"The first of the OEM's {len(blocks)} states is used; `epoch` chooses another.")


def _state_vector(epoch: Epoch, state: Array) -> Node:
    return "stateVector", [("EPOCH", epoch.isoformat(digits=9)), *zip(STATE_KEYS, map(_real, state), strict=True)]


def _real(value: float) -> str:
    return f"{value:.15e}"  # the standard allows 16 digits


def _write(path: Path, kind: str, about: Message, more_metadata: list[Node], data: list[Node]) -> None:
    header: list[Node] = [
        ("CREATION_DATE", dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%S")),
        ("ORIGINATOR", "symorb"),
    ]
    metadata: list[Node] = [
        *(("COMMENT", note) for note in about.notes),
        ("OBJECT_NAME", about.name or "UNKNOWN"),
        ("OBJECT_ID", about.designator or "UNKNOWN"),
        ("CENTER_NAME", "EARTH"),
        ("REF_FRAME", about.frame.upper()),
        ("TIME_SYSTEM", "UTC"),
    ]
    tree: list[Node] = [
        ("header", header),
        ("body", [("segment", [("metadata", metadata + more_metadata), ("data", data)])]),
    ]
    notation = as_xml if path.suffix.lower() == ".xml" else as_kvn
    files.write_text(path, "\n".join(notation(kind, "2.0", tree)) + "\n")


def write_opm(path: Path, message: Message) -> None:
    data = [_state_vector(message.epoch, message.state)]
    known: list[Node] = [
        (key, _real(message.spacecraft[name])) for key, (name, _) in _SPACECRAFT.items() if name in message.spacecraft
    ]
    if known:
        data.append(("spacecraftParameters", known))
    if message.covariance is not None:
        data.append(("covarianceMatrix", [(key, _real(message.covariance[cell])) for key, cell in _COVARIANCE.items()]))
    _write(path, "OPM", message, [], data)


def write_oem(path: Path, about: Message, times_s: Array, states: Array) -> None:
    """`times_s` count from the epoch of `about`."""
    order = np.argsort(times_s)
    epochs = [about.epoch + time for time in times_s[order]]
    span: list[Node] = [("START_TIME", epochs[0].isoformat(digits=9)), ("STOP_TIME", epochs[-1].isoformat(digits=9))]
    _write(path, "OEM", about, span, list(map(_state_vector, epochs, states[order])))
