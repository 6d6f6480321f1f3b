"""The forces of a model. The same keys fill a [[force]] table. For one of your own, subclass `Force`."""

from symorb.forces.custom import Custom
from symorb.forces.drag import Drag
from symorb.forces.gravity import Gravity
from symorb.forces.radiation import Radiation
from symorb.forces.relativity import Relativity
from symorb.forces.third_body import ThirdBody
from symorb.forces.thrust import Thrust
from symorb.forces.tides import Tides
from symorb.forces.zonal import Zonal
from symorb.model.force import Force

__all__ = ["Custom", "Drag", "Force", "Gravity", "Radiation", "Relativity", "ThirdBody", "Thrust", "Tides", "Zonal"]
BUILT_IN: tuple[type[Force], ...] = (Zonal, Gravity, Drag, ThirdBody, Radiation, Tides, Relativity, Thrust, Custom)
