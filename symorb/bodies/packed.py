"""The tables that come with the package. The scripts in tools/ rebuild them."""

import functools
from importlib import resources
from typing import Any

import numpy as np


@functools.cache
def packed_array(table: str, name: str) -> Any:
    with resources.files("symorb.bodies").joinpath(f"data/{table}.npz").open("rb") as file, np.load(file) as stored:
        return stored[name]
