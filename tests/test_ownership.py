"""The ownership benchmark's scoring, which must be able to fail, and a month that once did."""

import numpy as np

from benchmarks.ownership.__main__ import misses
from benchmarks.ownership.diary import Event, Month
from benchmarks.ownership.trial import SAMPLE, Trial, run
from cellgauge.snapshot import Alert


def trial(socs, sigma=0.01, soh=0.9, events=(), alerts=()):
    """A minute for each SoC, of which 0.5 is true."""
    samples = np.array([(60 * k, 60, 0.5, soc, sigma, soh) for k, soc in enumerate(socs)], SAMPLE)
    month = Month("nmc", 4, 5.0, "car", used=True, calm=False, soh=0.9, events=list(events))
    return Trial(0, "fitted", month, samples, list(alerts))


def test_only_a_long_confident_error_is_a_miss():
    assert not misses(trial([0.56] * 5 + [0.5] + [0.56] * 5))
    assert not misses(trial([0.56] * 60, sigma=0.02))
    assert misses(trial([0.56] * 3 + [np.nan] + [0.44] * 3)) == ["wrong for 6 min"]


def test_giving_no_figure_is_no_way_to_pass():
    silent = trial([np.nan] * 9, soh=np.nan)
    assert not silent.covered.any()
    assert misses(silent) == ["SoH off by -90.0"]


def test_a_cell_alert_is_false_unless_a_cell_has_a_fault():
    alerts = Alert("high_resistance", 2, 90.0, ""), Alert("count_mismatch", None, 90.0, "")
    assert misses(trial([0.5], alerts=alerts)) == ["false high_resistance"]
    joint = Event(60.0, "LOOSE JOINT at cell 2", 600.0, in_a_cell=True)
    assert not misses(trial([0.5], events=[joint], alerts=alerts))
    assert trial([0.5], events=[joint]).untold == {"LOOSE JOINT"}


def test_small_unseen_top_ups_are_not_forgotten_under_a_generic_model():
    assert run(3036, "generic").longest_wrong_s == 0
