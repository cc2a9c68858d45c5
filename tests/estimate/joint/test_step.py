import numpy as np

from benchmarks.numpy_step import NumpyStep
from benchmarks.step import TICKS, WARM_TICKS, driven, part, running
from cellgauge.estimate.interface import empty_estimates


def test_the_whole_step_agrees_with_dense_matrices_and_a_gain_for_each_cell():
    ticks, _ = driven(5)
    estimator, out = running(ticks), empty_estimates(TICKS, 5)
    dense = NumpyStep(estimator._filter)
    estimator.run(part(ticks, WARM_TICKS, TICKS), out)
    for t in range(TICKS):
        expected = *dense.step(ticks, WARM_TICKS + t), dense.cell["r0_scale"]
        found = out.soc[t], out.soc_sigma[t], out.capacity_ah[t], out.r0_scale[t]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    tau_shift = estimator.memory().cells["tau_shift"]
    np.testing.assert_allclose(tau_shift, dense.cell["tau_shift"], rtol=0, atol=1e-9)
