import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from numba import njit

from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.state import ROWS, STATES, At, entry

SOC, FADE, OFFSET = At[:3]
ENTRIES = np.array([[entry(i, j) for j in range(STATES)] for i in range(STATES)])


@njit
def structured(cell, fading, by_fade, by_offset, h, noise, innovation, offset):
    kalman.propagate(cell, fading, by_fade, by_offset)
    ph, variance = kalman.project(cell, h)
    kalman.correct(cell, ph, variance + noise, innovation)
    kalman.impose(cell, OFFSET, offset)


def test_the_written_out_algebra_is_filterpy_with_dense_matrices():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(STATES, STATES))
    dense, cell = ExtendedKalmanFilter(STATES, 1), np.zeros(ROWS)
    dense.x, dense.P, dense.Q = rng.normal(size=(STATES, 1)), root @ root.T, 0.0
    cell[:STATES], cell[ENTRIES] = dense.x[:, 0], dense.P
    for _ in range(200):
        fading, h = tuple(rng.uniform(0.8, 1, 4)), kalman.Jacobian(*rng.normal(size=3))
        by_fade, by_offset, innovation, offset = rng.normal(0, 0.1, 4)
        drift = np.diag(rng.uniform(0, 0.01, STATES))
        cell[ENTRIES] += drift
        structured(cell, fading, by_fade, by_offset, h, 0.3, innovation, offset)

        soc = dense.x[SOC, 0]  # its count is not linear in the state, and is made elsewhere
        dense.P, dense.F = dense.P + drift, np.diag([1, 1, 1, 1, *fading])
        dense.F[SOC, [FADE, OFFSET]] = by_fade, by_offset
        dense.predict()
        dense.x[SOC] = soc
        row = np.array([[h.by_soc, 0, h.by_offset, h.by_polarisation, 1, 1, 1, 1]])
        dense.update(np.array([[innovation]]), lambda _, row=row: row, lambda _: 0.0, R=0.3)
        dense.x += dense.P[:, [OFFSET]] / dense.P[OFFSET, OFFSET] * (offset - dense.x[OFFSET])

        np.testing.assert_allclose(cell[:STATES], dense.x[:, 0], rtol=0, atol=1e-9)
        np.testing.assert_allclose(cell[ENTRIES], dense.P, rtol=0, atol=1e-9)
