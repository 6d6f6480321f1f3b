"""The integrator: Gauss-Legendre collocation with events and dense output."""
