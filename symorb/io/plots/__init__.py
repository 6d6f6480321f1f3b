"""Figures, drawn without a screen. matplotlib is imported only when one is asked for."""

from symorb.io.plots.labels import ELEMENTS, literal
from symorb.io.plots.sheet import SUFFIXES, Axes, Sheet, legend_above, sheet_of_columns

__all__ = ["ELEMENTS", "SUFFIXES", "Axes", "Sheet", "legend_above", "literal", "sheet_of_columns"]
