"""The default estimator's constants. One set serves every cell: what differs is in its model.

Sigmas are standard deviations, and currents C-rates. A walk is the sigma after one unit.
"""

from typing import NamedTuple

# Assumptions about how packs are used, which no laboratory record can settle
GUESS_SIGMA = 0.25  # of `initial_soc`
FULL_ODDS = 30.0  # chargers stop at full, so about one start in four is there
MOVED_ODDS = 0.4  # that a pack was charged or used during a stop
NUDGED_ODDS, NUDGED_SIGMA = 0.15, 0.03  # that it lost or gained a little, as to a 12 V converter
UNSETTLED_ODDS = 0.02  # that the first readings after a start are not yet the cells'
AGAIN_ODDS = 0.2  # that a charger bypasses the sensor again, or that a lost string is mended
NEW_R0 = 1.25  # a new cell's R0 is within this factor of its model's
WORN_RESISTANCE = 2.0  # a worn cell has gained about twice as much resistance as fade
MISSIZED_SIGMA = 0.4  # a config may count two cells in parallel for three
LEAST_RISE = 0.22  # the log of the rise in voltage drop as one of four parallel strings drops out
RISE_DRIFT_SIGMA = 0.15  # by which that drop differs from one day or SoC to another
LEAST_BYPASS, BYPASS_RATE = 0.05, 0.5  # a small charger's current, and a usual one's
BYPASS_WALK_PER_HOUR = 0.25  # as it tapers
SLOW_CHARGE_S = 5400.0  # the time constant with which a slow charger fills a pack
BOOT_S = 60.0  # that a board takes to start, while the vehicle may drive off
STOP_S = 120.0  # a shorter silence is a hole in the log, and a BMS starts within it
PAST_LOAD_S = 280.0  # for how long a load at the first reading has been flowing
ERROR_SPAN_S = 20_000.0  # for how long the model's error persists at rest
KNEE_SOC = 0.2  # below it, resistance and the model's errors change quickly


class Tuning(NamedTuple):
    """What `python -m benchmarks.tuning search` finds. Numbers are the manual's equations."""

    # (10) What changes over a life. No record is long enough, so the search leaves these alone.
    soc_walk_per_hour: float = 0.0005  # self-discharge and standby loads: 1.3 points in a month
    capacity_walk_per_cycle: float = 0.004  # 13 % in 1,000 cycles
    polarisation_walk_per_cycle: float = 0.0065  # 20 % in 1,000 cycles
    offset_walk_per_hour: float = 0.0003  # a Hall sensor's zero: C/125 in a month

    # (10) The slower branches' errors
    error_50s: float = 2.0  # times the model's load error
    untested_1250s: float = 1.0  # times the voltage of a charge faster than the model's tests

    # (13) How far the OCV's chord reaches either way
    slope_sigmas: float = 0.7
    slope_floor: float = 0.015

    # (14) The size of the error at rest is the root sum of squares of:
    error_floor_v: float = 0.0048
    error_scale: float = 2.1  # times the model's `error_v`, which is from its own fitting data,
    error_horizontal: float = 0.062  # but no more than a shift of this much SoC makes
    hysteresis_sigma: float = 0.44  # times the range that the history leaves open
    ageing_error: float = 0.09  # a shift of SoC, times the change in capacity
    resistance_error: float = 0.043  # and times the change in resistance
    bend_error: float = 1.7  # times how far the OCV bends away from its chord
    chord_error: float = 0.15  # times the chord's rise
    untested_error: float = 0.72
    # It changes with SoC at this slope, and this share of the OCV's
    error_slope_v: float = 0.14
    error_slope_share: float = 0.07
    error_slack: float = 4.6  # (7) it is cut short once this much larger than expected

    # (15) Measurement noise
    white_error: float = 2.2  # times the error at rest
    white_load_error: float = 7.8

    # (25) Before any evidence
    capacity_sigma: float = 0.048
    unfitted_sigma: float = 0.4  # more, times the model's load error: its cell may be any
    offset_sigma: float = 0.014
    polarisation_sigma: float = 2.2  # times the model's load error

    # (28) The load before a first reading
    past_load_share: float = 0.65  # of the first current seen
    past_load_sigma: float = 0.22  # also as a share of that current
    past_load_floor: float = 0.14

    # (29) Rival explanations: their odds against the leader, and how far they depart from it
    used_odds: float = 0.15
    used_sigma: float = 0.2
    used_shift_sigma: float = 0.03  # of the SoC that the middle of a used cell's curve gives
    missized_odds: float = 0.02
    offset_odds: float = 1.5
    offset_step_sigma: float = 0.05
    fault_odds: float = 2.2e-07
    lead: float = 1.5  # the log odds at which a rival wins, so that near equals do not alternate

    # (30) The noise that they are weighed by
    evidence_noise: float = 0.59  # times R
    white_weight: float = 4.2  # times the noise that the innovations show
    level_weight: float = 2.0  # how many independent readings one level counts for
