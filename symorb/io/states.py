"""What a file of any format says about one spacecraft at one instant."""

from dataclasses import dataclass, field, replace

from symorb.earth.time import Epoch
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
