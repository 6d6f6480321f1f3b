"""Compiled code against the same source under Python."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from symorb.runtime import ahead
from symorb.runtime.compiling import REAL, ROW, TABLE, WHOLE, WHOLE_ROW, EntryPoint, array_of, helper

TALLY = np.dtype([("seen", np.int64), ("total", float)])
PRIMES = np.array([2.0, 3.0, 5.0, 7.0])


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    """The key of machine code covers the runtime's sources, and not this file."""
    monkeypatch.setenv("SYMORB_CACHE_DIR", str(tmp_path))


def whole_numbers(a, b, out):
    out[0], out[1], out[2], out[3] = a // b, a % b, abs(a), -a
    out[4], out[5], out[6] = min(a, b, 3), max(a, b), 1 << (abs(b) & 7)
    out[7] = (a < b <= 5) + 2 * (a in (1, 2, 3)) + 4 * (not a) + 8 * bool(a > 0 or b > 0)
    return a * b if a > 0 and b > 0 else a - b


def real_numbers(x, y, out):
    out[0], out[1], out[2], out[3] = x / y, math.floor(x), math.copysign(x, y), math.hypot(x, y)
    out[4], out[5], out[6], out[7] = math.sin(x), math.cos(x), int(x), math.sqrt(x**2)
    product = complex(x, y) * complex(y, 2.0).conjugate()
    out[8], out[9] = product.real, product.imag


def loops(table, out):
    found = 0
    for row in range(len(table) - 1, -1, -1):
        if table[row, 0] < 0.0:
            continue
        column = 0
        while True:
            column += 1
            if column == table.shape[1] or table[row, column] > 0.5:
                break
            out[row] += table[row][column] * PRIMES[column % 4]
        for weight in (1.0, 0.5):
            out[row] -= weight * table[1:][0, 0]
        found += column
    return found


COMPILED = {
    whole_numbers: EntryPoint(whole_numbers, (WHOLE, WHOLE, WHOLE_ROW)),
    real_numbers: EntryPoint(real_numbers, (REAL, REAL, ROW)),
    loops: EntryPoint(loops, (TABLE, ROW)),
}


def assert_same(function, *arguments, like):
    ours, pythons = np.zeros_like(like), np.zeros_like(like)
    assert COMPILED[function](*arguments, ours) == (function(*arguments, pythons) or 0)
    assert ours == pytest.approx(pythons, rel=1e-13, abs=1e-11)


def test_whole_numbers_divide_and_compare_as_in_python():
    for a in range(-7, 8):
        for b in (-3, -1, 1, 2, 5, 6):
            assert_same(whole_numbers, a, b, like=np.zeros(8, np.int64))


def test_real_numbers():
    @given(st.floats(-50, 50), st.floats(0.01, 50), st.sampled_from([-1, 1]))
    def holds(x, y, sign):
        assert_same(real_numbers, x, sign * y, like=np.zeros(10))

    holds()


def test_loops_and_indices():
    for table in np.random.default_rng(1).uniform(-0.3, 0.7, (40, 5, 7)):
        assert_same(loops, table, like=np.zeros(5))


@helper
def _count_in(tally, x):
    tally.seen += 1
    tally.total += x
    return tally.seen, tally.total / tally.seen


def mean_of(tallies, values):
    mean = 0.0
    for n in range(len(values)):
        count, mean = _count_in(tallies[0], values[n])
    values[0] = mean
    return count


def test_a_helper_changes_a_record_and_returns_a_tuple():
    tallies, values = np.zeros(1, TALLY), np.array([1.0, 2.0, 6.0])
    assert EntryPoint(mean_of, (array_of(1, TALLY), ROW))(tallies, values) == 3
    assert tallies.tolist() == [(3, 9.0)] and values[0] == 3.0


@pytest.mark.parametrize(
    "table",
    [np.ones(4), np.ones((2, 2), int), np.ones((2, 2), "f4"), np.ones((2, 2), ">f8"), np.ones((3, 2)).T, [[1.0]], None],
)
def test_an_array_that_is_not_as_declared_is_refused(table):
    with pytest.raises(TypeError):
        COMPILED[loops](table, np.zeros(3))


def narrows(x):
    count = 0
    count += x
    return count


def allocates(x):
    return len([x])


@pytest.mark.parametrize(("function", "cause"), [(narrows, "double where i64"), (allocates, "cannot have a List")])
def test_what_cannot_be_compiled_names_its_line(function, cause):
    with pytest.raises(TypeError, match=cause) as caught:
        EntryPoint(function, (REAL,)).written()
    assert "test_compiler.py, line" in caught.value.__notes__[0]


def test_another_process_fills_the_cache_with_every_integrator(tmp_path):
    jobs = ahead.FLIGHT, ahead.PLAIN, ahead.CONVERSION, ahead.MEAN, ahead.EXTREMALS
    subprocess.run([sys.executable, "-m", ahead.__name__, *jobs], check=True, env=os.environ)
    names = sorted(path.name.rpartition("_")[0] for path in tmp_path.rglob("*.bin"))
    assert names == sorted(job.split(":")[1] for job in jobs)
