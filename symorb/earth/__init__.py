"""The Earth and its surroundings as data: time scales, frames, Sun and Moon, gravity, atmospheres."""
