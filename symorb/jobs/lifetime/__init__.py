"""The time to re-entry or impact."""
