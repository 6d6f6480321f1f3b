"""A user's own system: its integration, and the boundary-value problem of its extremals."""
