"""The method "exact": extremals without averaging, to an orbit, a place or a moving target."""
