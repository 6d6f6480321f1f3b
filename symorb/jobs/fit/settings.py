"""The keys of a fit."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from symorb.base.errors import InputError, unknown
from symorb.base.settings import Days, NotNegative, Positive, Settings
from symorb.bodies import frames
from symorb.bodies.time import Epoch
from symorb.jobs.start import Tolerance
from symorb.model.observations import Window


class FitTable(Settings):
    """What to fit, and to what. With no [orbit], the other jobs start from the fit, at its last observation."""

    file: str | Path | None = None
    """The observations: any ephemeris, a CSV of positions, or a history of element sets. If left out, [orbit]'s."""
    object: str | int | None = None
    """The name or the catalogue number to take from the file."""
    start: Any = None
    """Where the window begins, and whence `t` counts; the first observation if left out."""
    duration_days: Days | None = None
    """The window's length; to the last observation if left out. If negative, back from the last or `start`."""
    parameters: Annotated[tuple[Any, ...], Field(max_length=24)] = ()
    """Those to fit with the state, such as "cd", "cr", "k2" or your own. They start from the model's values."""
    piece_days: dict[str, Positive] = Field(default_factory=dict)
    """For each parameter that changes with time, how long one value lasts."""
    priors: dict[str, Positive | tuple[float, Positive]] = Field(default_factory=dict)
    """What is known of a parameter: a sigma about the model's value, or a value and a sigma."""
    sigma_m: Positive | tuple[Positive, Positive, Positive] | None = None
    """The noise of a position in each axis, or radial, transverse and normal. Else the table's, or the scatter."""
    outlier_sigmas: NotNegative = 5.0
    """An observation further from the fit than this is rejected; 0 keeps all."""
    frame: str | None = None
    """Of a CSV that names none; the ICRF if left out."""
    epoch: Any = None
    """Of a CSV that has only t_s or t_days."""
    tolerance: Tolerance | None = None
    """The relative error allowed in a step: 1e-12 if left out, and 1e-8 for element sets."""

    def _check(self) -> None:
        labels = list(map(str, self.parameters))
        if twice := [label for n, label in enumerate(labels) if label in labels[:n]]:
            raise InputError(f"the parameter {twice[0]!r} is listed twice; keep one", "parameters")
        for key in ("piece_days", "priors"):
            if strangers := [label for label in getattr(self, key) if label not in labels]:
                raise InputError(f"{unknown('parameter', strangers[0], labels)}; list it in `parameters`", key)
        if 0 < self.outlier_sigmas < 3:
            raise InputError("under 3 sigmas good data would be rejected; give 3 or more, or 0", "outlier_sigmas")
        if self.frame:
            frames.frame_name(self.frame)
        for key in ("start", "epoch"):
            instant(self, key)


def instant(settings: FitTable, key: str) -> Epoch | None:
    try:
        return None if getattr(settings, key) is None else Epoch.parse(getattr(settings, key))
    except InputError as error:
        raise InputError(f"{key}: {error}", key) from None


def window_of(settings: FitTable) -> Window:
    return Window(instant(settings, "start"), settings.duration_days)
