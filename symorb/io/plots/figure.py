"""A figure that a notebook or a window can show, though pyplot did not make it."""

import io
from typing import Any

import matplotlib.figure


class Figure(matplotlib.figure.Figure):
    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """In a window of pyplot's, until that is closed."""
        from matplotlib import pyplot

        def this_one(**_: Any) -> "Figure":
            return self

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=this_one)
        pyplot.show()
