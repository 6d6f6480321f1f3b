"""Figures, drawn without a screen. matplotlib is imported only when one is asked for."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symorb.base import files
from symorb.bodies.constants import YEAR_DAYS
from symorb.runtime.lanes import Array

SUFFIXES = (".png", ".pdf", ".svg")
Axes = Any

LABELS = {
    "a_km": "semi-major axis (km)",
    "e": "eccentricity",
    "i_deg": "inclination (deg)",
    "raan_deg": "node (deg)",
    "argp_deg": "argument of perigee (deg)",
    "perigee_altitude_km": "perigee altitude (km)",
    "apogee_altitude_km": "apogee altitude (km)",
    "mass_kg": "mass (kg)",
    "duration_days": "time of flight (days)",
    "transfer.duration_days": "time of flight (days)",
    "orbit.epoch": "departure",
    "delta_v_km_s": "velocity spent (km/s)",
    "propellant_kg": "propellant (kg)",
    "lifetime_days": "lifetime (days)",
    "thrust_share": "share of time under thrust",
    "yaw_deg": "yaw at ascending node (deg)",
}
ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "perigee_altitude_km")
_UNITS = {"km_s": "km/s", "m_s2": "m/s²", "kg_m3": "kg/m³", "km3_s2": "km³/s²", "rad_s": "rad/s", "m2": "m²", "n": "N"}
_UNIT_AT_THE_END = re.compile(rf"(.+?)_({'|'.join(_UNITS)}|km|kg|deg|days|years|s)")
_MOST_PANELS = 24
_MOST_DAYS_ON_AN_AXIS = 1000


def literal(text: str) -> str:
    """A user's text as a label: a dollar sign would start a formula."""
    return "".join(c if c.isprintable() else " " for c in text[:120]).replace("$", r"\$")


def _label(name: str) -> str:
    if name not in LABELS and (parts := _UNIT_AT_THE_END.fullmatch(name)):
        return literal(f"{parts[1]} ({_UNITS.get(parts[2], parts[2])})")
    return literal(LABELS.get(name, name))


def _times(table: Mapping[str, Array]) -> tuple[Array, str]:
    days = table["t_days"]
    return (days, "time (days)") if abs(days[-1]) < _MOST_DAYS_ON_AN_AXIS else (days / YEAR_DAYS, "time (years)")


def _line(axes: Axes, across: Array, up: Array, jumps: Array | None, **options: Any) -> None:
    """It breaks where the angle `jumps` wraps round."""
    cuts = np.empty(0, int) if jumps is None else np.flatnonzero(abs(np.diff(jumps)) > 170) + 1
    marker = "o" if np.ptp(across) == 0 else ""  # or a run of no length would draw nothing
    axes.plot(np.insert(across, cuts, np.nan), np.insert(up, cuts, np.nan), marker=marker, **options)


def _with_dates(axes: Axes) -> None:
    from matplotlib import dates

    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(maxticks=8))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def legend_above(axes: Axes, **options: Any) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, fontsize="small", frameon=False, **options)


