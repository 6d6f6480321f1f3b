"""CCSDS orbit data messages (502.0-B): OPM, OMM and OEM in; OPM and OEM out."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from symorb import files
from symorb.earth.orientation import frame_name
from symorb.earth.time import Epoch, time_scale
from symorb.errors import InputError, quoted
from symorb.io import text
from symorb.io.ccsds_syntax import KINDS, STATE_KEYS, Entry, Node, as_kvn, as_xml, read_entries
from symorb.io.states import Identity, Message, entries_of
from symorb.io.tle import MeanElements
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


class _Block:
    """The entries of one message, or of one state of an OEM with its segment's metadata."""

    __slots__ = ("_metadata", "_own", "kind", "path")

    def __init__(self, path: Path, kind: str, entries: list[Entry], metadata: Sequence[Entry] = ()) -> None:
        self.path, self.kind, self._own, self._metadata = path, kind, entries, metadata

    def _given(self, key: str) -> list[Entry]:
        return [entry for entry in (*self._metadata, *self._own) if entry.key == key and entry.value]

    def __contains__(self, key: str) -> bool:
        return bool(self._given(key))

    def entry(self, key: str) -> Entry:
        if not (given := self._given(key)):
            line = next((entry.line for entry in (*self._metadata, *self._own) if entry.key == key), self._own[0].line)
            raise text.at(self.path, line, f"the {self.kind} lacks {key}; add it")
        if other := next((entry for entry in given if entry.value != given[0].value), None):
            raise text.at(self.path, other.line, f"{key} is given twice, first on line {given[0].line}; keep one")
        return given[0]

    def text(self, key: str) -> str:
        return self.entry(key).value if key in self else ""

    def refusal(self, key: str, message: str) -> InputError:
        return text.at(self.path, self.entry(key).line, message)

    def number(self, key: str, unit: str = "") -> float:
        entry = self.entry(key)
        value, _, rest = entry.value.partition("[") if entry.value.endswith("]") else (entry.value, "", "")
        stated = entry.unit or rest[:-1]
        if unit and stated and re.sub(r"[*^ ]", "", stated.lower()) != unit.replace("*", ""):
            raise self.refusal(key, f"{key} is in {quoted(stated)}; the standard asks for {unit}")
        with text.located(self.path, entry.line):
            return text.number(value, key)

    def identity(self) -> Identity:
        return Identity(self.text("OBJECT_NAME"), self.text("NORAD_CAT_ID").lstrip("0"), self.text("OBJECT_ID"))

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
        frame, epoch = self.frame("REF_FRAME"), self.epoch("EPOCH")
        if self.kind == "OMM":
            elements = self._mean_elements()
            with text.located(self.path, self.entry("EPOCH").line):
                state, drag = elements.state(epoch), elements.drag_m2_kg
        else:
            state, drag = np.array([self.number(key, "km/s" if "DOT" in key else "km") for key in STATE_KEYS]), 0.0
        name, _, designator = self.identity()
        message = Message(epoch, frame, state, name, designator, spacecraft=self._spacecraft(), drag_m2_kg=drag)
        if "REF_FRAME_EPOCH" in self and frame in ("tod", "teme"):
            message = replace(message, frame_epoch=self.epoch("REF_FRAME_EPOCH"))
        if any(key in self for key in _COVARIANCE):
            covariance = np.zeros((6, 6))
            for key, (row, column) in _COVARIANCE.items():
                unit = ("km**2", "km**2/s", "km**2/s**2")[key.count("DOT")]
                covariance[row, column] = covariance[column, row] = self.number(key, unit)
            local = _LOCAL_FRAMES.get(self.text("COV_REF_FRAME").upper())
            axes = local or (self.frame("COV_REF_FRAME") if "COV_REF_FRAME" in self else frame)
            message = replace(message, covariance=covariance, covariance_frame=axes)
        if burns := len(self._given("MAN_EPOCH_IGNITION")):
            message = message.noting(
                f"The file plans {burns} manoeuvres, which are not flown; add them as thrust forces."
            )
        return message

    def _spacecraft(self) -> dict[str, float]:
        values = {}
        for key, (name, unit) in _SPACECRAFT.items():
            if key not in self:
                continue
            if (value := self.number(key, unit)) < 0:
                raise self.refusal(key, f"{key} is {value:g}; it cannot be negative")
            if value or key != "MASS":  # producers write a mass of 0 for one that is not known
                values[name] = value
        return values

    def _mean_elements(self) -> MeanElements:
        theory = self.entry("MEAN_ELEMENT_THEORY").value
        if theory.upper() not in ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"):
            raise self.refusal(
                "MEAN_ELEMENT_THEORY", f"the mean element theory {quoted(theory)} is not supported; only SGP4 is"
            )
        if self.frame("REF_FRAME") != "teme":
            raise self.refusal("REF_FRAME", "SGP4 elements are in TEME; correct REF_FRAME")
        return MeanElements(
            i_deg=self.number("INCLINATION", "deg"),
            raan_deg=self.number("RA_OF_ASC_NODE", "deg"),
            e=self.number("ECCENTRICITY"),
            argp_deg=self.number("ARG_OF_PERICENTER", "deg"),
            mean_anomaly_deg=self.number("MEAN_ANOMALY", "deg"),
            revolutions_a_day=self.number("MEAN_MOTION", "rev/day"),
            b_star=self.number("BSTAR") if "BSTAR" in self else 0.0,
            ephemeris_type=self.text("EPHEMERIS_TYPE"),
        )


