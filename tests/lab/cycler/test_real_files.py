"""Real exports, against figures read off their first and last rows."""

import numpy as np
import pytest

from cellgauge.lab.cycler import read_record
from cellgauge.lab.cycler.sign import signed_current
from tests.support import shared


@pytest.mark.parametrize(
    ("pattern", "duration_s", "last_v", "charge_ah", "first_c"),
    [
        ("arbin/*.xlsx", 12959.36, 3.2625, 0.0009, 25),
        ("arbin/*.csv", 271.21, 3.5996, 0.0009, 24.66),  # too short to test its counter
        ("basytec/*", 70.24, 3.5329, 0.0012, 25.48),
        ("biologic/*.txt", 139.52, 3.4854, -0.0324, 22.19),
        ("biologic/*.mpt", 120.12, 2.9814, 0, 24.44),
        ("digatron/549*", 145116.99, 4.1880, 0.1927, 23.98),
        ("digatron/551*", 3921.47, 3.0716, -2.7264, 23.87),
        ("kollmeyer_mat/*US06*", 4818.87, 3.3411, -2.5860, 25.62),
        ("maccor/*", 13.06, 3.716, 0.024, 22.26),
    ],
)
def test_exports(pattern, duration_s, last_v, charge_ah, first_c):
    record = read_record(next(shared("data/cycler-exports").glob(pattern)))
    assert (record.time_s[-1], record.temperature_c[0]) == pytest.approx(
        (duration_s, first_c), abs=0.01
    )
    assert (record.voltage_v[-1], record.charge_ah[-1]) == pytest.approx(
        (last_v, charge_ah), abs=1e-4
    )


@pytest.mark.parametrize(
    "name",
    [
        "a123_plett_lfp/ocv_charge_25C",
        "a123_plett_lfp/ocv_discharge_-25C",
        "calce_inr18650_20r/dst_0C",
        "nissan_leaf_pack_6s2p/discharge_1p0c_roomC",
        "panasonic_18650pf/hppc_-20C",
        "panasonic_18650pf/us06_-20C",
        "samsung_30t/c20_-10C",
        "samsung_30t/chg1c_25C",
    ],
)
def test_sign_either_way_round_and_counter(name):
    path = shared(f"data/cells/{name}.csv.gz")
    current_a, charge_ah = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 4)).T
    record = read_record(path)
    assert np.array_equal(record.current_a, current_a)
    np.testing.assert_allclose(record.charge_ah, charge_ah - charge_ah[0], atol=1e-9)
    assert np.array_equal(
        signed_current(-current_a, record.voltage_v, None, None, None, []), current_a
    )
