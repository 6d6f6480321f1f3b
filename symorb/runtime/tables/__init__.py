"""The routines behind tabulated functions."""
