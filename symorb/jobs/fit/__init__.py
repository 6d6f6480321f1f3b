"""Fit a state and parameters to observations."""
