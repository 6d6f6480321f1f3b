"""A piecewise polynomial in one argument as a table. The first and last pieces go on for ever."""

import numpy as np

from symorb.runtime.kernel import Table
from symorb.runtime.lanes import WIDTH, Array, Pointer, skip


def spline_table(starts: Array, coefficients: Array) -> Table:
    """`coefficients` has a row for each piece, highest power first, in the distance from the piece's start."""
    return Table(_evaluate, np.concatenate([coefficients.shape, starts, coefficients.ravel()]))


def _evaluate(data: Pointer, arguments: Pointer, results: Pointer) -> int:
    pieces, terms, starts = int(data[0]), int(data[1]), skip(data, 2)
    for lane in range(WIDTH):
        piece, count = 0, pieces
        while count > 1:
            half = count // 2
            piece += half if starts[piece + half] <= arguments[lane] else 0
            count -= half
        coefficients, value = skip(starts, pieces + piece * terms), 0.0
        for term in range(terms):
            value = value * (arguments[lane] - starts[piece]) + coefficients[term]
        results[lane] = value
    return 0
