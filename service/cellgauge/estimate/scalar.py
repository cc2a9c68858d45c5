"""The Kalman update of one unknown, which recursive least squares also is."""

from cellgauge.compiled import step


@step
def scalar_update(variance: float, regressor: float, noise: float) -> tuple[float, float]:
    """The gain and the variance left, for a measurement of regressor × unknown plus noise."""
    gain = variance * regressor / (noise + regressor**2 * variance)
    return gain, (1.0 - gain * regressor) * variance
