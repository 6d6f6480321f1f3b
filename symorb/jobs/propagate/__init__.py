"""Propagation, and the trajectory that it gives."""
