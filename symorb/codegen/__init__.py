"""From a derived routine to a numba module: reduce, print, render, and cache."""
