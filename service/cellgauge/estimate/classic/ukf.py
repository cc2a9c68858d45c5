"""The unscented transform of the voltage (Nemounekhah 3.3).

Only the OCV is not linear. With SoC first in a Cholesky factor, only one pair of the 2n + 1 sigma
points moves the SoC, and the weighted sums over all of them come down to three look-ups.
"""

import math

from cellgauge.cell.circuit import Place
from cellgauge.cell.plain.circuit import PlainTables, ocv
from cellgauge.compiled import step

ALPHA, BETA, KAPPA = 0.01, 2.0, 0.0


@step
def unscented_ocv(
    tables: PlainTables, soc: float, variance: float, at: Place
) -> tuple[float, float, float]:
    """The OCV's mean, the slope that gives its covariance with the state, and the variance left."""
    spread = ALPHA**2 * (1 + tables.branches + KAPPA)  # n + lambda
    reach = math.sqrt(spread * variance)
    middle_v = ocv(tables, soc, at)[0]
    above_v = ocv(tables, soc + reach, at)[0] - middle_v
    below_v = ocv(tables, soc - reach, at)[0] - middle_v
    shift_v = (above_v + below_v) / (2.0 * spread)
    left = shift_v**2 * (spread - ALPHA**2 + BETA)
    return middle_v + shift_v, (above_v - below_v) / (2.0 * reach), left
