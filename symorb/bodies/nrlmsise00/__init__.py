"""NRLMSISE-00 above 72.5 km (Picone, Hedin, Drob and Aikin, 2002), eight points at a time.

The NRL's Fortran takes one point at a time, in single precision, and lets in one thread. The coefficients keep the
names of its tables, and are numbered from 0.
"""

from symorb.bodies.nrlmsise00.column import LOWEST_KM
from symorb.bodies.nrlmsise00.kernels import density_kg_m3

__all__ = ["LOWEST_KM", "density_kg_m3"]
