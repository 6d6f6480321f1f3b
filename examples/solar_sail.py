# A force written as a class: a solar sail, flown, differentiated and written out as C.
# Run: python solar_sail.py

from typing import Any

import sympy

import symorb


class SolarSail(symorb.forces.Force):
    """A flat mirror, turned from the Sun about the z axis."""

    push_km_s2: float
    """When it faces the Sun."""
    cone_rad: float = 0.0
    """The turn."""

    def acceleration(self, context: Any) -> Any:
        away = context.position - context.position_of("sun")
        normal = sympy.rot_ccw_axis3(context.cone_rad) * away / away.norm()
        return context.push_km_s2 * context.sunlit * (normal.dot(away) / away.norm()) ** 2 * normal


if __name__ == "__main__":
    scenario = symorb.Scenario.from_dict(
        {
            "orbit": {"a_km": 42164, "epoch": "2026-01-01"},
            "force": [SolarSail(push_km_s2=1e-7, cone_rad=0.6)],
            "propagate": {"duration_days": 10, "sensitivities": ["cone_rad"]},
        }
    )
    print(scenario.propagate())
    print(*scenario.generate("sail", language="c", parts=["equations"]))
