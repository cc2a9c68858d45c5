"""What the gauge hands to everything downstream.

Current is positive when charging, SoC and SoH are fractions and cells are numbered from 1.
An unknown figure is None, or NaN within an array.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cellgauge.measurement import Flags, Floats

HORIZONS_S = (2, 10, 30)  # of the limits


@dataclass(frozen=True, slots=True)
class Cells:
    """A read-only array per quantity, in cell order. All is NaN before a cell's first reading."""

    voltage_v: Floats  # the latest valid reading, however old
    temperature_c: Floats
    soc: Floats
    soc_sigma: Floats
    r0_ohm: Floats  # at the present SoC and temperature
    capacity_ah: Floats
    capacity_sigma_ah: Floats
    soh: Floats  # capacity over capacity when new
    soh_resistance: Floats  # resistance when new over resistance
    bleed_ah: Floats  # what to take from this cell to balance the pack
    voltage_age_s: Floats
    stale: Flags  # the cell has missed several of its usual reports, or has made none


@dataclass(frozen=True, slots=True)
class Pack:
    current_a: float | None = None  # mean over the tick
    voltage_v: float | None = None
    soc: float | None = None  # usable share between the first cell to empty and the first to fill
    soc_sigma: float | None = None
    soh: float | None = None  # of the weakest cell
    limiting_cell: int | None = None  # empties first
    fullest_cell: int | None = None  # fills first
    soc_spread: float | None = None
    displayed_soc: float | None = None  # for a driver: no jumps, no rise while discharging
    energy_left_wh: float | None = None
    time_to_empty_s: float | None = None
    time_to_full_s: float | None = None
    balancing_gain_ah: float | None = None  # usable capacity that balancing would return
    current_offset_a: float | None = None  # what the sensor is estimated to read at no current
    net_charge_ah: float = 0.0  # as measured since the first frame


@dataclass(frozen=True, slots=True)
class Limit:
    """The most that the pack can give or take for `horizon_s`, as magnitudes."""

    horizon_s: int
    discharge_a: float
    discharge_w: float
    discharge_cell: int | None  # None where a configured limit or stale data decides
    charge_a: float
    charge_w: float
    charge_cell: int | None


@dataclass(frozen=True, slots=True)
class Alert:
    kind: str
    cell: int | None  # None for the pack as a whole, and where cells have no numbers
    time_s: float  # when it was raised, or for a cleared one, cleared
    message: str
    active: bool = True
    count: int = 1  # how often the fault has come
    cause: str = ""  # tells apart alerts of one kind, such as "too_hot" from "over_voltage"


@dataclass(frozen=True, slots=True)
class Learning:
    """How far `cell = "auto"` has come."""

    chemistry: str  # "oxide", "lfp", "unsupported" or, so far, "unknown"
    progress: float  # the share of a sweep from full to the knee that it has seen in one go
    advice: str | None  # what would help most
    seen_soc: tuple[float, float]  # the ends of its deepest sweep
    soc: Floats
    ocv_v: Floats  # the learnt curve, at those SoCs
    ocv_sigma_v: Floats


@dataclass(frozen=True, slots=True)
class String:
    """One of a pack's parallel strings, with the figures that it would have alone."""

    name: str
    connected: bool  # it is switched in
    stale: bool  # it is silent, so its estimates are the last that it had
    rows: range  # where its cells are in the arrays of `Cells`
    pack: Pack
    limits: tuple[Limit, ...] = ()


@dataclass(frozen=True, slots=True)
class Snapshot:
    time_s: float  # the end of the tick, from the first frame
    pack: Pack
    cells: Cells
    limits: tuple[Limit, ...] = ()
    alerts: tuple[Alert, ...] = ()  # those now active
    alert_changes: tuple[Alert, ...] = ()  # raised or cleared since the previous snapshot
    counts: Mapping[str, int] = field(default_factory=dict)  # readings set aside, filter restarts
    # In a pack that does not tell every cell, what each entry of `cells` stands for: "weakest",
    # "mean" or "fullest". No figure then names a cell.
    roles: tuple[str, ...] = ()
    learning: Learning | None = None  # only with `cell = "auto"`
    strings: tuple[String, ...] = ()  # empty for a pack of one string


@dataclass(frozen=True, slots=True)
class Memory:
    """What the gauge has learnt, by name, to carry over a restart.

    A name that is missing, or NaN for a cell, starts afresh. Unknown names are ignored.
    """

    cells: Mapping[str, Floats]  # always holds soc, soc_sigma, capacity_ah and r0_scale
    pack: Mapping[str, float]
    arrays: Mapping[str, Floats] = field(default_factory=dict)  # of any shape, and not by cell
    alerts: tuple[Alert, ...] = ()  # those that were active
    strings: Mapping[str, "Memory"] = field(
        default_factory=dict
    )  # each one's, in place of all that


@dataclass(frozen=True, slots=True)
class Status:
    """The daemon at one instant, for destinations that are asked instead of told."""

    snapshot: Snapshot | None = None
    age_s: float | None = None  # of the snapshot
    stale: bool = True  # the snapshot no longer describes the present
    faults: Mapping[str, bool] = field(default_factory=dict)  # by kind; true while it lasts
    counts: Mapping[str, int] = field(default_factory=dict)  # events since the start, by kind
    skipped: Mapping[str, int] = field(default_factory=dict)  # frames and readings, by reason
    tick_duration_s: float | None = None  # the work that the latest tick took
