"""What the `pack`, `cells` and `health` topics say."""

from collections.abc import Sequence

import numpy as np

from cellgauge.publish import payloads
from cellgauge.publish.payloads import Payload
from cellgauge.snapshot import Snapshot, Status
from cellgauge.ticks import TICK_S

_EXTREMES = ("cell_voltage_min_v", "cell_voltage_max_v", "lowest_cell", "highest_cell")
PACK_FIELDS = (*payloads.PACK_FIELDS, *_EXTREMES, "energy_in_wh", "energy_out_wh")


class EnergyMeter:
    """What has gone into and out of the pack since the daemon started. Both only rise."""

    def __init__(self) -> None:
        self.in_wh = self.out_wh = 0.0
        self._voltage_v = 0.0

    def add(self, snapshot: Snapshot) -> None:
        pack = snapshot.pack
        self._voltage_v = pack.voltage_v or self._voltage_v  # one silent cell leaves no sum
        if pack.current_a is not None:
            current_a = pack.current_a - (pack.current_offset_a or 0.0)
            energy_wh = self._voltage_v * current_a * TICK_S / 3600
            self.in_wh += max(energy_wh, 0.0)
            self.out_wh += max(-energy_wh, 0.0)


def pack(snapshot: Snapshot, stale: bool, fields: Sequence[str], meter: EnergyMeter) -> Payload:
    figures = payloads.pack(snapshot, stale=stale) | _extremes(snapshot, stale)
    figures |= {"energy_in_wh": round(meter.in_wh, 1), "energy_out_wh": round(meter.out_wh, 1)}
    chosen = {name: figures[name] for name in ("time_s", "stale", *fields)}
    return chosen | payloads.strings(snapshot, stale, fields)


def health(status: Status, faults: Sequence[str]) -> Payload:
    alerts = status.snapshot.alerts if status.snapshot else ()
    latest = max(alerts, key=lambda alert: alert.time_s, default=None)
    return {
        "estimated": status.snapshot is not None,
        "stale": status.stale or status.snapshot is None,
        "faults": list(faults),
        "latest_alert": latest and latest.message,
    }


def _extremes(snapshot: Snapshot, stale: bool) -> Payload:
    voltage_v = np.where(snapshot.cells.stale | stale, np.nan, snapshot.cells.voltage_v)
    if np.isnan(voltage_v).all():
        return dict.fromkeys(_EXTREMES)
    ends = [int(np.nanargmin(voltage_v)), int(np.nanargmax(voltage_v))]
    ends_v, numbers = voltage_v[ends], [None if snapshot.roles else end + 1 for end in ends]
    if snapshot.roles:  # the mean cell stands in for neither
        by_role = dict(zip(snapshot.roles, voltage_v, strict=True))
        ends_v = np.array([by_role.get(role, np.nan) for role in ("weakest", "fullest")])
    return dict(zip(_EXTREMES, [*payloads.numbers(ends_v, 4), *numbers], strict=True))
