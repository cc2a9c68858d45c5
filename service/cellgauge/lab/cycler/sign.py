"""Which way the current flows, judged by the voltage: charging raises it."""

from itertools import pairwise

import numpy as np

from cellgauge.errors import InputError
from cellgauge.lab.cycler.record import Floats

_REST = 0.01  # of the peak current
_STEP = 0.2  # of the peak current
_CLEAR = 5e-4  # of the voltage: 2 mV on one cell
_AGREEMENT = 0.6


def signed_current(
    current_a: Floats,
    voltage_v: Floats,
    states: tuple[str, Floats] | None,
    steps: Floats | None,
    positive: str | None,
    decisions: list[str],
) -> Floats:
    """The current, positive when charging. `states` is a column that gives the direction."""
    peak_a = np.abs(current_a).max()
    if peak_a == 0:
        decisions.append("No current flows, so its sign does not matter.")
        return current_a
    unsigned = current_a.min() >= -1e-3 * peak_a
    if unsigned and states and np.any(states[1] < 0) and np.any(states[1] > 0):
        decisions.append(f"The current has no sign: took its direction from {states[0]!r}.")
        return np.where(states[1] < 0, -current_a, current_a)
    if unsigned and positive is None:
        directions = _directions(current_a, voltage_v, steps)
        guess_a = current_a * directions
        if _drifts_both_ways(guess_a, voltage_v) or _steps_both_ways(guess_a, voltage_v):
            raise InputError(
                "the current has no sign, yet seems both to charge and to discharge. Name a "
                "column that says which with --column state=HEADER or, if it flows one way, "
                "say which with --positive."
            )
        if directions.min() < directions.max():
            decisions.append(
                "The current has no sign, yet both charges and discharges: "
                "took each step's direction from its voltage."
            )
            return guess_a
    sign, evidence = _judge(current_a, voltage_v)
    if positive is not None:
        told = 1 if positive == "charge" else -1
        caveat = f", although {evidence}" if sign == -told else ""
        decisions.append(f"Positive current is {positive}, as --positive says{caveat}.")
        return told * current_a
    if sign == 0:
        raise InputError(
            "the voltage does not show which way the current flows. "
            "Say it with --positive charge or --positive discharge."
        )
    decisions.append(f"Positive current is {'charge' if sign > 0 else 'discharge'}: {evidence}.")
    return sign * current_a


def _judge(current_a: Floats, voltage_v: Floats) -> tuple[int, str]:
    peak_a = np.abs(current_a).max()
    clear_v = _CLEAR * np.median(voltage_v)
    change_a = np.diff(current_a)
    at = np.flatnonzero(np.abs(change_a) > _STEP * peak_a)
    # Some testers log voltage a row after the current, so the answer may span one row or two.
    for span in (1, 2):
        later = np.minimum(at + span, len(voltage_v) - 1)
        answers_v = np.sign(change_a[at]) * (voltage_v[later] - voltage_v[at])
        net_v = answers_v.sum()
        if abs(net_v) > max(_AGREEMENT * np.abs(answers_v).sum(), clear_v * np.sqrt(len(at))):
            agree, answered = np.sum(answers_v * net_v > 0), np.count_nonzero(answers_v)
            way = "with" if net_v > 0 else "against"
            return int(np.sign(net_v)), f"voltage moves {way} it at {agree:,} of {answered:,} steps"
    drifts_v = current_a[1:] / peak_a * np.diff(voltage_v)
    drifts_v[at] = 0
    drift_v = drifts_v.sum()
    noise_v = np.median(np.abs(np.diff(voltage_v, 2))) if len(voltage_v) > 2 else 0
    if abs(drift_v) > max(clear_v, 4 * noise_v) and len(at) < len(current_a) / 4:
        way = "with" if drift_v > 0 else "against"
        return int(np.sign(drift_v)), f"voltage drifts {abs(drift_v) * 1e3:.0f} mV {way} it"
    return 0, ""


def _directions(size_a: Floats, voltage_v: Floats, steps: Floats | None) -> Floats:
    """For a current with no sign, 1 or -1 in each row; 1 throughout if it flows only one way."""
    flows = size_a > _REST * size_a.max()
    starts = np.diff(flows)
    if steps is not None:
        starts |= np.diff(steps) != 0
    clear_v = 10 * _CLEAR * np.median(voltage_v)
    directions = np.ones(len(size_a))
    direction = 1.0
    for start, end in pairwise([0, *np.flatnonzero(starts) + 1, len(size_a)]):
        if flows[start]:
            from_rest = start > 0 and not flows[start - 1]
            moved_v = voltage_v[end - 1] - voltage_v[start - from_rest]
            # A hold at constant voltage goes on in the direction of the step before it.
            if abs(moved_v) > (0 if from_rest else clear_v):
                direction = np.sign(moved_v)
        directions[start:end] = direction
    share = size_a[flows & (directions > 0)].sum() / size_a[flows].sum()
    return directions if 0.05 < share < 0.95 else np.ones(len(size_a))


def _drifts_both_ways(current_a: Floats, voltage_v: Floats) -> bool:
    """Whether a steady current of one sign makes the voltage both climb and fall a long way."""
    length = max(len(current_a) // 500, 2)
    end = len(current_a) // length * length
    blocks_a, blocks_v = current_a[:end].reshape(-1, length), voltage_v[:end].reshape(-1, length)
    steady = np.ptp(blocks_a, axis=1) < 0.02 * np.abs(blocks_a[:, 0])
    moves_v = (np.sign(blocks_a[:, 0]) * (blocks_v[:, -1] - blocks_v[:, 0]))[steady]
    return _mixed(moves_v, 0.3, voltage_v)


def _steps_both_ways(current_a: Floats, voltage_v: Floats) -> bool:
    """Whether the voltage follows some steps and opposes others, as under unsigned regeneration."""
    peak_a = np.abs(current_a).max()
    answers_v = []
    for span, lag in ((1, 0), (1, 1), (2, 0)):
        change_a = (current_a[span:] - current_a[:-span])[: -lag or None]
        change_v = (voltage_v[span:] - voltage_v[:-span])[lag:]
        above_noise_a = np.clip(8 * np.median(np.abs(change_a)), 0.02 * peak_a, 0.1 * peak_a)
        answers_v.append((np.sign(change_a) * change_v)[np.abs(change_a) > above_noise_a])
    # Only an alignment of the rows that catches much of the voltage's answer is evidence.
    sizes_v = [np.abs(answer_v).sum() for answer_v in answers_v]
    return all(
        _mixed(answer_v, 0.04, voltage_v)
        for answer_v, size_v in zip(answers_v, sizes_v, strict=True)
        if size_v >= max(sizes_v) / 4
    )


def _mixed(moves_v: Floats, share: float, voltage_v: Floats) -> bool:
    lesser_v = min(moves_v[moves_v > 0].sum(), -moves_v[moves_v < 0].sum())
    return bool(lesser_v > max(0.05 * np.median(voltage_v), share * np.abs(moves_v).sum()))
