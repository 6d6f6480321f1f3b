"""From tables to objects: files, defaults, the schema, and sweeps over them."""
