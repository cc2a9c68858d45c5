"""A configured pack: cells that differ, sensors that err, and the frames that come of them."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.assemble import build_decoder
from cellgauge.bus.frames import Frames
from cellgauge.cell.library import pack_cell
from cellgauge.cell.tables import sample
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.lab.simulate.encoder import Encoder, value_range
from cellgauge.lab.simulate.faults import Fault
from cellgauge.lab.simulate.physics import Bench
from cellgauge.lab.simulate.profiles import PROFILES, Profile
from cellgauge.lab.simulate.string import String, Truth, nominal_cells
from cellgauge.measurement import Floats, Layout, Quantity

log = logging.getLogger(__name__)

STEPS_PER_S = 10
_MARGIN_V = 0.01  # that the vehicle keeps from the cells' voltage limits
_BATCH_SIZE = 20_000  # frames, or cell states

# Standard deviations: between cells, and then of the sensors. The current's are C-rates.
_SPREAD = {"soc": 0.005, "capacity": 0.01, "resistance": 0.03, "cooling_s": 0.05}
_OFFSET = {Quantity.CURRENT: 0.001, Quantity.CELL_VOLTAGE: 0.0005, Quantity.TEMPERATURE: 0.2}
_NOISE = {
    Quantity.CURRENT: 0.003,
    Quantity.CELL_VOLTAGE: 0.001,
    Quantity.TEMPERATURE: 0.05,
    Quantity.PACK_VOLTAGE: 0.05,
}


@dataclass(frozen=True)
class Scenario:
    """What happens to the pack. What is left as None comes from the profile."""

    profile: Profile = PROFILES["drive"]
    duration_s: float | None = None
    start_soc: float | None = None
    temperature_c: float | None = None
    faults: Sequence[Fault] = ()
    seed: int = 0


class Batch(NamedTuple):
    frames: Frames  # time starts at the first frame of the first batch
    truth: Truth  # every 0.1 s; the last row is the batch's end


class SimulatedPack:
    """The pack that a config describes."""

    def __init__(self, config: Config) -> None:
        if config.strings:
            raise InputError("The simulator makes one string. Give it a config with [signals].")
        decoder = build_decoder(config)
        self.layout, self.fd, self._slots = decoder.layout, decoder.fd, decoder.slots
        if self.layout.roles:  # every cell is simulated, though the frames tell of few
            plain = Layout.plain(self.layout.pack_series, self.layout.name)
            self.layout = replace(
                plain, thermistor_names=self.layout.thermistor_names, thermistors=()
            )
        self._model, self.capacity_ah = pack_cell(config.pack)
        self._channels = {
            quantity: slots[0].bus or config.bus.channel[0]
            for quantity, slots in self._slots.items()
        }
        # A thermistor reads the mean of the cells beside it, or of all if none is.
        beside = np.full((self.layout.series, len(self.layout.thermistor_names)), 1e-9)
        for cell, thermistors in enumerate(self.layout.thermistors):
            beside[cell, list(thermistors)] = 1.0
        self._thermistors = beside / beside.sum(axis=0)

    def run(self, scenario: Scenario, batch_s: float | None = None) -> Iterator[Batch]:
        """Batches of `batch_s` at most. The same seed gives the same frames at any size."""
        cells, load, clocks, sensors = np.random.default_rng(scenario.seed).spawn(4)
        string = self._string(scenario, cells, load)
        encoder = Encoder(self._slots, self._channels, clocks)
        noise, offset = self._by_quantity(_NOISE), self._by_quantity(_OFFSET)
        offsets = {q: sensors.normal(0, offset[q], len(self._slots[q])) for q in self._slots}
        per_step = max(encoder.frames_per_s / STEPS_PER_S, self.layout.series)
        batch_steps = max(round(batch_s * STEPS_PER_S if batch_s else _BATCH_SIZE / per_step), 1)
        duration_s = min(scenario.duration_s or math.inf, scenario.profile.duration_s)
        last_step = max(np.rint(duration_s * STEPS_PER_S), 1)
        onsets = [(round(fault.start_s * STEPS_PER_S), fault) for fault in scenario.faults]
        while (now := string.steps) < last_step:
            for onset, fault in onsets:
                if onset == now:
                    fault.damage(string.cells)
            end = min(now + batch_steps, last_step, *(onset for onset, _ in onsets if onset > now))
            truth = string.run(int(end) - now)
            if string.steps == now:
                return
            values = self._sensed(truth, [fault for onset, fault in onsets if onset <= now])
            values = {quantity: values[quantity] + offsets[quantity] for quantity in offsets}
            edges_s = np.arange(now, string.steps + 1) / STEPS_PER_S
            yield Batch(encoder.encode(edges_s, values, noise, sensors), truth)

    def _string(
        self, scenario: Scenario, spread: np.random.Generator, load: np.random.Generator
    ) -> String:
        profile, model = scenario.profile, self._model
        soc = profile.start_soc if scenario.start_soc is None else scenario.start_soc
        ambient_c = scenario.temperature_c
        ambient_c = float(profile.temperature_c if ambient_c is None else ambient_c)
        limits_v = model.voltage_min_v + _MARGIN_V, model.voltage_max_v - _MARGIN_V
        low_a, high_a = value_range(self._slots[Quantity.CURRENT][0])
        if min(-low_a, high_a) < self.capacity_ah:
            log.warning("The current's signal limits the simulation to %g..%g A.", low_a, high_a)
        return String(
            sample(model, self.capacity_ah),
            Bench(1 / STEPS_PER_S, ambient_c, *limits_v),
            _varied(nominal_cells(self.layout.series, soc, ambient_c), spread),
            profile.legs(load),
            (min(0.98 * low_a, 0.0), max(0.98 * high_a, 0.0)),  # what the sensor can report
        )

    def _by_quantity(self, sigmas: dict[Quantity, float]) -> Floats:
        table = np.array([sigmas.get(quantity, 0.0) for quantity in Quantity])
        table[Quantity.CURRENT] *= self.capacity_ah
        return table

    def _sensed(self, truth: Truth, faults: list[Fault]) -> dict[Quantity, Floats]:
        voltage_v = truth.voltage_v.copy()
        for fault in faults:
            fault.misread(voltage_v, self.layout)
        return {
            Quantity.CURRENT: truth.current_a[:, None],
            Quantity.CELL_VOLTAGE: voltage_v,
            Quantity.CELL_VOLTAGE_MIN: voltage_v.min(axis=1, keepdims=True),
            Quantity.CELL_VOLTAGE_MAX: voltage_v.max(axis=1, keepdims=True),
            Quantity.BMS_SOC: truth.soc.min(axis=1, keepdims=True),
            Quantity.TEMPERATURE: truth.temperature_c @ self._thermistors,
            Quantity.PACK_VOLTAGE: truth.voltage_v.sum(axis=1, keepdims=True),
            Quantity.BALANCING: np.zeros_like(voltage_v),
        }


def _varied(cells: NDArray[Any], random: np.random.Generator) -> NDArray[Any]:
    """Cells as sorted at a factory: none is beyond 2.5 standard deviations."""
    for name, sigma in _SPREAD.items():
        departure = sigma * np.clip(random.standard_normal(len(cells)), -2.5, 2.5)
        cells[name] += departure if name == "soc" else departure * cells[name]
    cells["soc"] -= max(cells["soc"].max() - 1, 0) + min(cells["soc"].min(), 0)
    return cells
