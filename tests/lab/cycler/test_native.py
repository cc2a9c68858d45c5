"""Neware's and BioLogic's files, made up byte by byte and read by their real readers."""

import io
import struct
import zipfile

import numpy as np
import pytest

from cellgauge.errors import CellgaugeError
from tests.lab.cycler.files import CHARGE_AH, CURRENT_A, STEP, TIME_S, VOLTAGE_V, read, refusal

REST, CHARGE, DISCHARGE = 4, 1, 2
RANGE, MA_A_COUNT = 10_000, 0.1


def neware_rows():
    """The row's number, step and state, and the figures that both formats store alike."""
    for k, (step, current_a) in enumerate(zip(STEP, CURRENT_A, strict=True)):
        step_s = 30 * (k + 1 - np.argmax(step == STEP))
        current = round(1000 * current_a / MA_A_COUNT)
        readings = struct.pack("<Qii", 1000 * step_s, round(1e4 * VOLTAGE_V[k]), current)
        counters = struct.pack("<4q", max(current, 0) * step_s, max(-current, 0) * step_s, 0, 0)
        date = struct.pack("<H5B", 2024, 1, 1, 0, 0, 0)
        state = REST if not current else CHARGE if current > 0 else DISCHARGE
        yield k + 1, step + 1, state, readings, counters + date


def nda():
    content = b"NEWARE20240101\x1d".ljust(200, b"\0")
    for index, step, state, readings, rest in neware_rows():
        content += struct.pack("<2sIIHBx", b"\x55", index, 0, step, state) + readings
        content += bytes(8) + rest + struct.pack("<xi4x", RANGE)
    return content


def ndax():
    content = b"\x01\x00\x02".ljust(517, b"\0")
    for index, step, state, readings, rest in neware_rows():
        content += struct.pack(
            "<8sIIBB5x", b"\x55\x01\x02\x03\x04\x05\x06\x07", index, 0, step, state
        )
        content += readings + bytes(4) + rest + struct.pack("<i8x", RANGE)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("data.ndc", content)
    return packed.getvalue()


def mpr(with_current):
    def module(name, version, data):
        return b"MODULE" + struct.pack("<10s25xII8s", name, len(data), version, b"01/01/24") + data

    columns = {4: TIME_S, 6: VOLTAGE_V.astype("f4"), 7: CURRENT_A * 30 / 3.6, 13: 1000 * CHARGE_AH}
    columns |= {8: (1000 * CURRENT_A).astype("f4")} if with_current else {}
    head = struct.pack(f"<IB{len(columns)}H", len(TIME_S), len(columns), *columns)
    data = head.ljust(405, b"\0") + np.rec.fromarrays(list(columns.values())).tobytes()
    mark = b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4)
    return mark + module(b"VMP Set   ", 0, b"") + module(b"VMP data  ", 2, data)


FILES = {"nda": nda(), "ndax": ndax(), "mpr": mpr(True), "mpr of charge alone": mpr(False)}


@pytest.mark.parametrize("kind", FILES)
def test_each_is_known_by_its_content(tmp_path, kind):
    record = read(tmp_path, FILES[kind], "TEST.BIN")
    assert record.time_s == pytest.approx(TIME_S)
    assert record.current_a == pytest.approx(CURRENT_A)
    assert record.voltage_v == pytest.approx(VOLTAGE_V)
    assert record.charge_ah == pytest.approx(CHARGE_AH, abs=1e-5)


@pytest.mark.parametrize("content", [FILES["mpr"][:-100], FILES["nda"][:14] + b"\x07" + bytes(99)])
def test_one_that_cannot_be_read_says_so(tmp_path, content):
    assert "Export it from the tester" in refusal(tmp_path, content)


@pytest.mark.parametrize(("kind", "extra"), [("ndax", "neware"), ("mpr", "biologic")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, kind, extra):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(CellgaugeError, match=rf"pip install '\.\[{extra}\]'"):
        read(tmp_path, FILES[kind])
