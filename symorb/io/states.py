"""What a file of any format says about one spacecraft at one instant."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from symorb.earth.time import Epoch
from symorb.errors import quoted, unknown
from symorb.io import text
from symorb.runtime.lanes import Array


@dataclass(frozen=True)
class Message:
    epoch: Epoch
    frame: str
    state: Array  # km and km/s
    name: str = ""
    designator: str = ""
    frame_epoch: Epoch | None = None  # if the frame is that of another date
    spacecraft: dict[str, float] = field(default_factory=dict)  # by the keys of [spacecraft]
    covariance: Array | None = None
    covariance_frame: str = ""  # a frame's name, "rtn" or "tnw"
    drag_m2_kg: float = 0.0  # Cd A/m as SGP4's B* implies it
    notes: tuple[str, ...] = ()

    def noting(self, note: str) -> "Message":
        return replace(self, notes=(*self.notes, note))


class Identity(NamedTuple):
    """What an entry of a catalogue is called. Any part may be empty."""

    name: str
    number: str
    designator: str


def _plain(name: object) -> str:
    return " ".join(str(name).upper().split())


def entries_of(wanted: str | int | None, identities: Sequence[Identity], origin: Path | str) -> list[int]:
    """The positions of the entries of one object. "ISS (ZARYA)" also answers to either part of its name."""
    fitting = dict.fromkeys(identities)
    if wanted is not None:
        key = _plain(wanted)
        key = key.lstrip("0") if key.isdecimal() else key
        exact = [item for item in fitting if key in map(_plain, item)]
        by_part = [item for item in fitting if key in map(_plain, re.split(r"[()\[\]]", item.name))]
        if not key or not (exact or by_part):
            raise text.at(origin, None, unknown("object", str(wanted), {i.name or i.number: i for i in fitting}))
        fitting = dict.fromkeys(exact or by_part)
    # Names change and are shared, so the number tells objects apart wherever there is one.
    objects = {item.number or item: item for item in fitting}
    if len(objects) > 1:
        examples = ", ".join(
            f"{quoted(item.name or item.number)} ({(item.number or item.designator)[:20]})"
            for item in list(objects.values())[:3]
        )
        remedy = f"choose one by name or number, with --object or the key `object`, such as {examples}"
        raise text.at(origin, None, f"{len(objects)} objects fit; {remedy}")
    return [n for n, item in enumerate(identities) if (item.number or item) in objects]
