"""From a derived routine to a module of numba, C or plain Python: reduce, print, render, and cache."""
