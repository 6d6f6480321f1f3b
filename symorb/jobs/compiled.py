"""A user's own formulas through the code generator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from symorb.codegen.store import load
from symorb.errors import InputError, unknown
from symorb.runtime.lanes import Array
from symorb.runtime.quadrature import WithIntegrals
from symorb.symbolic.algebra import ordered
from symorb.symbolic.exports import formulas_module
from symorb.symbolic.system import as_expression


def compiled(formulas: Mapping[Any, Expr]) -> Callable[..., dict[str, Array]]:
    """A fast function for a `System`, or for any expressions by name. Integrals become generated quadratures.

    It takes each symbol by name, as a number or an array; a model's parameters have their values by default.
    """
    pairs = tuple((Symbol(str(name)), as_expression(value)) for name, value in formulas.items())
    inputs = tuple(ordered(set().union(*(value.free_symbols for _, value in pairs)))) or (Symbol("unused"),)
    defaults = {"unused": 0.0} | {str(symbol): value for symbol, value in getattr(formulas, "parameters", {}).items()}
    names = [symbol.name for symbol in inputs]
    module = load(formulas_module, pairs, inputs)

    def evaluate(**values: Any) -> dict[str, Array]:
        tables = {name: value for name, value in values.items() if callable(value)}
        known = [*names, *(str(name) for name in formulas), *defaults, *tables]
        if strangers := [name for name in values if name not in known]:
            raise InputError(unknown("symbol", strangers[0], names))
        if absent := [name for name in names if name not in values and name not in defaults]:
            raise InputError(f"the formulas need a value for {', '.join(absent)}")
        columns = np.broadcast_arrays(*(np.asarray((defaults | values)[name], dtype=float) for name in names))
        results = WithIntegrals(module, "formulas", {}, tables)(np.stack(columns, axis=-1).reshape(-1, len(names)))
        return {name.name: results[:, n].reshape(columns[0].shape)[()] for n, (name, _) in enumerate(pairs)}

    return evaluate
