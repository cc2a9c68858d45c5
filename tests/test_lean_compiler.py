import gc
import logging
import math
from typing import NamedTuple

import numpy as np
import pytest

from cellgauge import lean_compiler
from cellgauge.compiled import kernel, rare_step, step


class Pair(NamedTuple):
    values: np.ndarray
    scale: float


@step
def squared(value):
    return value**2


@rare_step
def largest_square(pair):
    best, earlier, later = -math.inf, 0, 1
    for value in pair.values:
        earlier, later = later, earlier + later
        if value > 0.0:
            found = squared(value) * pair[1]
            best = max(best, found + earlier)
    return best


def plain(pair):
    return largest_square(pair) + squared(3)


def allocating(pair):
    return np.full(2, largest_square(pair))


inner = kernel(allocating)


def outer(pair):
    return inner(pair)[1]


def viewing(pair):
    return pair.values[1:], largest_square(pair)


PAIR, LARGEST = Pair(np.array([1.0, -5.0, 3.0, 2.0]), 0.5), 6.5


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("CELLGAUGE_CACHE_DIR", str(tmp_path))
    caplog.set_level(logging.DEBUG, "cellgauge.compiled")


def test_plain_arithmetic_takes_the_lean_way(caplog):
    assert kernel(plain)(PAIR) == LARGEST + 9
    assert "the usual way" not in caplog.text
    assert gc.isenabled()


def test_a_kernel_may_allocate_or_return_a_view():
    assert kernel(outer)(PAIR) == LARGEST
    assert inner(PAIR).tolist() == [LARGEST, LARGEST]
    view, largest = kernel(viewing)(PAIR)
    assert (view.tolist(), largest) == ([-5.0, 3.0, 2.0], LARGEST)


def test_if_numba_changes_it_is_only_slower(monkeypatch, caplog):
    monkeypatch.delattr(lean_compiler.ssa, "reconstruct_ssa")
    assert kernel(plain)(PAIR) == LARGEST + 9
    assert "plain is compiled the usual way" in caplog.text


@rare_step
def too_long_to_inline(unused, value):
    for _ in range(int(value)):
        value = math.sin(value) * math.cos(value) + math.tan(value) * math.atan(value)
        value = math.sinh(value) * math.cosh(value) + math.tanh(value) * math.asinh(value)
        value = math.erf(value) * math.erfc(value) + math.exp(-abs(value)) * math.log1p(abs(value))
        value = math.sin(value) * math.tan(value) + math.cos(value) * math.atan(value)
        value = math.sinh(value) * math.tanh(value) + math.cosh(value) * math.asinh(value)
        value = math.erf(value) * math.log1p(abs(value)) + math.exp(-abs(value)) * math.erfc(value)
    return value


def test_a_lean_kernel_lends_no_step_to_one_that_allocates():
    """Its own copy has lost the unused argument."""

    def lean(value):
        return too_long_to_inline(value + 5, value) + too_long_to_inline(value + 7, value + 1)

    def usual(value):
        first = np.full(1, too_long_to_inline(value + 5, value))
        return first[0] + too_long_to_inline(value + 7, value + 1)

    assert kernel(lean)(1.5) == pytest.approx(kernel(usual)(1.5))
