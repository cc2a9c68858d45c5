"""One month through the gauge, restarted from the bytes of its saved state, and how it did."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.ownership.bus import hear
from benchmarks.ownership.cells import CHEMISTRIES, fitted_model
from benchmarks.ownership.diary import MODULE, Event, Month, Spell, live
from cellgauge.cell.library import pack_cell
from cellgauge.cell.settings import PackSettings
from cellgauge.daemon.ledger import Ledger
from cellgauge.daemon.state import Identity, encode, parse
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout, interleaved
from cellgauge.pack.settings import LimitSettings
from cellgauge.snapshot import Alert

EVERY_S = 60.0
WRONG_BY, WRONG_SIGMAS = 0.05, 4.0
SAMPLE = np.dtype([(name, "f8") for name in ("time_s", "for_s", "true", "soc", "sigma", "soh")])
_LATE_S = 5.0  # an alert for a fault may come in the tick after it


@dataclass
class Trial:
    seed: int
    cell: str
    month: Month
    samples: np.ndarray  # each stands for the `for_s` before it
    alerts: list[Alert]  # as they were raised, on the month's clock

    @property
    def error(self) -> np.ndarray:
        return self.samples["soc"] - self.samples["true"]

    @property
    def covered(self) -> np.ndarray:
        """To give no SoC is to miss."""
        return np.abs(self.error) <= 2 * self.samples["sigma"]

    @property
    def wrong(self) -> np.ndarray:
        return np.abs(self.error) > np.maximum(WRONG_BY, WRONG_SIGMAS * self.samples["sigma"])

    @property
    def longest_wrong_s(self) -> float:
        """In running time: neither a restart nor a moment without a SoC ends a wrong stretch."""
        wrong_s = np.cumsum(self.samples["for_s"] * self.wrong)
        right = ~self.wrong & np.isfinite(self.error)
        return float((wrong_s - np.maximum.accumulate(wrong_s * right)).max())

    @property
    def soh_error(self) -> float:
        return float(np.nan_to_num(self.samples["soh"][-1]) - self.month.soh)

    @property
    def faults(self) -> list[Event]:
        return [event for event in self.month.events if event.until_s is not None]

    @property
    def healthy(self) -> bool:
        return not any(fault.in_a_cell for fault in self.faults)

    @property
    def false_alerts(self) -> list[Alert]:
        """Those that name a cell of a healthy pack, unless its thermistor is silent."""
        silences = [fault for fault in self.faults if fault.kind == "THERMISTORS SILENT"]
        return [
            alert
            for alert in self.alerts
            if self.healthy
            and alert.cell is not None
            and not (alert.kind == "sensor_fault" and any(_during(f, alert) for f in silences))
        ]

    @property
    def untold(self) -> set[str]:
        """The kinds of fault that never drew an alert while they lasted."""
        told = {f.kind for f in self.faults if any(_during(f, a) for a in self.alerts)}
        return {fault.kind for fault in self.faults} - told


def _during(fault: Event, alert: Alert) -> bool:
    return fault.time_s <= alert.time_s <= fault.until_s + _LATE_S


def run(seed: int, cell: str, ageing: bool = False, calm: bool = False) -> Trial:
    """The month depends on the seed alone, so it is the same whichever model the gauge gets."""
    living, hearing, choosing = np.random.default_rng(seed).spawn(3)
    month = live(living, ageing, calm)
    runs = hear(month, hearing)
    if cell == "mixed":
        cell = "fitted" if choosing.random() < 0.6 else "generic"
    limits = LimitSettings()
    if cell == "fitted":
        model = fitted_model(month.chemistry)
    else:
        name = f"generic-{month.chemistry}" if cell == "generic" else cell
        pack = PackSettings(name="pack", series=1, cell=name, capacity_ah=month.capacity_ah)
        model, _ = pack_cell(pack)
        limits = LimitSettings(voltage_max_v=CHEMISTRIES[month.chemistry].limits_v[1])
    modules = tuple(1 + cell // MODULE for cell in range(month.series))
    layout = replace(Layout.plain(month.series), modules=modules)
    identity = Identity("pack", model.name, month.capacity_ah, layout.cell_names, modules)

    saved, samples, alerts = None, [], []
    for heard in runs:
        gauge = Gauge(
            layout,
            model,
            capacity_ah=month.capacity_ah,
            limits=limits,
            every_s=EVERY_S,
            memory=saved and saved.memory,
        )
        ledger, rows = Ledger(identity, gauge, saved), []
        for snapshot in _snapshots(gauge, heard, month.capacity_ah):
            zero_s, figures = heard.time_s[0], snapshot.pack
            rows.append((zero_s + snapshot.time_s, figures.soc, figures.soc_sigma, figures.soh))
            raised = (alert for alert in snapshot.alert_changes if alert.active)
            alerts += [replace(alert, time_s=zero_s + alert.time_s) for alert in raised]
        if rows:
            samples.append(_beside_the_truth(np.array(rows, float), heard))
            if rows[-1][1] is not None:  # as the daemon does
                saved = parse(encode(ledger.state(rows[-1][0])))
    month.spells = []
    return Trial(seed, cell, month, np.concatenate(samples), alerts)


def _snapshots(gauge: Gauge, heard: Spell, capacity_ah: float):
    current_a = heard.rate * capacity_ah
    for batch in interleaved(heard.time_s, current_a, heard.voltage_v, heard.temperature_c):
        if not (sent := ~np.isnan(batch.value)).all():
            names = ("time_s", "quantity", "channel", "value")
            batch = batch._replace(**{name: getattr(batch, name)[sent] for name in names})
        yield from gauge.feed(batch)
    yield from gauge.finish()


def _beside_the_truth(rows: np.ndarray, heard: Spell) -> np.ndarray:
    samples = np.zeros(len(rows), SAMPLE)
    samples["time_s"], samples["soc"], samples["sigma"], samples["soh"] = rows.T
    seconds_heard = np.searchsorted(heard.time_s, samples["time_s"])
    samples["true"] = heard.soc[seconds_heard - 1]
    samples["for_s"] = np.diff(seconds_heard, prepend=0)
    return samples
