"""A small made-up test of one cell, and ways to save it."""

import numpy as np
import pytest

from cellgauge.errors import InputError
from cellgauge.lab.cycler import ReadOptions, read_record

STEP = np.repeat(np.arange(5), [10, 120, 20, 100, 10])
TIME_S = 30.0 * np.arange(len(STEP))
CURRENT_A = np.array([0, -2.0, 0, 1.5, 0])[STEP]
CHARGE_AH = np.cumsum(CURRENT_A) * 30 / 3600


def voltage_v(current_a):
    return np.round(4.0 + 0.35 * np.cumsum(current_a) * 30 / 3600 + 0.04 * current_a, 3)


VOLTAGE_V = voltage_v(CURRENT_A)
PLAIN = {"time_s": TIME_S, "current_a": CURRENT_A, "voltage_v": VOLTAGE_V}


def text(columns, separator=","):
    rows = zip(*columns.values(), strict=True)
    lines = [columns, *([v if isinstance(v, str) else f"{v:.12g}" for v in row] for row in rows)]
    return "".join(separator.join(line) + "\n" for line in lines)


def read(folder, content, name="test.csv", **options):
    content = text(content) if isinstance(content, dict) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_record(folder / name, ReadOptions(**options))


def refusal(folder, content, name="test.csv", **options):
    with pytest.raises(InputError) as caught:
        read(folder, content, name, **options)
    assert name in str(caught.value)
    return str(caught.value).removeprefix(str(folder))


def assert_is_the_test(record):
    np.testing.assert_allclose(record.time_s, TIME_S, atol=1e-3)
    np.testing.assert_allclose(record.current_a, CURRENT_A, atol=1e-9)
    np.testing.assert_allclose(record.voltage_v, VOLTAGE_V, atol=1e-9)
    np.testing.assert_allclose(record.charge_ah, CHARGE_AH, atol=1e-6)


def said(record, words):
    return any(words in decision for decision in record.decisions)
