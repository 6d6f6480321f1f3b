"""The kinds of control that `pontryagin` can maximise over."""

from symorb.symbolic.controls import Angle, Bang, Direction, Stationary

__all__ = ["Angle", "Bang", "Direction", "Stationary"]
