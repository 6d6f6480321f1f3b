"""A user's own formulas through the code generator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from symorb.base.errors import InputError, unknown
from symorb.base.quantities import BASE, floats_in
from symorb.codegen.store import load
from symorb.runtime.averaging.quadrature import WithIntegrals
from symorb.runtime.lanes import Array
from symorb.symbolic.algebra import ordered
from symorb.symbolic.exports import formulas_module
from symorb.symbolic.system import as_expression


class _Compiled:
    def __init__(self, pairs: tuple[tuple[Symbol, Expr], ...], defaults: dict[str, float]) -> None:
        self._pairs, self._defaults = pairs, {"unused": 0.0} | defaults
        self._inputs = tuple(ordered(set().union(*(value.free_symbols for _, value in pairs)))) or (Symbol("unused"),)
        load(formulas_module, pairs, self._inputs)  # to refuse at once what cannot be compiled

    def __call__(self, **values: Any) -> dict[str, Array]:
        names, labels = [symbol.name for symbol in self._inputs], [label.name for label, _ in self._pairs]
        tables = {name: value for name, value in values.items() if callable(value)}
        if strangers := [name for name in values if name not in (*names, *labels, *self._defaults, *tables)]:
            raise InputError(unknown("symbol", strangers[0], names))
        values = self._defaults | values
        if absent := [name for name in names if name not in values]:
            raise InputError(f"the formulas need a value for {', '.join(absent)}")
        columns = np.broadcast_arrays(*(floats_in(values[name], BASE, name) for name in names))
        kernel = WithIntegrals(load(formulas_module, self._pairs, self._inputs), "formulas", {}, tables)
        results = kernel(np.stack(columns, axis=-1).reshape(-1, len(names)))
        return {label: results[:, n].reshape(columns[0].shape)[()] for n, label in enumerate(labels)}


def compiled(formulas: Mapping[Any, Expr]) -> Callable[..., dict[str, Array]]:
    """A fast function for a `System`, or for any expressions by name. Integrals become generated quadratures.

    It takes each symbol by name, as a number or an array; a model's parameters have their values by default.
    """
    pairs = tuple((Symbol(str(name)), as_expression(value)) for name, value in formulas.items())
    return _Compiled(pairs, {str(symbol): value for symbol, value in getattr(formulas, "parameters", {}).items()})
