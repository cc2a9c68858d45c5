import numpy as np
import pytest

from cellgauge.cell.model import Surfaces
from cellgauge.cell.plain.reduce import reduce
from tests.estimate.classic.rig import Cell


def test_a_model_that_is_a_2rc_circuit_reduces_to_it():
    tables = {"error_v": 0.01, "r0_ohm": 0.001, "r_10s_ohm": 0.002, "r_250s_ohm": 0.003}
    tables = {name: [[value]] for name, value in tables.items()}
    surfaces = Surfaces(soc=[0.5], temperature_c=[25.0], **tables)
    plain = reduce(Cell().model().model_copy(update={"surfaces": surfaces}))
    two = plain.two_rc
    found = np.array([two.r0_ohm, two.r1_ohm, two.tau1_s, two.r2_ohm, two.tau2_s])[:, 0, 5]
    assert found == pytest.approx([0.001, 0.002, 10.0, 0.003, 250.0], rel=0.02)
    assert plain.one_rc.r1_ohm[0][5] == pytest.approx(0.005, rel=0.02)
    assert 0.001 < plain.rint.r0_ohm[0][5] < 0.006
