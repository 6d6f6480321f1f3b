"""Khramov's *Perturbed Motion of Spacecraft* (Samara University, 2022): its design formulas, and all its results checked."""
