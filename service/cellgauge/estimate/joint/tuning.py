"""The default estimator's constants. One set serves every cell: what differs is in its model."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Sigmas are standard deviations. Currents are C-rates. A walk is the sigma after one unit."""

    # Before any evidence
    guess_sigma: float = 0.25  # of `initial_soc`
    full_odds: float = 30.0  # chargers stop at full, so about one start in four is there
    capacity_sigma: float = 0.051
    offset_sigma: float = 0.017
    polarisation_sigma: float = 1.6  # times the model's load error
    hysteresis_sigma: float = 1.0
    past_load_share: float = 0.68  # of the first current seen, taken to have flowed before
    past_load_sigma: float = 0.27  # also as a share of that current
    past_load_floor: float = 0.063
    past_load_s: float = 280.0

    # Drift
    soc_walk_per_hour: float = 0.0005
    soc_walk_per_cycle: float = 0.0014
    capacity_walk_per_cycle: float = 0.004
    offset_walk_per_hour: float = 0.0003
    polarisation_walk_per_cycle: float = 0.0094

    # The model's error, which persists: readings close together are not independent witnesses
    error_scale: float = 2.8
    error_floor_v: float = 0.0034
    ageing_error_v: float = 0.015
    seen_error: float = 0.3
    bend_error: float = 0.79
    chord_error: float = 0.043
    error_slack: float = 3.7
    error_50s: float = 2.8
    error_250s: float = 0.51
    error_1250s: float = 0.55
    error_span_soc: float = 0.07
    error_span_s: float = 20000.0
    white_error: float = 2.2  # times the persistent error
    white_load_error: float = 5.2
    slope_sigmas: float = 1.5  # the OCV's slope is taken across this much of the SoC's doubt
    slope_floor: float = 0.013
    outlier_sigmas: float = 5.0

    # R0 and the fast time constant
    dead_zone: float = 0.2
    forgetting: float = 0.995
    r0_covariance: float = 1.0
    r0_link: float = 0.092  # the share of a rise in R0 that the RC branches are expected to follow
    time_constant_sigma: float = 0.03
