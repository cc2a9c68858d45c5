"""A string of electrochemical cells, fast enough for a thousand hours of 96 of them.

Each is a single-particle model with Butler-Volmer kinetics, three modes of diffusion in each
electrode and one in the electrolyte. The parameters are those of the LG M50 in PyBaMM's "Chen2020"
set, with the electrolyte lumped to match PyBaMM's SPMe. It shares no code with cellgauge's model.
"""

import math
from functools import cache

import numpy as np

from cellgauge.cell.model import CellModel
from cellgauge.compiled import kernel, step
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.model import Given, fit

CAPACITY_AH = 5.153

# Anode, cathode
_EMPTY, _FULL = (0.0263, 0.854), (0.9106, 0.2638)  # stoichiometry
_DIFFUSION_S = (5.86e-6**2 / 3.3e-14, 5.22e-6**2 / 4e-15)
_EXCHANGE_A = (2.281, 20.25)  # at 25 °C, over the root of x (1 - x)
_ACTIVATION_K = (35000 / 8.314, 17800 / 8.314)
_ROOTS = (4.4934, 7.7253, 10.9041)  # of tan x = x, which give a sphere's modes
_MODE_SHARES = (2 / _ROOTS[0] ** 2, 2 / _ROOTS[1] ** 2, 0.2 - 2 / 4.4934**2 - 2 / 7.7253**2)
_MODE_RATES = (_ROOTS[0] ** 2, _ROOTS[1] ** 2, 2.5 * _ROOTS[2] ** 2)  # the last stands for the rest
_CONTACT_OHM, _IONIC_OHM, _GRADIENT_OHM, _GRADIENT_S = 0.0063, 0.0045, 0.0095, 22.0
_HEATING_C_PER_W, _COOLING_S = 6.0, 600.0

_X = np.linspace(0.0, 1.0, 4001)
_GRAPHITE_V = (
    1.9793 * np.exp(-39.3631 * _X)
    + 0.2482
    - 0.0909 * np.tanh(29.8538 * (_X - 0.1234))
    - 0.04478 * np.tanh(14.9159 * (_X - 0.2769))
    - 0.0205 * np.tanh(30.4444 * (_X - 0.6103))
)
_NMC_V = (
    4.4875
    - 0.8090 * _X
    - 0.0428 * np.tanh(18.5138 * (_X - 0.5542))
    - 17.7326 * np.tanh(15.7890 * (_X - 0.3117))
    + 17.5842 * np.tanh(15.9308 * (_X - 0.3120))
)
# The plateau of PyBaMM's "Prada2013" set, stretched over the same stoichiometries.
_LITHIATED = np.clip(0.01 + 0.8 * (_X - _FULL[1]) / (_EMPTY[1] - _FULL[1]), 0.0, 1.0)
_LFP_V = 3.4077 - 0.020269 * _LITHIATED + 0.5 * np.exp(-150 * _LITHIATED)
POTENTIALS_V = {"nmc": np.array([_GRAPHITE_V, _NMC_V]), "lfp": np.array([_GRAPHITE_V, _LFP_V])}

CELL = np.dtype(
    [(name, "f8") for name in ("soc", "capacity", "resistance", "leak_a", "ambient_c")]
    + [("warming_c", "f8"), ("gradient_a", "f8"), ("modes", "f8", (2, 3))]
)


def rested(count, soc, ambient_c):
    cells = np.zeros(count, CELL)
    cells["soc"], cells["ambient_c"] = soc, ambient_c
    cells["capacity"] = cells["resistance"] = 1.0
    return cells


