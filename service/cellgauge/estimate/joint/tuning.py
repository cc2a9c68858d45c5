"""The default estimator's constants. One set serves every cell: what differs is in its model."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Sigmas are standard deviations. Currents are C-rates. A walk is the sigma after one unit."""

    # Before any evidence
    guess_sigma: float = 0.25  # of `initial_soc`
    capacity_sigma: float = 0.06
    offset_sigma: float = 0.015
    polarisation_sigma: float = 1.5  # times the model's load error
    hysteresis_sigma: float = 0.6
    past_load_share: float = 0.4  # of the first current seen, taken to have flowed before
    past_load_sigma: float = 0.7  # also as a share of that current
    past_load_floor: float = 0.05
    old_load_share: float = 0.5  # the slowest branch is further from steady than the others

    # Drift
    soc_walk_per_hour: float = 0.0005
    soc_walk_per_cycle: float = 0.002
    capacity_walk_per_cycle: float = 0.004
    offset_walk_per_hour: float = 0.0003
    polarisation_walk_per_cycle: float = 0.05

    # The model's error, which persists: readings close together are not independent witnesses
    error_scale: float = 1.5
    load_error_scale: float = 1.0
    unseen_heat_error: float = 1.0
    error_span_soc: float = 0.2
    error_span_s: float = 20_000.0
    white_error: float = 1.0  # times the persistent error
    white_load_error: float = 1.0
    slope_sigmas: float = 1.7  # the OCV's slope is taken across this much of the SoC's doubt
    slope_floor: float = 0.005
    outlier_sigmas: float = 3.0

    # R0 and the fast time constant
    dead_zone: float = 0.2
    forgetting: float = 0.995
    r0_covariance: float = 1.0
    r0_link: float = 0.5  # the share of a rise in R0 that the RC branches are expected to follow
    time_constant_sigma: float = 0.03
