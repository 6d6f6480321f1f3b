"""Rebuild the coefficients of NRLMSISE-00, from the common blocks of the NRL's Fortran in pymsis. For Linux."""

import ctypes
import math
from pathlib import Path

import numpy as np
from pymsis import msis00f

# In the Fortran's order, under its names.
BLOCKS = {
    "parm7_": {"pt": (150,), "pd": (9, 150), "ps": (150,), "pdl": (2, 25), "ptl": (4, 100), "pma": (10, 100)},
    "lower7_": {"ptm": (10,), "pdm": (8, 10)},
}

library, tables = ctypes.CDLL(msis00f.__file__), {}
for block, shapes in BLOCKS.items():
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = np.split(np.array((ctypes.c_float * ends[-1]).in_dll(library, block)), ends[:-1])
    tables |= {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}
np.savez_compressed(Path(__file__).parents[1] / "symorb" / "bodies" / "data" / "nrlmsise00.npz", **tables)