@step
def _advance(cell, potentials_v, mean_a, current_a):
    """The voltage under `current_a`, after a second of `mean_a`."""
    rate = (mean_a - cell.leak_a) / (3600.0 * CAPACITY_AH * cell.capacity)
    cell.soc += rate
    cell.gradient_a += (mean_a - cell.gradient_a) / (_GRADIENT_S + 0.5)
    kelvin = 273.15 + cell.ambient_c + cell.warming_c
    # The cathode's kinetics and the electrolyte have about half the anode's activation energy.
    slowing = math.exp(_ACTIVATION_K[1] * (1.0 / kelvin - 1.0 / 298.15))
    load_v = cell.resistance * (_CONTACT_OHM + _IONIC_OHM * slowing) * current_a
    load_v += _GRADIENT_OHM * slowing * cell.gradient_a
    open_v = 0.0
    for side in range(2):
        surface = cell.soc
        for k in range(3):
            speed = _MODE_RATES[k] / _DIFFUSION_S[side]
            steady = rate * _DIFFUSION_S[side] / 3.0 * _MODE_SHARES[k]
            cell.modes[side, k] += (steady - cell.modes[side, k]) * speed / (1.0 + 0.5 * speed)
            surface += cell.modes[side, k]
        x = min(max(_EMPTY[side] + surface * (_FULL[side] - _EMPTY[side]), 0.001), 0.999)
        node, beyond = int(4000.0 * x), 4000.0 * x - int(4000.0 * x)
        potential_v = (1.0 - beyond) * potentials_v[side, node] + beyond * potentials_v[
            side, node + 1
        ]
        open_v += potential_v if side else -potential_v
        exchange_a = _EXCHANGE_A[side] * math.sqrt(x * (1.0 - x)) / cell.resistance
        drive = 0.5 * current_a * (slowing if side else slowing * slowing) / exchange_a
        load_v += 2.0 * 8.617e-5 * kelvin * math.log(drive + math.sqrt(drive * drive + 1.0))
    cell.warming_c += (_HEATING_C_PER_W * load_v * current_a - cell.warming_c) / _COOLING_S
    return open_v + load_v


@kernel
def carry(cells, potentials_v, current_a, phase, bleed_a):
    """Voltages and temperatures, [second, cell], each cell at its `phase` within the second.

    The current runs straight from each second's value to the next, so it has one value more.
    """
    voltage_v = np.empty((len(current_a) - 1, len(cells)))
    temperature_c = np.empty_like(voltage_v)
    for t in range(len(voltage_v)):
        before_a, start_a, end_a = current_a[max(t - 1, 0)], current_a[t], current_a[t + 1]
        for c in range(len(cells)):
            cell, f = cells[c], phase[c]
            was_a, now_a = before_a + f * (start_a - before_a), start_a + f * (end_a - start_a)
            mean_a = 0.5 * ((1.0 - f) * (was_a + start_a) + f * (start_a + now_a)) - bleed_a[c]
            voltage_v[t, c] = _advance(cell, potentials_v, mean_a, now_a - bleed_a[c])
            temperature_c[t, c] = cell.ambient_c + cell.warming_c
    return voltage_v, temperature_c


def cycle(steps, ambient_c):
    """A cycler's record of a full cell that is taken through (duration_s, current_a) steps."""
    current_a = np.concatenate([np.full(int(seconds), float(amps)) for seconds, amps in steps])
    cells, nothing = rested(1, 1.0, ambient_c), np.zeros(1)
    found = carry(cells, POTENTIALS_V["nmc"], np.r_[current_a, 0.0], nothing, nothing)
    time_s, charge_ah = np.arange(len(current_a), dtype=float), np.cumsum(current_a) / 3600
    return Record(f"{ambient_c} °C", time_s, current_a, *(x[:, 0] for x in found), charge_ah)


@cache
def fitted_model() -> CellModel:
    """What `cellgauge fit` makes of pulse tests at three temperatures."""
    pulses = [(10, -5), (60, 0), (10, 2.5), (60, 0), (10, -10), (60, 0)]
    test = [(60, 0), *[(300, -4), (900, 0), *pulses] * 13, (1200, -1), (900, 0), (6000, 2.5)]
    records = [cycle(test, ambient_c) for ambient_c in (10, 25, 40)]
    return fit(records, Given("particle", "", CAPACITY_AH, 2.5, 4.2)).model
