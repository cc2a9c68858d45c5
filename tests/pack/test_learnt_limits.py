"""The limits with `cell = "auto"`, on made-up cells whose true limits are known."""

import numpy as np
import pytest

from tests.learn.cells import NAMEPLATE_AH, NMC_V, SOC, gauged, trip

TAFEL_V = 0.0514


def limits_at_rest(soc, added_v):
    """After three drives of a cell that drops `added_v(rates, time_s)` more than the plain one."""
    memory = None
    for start, end in ((1.0, 0.05), (1.0, 0.05), (1.0, soc)):
        (time_s, current_a, voltage_v, temperature_c), _ = trip(start, end, health=(1.0,), rate=0.6)
        voltage_v = voltage_v + added_v(current_a / NAMEPLATE_AH, time_s)[:, None]
        memory = gauged((time_s, current_a, voltage_v, temperature_c), memory, every_s=3600)[1]
    rest = np.ones((60, 1))
    columns = np.arange(60.0), np.zeros(60), np.interp(soc, SOC, NMC_V) * rest, 25.0 * rest
    return gauged(columns, memory)[0][-1].limits


@pytest.mark.parametrize("exchange_rate", [0.1, 0.5])
def test_slow_kinetics_go_on_rising_beyond_the_currents_seen(exchange_rate):
    def kinetic_v(rates, _=None):
        return TAFEL_V * np.arcsinh(rates / exchange_rate)

    limit = limits_at_rest(0.5, kinetic_v)[0]
    rates = np.linspace(0.0, 40.0, 401)
    drops_v = (0.05 + 0.03 * -np.expm1(-2 / 40)) * rates + kinetic_v(rates)
    true_a = NAMEPLATE_AH * np.interp([3.68 - 2.5, 4.2 - 3.68], drops_v, rates)
    shares = np.array([limit.discharge_a, limit.charge_a]) / true_a
    assert ((shares > 0.7) & (shares < 1.0)).all()


def test_a_model_that_fits_its_drives_poorly_keeps_a_wider_margin():
    def limit_a(wander):
        limits = limits_at_rest(0.8, lambda rates, time_s: wander * np.sin(time_s / 90) * rates)
        return limits[0].charge_a

    assert limit_a(0.015) < 0.85 * limit_a(0.0)
