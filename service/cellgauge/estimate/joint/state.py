"""The default estimator's state. docs/estimator.md gives each name's symbol and unit."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import PARTS
from cellgauge.estimate.joint.tuning import Tuning
from cellgauge.measurement import Floats


class _Rows(NamedTuple):
    """What each filter holds. Rates are C-rates, and resistances volts per C-rate."""

    # The state vector x
    soc: int
    fade: int  # capacity when new over capacity, in which SoC is linear
    offset: int  # of the current sensor
    polarisation: int  # how much larger the RC branches are than the model's
    # The model's errors persist, so readings close together are not independent.
    rest_error_v: int  # fades as the SoC moves on
    error_50s_v: int  # in the slower RC branches, fed by the load
    error_250s_v: int
    error_1250s_v: int

    # Estimated beside the filter
    r0_scale: int
    r0_covariance: int
    tau_shift: int  # in the log of the 10 s time constant
    tau_covariance: int
    held_variance: int  # that the rest error would have, had nothing been measured

    # What it assumes of the string
    hysteresis: int
    hysteresis_range: int  # how far either way the history leaves that open
    held_ageing: int  # if above 0, `ageing` as it was before a resizing that is not yet learnt
    bypassed: int  # 1 if current flows past the sensor. The offset then includes it.

    stage: int
    outliers: int  # in a row

    # Of a rival explanation only
    log_odds: int  # against the leader
    level_odds: int  # of a move in a stop: its log odds by the voltage's level alone
    mismatch: int  # what to report if it wins
    probation_s: int  # until it may win
    patience: int  # the log odds that it may lose while it finds its feet

    # This tick's reading; the voltage is NaN without one
    voltage_v: int
    sensed_rate: int  # through this cell at the reading's instant, before the offset is taken off
    rate_sigma: int
    phase: int
    temperature_c: int
    bleed_rate: int

    # From the latest reading. Without one in this tick the measurement noise is infinite.
    surface_soc: int
    core_node: int
    core_weight: int
    innovation_v: int
    noise_variance: int  # R
    innovation_variance: int  # S
    by_soc: int  # the entries of H that are neither zero nor one
    by_offset: int
    by_polarisation: int
    r0: int
    ageing: int  # the variance of how far the curve has shifted, in SoC
    error_span: int  # the change of SoC over which the rest error is renewed
    rest_variance: int
    load_sigma_v: int
    untested_v: int
    rate: int
    fast_v: int
    tau_v: int

    # The same from the reading before, for the steps that R0 is estimated from
    seen_s: int
    seen_rate: int
    seen_rate_sigma: int
    seen_fast_v: int
    seen_tau_v: int

    covariance: int  # the first entry of P's upper triangle


At = _Rows(*range(len(_Rows._fields)))
SOC, FADE, OFFSET, POLARISATION, REST_ERROR, ERROR_50S, ERROR_250S, ERROR_1250S = At[:8]
STATES = ERROR_1250S + 1
LEARNT = At.held_variance + 1
ROWS = At.covariance + STATES * (STATES + 1) // 2
LANES = 32
_CACHE_LINE = 64
BLOCK = np.dtype([("cells", "f8", (ROWS, LANES))])

# A filter's stage says what its next reading does: start it, test its SoC, find its SoC afresh,
# or correct it.
NEW, WAKING, LOST, RUNNING = 0.0, 1.0, 2.0, 3.0
UNKNOWN_SIGMA = 0.5  # nothing is known of a SoC that is this uncertain

SIGNS = np.dtype(
    [
        (name, "f8")
        for name in (
            # (35) A leap in the mean cell's voltage
            "read_s",
            "calm_v",  # its recent mean
            "relaxing_v",  # how far from that it may be while it relaxes
            "leap_s",  # for how long it has been further
            # (36) Its voltage under load, in the open window and the one before
            "window_s",
            "readings",
            "sum_expected_v",
            "sum_missed_v",
            "expected_v",
            "missed_v",
            # (37) The log of its steps over those expected
            "latest_ratio",
            "usual_ratio",
            "usual_steps",  # on which that rests
            "scatter",  # the variance of one ratio
            "rise",  # Page's sum; the rest is from since that was last zero
            "risen_by",
            "risen_steps",
            "risen_from_soc",
            "risen_from_s",
            # (38) A charger past the sensor, since the latest load
            "charger",  # its probability
            "trough_v",  # the lowest of `calm_v`
            "least_soc",  # were it there, and slow
        )
    ]
)

STRING = np.dtype(
    [
        ("tuning", [(name, "f8") for name in Tuning._fields]),
        ("cells", "i8"),
        ("initial_soc", "f8"),  # NaN without a guess
        ("voltage_sigma_v", "f8"),
        # This tick's current
        ("time_s", "f8"),
        ("measured", "f8"),  # 1, or 0 without a current
        ("sensed_rate", "f8"),
        ("count_variance", "f8"),  # of the charge, from sampling a changing current seldom
        ("count_noise", "f8"),  # its recent mean
        ("noisy", "f8"),  # from 0 for a current that is sampled often enough to 1
        ("rate", "f8"),  # less the offset
        ("offset", "f8"),  # the sensor's, which is held while the filters' include a bypass
        ("offset_variance", "f8"),
        ("lowest_idle_rate", "f8"),  # of the sensor's small, steady readings; NaN before any
        ("highest_idle_rate", "f8"),
        # The load's history at the tick's end and start
        ("history", "f8", (PARTS,)),
        ("earlier", "f8", (PARTS,)),
        ("twice_10s", "f8"),  # the 10 s branch's current, filtered once more
        ("earlier_twice_10s", "f8"),
        # The latest start or silence
        ("waking", "?"),
        ("awake_s", "f8"),
        ("started_s", "f8"),  # the end of the latest stop
        ("unseen_rate", "f8"),  # the sigma of the load in it
        ("saved_rate", "f8"),  # the load before a stop of unknown length
        ("unseen_s", "f8"),  # for how long that may have lasted
        ("reach", "f8"),  # how far the SoC may have moved
        ("stopped", "?"),  # for long enough to be charged, and nothing has been read since
        ("awake_soc", "f8"),  # counted since
        ("first_v", "f8"),  # the first reading since, or infinite once another has differed
        ("first_rate", "f8"),  # when that was last read
        ("lowest_v", "f8"),  # of this tick's voltages
        ("spread_v", "f8"),  # NaN with fewer than three
        ("alike_v", "f8"),  # what all those before it read, as placeholders do, or NaN
        ("placeholder_v", "f8"),  # which some cells have left behind, and others not yet
        ("asleep_offset", "f8"),
        ("asleep_reach", "f8"),
        ("asleep_whole_fade", "f8"),
        ("asleep_lost_track", "i8"),
        # The rival explanations
        ("aligned", "?"),  # the mean cell's SoC is set from outside, so no move is proposed
        ("surprise", "f8"),  # the leader's latest innovation squared, over its variance
        ("innovation_v", "f8"),  # the leader's latest
        ("white_variance", "f8"),  # of its innovations, as measured from one to the next
        ("unread_soc", "f8"),  # the throughput since that reading
        ("proposed_s", "f8"),
        ("taken_over_s", "f8"),
        ("worn_log_odds", "f8"),  # what the resistance has added to the odds of less capacity
        ("bypassed", "f8"),  # the leader's, for a cell that starts meanwhile
        ("bypass_seen_s", "f8"),
        ("extra_soc_variance", "f8"),  # what they add to the leader's
        ("extra_fade_variance", "f8"),
        ("extra_offset_variance", "f8"),
        ("suspicion", "f8"),
        ("refound", "?"),
        ("mismatch", "i8"),
        ("mismatch_from_s", "f8"),
        ("mismatch_until_s", "f8"),
        ("signs", SIGNS),
        # What earlier trips make likely
        ("unproven_soc", "f8"),  # still to count before a new pack's capacity begins to show
        ("whole_fade", "f8"),  # from before a parallel string dropped out, or 0
        ("bypass_odds", "f8"),  # that a stop ends with a charger past the sensor
        # Counts of restarted cells
        ("non_finite", "i8"),
        ("lost_track", "i8"),
    ],
    align=True,
)


class Filter(NamedTuple):
    blocks: NDArray[Any]  # the cells', and last the rival explanations' of the mean cell
    asleep: NDArray[Any]  # as they were before the first reading after a stop
    string: NDArray[Any]  # one record
    tables: Tables


def entry(i: int, j: int) -> int:
    """The row that holds the covariance of two states."""
    low, high = min(i, j), max(i, j)
    return At.covariance + high * (high + 1) // 2 + low


def columns(f: Filter) -> Floats:
    """A copy of every cell's lane, as [row, cell]."""
    return np.hstack(list(f.blocks["cells"]))[:, : f.string["cells"][0]]


def set_columns(f: Filter, values: Floats) -> None:
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % LANES)))
    f.blocks["cells"][:-1] = np.split(padded, len(f.blocks) - 1, axis=1)


def fresh(tables: Tables, cells: int, tuning: Tuning, temperature_c: float) -> Filter:
    """Before any reading."""
    # numpy aligns to 16 bytes, which would split vector loads across cache lines.
    size = (-(-cells // LANES) + 1) * BLOCK.itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    blocks = room[-room.ctypes.data % _CACHE_LINE :][:size].view(BLOCK)
    blocks["cells"][:, At.temperature_c] = temperature_c
    blocks["cells"][:, At.hysteresis_range] = 1.0
    string = np.zeros(1, STRING)
    string["tuning"], string["cells"], string["waking"] = tuple(tuning), cells, True
    string["lowest_idle_rate"] = string["highest_idle_rate"] = np.nan
    return Filter(blocks, blocks.copy(), string, tables)
