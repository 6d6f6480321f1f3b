"""Files that hold orbits: a module for each format, and `formats`, which tells them apart."""
