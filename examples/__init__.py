"""Scenario files to start from: `symorb examples` lists and copies them."""