class Sheet:
    """A grid of panels, filled in reading order."""

    def __init__(self, title: str, panels: int, columns: int = 3) -> None:
        from matplotlib.figure import Figure

        columns = min(columns, panels)
        rows = -(-panels // columns)
        self.figure = Figure(figsize=(max(4.4 * columns, 7.0), max(3.2 * rows, 4.4)), layout="constrained")
        self.figure.suptitle(textwrap.fill(literal(title), int(8 * self.figure.get_figwidth())))
        self._grid, self._used = self.figure.add_gridspec(rows, columns), 0

    def panel(self, x_label: str, y_label: str, *, width: int = 1, **options: Any) -> Axes:
        row, column = divmod(self._used, self._grid.ncols)
        axes = self.figure.add_subplot(self._grid[row, column : column + width], **options)
        self._used += width
        axes.set(xlabel=_label(x_label), ylabel=_label(y_label))
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 6))
        axes.grid(alpha=0.3)
        return axes

    def curves(self, table: Mapping[str, Array], names: Sequence[str]) -> None:
        times, x_label = _times(table)
        for name in names:
            values = np.where(np.isfinite(table[name]), table[name], np.nan)
            if name in ("raan_deg", "argp_deg") and np.ptp(unwrapped := np.unwrap(values, period=360)) < 360:
                values = unwrapped
            axes = self.panel(x_label, name)
            _line(axes, times, values, values if name.endswith("_deg") else None, linewidth=0.8)
            level = float(np.mean(values))
            if np.ptp(values) < (margin := 1e-7 * max(abs(level), 1.0)):  # rounding noise is not a feature
                half = 1e4 * margin
                axes.set_ylim(max(level - half, -half / 20) if name == "e" else level - half, level + half)

    def lines(self, table: Mapping[str, Array], labels: Mapping[str, str], y_label: str) -> None:
        times, x_label = _times(table)
        axes = self.panel(x_label, y_label)
        for name, label in labels.items():
            _line(axes, times, table[name], table[name] if name.endswith("_deg") else None, linewidth=1.2, label=label)
        legend_above(axes)

    def residuals(self, table: Mapping[str, Array], names: Sequence[str], breaks_days: Sequence[float]) -> None:
        """A panel for each column, in metres. A rejected point beyond the others' range is marked at its edge."""
        self.figure.set_size_inches(9.0, 1.0 + 1.9 * len(names))
        (times, x_label), is_out = _times(table), table["rejected"]
        for name in names:
            axes = self.panel(x_label * (name == names[-1]), f"{name.removesuffix('_m')} (m)")
            axes.plot(times[~is_out], table[name][~is_out], ".", markersize=2 if len(times) > 300 else 5)
            reach = 1.3 * max(abs(table[name][~is_out]).max(), 1e-6)
            marks = np.clip(np.nan_to_num(table[name][is_out]), -0.95 * reach, 0.95 * reach)
            axes.plot(times[is_out], marks, "x", color="tab:red", label="rejected" if is_out.any() else None)
            for n, days in enumerate(breaks_days):
                place = days if "days" in x_label else days / YEAR_DAYS
                axes.axvline(place, color="tab:orange", linestyle="--", label=None if n else "manoeuvre")
            axes.set_ylim(-reach, reach)
            if name == names[0] and (is_out.any() or breaks_days):
                legend_above(axes)

    def over_a_grid(self, grid: Mapping[str, Array], values: Array, name: str, most_curves: int) -> None:
        """`values` has an axis for each of the one or two keys of the grid."""
        keys = sorted(grid, key=lambda key: (grid[key].dtype.kind != "M", -len(grid[key])))
        values = values if keys == list(grid) else values.T
        places: list[Any] = []
        for axis, key in enumerate(keys):
            if grid[key].dtype == object:
                places.append([literal(text) for text in grid[key]])
            else:
                places.append(np.sort(grid[key]))
                values = values.take(np.argsort(grid[key]), axis)
        is_map = len(keys) == 2 and len(places[1]) > most_curves
        axes = self.panel(keys[0], keys[1] if is_map else name)
        if grid[keys[0]].dtype.kind == "M":
            _with_dates(axes)
        if is_named := grid[keys[0]].dtype == object:
            axes.tick_params("x", labelrotation=90 * (sum(map(len, places[0])) > 50))
        if is_map:
            axes.grid(visible=False)
            self.figure.colorbar(axes.pcolormesh(*places, values.T, shading="nearest"), label=_label(name))
            if all(grid[key].dtype != object for key in keys) and np.nanmax(values) > np.nanmin(values):
                axes.clabel(axes.contour(*places, values.T, colors="white", linewidths=0.6), fontsize="small")
            return
        lines = axes.plot(places[0], values, "o" if is_named else "o-" if len(values) <= 40 else "-")
        if len(keys) == 2:
            labels = [str(value) if isinstance(value, str | np.datetime64) else f"{value:g}" for value in places[1]]
            self.figure.legend(lines, labels, loc="outside right center", title=_label(keys[1]), frameon=False)

    def thrust_arcs(self, table: Mapping[str, Array]) -> None:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        latitudes = np.linspace(0.5, 359.5, 360)
        apart = abs((latitudes[:, None] - table["eta_deg"] + 180) % 360 - 180)
        signs = 1 * (apart < table["xi_deg"]) - (apart > table["xi_deg"] + table["alpha_deg"])
        times, x_label = _times(table)
        axes = self.panel(x_label, "argument of latitude (deg)")
        colours = {"braking": "tab:red", "coast": "white", "forward": "tab:blue"}
        axes.pcolormesh(
            times,
            latitudes,
            signs,
            cmap=ListedColormap(list(colours.values())),
            vmin=-1,
            vmax=1,
            rasterized=True,
        )
        axes.set_yticks(range(0, 361, 90))
        legend_above(axes, handles=[Patch(color=colours[name], label=name) for name in ("forward", "braking")])

    def eccentricity_path(self, table: Mapping[str, Array]) -> None:
        vector = table["e"] * np.exp(1j * np.radians(table["argp_deg"]))
        axes = self.panel("e cos(argument of perigee)", "e sin(argument of perigee)")
        axes.plot(vector.real, vector.imag)
        axes.plot(vector.real[0], vector.imag[0], "o", color="tab:green", label="start")
        axes.plot(vector.real[-1], vector.imag[-1], "s", color="tab:red", label="end")
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=4)
        legend_above(axes)

    def ground_track(self, longitude_deg: Array, latitude_deg: Array, title: str) -> None:
        axes = self.panel("longitude (deg)", "latitude (deg)", width=2)
        _line(axes, longitude_deg, latitude_deg, longitude_deg, linewidth=0.8)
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
        reach = max(abs(positions_km).max(), radius_km) / scale
        tick = float(f"{0.6 * reach:.1g}")  # at a corner the numbers of two axes would meet
        for name in "xyz":
            axes.set(**{f"{name}lim": (-reach, reach), f"{name}ticks": (-tick, 0, tick)})
        axes.set(zlabel=f"z ({unit})", title=title)
        axes.set_box_aspect((1, 1, 1), zoom=0.85)

    def save(self, path: Path) -> None:
        with files.replacing(path) as scratch:
            self.figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=110)


def sheet_of_columns(title: str, table: Mapping[str, Array]) -> Sheet:
    """Each column against the first. The names are a user's, and mean nothing here."""
    (x_name, x), *others = table.items()
    sheet = Sheet(title, panels=len(others[:_MOST_PANELS]))
    for name, values in others[:_MOST_PANELS]:
        axes = sheet.panel("", "")
        axes.set(xlabel=literal(x_name), ylabel=literal(name))
        axes.plot(x, values, linewidth=1.2)
    return sheet
