"""Figures, drawn without a screen. matplotlib is imported only when one is asked for."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symorb import files
from symorb.runtime.lanes import Array

SUFFIXES = (".png", ".pdf", ".svg")
Axes = Any

LABELS = {
    "t_days": "time (days)",
    "a_km": "semi-major axis (km)",
    "e": "eccentricity",
    "i_deg": "inclination (deg)",
    "raan_deg": "node (deg)",
    "argp_deg": "argument of perigee (deg)",
    "perigee_altitude_km": "perigee altitude (km)",
    "apogee_altitude_km": "apogee altitude (km)",
    "mass_kg": "mass (kg)",
}
ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "perigee_altitude_km")


def literal(text: str) -> str:
    """A user's text as a label: a dollar sign would start a formula."""
    return "".join(c if c.isprintable() else " " for c in text[:120]).replace("$", r"\$")


class Sheet:
    """A grid of panels, filled in reading order."""

    def __init__(self, title: str, panels: int, columns: int = 3) -> None:
        from matplotlib.figure import Figure

        columns = min(columns, panels)
        rows = -(-panels // columns)
        self.figure = Figure(figsize=(max(4.4 * columns, 7.0), max(3.2 * rows, 4.4)), layout="constrained")
        self.figure.suptitle(literal(title))
        self._grid, self._used = self.figure.add_gridspec(rows, columns), 0

    def panel(self, x_label: str, y_label: str, width: int = 1, **options: Any) -> Axes:
        row, column = divmod(self._used, self._grid.ncols)
        axes = self.figure.add_subplot(self._grid[row, column : column + width], **options)
        self._used += width
        axes.set(xlabel=literal(LABELS.get(x_label, x_label)), ylabel=literal(LABELS.get(y_label, y_label)))
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 6))
        axes.grid(alpha=0.3)
        return axes

    def curves(self, table: Mapping[str, Array], names: Sequence[str], against: str = "t_days") -> None:
        for name in names:
            values = np.where(np.isfinite(table[name]), table[name], np.nan)
            if name in ("raan_deg", "argp_deg") and np.ptp(unwrapped := np.unwrap(values, period=360)) < 360:
                values = unwrapped
            axes = self.panel(against, name)
            axes.plot(table[against], values, linewidth=0.8)
            level = float(np.mean(values))
            if np.ptp(values) < (margin := 1e-7 * max(abs(level), 1.0)):  # rounding noise is not a feature
                axes.set_ylim(level - 1e3 * margin, level + 1e3 * margin)

    def ground_track(self, longitude_deg: Array, latitude_deg: Array, title: str) -> None:
        axes = self.panel("longitude (deg)", "latitude (deg)", width=2)
        cuts = np.flatnonzero(abs(np.diff(longitude_deg)) > 180) + 1
        axes.plot(np.insert(longitude_deg, cuts, np.nan), np.insert(latitude_deg, cuts, np.nan), linewidth=0.8)
        axes.plot(longitude_deg[0], latitude_deg[0], "o", color="tab:green")
        axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), title=title)

    def space(self, positions_km: Array, radius_km: float, title: str) -> None:
        scale = 10 ** (3 * math.floor(math.log10(abs(positions_km).max()) / 3))
        unit = "km" if scale == 1 else f"{scale:,g} km"
        axes = self.panel(f"x ({unit})", f"y ({unit})", projection="3d")
        around, down = np.meshgrid(np.linspace(0, math.tau, 25), np.linspace(0, math.pi, 13))
        globe = (
            radius_km / scale * np.array([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])
        )
        axes.plot_wireframe(*globe, color="0.6", linewidth=0.3)
        axes.plot(*(positions_km.T / scale), linewidth=0.5)
        limits = tuple(np.array([-1, 1]) * max(abs(positions_km).max(), radius_km) / scale)
        axes.set(zlabel=f"z ({unit})", xlim=limits, ylim=limits, zlim=limits, title=title)
        axes.locator_params(nbins=3)
        axes.set_box_aspect((1, 1, 1), zoom=0.85)

    def save(self, path: Path) -> None:
        with files.replacing(path) as scratch:
            self.figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=110)