def _split(entries: Sequence[Entry], pattern: str) -> list[list[Entry]]:
    """What comes before the first entry whose key fits, then the run that each such entry begins."""
    runs: list[list[Entry]] = [[]]
    begins = re.compile(pattern).fullmatch
    for entry in entries:
        if begins(entry.key):
            runs.append([])
        runs[-1].append(entry)
    return runs


def _blocks(content: list[Entry], path: Path) -> list[_Block]:
    messages = _split(content, r"CCSDS_\w+_VERS")[1:]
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
        header, *segments = _split(entries, "META_START")
        if stray := next((entry for entry in header if entry.key == "EPOCH"), None):
            raise text.at(path, stray.line, "a state stands before META_START; each segment begins with its metadata")
        for segment in segments:
            metadata, *states = _split(segment, "EPOCH")
            blocks += [_Block(path, kind, state, metadata) for state in states]
    if not blocks:
        raise text.at(path, None, "the OEM holds no state")
    return blocks


def parse_message(content: str, path: Path, wanted: str | int | None = None, epoch: Epoch | None = None) -> Message:
    """The state at `epoch`; without one, the first state of an OEM and the newest of several OPMs or OMMs."""
    entries = read_entries(content, path)
    blocks = _blocks(entries, path)
    blocks = [blocks[n] for n in entries_of(wanted, [block.identity() for block in blocks], path)]
    if epoch is not None:
        message = min(reversed(blocks), key=lambda block: abs(block.epoch("EPOCH") - epoch)).message()
        if abs(message.epoch - epoch) > 1e-3:
            raise text.at(
                path, None, f"no state is at {epoch}; the nearest is at {message.epoch}: give that epoch, or none"
            )
    elif blocks[0].kind == "OEM":
        message = blocks[0].message()
        message = message.noting(f"The first of the OEM's {len(blocks)} states is used; `epoch` chooses another.")
    else:
        message = max(blocks, key=lambda block: block.epoch("EPOCH")).message()
        if len(blocks) > 1:
            message = message.noting(f"The newest of the object's {len(blocks)} messages is used.")
    if blocks[0].kind == "OEM" and any(entry.key == "COVARIANCEMATRIX" for entry in entries):
        message = message.noting("The OEM's covariances are not read; give one with the key `covariance`.")
    return message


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
        ("OBJECT_NAME", about.name.strip() or "UNKNOWN"),
        ("OBJECT_ID", about.designator.strip() or "UNKNOWN"),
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
