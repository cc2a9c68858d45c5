"""The figures that can go onto the bus, by the names that [can_output] uses for them."""

import re
from dataclasses import fields

from cellgauge.snapshot import HORIZONS_S, Limit, Pack, Status

VALID, COUNTER = "valid", "counter"
ALERT_KINDS = (
    "self_discharge",
    "high_resistance",
    "low_capacity",
    "imbalance",
    "sensor_fault",
    "hot_spot",
    "limit_exceeded",
    "current_sign",
    "count_mismatch",
    "implausible_capacity",
    "unsupported_chemistry",
)

_WAYS = ("discharge", "charge")
LIMITS = {f"{way}_{s}s_{unit}" for way in _WAYS for s in HORIZONS_S for unit in "aw"}
_PACK = [field.name for field in fields(Pack)]

# How many of each unit make one of ours, by the end of a figure's name.
_PER_UNIT = {
    "a": {"a": 1.0, "amp": 1.0, "amps": 1.0, "ma": 1e3},
    "v": {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e3},
    "w": {"w": 1.0, "kw": 1e-3},
    "wh": {"wh": 1.0, "kwh": 1e-3},
    "ah": {"ah": 1.0, "mah": 1e3},
    "s": {"s": 1.0, "sec": 1.0, "min": 1 / 60, "h": 1 / 3600},
}
_PER_RATIO = {"%": 100.0, "percent": 100.0, "pct": 100.0}


def figures(status: Status, stale_discharge_a: float = 0.0) -> dict[str, float | None]:
    """When stale, the pack's figures are unknown and its limits are at their safe values."""
    snapshot = None if status.stale else status.snapshot
    pack = snapshot.pack if snapshot else None
    found: dict[str, float | None] = {name: getattr(pack, name, None) for name in _PACK}

    latest = status.snapshot.limits if status.snapshot else ()
    limits = {x.horizon_s: x if snapshot else _safe(x, stale_discharge_a) for x in latest}
    for horizon_s in HORIZONS_S:
        for field in fields(Limit)[1:]:
            name = field.name.replace("_", f"_{horizon_s}s_")
            found[name] = getattr(limits.get(horizon_s), field.name, None) or 0

    kinds = {alert.kind for alert in snapshot.alerts} if snapshot else set()
    return found | {"alert": bool(kinds)} | {f"alert_{k}": k in kinds for k in ALERT_KINDS}


def _safe(last: Limit, discharge_a: float) -> Limit:
    """Losing the data must never raise a limit, so the last one known is a ceiling."""
    share = discharge_a / last.discharge_a if last.discharge_a > discharge_a else 1.0
    return Limit(
        last.horizon_s, share * last.discharge_a, share * last.discharge_w, None, 0, 0, None
    )


NAMES = (*figures(Status()), VALID, COUNTER)
MAY_BE_UNKNOWN = frozenset(_PACK)


def unit_factor(figure: str, unit: str | None) -> float | None:
    """From a figure's unit to a signal's. None if the signal's is missing or of another kind."""
    spelling = re.sub(r"[\s\[\]()]", "", unit or "").casefold()
    if re.search("soc|soh", figure):
        return _PER_RATIO.get(spelling)
    units = _PER_UNIT.get(figure.rpartition("_")[2])
    return units.get(spelling) if units else 1.0


def reference_messages() -> dict[str, dict[str, str]]:
    """Which figure each signal of the reference DBC's Gauge_ messages carries."""

    def framed(prefix: str, signals: dict[str, str]) -> dict[str, str]:
        return signals | {f"{prefix}Valid": VALID, f"{prefix}Counter": COUNTER}

    state = {"Soc": "soc", "DisplayedSoc": "displayed_soc", "SocSigma": "soc_sigma", "Soh": "soh"}
    messages = {"Gauge_State": framed("State", state | {"EnergyLeft": "energy_left_wh"})}
    for way in _WAYS:
        for s in HORIZONS_S:
            name = f"{way.title()}{s}s"
            parts = {"Current": "a", "Power": "w", "Cell": "cell"}
            signals = {name + part: f"{way}_{s}s_{unit}" for part, unit in parts.items()}
            messages[f"Gauge_{name}"] = framed(name, signals)
    flags = {f"Alert{kind.title().replace('_', '')}": f"alert_{kind}" for kind in ALERT_KINDS}
    return messages | {"Gauge_Alerts": framed("Alerts", flags)}
