"""Averages over a revolution, and the integration of averaged equations."""
