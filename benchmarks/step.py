"""The cost of one full step of the default estimator, beside filterpy and numpy.

python -m benchmarks.step
"""

import time
from collections.abc import Callable

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.numpy_step import NumpyStep
from benchmarks.table import Row, show
from cellgauge.cell.circuit import voltages_v
from cellgauge.cell.history import PARTS, track
from cellgauge.cell.library import load_cell
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.sampler import Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.gauge import plausible
from cellgauge.measurement import Floats, Layout, interleaved
from cellgauge.ticks import Ticks

WARM_TICKS, TICKS, RUNS = 400, 256, 25


def driven(cells: int) -> tuple[Ticks, int]:
    """A drive of unequal cells, with a step in current every second, and the size of a block."""
    model, random = load_cell("samsung-30t"), np.random.default_rng(0)
    tables, time_s = sample(model), np.arange(0.0, WARM_TICKS + TICKS + 1, 0.5)
    rate = np.repeat(random.normal(-2.0, 1.5, len(time_s) // 2), 2) * (time_s > 2)
    histories = track(np.zeros(PARTS), rate, np.full_like(rate, 0.5), tables.hysteresis_span)
    temperature_c = np.tile(random.uniform(20, 35, cells), (len(rate), 1))
    voltage_v = random.normal(0, 0.001, temperature_c.shape)
    for c, start in enumerate(random.uniform(0.85, 0.95, cells)):
        soc = start + np.cumsum(rate) / 7200
        voltage_v[:, c] += voltages_v(tables, soc, temperature_c[:, c].copy(), rate, histories)
    sampler = Sampler(Layout.plain(cells), plausible(model, model.capacity_ah), None)
    batches = interleaved(time_s, rate * model.capacity_ah, voltage_v, temperature_c)
    blocks = [Ticks(*map(np.copy, ticks)) for batch in batches for ticks in sampler.feed(batch)]
    return Ticks(*map(np.concatenate, zip(*blocks, strict=True))), sampler.block_ticks


def part(ticks: Ticks, start: int, size: int) -> Ticks:
    return Ticks(*(column[start : start + size].copy() for column in ticks))


def running(ticks: Ticks) -> JointEstimator:
    cells = ticks.voltage_v.shape[1]
    estimator = JointEstimator(sample(load_cell("samsung-30t")), cells, EstimatorSettings())
    estimator.run(part(ticks, 0, WARM_TICKS), empty_estimates(WARM_TICKS, cells))
    return estimator


def timed_ns(work: Callable[..., object], *arguments: object) -> int:
    began_ns = time.thread_time_ns()
    work(*arguments)
    return time.thread_time_ns() - began_ns


def own_ns(ticks: Ticks, block: int) -> Floats:
    """Each call's part of the time for one cell and tick, as for the peers below."""
    estimator, cells = running(ticks), ticks.voltage_v.shape[1]
    out, starts = empty_estimates(block, cells), range(WARM_TICKS, len(ticks.time_s), block)
    # Each block is made just before its call, as the sampler's would be.
    spent_ns = [timed_ns(estimator.run, part(ticks, start, block), out) for start in starts]
    return np.divide(spent_ns, ticks.voltage_v[WARM_TICKS:].size)


def numpy_ns(ticks: Ticks) -> Floats:
    peer = NumpyStep(running(ticks)._filter)
    spent_ns = [timed_ns(peer.step, ticks, t) for t in range(WARM_TICKS, len(ticks.time_s))]
    return np.divide(spent_ns, ticks.voltage_v[WARM_TICKS:].size)


def filterpy_ns(ticks: Ticks) -> Floats:
    """A 2RC EKF with fixed parameters and a straight OCV: no look-ups and no learning."""
    filters = [ExtendedKalmanFilter(3, 1, 1) for _ in range(ticks.voltage_v.shape[1])]
    for ekf in filters:
        ekf.F, ekf.B = np.diag([1.0, 0.9, 0.99]), np.array([[1e-4], [1e-3], [1e-4]])
        ekf.Q, ekf.R = 1e-8 * ekf.Q, 1e-4 * ekf.R
    h, seconds = np.ones((1, 3)), 20

    def tick(t: int) -> None:
        current_a = ticks.current_a[t]
        for ekf, voltage_v in zip(filters, ticks.voltage_v[t], strict=True):
            ekf.predict(current_a)
            ekf.update(
                voltage_v, lambda _: h, lambda x, a: 3.2 + h @ x + 0.01 * a, hx_args=current_a
            )

    return np.divide([timed_ns(tick, t) for t in range(seconds)], seconds * len(filters))


def rows(quick: bool = False) -> list[Row]:
    (small, small_block), (large, large_block) = driven(96), driven(1000)
    runs = [
        (
            own_ns(small, small_block),
            own_ns(large, large_block),
            own_ns(small, 1),
            numpy_ns(small),
            filterpy_ns(small),
        )
        for _ in range(2 if quick else RUNS)
    ]
    # Each call counts at its quickest over the runs, which leaves out what else the machine did.
    few, many, live, vectorised, peer = (np.min(x, axis=0).sum() for x in zip(*runs, strict=True))
    filterpy = f"filterpy, {peer / 1e3:.1f} µs"
    faster = [
        (f"a step, 96 cells ({few:.0f} ns a cell)", filterpy, peer / few, 200),
        (f"a step, 1,000 cells ({many:.0f} ns a cell)", filterpy, peer / many, 300),
        ("a step, 96 cells", f"numpy, {vectorised / 1e3:.1f} µs", vectorised / few, 10),
        (f"a step called alone, as live ({live:.0f} ns a cell)", filterpy, peer / live, 250),
    ]
    growth = 10 * many / few
    return [
        *((f"{work}, times faster", by, x, least, not x < least) for work, by, x, least in faster),
        ("10 times the cells, times the time (at most)", "ourselves", growth, 10, growth <= 10),
    ]


if __name__ == "__main__":
    show(rows())
