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
    "t_years": "time (years)",
    "duration_days": "time of flight (days)",
    "delta_v_km_s": "velocity spent (km/s)",
    "propellant_kg": "propellant (kg)",
    "lifetime_days": "lifetime (days)",
    "thrust_share": "share of the time under thrust",
    "yaw_deg": "yaw near the ascending node (deg)",
}
ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "perigee_altitude_km")


def literal(text: str) -> str:
    """A user's text as a label: a dollar sign would start a formula."""
    return "".join(c if c.isprintable() else " " for c in text[:120]).replace("$", r"\$")


def _legend_above(axes: Axes, **options: Any) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, fontsize="small", frameon=False, **options)


class Sheet:
    """A grid of panels, filled in reading order."""

    def __init__(self, title: str, panels: int, columns: int = 3) -> None:
        from matplotlib.figure import Figure

        columns = min(columns, panels)
        rows = -(-panels // columns)
        self.figure = Figure(figsize=(max(4.4 * columns, 7.0), max(3.2 * rows, 4.4)), layout="constrained")
        self.figure.suptitle(literal(title))
        self._grid, self._used = self.figure.add_gridspec(rows, columns), 0

    def panel(self, x_label: str, y_label: str, *, width: int = 1, **options: Any) -> Axes:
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

    def lines(
        self, table: Mapping[str, Array], labels: Mapping[str, str], y_label: str, against: str = "t_days"
    ) -> None:
        axes = self.panel(against, y_label)
        for name, label in labels.items():
            cuts = np.flatnonzero(abs(np.diff(table[name])) > (170 if name.endswith("_deg") else math.inf)) + 1
            axes.plot(
                np.insert(table[against], cuts, np.nan),
                np.insert(table[name], cuts, np.nan),
                linewidth=1.2,
                label=label,
            )
        _legend_above(axes)

    def over_a_grid(self, grid: Mapping[str, Array], values: Array, name: str, most_curves: int) -> None:
        """`values` has an axis for each of the one or two keys of the grid."""
        keys = sorted(grid, key=lambda key: -len(grid[key]))
        values = values if keys == list(grid) else values.T
        places = [[literal(text) for text in grid[key]] if grid[key].dtype == object else grid[key] for key in keys]
        if len(keys) == 2 and len(places[1]) > most_curves:
            axes = self.panel(*keys)
            self.figure.colorbar(
                axes.pcolormesh(*places, values.T, shading="nearest"), label=literal(LABELS.get(name, name))
            )
            return
        axes = self.panel(keys[0], name)
        lines = axes.plot(places[0], values, "o-" if len(values) <= 40 else "-")
        if len(keys) == 2:
            labels = [value if isinstance(value, str) else f"{value:g}" for value in places[1]]
            _legend_above(axes, handles=lines, labels=[f"{literal(keys[1])} = {label}" for label in labels])

    def thrust_arcs(self, table: Mapping[str, Array]) -> None:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        latitudes = np.linspace(0.5, 359.5, 360)
        apart = abs((latitudes[:, None] - table["eta_deg"] + 180) % 360 - 180)
        signs = 1 * (apart < table["xi_deg"]) - (apart > table["xi_deg"] + table["alpha_deg"])
        axes, colours = (
            self.panel("t_days", "argument of latitude (deg)"),
            {"braking": "tab:red", "coast": "white", "forward": "tab:blue"},
        )
        axes.pcolormesh(
            table["t_days"],
            latitudes,
            signs,
            cmap=ListedColormap(list(colours.values())),
            vmin=-1,
            vmax=1,
            rasterized=True,
        )
        axes.set_yticks(range(0, 361, 90))
        _legend_above(axes, handles=[Patch(color=colours[name], label=name) for name in ("forward", "braking")])

    def eccentricity_path(self, table: Mapping[str, Array]) -> None:
        vector = table["e"] * np.exp(1j * np.radians(table["argp_deg"]))
        axes = self.panel("e cos(argument of perigee)", "e sin(argument of perigee)")
        axes.plot(vector.real, vector.imag)
        axes.plot(vector.real[0], vector.imag[0], "o", color="tab:green", label="start")
        axes.plot(vector.real[-1], vector.imag[-1], "s", color="tab:red", label="end")
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=4)
        _legend_above(axes)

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
