"""The default estimator's constants. One set serves every cell: what differs is in its model.

docs/accuracy.md says which records they were chosen on.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Sigmas are standard deviations. Currents are C-rates. A walk is the sigma after one unit."""

    # Before any evidence
    guess_sigma: float = 0.25  # of `initial_soc`
    full_odds: float = 30.0  # chargers stop at full, so about one start in four is there
    capacity_sigma: float = 0.046
    offset_sigma: float = 0.019
    polarisation_sigma: float = 2.2  # times the model's load error
    tau_sigma: float = 0.1  # of the log of the fast time constant
    hysteresis_sigma: float = 0.64  # times the range that the history leaves open
    past_load_share: float = 0.65  # of the first current seen, taken to have flowed before
    past_load_sigma: float = 0.25  # also as a share of that current
    past_load_floor: float = 0.07
    driving_sigma: float = 0.5  # more, once it is clearly driving: one instant shows little
    past_load_s: float = 280.0

    # Drift
    soc_walk_per_hour: float = 0.0005
    soc_walk_per_cycle: float = 0.002
    capacity_walk_per_cycle: float = 0.004
    offset_walk_per_hour: float = 0.0003
    polarisation_walk_per_cycle: float = 0.0065

    # The size of the error at rest is the root sum of squares of:
    error_scale: float = 3.1  # times the model's `error_v`, which is from its own fitting data
    error_floor_v: float = 0.0057
    ageing_error_v: float = 0.023  # times the change in capacity, as the OCV changes shape too
    seen_error: float = 0.34  # times the error found so far
    bend_error: float = 1.7  # times how far the OCV bends away from its chord
    chord_error: float = 0.15  # times the chord's rise
    # How long it lasts
    error_span_soc: float = 0.025
    error_span_s: float = 20_000.0
    error_slack: float = 4.6  # it is cut short once this much larger than expected
    # The slower branches' errors, times the model's load error
    error_50s: float = 2.0
    error_250s: float = 0.41
    error_1250s: float = 0.41
    # While charging faster than the model was fitted to, times the voltage that the excess causes
    untested_error: float = 0.35
    untested_1250s: float = 1.0  # it keeps its sign for the whole charge, so it feeds this too
    # A reading's own noise
    white_error: float = 3.2  # times the error at rest
    white_load_error: float = 5.7
    outlier_sigmas: float = 5.0

    # The OCV's chord reaches this far either way
    slope_sigmas: float = 1.5
    slope_floor: float = 0.015

    # R0 and the fast time constant
    dead_zone: float = 0.2
    forgetting: float = 0.995
    r0_covariance: float = 1.0
    time_constant_sigma: float = 0.03
