"""Flights through the full equations of motion."""
