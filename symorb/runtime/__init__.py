"""Compiled numerics. Nothing here knows sympy, templates or physics."""
