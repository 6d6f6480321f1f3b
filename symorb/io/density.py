"""A user's table of density against height."""

import re
from pathlib import Path

from symorb.earth.atmospheres import DensityProfile
from symorb.errors import InputError
from symorb.io.tables import read_sheet
from symorb.io.text import at, located

_HEIGHT = re.compile(r"\b(alt|height|h\b|z\b)|высот", re.IGNORECASE)
_DENSITY = re.compile(r"\b(dens|rho)|плотн|\N{GREEK SMALL LETTER RHO}", re.IGNORECASE)


def _columns(header: list[str]) -> tuple[int, int] | None:
    found = [
        [n for n, name in enumerate(header) if pattern.search(name.replace("_", " "))]
        for pattern in (_HEIGHT, _DENSITY)
    ]
    return (found[0][0], found[1][0]) if all(found) and found[0][0] != found[1][0] else None


def _is_header(row: list[str]) -> bool:
    return _columns(row) is not None


def read_density(path: Path) -> DensityProfile:
    """Columns altitude_km and density_kg_m3; without a header, the first two."""
    sheet = read_sheet(path, _is_header)
    height_column, density_column = _columns(sheet.header) or (0, 1)
    if sheet.header:
        height_name, density_name = sheet.header[height_column].lower(), sheet.header[density_column].lower()
        if re.search(r"[\W_](m|ft)\W*$", height_name) or re.search(r"cm|km|slug|lb", density_name):
            raise at(path, None, "the header names other units; give altitude_km and density_kg_m3")
    rows = sheet.rows
    while not sheet.header and rows and not re.match(r"[-+.\d]+\b", rows[0][1][0]):
        rows = rows[1:]
    points: dict[float, float] = {}
    for line, row in rows:
        with located(path, line):
            if len(row) <= max(height_column, density_column):
                raise InputError("a row needs an altitude in km and a density in kg/m^3")
            if len(list(filter(None, row))) > (len(sheet.header) or 2):
                raise InputError("the row has more cells than named columns; name them altitude_km, density_kg_m3")
            height, density = (
                sheet.number(row[height_column], "the altitude"),
                sheet.number(row[density_column], "the density"),
            )
            if points.setdefault(height, density) != density:
                raise InputError(f"the altitude {height:g} km has two densities; keep one")
    with located(path):
        return density_profile(list(points), list(points.values()))


def density_profile(heights_km: list[float], densities_kg_m3: list[float]) -> DensityProfile:
    if len(set(heights_km)) != len(heights_km) or len(heights_km) != len(densities_kg_m3) or len(heights_km) < 2:
        raise InputError("a density table needs at least two different altitudes, each with one density")
    heights, densities = zip(*sorted(zip(heights_km, densities_kg_m3, strict=True)), strict=True)
    if heights[-1] > 50_000:
        raise InputError(f"the altitude {heights[-1]:g} looks like metres; give kilometres")
    if min(densities) <= 0:
        raise InputError(f"the density at {heights[densities.index(min(densities))]:g} km must be above zero")
    if densities[-1] >= densities[-2] and len(set(densities)) > 1:
        raise InputError(
            "the density must fall between the two highest altitudes, because that fall is carried on upward"
        )
    return DensityProfile(heights, densities)
