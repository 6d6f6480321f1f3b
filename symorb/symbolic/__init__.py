"""The physics, and the operators that derive everything else from it. Only sympy is used here."""
