"""The solar system: identities, time, orientation, ephemerides, gravity fields and atmospheres."""
