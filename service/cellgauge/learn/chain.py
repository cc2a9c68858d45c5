"""A Kalman filter and smoother along the summaries, for what changes from one to the next (L4).

The filter runs on every column of a regression at once. What it leaves is white, so that ordinary
least squares on it gives the cell's constants with the chain's states integrated out. That is why
it shares no update with the other filters, each of which carries one column.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.compiled import kernel
from cellgauge.measurement import Floats

SOC, FADE, OFFSET, LOAD_ERROR, REST_ERROR, SHIFT, UNSEEN_LOAD = range(7)
STATES = 7


class Chain(NamedTuple):
    """Arrays are [summary, state]. Each row leads from the summary before to this one."""

    kept: Floats  # of each state
    into_soc: Floats  # what the other states add to the SoC
    added: Floats
    variance: Floats  # of what is added
    seen: Floats  # in the voltage, per unit of the state
    noise: Floats  # [summary]: the voltage's own variance


@kernel
def whiten(chain: Chain, columns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Turn `columns`, the last of which is the voltage, into standardised innovations.

    Returns the gains, the innovations' sigmas, and the last states with their covariance.
    """
    rows, width = columns.shape
    gains, sigmas = np.zeros((rows, STATES)), np.zeros(rows)
    states, p = np.zeros((STATES, width)), np.zeros((STATES, STATES))
    for n in range(rows):
        kept, seen, gain, row = chain.kept[n], chain.seen[n], gains[n], columns[n]
        for i in range(STATES):
            share = kept[SOC] - 1.0 if i == SOC else chain.into_soc[n, i]
            for k in range(width):
                states[SOC, k] += share * states[i, k]
            for j in range(STATES):
                p[SOC, j] += share * p[i, j]
            for j in range(STATES):
                p[j, SOC] += share * p[j, i]
        for i in range(1, STATES):
            for k in range(width):
                states[i, k] *= kept[i]
            for j in range(STATES):
                p[i, j] *= kept[i]
                p[j, i] *= kept[i]
        variance = chain.noise[n]
        for i in range(STATES):
            states[i, width - 1] += chain.added[n, i]
            p[i, i] += chain.variance[n, i]
            for j in range(STATES):
                gain[i] += p[i, j] * seen[j]
            variance += seen[i] * gain[i]
            for k in range(width):
                row[k] -= seen[i] * states[i, k]
        for i in range(STATES):
            gain[i] /= variance
        for i in range(STATES):
            for k in range(width):
                states[i, k] += gain[i] * row[k]
            for j in range(STATES):
                p[i, j] -= gain[i] * gain[j] * variance
        sigmas[n] = math.sqrt(variance)
        for k in range(width):
            row[k] /= sigmas[n]
    return gains, sigmas, states, p


@kernel
def smooth(chain: Chain, gains: Floats, weighted: Floats, on_fade: float = 0.0) -> Floats:
    """Every summary's states, from the innovations over their variances (Durbin and Koopman).

    `on_fade` is the same quotient for a measurement of the last fade.
    """
    rows = len(weighted)
    states, pull = np.zeros((rows, STATES)), np.zeros(STATES)
    pull[FADE] = on_fade
    for n in range(rows - 1, -1, -1):
        surprise = weighted[n]
        for i in range(STATES):
            surprise -= gains[n, i] * pull[i]
        for i in range(STATES):
            pull[i] += chain.seen[n, i] * surprise
            states[n, i] = chain.added[n, i] + chain.variance[n, i] * pull[i]
        for i in range(STATES - 1, -1, -1):
            pull[i] = chain.kept[n, i] * pull[i] + chain.into_soc[n, i] * pull[SOC]
    for n in range(1, rows):
        for i in range(STATES):
            states[n, i] += chain.kept[n, i] * states[n - 1, i]
            states[n, SOC] += chain.into_soc[n, i] * states[n - 1, i]
    return states
